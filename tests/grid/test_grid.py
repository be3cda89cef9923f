"""Axes, stencils and the spectral inverse."""

import numpy as np
import pytest

from nlpbe_core import Cavity, Grid
from nlpbe_core.grid._axis import Axis, Padding
from nlpbe_core.grid._grid import Lattice
from nlpbe_core.grid._spectral import SpectralInverse
from nlpbe_core.grid._stencil import GaussOperator, VacuumOperator, face_axes, face_weights

PAIR = Cavity([[0, 0, 0], [0.4, 1.1, 2.3]], [2.6, 3.0])


def small_grid():
    lines = [Axis.build(0.3, 0.5, count, Padding(8, 40.0)) for count in (5, 6, 9)]
    return Grid(Lattice(tuple(lines), 1.0, False), "open")


def test_operator_is_eighth_order_up_to_the_walls(backend):
    """-div(eps grad phi), for a phi that is odd about the walls and an eps that is even."""
    counts, errors = [15, 23, 31], []
    for count in counts:
        step = np.pi / (count + 1)
        lines = (Axis.build(step, step, count, Padding(1, 0.0)),) * 3
        grid = Grid(Lattice(lines, 1.0, False), "dirichlet")
        couplings = [
            face_weights(backend, grid, axis)
            * backend.upload(2 + np.cos(face_axes(grid, axis)[0]))[:, None, None]
            for axis in range(3)
        ]
        x, y, z = np.meshgrid(*grid.axes, indexing="ij")
        phi = np.sin(x) * np.sin(2 * y) * np.sin(z)
        exact = 6 * (2 + np.cos(x)) * phi + np.cos(x) * phi
        charge = backend.to_host(GaussOperator(backend, grid, couplings)(backend.upload(phi)))
        errors.append(np.abs(4 * np.pi * charge / grid.volumes - exact).max())
    order = -np.polyfit(np.log(np.add(counts, 1)), np.log(errors), 1)[0]
    assert order == pytest.approx(8, abs=0.2)


def test_operator_is_symmetric_and_positive(backend):
    grid, random = small_grid(), np.random.default_rng(1)
    weights = [face_weights(backend, grid, axis) for axis in range(3)]
    operator = GaussOperator(
        backend, grid, [w * backend.upload(random.uniform(1, 80, w.shape)) for w in weights]
    )
    u, v = (backend.upload(random.normal(size=grid.shape)) for _ in range(2))
    assert float(backend.dot(u, operator(v))) == pytest.approx(float(backend.dot(v, operator(u))))
    assert float(backend.dot(u, operator(u))) > 0

    vacuum = VacuumOperator(backend, grid, backend.upload(grid.volumes))
    np.testing.assert_allclose(
        backend.to_host(vacuum(u)),
        backend.to_host(GaussOperator(backend, grid, weights)(u)),
        atol=1e-9,
    )


@pytest.mark.parametrize("kappa_squared", [0.0, 0.03])
def test_spectral_inverse_is_exact(backend, kappa_squared):
    grid = small_grid()
    phi = backend.upload(np.random.default_rng(2).normal(size=grid.shape))
    volumes = backend.upload(grid.volumes)
    charge = VacuumOperator(backend, grid, volumes)(phi)
    charge += kappa_squared / (4 * np.pi) * volumes * phi
    inverse = SpectralInverse(backend, grid, kappa_squared, backend.xp.float64)
    np.testing.assert_allclose(backend.to_host(inverse(charge) - phi), 0, atol=1e-9)


@pytest.mark.parametrize("power", [3.0, 2.5])
def test_stretched_widths_are_the_derivative_of_the_positions(power):
    axis = Axis.build(0.0, 0.5, 10, Padding(16, 2e4, power))
    inner = slice(5, -5)  # nearer the walls, the positions are far from odd about them
    np.testing.assert_allclose(
        (axis.derivative @ axis.nodes)[inner], axis.face_widths[inner], rtol=5e-3
    )
    np.testing.assert_allclose(np.diff(axis.nodes[15:25]), 0.5)


@pytest.mark.parametrize(
    ("options", "shape", "spacing", "boundary"),
    [
        ({"length": 12, "ngrids": 49}, 49, 0.25, "dirichlet"),
        ({"length": 12}, 41, 0.3, "dirichlet"),
        ({"length": 12, "spacing": 0.2}, 61, 0.2, "dirichlet"),
        ({"ngrids": 50}, 50, 0.3, "dirichlet"),
        ({"length": 12, "ngrids": 49, "boundary": "OPEN", "eps": 80}, 71, 0.25, "open"),
    ],
)
def test_cube_is_centred_on_the_bounding_box(options, shape, spacing, boundary):
    grid = Grid.around(PAIR, **options)
    assert (grid.shape, grid.boundary) == ((shape,) * 3, boundary)
    assert grid.spacing_angstrom == pytest.approx(spacing)
    middles = [(axis[0] + axis[-1]) / 2 for axis in grid.axes_angstrom]
    np.testing.assert_allclose(middles, [0.2, 0.55, 1.15], atol=1e-9)


def test_core_covers_the_ions_surface_and_extra_points():
    grid = Grid.around(PAIR, cover=[[9.1, 0, 0]])
    x, _, z = (a[1:][np.isclose(np.diff(a), 0.3)] for a in grid.axes_angstrom)
    assert 9.6 <= x[-1] < 9.9
    assert 2.3 + 3.0 + 0.44 + 0.5 <= z[-1] < 6.55
