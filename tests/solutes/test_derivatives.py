"""The derivatives of a solution of point charges and dipoles, against differences in a 2:1 salt."""

import functools

import numpy as np
import pytest

from nlpbe_core import Cavity, InputError, Medium, UnsupportedError, solve_point_charges
from nlpbe_core.units import BOHR
from tests.differences import TWO_TO_ONE, direction, slope

CENTRES = np.array([[0, 0, 0.1], [1.2, 0.3, 0], [-0.4, 1.0, 0.5]])
SOLUTE = {
    "centres": CENTRES,
    "positions": CENTRES + 0.1 * direction(CENTRES, seed=1),
    "charges": np.array([-1.3, 0.4, -0.1]),
    "dipoles": 0.3 * direction(CENTRES, seed=2),
}
CASES = {
    "roomy": (
        SOLUTE | {"radii": np.array([3.0, 2.6, 2.8])},
        {"surface_tension": 30, "pressure": -0.2},
    ),
    "tight": (SOLUTE | {"radii": np.array([1.8, 1.3, 1.5]), "dipoles": None}, {}),
}
# Each gradient, its argument, and one atomic unit in that argument's unit.
GRADIENTS = {
    "position_gradient": ("positions", BOHR),
    "charge_gradient": ("charges", 1.0),
    "dipole_gradient": ("dipoles", BOHR),
    "centre_gradient": ("centres", BOHR),
    "radius_gradient": ("radii", BOHR),
}


def solve(centres, radii, guess=None, options=None, **solute):
    medium = Medium(Cavity(centres, radii), TWO_TO_ONE, grid=guess and guess.grid, **options or {})
    return solve_point_charges(medium, **solute, guess=guess)


@functools.cache
def solved(case):
    arguments, options = CASES[case]
    return solve(**arguments, options=options)


@pytest.mark.parametrize("name", GRADIENTS)
@pytest.mark.parametrize("case", CASES)
def test_gradient_matches_a_difference(case, name):
    (arguments, options), solution, (argument, unit) = CASES[case], solved(case), GRADIENTS[name]
    start = np.zeros((3, 3)) if arguments[argument] is None else arguments[argument]
    move = direction(start)

    def energy(step):
        moved = arguments | {argument: start + step * unit * move}
        return solve(**moved, guess=solution, options=options).energy

    assert np.vdot(getattr(solution, name), move) == pytest.approx(slope(energy), abs=1e-6)


@pytest.mark.parametrize(
    ("radii", "name", "move"),
    [
        ([1.2, 1.5], "radius_gradient", [1, 0]),
        ([1.2, 1.2], "radius_gradient", [1, 1]),
        ([1.25, 1.5], "centre_gradient", [[1, 0, 0], [0, 0, 0]]),
        ([1.25, 1.5], "position_gradient", [[1, 0, 0], [0, 0, 0]]),
    ],
)
def test_the_width_of_the_charges_follows_a_small_sphere(radii, name, move):
    shift = [[0.05 * (name != "radius_gradient"), 0, 0], [0, 0, 0]]
    arguments = {"centres": CENTRES[:2], "positions": CENTRES[:2] + shift, "radii": np.array(radii)}
    solution, (argument, unit) = solve(**arguments, charges=[-1.3, 0.3]), GRADIENTS[name]

    def energy(step):
        moved = arguments | {argument: arguments[argument] + step * unit * np.array(move)}
        return solve(**moved, charges=[-1.3, 0.3], guess=solution).energy

    assert np.vdot(getattr(solution, name), move) == pytest.approx(slope(energy, 1e-5), abs=3e-7)


def test_another_namespace_gives_the_same_derivatives():
    arguments, options = CASES["roomy"]
    ours = solved("roomy")
    theirs = solve(**arguments, guess=ours, options=options | {"backend": "strict"})
    for name in GRADIENTS:
        assert getattr(theirs, name) == pytest.approx(getattr(ours, name), abs=1e-8)
    assert theirs.reaction_field(CENTRES) == pytest.approx(ours.reaction_field(CENTRES), abs=1e-8)


def test_the_reaction_potential_is_what_a_charge_feels():
    solution, positions = solved("roomy"), SOLUTE["positions"]
    # The two differ by the grid's own error in a vacuum potential.
    potential, field = solution.reaction_potential(positions), solution.reaction_field(positions)
    assert potential == pytest.approx(solution.charge_gradient, rel=2e-5)
    assert field == pytest.approx(-solution.dipole_gradient, abs=1e-6)


def test_the_field_is_the_potentials_slope_anywhere():
    solution, points = solved("roomy"), np.array([[0.3, 0, 0], [2.1, 2.0, -1.1], [9, -12, 30.0]])
    move = direction(points)
    expected = slope(lambda step: solution.reaction_potential(points + step * BOHR * move))
    assert -(solution.reaction_field(points) * move).sum(axis=1) == pytest.approx(
        expected, abs=1e-8
    )


def test_the_reaction_potential_far_away_screens_the_charge():
    solution = solve_point_charges(Medium(Cavity([[0, 0, 0]], [3]), eps=4), [[0, 0, 0]], [1])
    distances = np.array([5.0, 11.0, 40.0])
    found = solution.reaction_potential(distances[:, None] * direction(np.zeros(3)))
    assert found == pytest.approx((1 / 4 - 1) * BOHR / distances, rel=5e-3)


def test_a_dipole_is_two_close_charges():
    medium, dipole = Medium(Cavity([[0, 0, 0]], [3]), TWO_TO_ONE), np.array([0.3, -0.2, 0.4])
    place = np.array([0.4, 0.1, 0])
    point = solve_point_charges(medium, [place], [0.5], dipoles=[dipole])
    pair = solve_point_charges(
        medium, [place, place + dipole / 40, place - dipole / 40], [0.5, 20, -20]
    )
    assert point.energy == pytest.approx(pair.energy, abs=2e-7)


def test_what_a_solution_lacks_is_refused_with_a_remedy():
    solution = solved("roomy")
    with pytest.raises(UnsupportedError, match=r"comes from Coupling\.solve"):
        solution.coupling_charges  # noqa: B018
    assert not hasattr(solution, "host_potential")
    with pytest.raises(InputError, match="outside the grid"):
        solution.reaction_potential([[0, 0, 1e5]])
    with pytest.raises(InputError, match="dipoles must have the shape"):
        solve(**CASES["roomy"][0] | {"dipoles": [0, 0, 1]})
