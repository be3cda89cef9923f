"""The ions' terms, against the closed form for a 1:1 salt and against finite differences."""

import numpy as np
import pytest

from nlpbe_core import Electrolyte
from nlpbe_core.model import ion_model_for
from tests.radial import ANGSTROM, MOLAR

KT = 298.15 * 3.166811563e-6
PHI, ACCESS = np.meshgrid(np.linspace(-9, 9, 13) * KT, [0, 1e-3, 0.4, 1])


def terms(backend, electrolyte, phi=PHI, access=ACCESS):
    boltzmann = ion_model_for(backend.xp, electrolyte)
    return [
        backend.to_host(t) for t in boltzmann.terms(backend.upload(phi), backend.upload(access))
    ]


def test_symmetric_salt_has_the_closed_form(backend):
    salt = Electrolyte.salt(0.7, cation_radius=3.0, anion_radius=4.0)
    c, ceiling = 0.7 * MOLAR, 0.74 / (4 / 3 * np.pi * (27 + 64) * ANGSTROM**3)
    crowding = 1 - c / ceiling + c / ceiling * ACCESS * np.cosh(PHI / KT)
    pressure, density, _ = terms(backend, salt)
    np.testing.assert_allclose(pressure, 2 * KT * ceiling * np.log(crowding), 1e-7, 1e-20)
    np.testing.assert_allclose(density, -2 * c * ACCESS * np.sinh(PHI / KT) / crowding, 1e-7, 1e-18)


@pytest.mark.parametrize(
    "electrolyte",
    [
        Electrolyte.salt(1.0),
        Electrolyte.salt(0.1, cation_radius=0, anion_radius=0),
        Electrolyte.salt(0.1, linear=True),
        Electrolyte([(2, 0.1, 4.3), (1, 0.05, 2.0), (-1, 0.25, 3.3), (0, 0.3, 3.0)]),
    ],
)
def test_density_and_stiffness_are_derivatives(backend, electrolyte):
    step = 1e-4 * KT
    _, density, stiffness = terms(backend, electrolyte)
    above, below = (terms(backend, electrolyte, PHI + shift) for shift in (step, -step))
    np.testing.assert_allclose(density, (below[0] - above[0]) / (2 * step), 1e-6, 1e-12)
    np.testing.assert_allclose(stiffness, (below[1] - above[1]) / (2 * step), 1e-6, 1e-11)


def test_tiny_potentials_keep_their_digits(backend):
    pressure, _, _ = terms(backend, Electrolyte.salt(1.0), np.array([1e-9 * KT]), np.ones(1))
    assert pressure[0] == pytest.approx(KT * MOLAR * 1e-18, rel=1e-5, abs=0)


def test_huge_potentials_saturate(backend):
    phi = np.array([1.0, 2.0, 50.0])
    pressure, density, _ = terms(backend, Electrolyte.salt(1.0), phi, np.array([1.0, 1.0, 0.0]))
    packed = 0.74 / (4 / 3 * np.pi * (4.3 * ANGSTROM) ** 3)
    np.testing.assert_allclose(density, [-packed, -packed, 0], rtol=1e-7)
    assert pressure[1] - pressure[0] == pytest.approx(packed, rel=1e-7)
