"""Separable Gaussians, against sums taken point by point."""

import numpy as np
import pytest
from scipy.special import erf

from nlpbe_core import Cavity, Grid
from nlpbe_core.solutes._radial import ladder_for
from nlpbe_core.solutes._separable import SeparableGaussians, _CompressedBand, _WindowedBand


@pytest.mark.parametrize(("atoms", "max_power"), [(1, 4), (4, 2), (60, 0)])
def test_field_and_transpose(backend, atoms, max_power, monkeypatch):
    # On so small a grid, windows would never pay.
    monkeypatch.setattr("nlpbe_core.solutes._separable._TERMS_PER_ADDITION", 0)
    random = np.random.default_rng(atoms)
    axes = [np.sinh(np.linspace(-2.5, 2.5, count)) * 4 for count in (37, 40, 44)]
    centres, exponents = random.uniform(-4, 4, (atoms, 3)), 6.0 / 1.7 ** np.arange(20)
    powers = np.arange(max_power + 1)
    sizes = np.sqrt(exponents)[:, None] ** powers
    coefficients = random.normal(size=(atoms, 20, *[max_power + 1] * 3))
    coefficients *= np.einsum("ti,tj,tk->tijk", sizes, sizes, sizes)
    offsets = [
        (nodes - c[:, None])[:, None, None, :] for nodes, c in zip(axes, centres.T, strict=True)
    ]
    factors = [d ** powers[:, None] * np.exp(-exponents[:, None, None] * d**2) for d in offsets]
    expected = np.einsum(
        "atijk,atix,atjy,atkz->xyz", coefficients, *factors, optimize=("greedy", 10**8)
    )

    gaussians = SeparableGaussians(backend, axes, centres, exponents, max_power)
    assert {type(band) for band in gaussians._bands} == {_WindowedBand, _CompressedBand}
    field = backend.to_host(gaussians.evaluate(backend.upload(coefficients)))
    np.testing.assert_allclose(field, expected, atol=1e-8)
    charges = random.normal(size=field.shape)
    moments = backend.to_host(gaussians.moments(backend.upload(charges)))
    assert np.vdot(moments, coefficients) == pytest.approx(np.vdot(charges, field), rel=1e-11)


@pytest.mark.parametrize("inner", [1.0, 0.3])
def test_ladder_represents_coulomb_potentials(inner):
    ladder = ladder_for(Grid.around(Cavity([[0, 0, 0], [0, 0, 9]], [3, 3])), inner)
    r = np.geomspace(inner, 35, 300)
    gaussians = np.exp(-np.outer(r * r, ladder.exponents))
    np.testing.assert_allclose(gaussians @ ladder.point_charge(), 1 / r, rtol=1e-5)
    for exponent in (0.02, 0.7, 500.0):
        exact = (np.pi / exponent) ** 1.5 * erf(np.sqrt(exponent) * r) / r
        fitted = gaussians @ ladder.shells(0, np.array([exponent]))[:, 0]
        np.testing.assert_allclose(fitted, exact, rtol=1e-5)
