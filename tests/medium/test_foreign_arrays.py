"""Arrays that carry more than numbers: units, masks and gradients."""

import array_api_strict
import numpy as np
import pytest

from nlpbe_backends.cpu import CpuBackend
from nlpbe_core import BackendError, Cavity, Grid, InputError, Medium, solve_point_charges

CENTRES, RADII = np.array([[0, 0, 0.5], [0, 1, 2]]), np.array([3.0, 2.8])


def pint_units():
    registry = pytest.importorskip("pint").UnitRegistry()
    return registry.nm, registry.coulomb


def astropy_units():
    units = pytest.importorskip("astropy.units")
    return units.nm, units.C


def openmm_units():
    units = pytest.importorskip("openmm.unit")
    return units.nanometer, units.coulomb


def unyt_units():
    units = pytest.importorskip("unyt")
    return units.nm, units.C


@pytest.fixture(params=[pint_units, astropy_units, openmm_units, unyt_units], scope="module")
def units(request):
    return request.param()


@pytest.mark.parametrize(
    "attach",
    [
        lambda values, unit: values * unit,
        lambda values, unit: [row * unit for row in values],
        lambda values, unit: [
            [x * unit for x in row] if np.ndim(row) else row * unit for row in values.tolist()
        ],
    ],
    ids=["array", "rows", "numbers"],
)
def test_lengths_are_converted(units, attach):
    nm, plain = units[0], Cavity(CENTRES, RADII, delta=0.3)
    cavity = Cavity(attach(CENTRES / 10, nm), attach(RADII / 10, nm), delta=0.03 * nm)
    assert cavity.centres_bohr == pytest.approx(plain.centres_bohr)
    assert cavity.radii_bohr == pytest.approx(plain.radii_bohr)
    assert cavity.delta_bohr == pytest.approx(plain.delta_bohr)
    assert Grid.around(cavity, spacing=0.025 * nm).spacing_angstrom == pytest.approx(0.25)


def test_other_units_are_refused(units):
    nm, coulomb = units
    medium = Medium(Cavity(CENTRES, RADII))
    with pytest.raises(InputError, match="must be a length"):
        Cavity(CENTRES * coulomb, RADII)
    for call in (
        lambda: solve_point_charges(medium, CENTRES, np.ones(2) * coulomb),
        lambda: solve_point_charges(medium, CENTRES, [1.0 * coulomb, 1.0 * coulomb]),
        lambda: medium.solve(np.zeros(medium.grid.shape) * coulomb),
        lambda: Medium(medium.cavity, pressure=1.0 * nm),
    ):
        with pytest.raises(InputError, match="carries the unit"):
            call()


def test_an_unknown_librarys_unit_and_a_mask_are_refused():
    class Labelled(np.ndarray):
        units = "nm"

    with pytest.raises(InputError, match="plain numbers in ångström"):
        Cavity(CENTRES.view(Labelled), RADII)
    with pytest.raises(InputError, match="masked"):
        Cavity(CENTRES, np.ma.array(RADII, mask=[False, True]))


def test_a_namespace_without_double_precision_is_refused_at_once():
    class Single(CpuBackend):
        def full(self, shape, value):
            return self.xp.full(shape, value, dtype=self.xp.float32)

    with pytest.raises(BackendError, match="single precision"):
        Medium(Cavity(CENTRES, RADII), backend=Single(array_api_strict))
    with pytest.raises(InputError, match="Array API namespace"):
        Medium(Cavity(CENTRES, RADII), xp="jax")


def test_jax_is_told_to_turn_64_bits_on():
    jax = pytest.importorskip("jax")
    with jax.enable_x64(False), pytest.raises(BackendError, match="jax_enable_x64"):
        Medium(Cavity(CENTRES, RADII), xp=jax.numpy)
