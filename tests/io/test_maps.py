"""Cube and DX files, as ASE and GridDataFormats read them."""

import numpy as np
import pytest
from ase.io.cube import read_cube
from gridData import Grid as DxGrid
from pyscf import gto

from nlpbe_core import Cavity, Grid, InputError
from nlpbe_core.io import read_pqr, read_xyz, write_cube, write_dx
from nlpbe_core.units import BOHR
from tests.io.samples import POSITIONS, PQR, XYZ

CAVITY = Cavity([[0.3, -0.2, 0.1], [1.0, 1.2, 2.3]], [1.5, 1.7])
GRID = Grid.around(CAVITY, spacing=0.5)


def load_cube(path):
    """Origin and steps in ångström, and the values."""
    with open(path) as stream:
        cube = read_cube(stream)
    assert np.count_nonzero(cube["spacing"]) == 3
    return cube["origin"], np.diag(cube["spacing"]), cube["data"]


def load_dx(path):
    dx = DxGrid(str(path), file_format="dx")
    return dx.origin, dx.delta, dx.grid


def trilinear(x, y, z):
    """A field that tells the axes apart, and that linear interpolation gets exactly."""
    x, y, z = np.meshgrid(x, y, z, indexing="ij")
    return 500 + x - 3 * y + 7 * z + 0.1 * x * y * z


FIELD = trilinear(*GRID.axes_angstrom)
both_formats = pytest.mark.parametrize(
    ("write", "load"), [(write_cube, load_cube), (write_dx, load_dx)], ids=["cube", "dx"]
)


@both_formats
@pytest.mark.parametrize("step", [(0.31, 0.42, 0.53), (3.0, 2.0, 2.5)], ids=["core", "stretched"])
def test_origin_order_units_and_values(tmp_path, write, load, step):
    corner, shape = (-1.1, -0.7, 0.2), (5, 6, 7)
    write(tmp_path / "map", GRID, FIELD, origin=corner, spacing=step, shape=shape)
    origin, spacing, values = load(tmp_path / "map")
    np.testing.assert_allclose([origin, spacing], [corner, step], atol=1e-6)
    axes = (a + h * np.arange(n) for a, h, n in zip(corner, step, shape, strict=True))
    np.testing.assert_allclose(values, trilinear(*axes), rtol=5e-6)


@both_formats
@pytest.mark.parametrize("grid", [GRID, Grid.around(CAVITY, length=12, ngrids=19)])
def test_default_map_is_the_core_with_its_own_values(tmp_path, write, load, grid):
    field = np.random.default_rng(0).normal(size=grid.shape)
    write(tmp_path / "map", grid, field)
    origin, spacing, values = load(tmp_path / "map")
    core = []
    for nodes in grid.axes_angstrom:
        even = np.isclose(np.diff(nodes), grid.spacing_angstrom, rtol=1e-9, atol=0)
        core.append(np.r_[even, False] | np.r_[False, even])
    corner = [nodes[inside][0] for nodes, inside in zip(grid.axes_angstrom, core, strict=True)]
    np.testing.assert_allclose([origin, spacing], [corner, [grid.spacing_angstrom] * 3], atol=1e-6)
    np.testing.assert_allclose(values, field[np.ix_(*core)], rtol=5e-6)


def test_shape_or_spacing_alone_spans_the_core(tmp_path):
    corners = []
    for layout in ({}, {"shape": (5, 6, 7)}, {"spacing": 0.25}):
        write_dx(tmp_path / "map", GRID, FIELD, **layout)
        origin, spacing, values = load_dx(tmp_path / "map")
        corners.append([origin, origin + spacing * (np.array(values.shape) - 1)])
    np.testing.assert_allclose(corners[1:], [corners[0]] * 2, atol=1e-6)


def test_atoms(tmp_path, save):
    def written(atoms):
        write_cube(tmp_path / "map", GRID, FIELD, atoms=atoms, shape=2)
        with open(tmp_path / "map") as stream:
            return read_cube(stream)["atoms"]

    water = written(read_xyz(save(XYZ)))
    assert water.get_chemical_symbols() == ["O", "H", "H"]
    np.testing.assert_allclose(water.positions, POSITIONS, atol=1e-6)
    assert written(read_pqr(save(PQR))).numbers.tolist() == [0, 0, 0]

    mol = gto.M(atom="I 0 0 1; H 0 0 2.6; ghost-H 3 0 0", basis="lanl2dz", ecp={"I": "lanl2dz"})
    assert written(mol).get_chemical_symbols() == ["I", "H"]
    iodine = (tmp_path / "map").read_text().split("\n")[6].split()
    assert list(map(float, iodine)) == pytest.approx([53, 7, 0, 0, 1 / BOHR], abs=1e-6)


@both_formats
def test_title_and_tiny_values_cannot_break_the_file(tmp_path, write, load):
    title = "φ\n 3 0 0 0\r\x00\u2028object 1 class array" + "x" * 500
    write(tmp_path / "map", GRID, np.full(GRID.shape, -1e-200), title=title, shape=(5, 6, 7))
    assert max(map(len, (tmp_path / "map").read_text("ascii").splitlines())) <= 82
    np.testing.assert_array_equal(load(tmp_path / "map")[2], np.zeros((5, 6, 7)))


@pytest.mark.parametrize("write", [write_cube, write_dx])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"field": FIELD[1:]}, "grid's shape"),
        ({"field": FIELD * np.nan}, "NaN"),
        ({"field": FIELD * 1e100}, "viewers"),
        ({"grid": None}, "must be a Grid"),
        ({"spacing": 0}, "greater than 0"),
        ({"spacing": 1e-4}, "limits"),
        ({"shape": (5, 6)}, "one number or three"),
        ({"shape": 2.5}, "whole numbers"),
        ({"origin": 50}, "beyond the grid's core"),
        ({"origin": -9e5, "shape": 3}, "but the grid only"),
        ({"title": 5}, "title"),
    ],
)
def test_refusals_write_nothing(tmp_path, write, changes, message):
    with pytest.raises(InputError, match=message):
        write(tmp_path / "map", **({"grid": GRID, "field": FIELD} | changes))
    assert not list(tmp_path.iterdir())
