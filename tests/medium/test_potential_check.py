"""A host's potential gives the right energy or is refused, and a correct one is never refused."""

import numpy as np
import pytest
from scipy.special import erf

from nlpbe_core import Cavity, Electrolyte, Grid, InputError, Medium, NLPBEWarning
from nlpbe_core.units import KCAL_PER_HARTREE

SPHERE = Cavity([[0, 0, 0]], [3.15])
MEDIUM = Medium(SPHERE, Electrolyte.salt(0.01))
ENERGY = -59.9284  # of a charge of -1, from a radial solve


def points(medium=MEDIUM):
    x, y, z = np.meshgrid(*medium.grid.axes, indexing="ij")
    return x, y, z, np.sqrt(x * x + y * y + z * z) + 1e-12


X, Y, Z, R = points()
ANION = -erf(R) / R
DIPOLE = (erf(R) - 2 / np.sqrt(np.pi) * R * np.exp(-R * R)) * np.round(Z, 9) / R**3
BOX = np.maximum(np.maximum(abs(X), abs(Y)), abs(Z))


@pytest.mark.parametrize(
    "phi",
    [
        ANION + 0.05,
        ANION - 0.001,
        ANION + 0.002 * Z,
        DIPOLE + 0.05,
        DIPOLE + 0.0005 * Z,
        DIPOLE + 1e-4 * X * Y,
        ANION + 1 / np.sqrt((X - 25) ** 2 + Y**2 + Z**2),
        np.full(R.shape, 0.05),
    ],
    ids=["constant", "small", "field", "neutral", "dipole", "gradient", "image", "alone"],
)
def test_a_part_that_no_charge_in_the_core_explains_is_refused(phi):
    with pytest.raises(InputError, match="must vanish far away"):
        MEDIUM.solve(phi)


@pytest.mark.parametrize("edge", [6.5, 8, 9.5, 10.5, 12, 16, 40, 400])
@pytest.mark.parametrize("distance", [BOX, R, X], ids=["box", "ball", "one side"])
def test_a_potential_that_ends_in_zeros_is_refused_or_right(distance, edge):
    try:
        solution = MEDIUM.solve(np.where(distance < edge, ANION, 0.0))
    except InputError as error:
        refusal = str(error)
        assert edge < 400
        assert "solve_density" in refusal
    else:
        assert solution.energy * KCAL_PER_HARTREE == pytest.approx(ENERGY, abs=0.06)


def test_steps_in_the_solvent_are_warned_of():
    with pytest.warns(NLPBEWarning, match="far out in the solvent"):
        MEDIUM.solve(np.where(abs(R - 7.5) < 0.4, 0.5 * ANION, ANION))


@pytest.mark.parametrize(
    "phi",
    [-1 / np.maximum(R, 1.0), np.where(R < 1.5, 0.0, -1 / R), ANION.astype(np.float32)],
    ids=["capped", "hollow", "single precision"],
)
def test_what_happens_at_the_nuclei_is_of_no_account(phi):
    assert MEDIUM.solve(phi).energy * KCAL_PER_HARTREE == pytest.approx(ENERGY, abs=0.015)


def test_exact_zeros_of_symmetry_or_decay_are_accepted(backend):
    medium = Medium(SPHERE, backend=backend)
    assert (DIPOLE == 0).any()
    assert medium.solve(DIPOLE).energy < -1e-3
    assert medium.solve((erf(2 * R) - erf(R)) / R).energy == pytest.approx(0, abs=1e-9)
    assert medium.solve(0 * R).energy == 0


def diffuse_anion(decay, **layout):
    """A proton in an exponential cloud of two electrons."""
    medium = Medium(SPHERE, grid=Grid.around(SPHERE, **layout))
    r = points(medium)[3]
    electrons = -np.expm1(-decay * r) / r - decay / 2 * np.exp(-decay * r)
    return medium.solve(erf(r) / r - 2 * electrons).energy * KCAL_PER_HARTREE


def test_a_diffuse_anion_is_solved_and_told_what_the_core_misses():
    assert diffuse_anion(1.3) == pytest.approx(diffuse_anion(1.3, margin=4), abs=0.05)
    with pytest.warns(NLPBEWarning, match="outside the grid's core") as caught:
        snug = diffuse_anion(0.8)
    estimate = float(str(caught[0].message).split("about ")[1].split()[0])
    assert estimate == pytest.approx(snug - diffuse_anion(0.8, margin=6), rel=0.3)
