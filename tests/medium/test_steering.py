"""What a host can do to a solve: start it warm on another grid, watch it, and cancel it."""

import numpy as np
import pytest

from nlpbe_core import Cavity, Grid, InputError, Medium, solve_point_charges
from tests.differences import TWO_TO_ONE

CENTRES, RADII, CHARGES = np.array([[0, 0, 0], [1.2, 0.3, 0]]), [2.9, 2.6], [-1.3, 0.3]


def solve(medium, centres=CENTRES, **options):
    return solve_point_charges(medium, centres, CHARGES, **options)


@pytest.mark.parametrize("layout", [{"margin": 1.2}, {"spacing": 0.27}])
def test_a_warm_start_survives_another_shape(layout):
    first, moved = solve(Medium(Cavity(CENTRES, RADII), TWO_TO_ONE)), 1.005 * CENTRES + 0.4
    cavity = Cavity(moved, RADII)
    medium = Medium(cavity, TWO_TO_ONE, grid=Grid.around(cavity, eps=78, **layout))
    cold, warm = solve(medium, moved), solve(medium, moved, guess=first)
    assert warm.grid.shape != first.grid.shape
    assert warm.energy == pytest.approx(cold.energy, abs=1e-11)
    assert warm.residuals[0] < cold.residuals[0] / 30
    assert warm.inner_iterations < cold.inner_iterations


@pytest.mark.parametrize("solver", ["newton-cg", "mdinmh", "sc"])
def test_progress_sees_each_step_and_can_cancel(solver):
    medium = Medium(Cavity(CENTRES, RADII), eps=4, solver=solver, preconditioner="spectral")
    seen = []

    def cancel(step, residual):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(medium, progress=cancel)
    solution = solve(medium, progress=lambda *figures: seen.append(figures))
    assert len(seen) >= solution.iterations > 0
    assert seen == list(enumerate(solution.residuals))[: len(seen)]


def test_progress_must_be_a_function():
    with pytest.raises(InputError, match="function of"):
        solve(Medium(Cavity(CENTRES, RADII)), progress=True)
