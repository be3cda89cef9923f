"""The array-level interface, as the author of another code would use it."""

import subprocess
import sys

import array_api_strict
import numpy as np
import pytest
from scipy.special import erf

import nlpbe_core
from nlpbe_core import Cavity, Electrolyte, Grid, InputError, Medium, solve_point_charges
from nlpbe_core.backend import get_backend
from nlpbe_core.units import KCAL_PER_HARTREE
from tests.radial import radial_energy

ORIGIN = [[0, 0, 0]]
SPHERE = Cavity(ORIGIN, [3.15])


def smeared_charge(grid, centre=(0, 0, 0)):
    x, y, z = np.meshgrid(*(a - c for a, c in zip(grid.axes, centre, strict=True)), indexing="ij")
    r = np.sqrt(x * x + y * y + z * z) + 1e-12
    return erf(1.2 * r) / r


def test_any_namespace_and_a_potential_of_ones_own():
    device = array_api_strict.Device("device1")
    medium = Medium(SPHERE, Electrolyte.salt(0.1), xp=array_api_strict, device=device)
    solution = medium.solve(array_api_strict.asarray(smeared_charge(medium.grid), device=device))
    expected = radial_energy(1, 3.15, ions=[(1, 0.1, 4.3), (-1, 0.1, 4.3)])
    assert solution.energy * KCAL_PER_HARTREE == pytest.approx(expected, abs=0.015)
    assert solution.rho_pol.device == device


def test_potential_derivative_matches_a_finite_difference(backend):
    medium = Medium(SPHERE, Electrolyte([(2, 0.1, 4.3), (-1, 0.2, 3.3)]), backend=backend)
    phi, change = -2 * smeared_charge(medium.grid), smeared_charge(medium.grid, (1, 0.5, 2))
    derivative = backend.to_host(medium.solve(phi).potential_derivative)
    above, below = (medium.solve(phi + step * change).energy for step in (1e-3, -1e-3))
    assert np.vdot(derivative, change) == pytest.approx((above - below) / 2e-3, abs=2e-7)


def test_warm_start_saves_work_and_changes_nothing():
    medium = Medium(SPHERE, Electrolyte.salt(0.5))
    phi = smeared_charge(medium.grid)
    first, cold = medium.solve(phi), medium.solve(1.0001 * phi)
    warm = medium.solve(1.0001 * phi, guess=first)
    assert warm.energy == pytest.approx(cold.energy, abs=1e-11)
    assert warm.inner_iterations < 0.6 * cold.inner_iterations
    assert medium.solve(phi, guess=first).iterations == 0
    elsewhere = solve_point_charges(Medium(Cavity(ORIGIN, [2.6])), ORIGIN, [1])
    assert medium.solve(phi, guess=elsewhere).energy == first.energy


def test_replace_equals_a_new_medium_and_leaves_the_old_one():
    water, salt = Medium(SPHERE), Electrolyte.salt(0.3)
    phi = smeared_charge(water.grid)
    before = water.solve(phi)
    replaced = water.replace(eps=40, electrolyte=salt).solve(phi)
    assert replaced.energy == Medium(SPHERE, salt, eps=40).solve(phi).energy != before.energy
    assert water.solve(phi).energy == before.energy


def test_another_salt_keeps_the_preconditioner(monkeypatch):
    pure = Medium(SPHERE)
    solve_point_charges(pure, ORIGIN, [1])
    monkeypatch.delattr("nlpbe_core.medium.newton_cg._preconditioner.BlockPreconditioner")
    salty = solve_point_charges(pure.replace(electrolyte=Electrolyte.salt(0.1)), ORIGIN, [1])
    expected = radial_energy(1, 3.15, ions=[(1, 0.1, 4.3), (-1, 0.1, 4.3)])
    assert salty.energy * KCAL_PER_HARTREE == pytest.approx(expected, abs=0.015)


def test_no_charge_at_all_has_the_energy_of_pushing_the_ions_out():
    solution = solve_point_charges(Medium(SPHERE, Electrolyte.salt(1)), ORIGIN, [0])
    expected = radial_energy(0, 3.15, ions=[(1, 1, 4.3), (-1, 1, 4.3)])
    assert solution.energy * KCAL_PER_HARTREE == pytest.approx(expected, rel=0.01)


def test_solution_does_not_follow_later_changes_to_its_input():
    medium = Medium(SPHERE)
    phi = smeared_charge(medium.grid)
    solution = medium.solve(phi)
    phi *= 0
    assert solution.phi_pol[tuple(n // 2 for n in phi.shape)] == pytest.approx(
        2 * solution.energy, rel=5e-3
    )


def test_it_runs_without_pyscf():
    program = (
        "import sys; sys.modules['pyscf'] = None\n"
        "from nlpbe_core import *\n"
        "medium = Medium(Cavity([[0, 0, 0]], [3.15]), Electrolyte.salt(0.01))\n"
        "print(solve_point_charges(medium, [[0, 0, 0]], [-1]).energy)"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert float(output.stdout) * KCAL_PER_HARTREE == pytest.approx(-59.9284, abs=0.015)


def solve_filled(value, shape=None):
    medium = Medium(SPHERE)
    return medium.solve(np.full(shape or medium.grid.shape, value))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Cavity([0, 0, 0], [3]), r"shape \(n, 3\)"),
        (lambda: Cavity([[0, 0, 0], [1, 1]], [3, 3]), "regular array"),
        (lambda: Cavity([[0, 0, np.nan]], [3]), "NaN"),
        (lambda: Cavity([[0, 0, 1e9]], [3]), "Check the unit"),
        (lambda: Cavity(ORIGIN, [3, 3]), r"radii must have the shape \(1,\)"),
        (lambda: Cavity(ORIGIN, [-3]), "positive"),
        (lambda: Electrolyte([(1, 0.1, 4)]), "not neutral"),
        (lambda: Electrolyte([(1, 0.1)]), "charge, concentration"),
        (lambda: Electrolyte.salt(1.9), "ceiling is 1.845 M"),
        (lambda: Electrolyte.salt(0.1, temperature=0), "temperature"),
        (lambda: Grid.around(SPHERE, length=12, ngrids=49, spacing=0.4), "two of the three"),
        (lambda: Grid.around(SPHERE, spacing=1e-5), "cannot fit in memory"),
        (lambda: Grid.around(SPHERE, length=1e300), "cannot fit in memory"),
        (lambda: Medium(SPHERE, grid=Grid.around(SPHERE, ngrids=2000)), "MB of memory"),
        (lambda: Medium(Cavity([[9, 0, 0]], [3]), grid=Grid.around(SPHERE)), "cuts the cavity"),
        (lambda: Medium(SPHERE, 0.15), "of the type Electrolyte"),
        (lambda: Medium(SPHERE, eps=0.9), "eps must be at least 1"),
        (lambda: Medium(SPHERE, backend="cpu", xp=np), "either a backend"),
        (lambda: get_backend("cpy"), "Did you mean 'cpu'"),
        (lambda: solve_filled(0.0, (4, 4, 4)), "grid.axes"),
        (lambda: solve_filled(np.nan), "NaN"),
        (lambda: solve_filled(np.inf), "cap its potential"),
        (lambda: solve_filled(1j), "real numbers"),
        (lambda: solve_point_charges(Medium(SPHERE), [[0, 0, 3]], [1]), "solvent reaches"),
        (lambda: solve_point_charges(Medium(SPHERE), ORIGIN, [1, 2]), "charges must have"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message) as error:
        call()
    assert isinstance(error.value, ValueError)
    assert isinstance(error.value, nlpbe_core.NLPBEError)
