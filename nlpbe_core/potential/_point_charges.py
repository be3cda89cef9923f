"""A solute of point charges."""

import dataclasses
import functools
import time
from typing import Any

from nlpbe_core import _checks
from nlpbe_core.medium._medium import DEFAULT_MAX_STEPS, Medium
from nlpbe_core.medium._solution import Solution
from nlpbe_core.potential._cores import point_charge_potential, with_true_cores
from nlpbe_core.potential._radial import ladder_for, vacuum_radius
from nlpbe_core.potential._separable import SeparableGaussians
from nlpbe_core.units import BOHR

# A tenth of the ladder's own error. No forces are taken of these energies.
_TRUNCATION = 1e-7
# Smoothing the potential this far out, in bohr, spares the tightest Gaussians.
_WIDE_CORE = 2.0


def solve_point_charges(
    medium: Medium,
    positions: Any,
    charges: Any,
    *,
    guess: Solution | None = None,
    solver_tol: float | None = None,
    solver_max_steps: int = DEFAULT_MAX_STEPS,
) -> Solution:
    """`Medium.solve` for `charges`, in e, at (n, 3) `positions`, in Å, inside the cavity."""
    started = time.perf_counter()
    space, grid = medium._sampled.space, medium.grid
    centres = _checks.positions("positions", positions) / BOHR
    charges = _checks.one_per_point("charges", charges, len(centres))
    ladder = ladder_for(grid, vacuum_radius(medium.cavity, centres, _WIDE_CORE))
    gaussians = SeparableGaussians(space, grid.axes, centres, ladder.exponents, 0, _TRUNCATION)
    coefficients = charges[:, None] * ladder.point_charge()
    phi_sol = gaussians.evaluate(space.upload(coefficients[:, :, None, None, None]))
    seconds = time.perf_counter() - started

    solution = medium.solve(
        phi_sol, guess=guess, solver_tol=solver_tol, solver_max_steps=solver_max_steps
    )
    coulomb = functools.partial(point_charge_potential, grid, centres, charges)
    return dataclasses.replace(
        solution,
        timings={"potential": seconds, **solution.timings},
        _true_phi_sol=functools.partial(
            with_true_cores, space, grid, phi_sol, centres, ladder.inner, coulomb
        ),
    )
