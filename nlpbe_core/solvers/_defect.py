"""Preconditioned defect correction, for operators that are not symmetric.

x <- x + damping * preconditioner(rhs - operator(x))
"""

from collections.abc import Callable
from typing import NamedTuple

from nlpbe_core._arrays import Array, ArraySpace
from nlpbe_core.solvers._cg import Operator

# The defect of a convergent iteration may rise for a while, but not by this much.
_DIVERGED = 4.0


class Correction(NamedTuple):
    """The approximate solution, the corrections made, and the damping that the last one had."""

    x: Array
    steps: int
    damping: float


def defect_correction(
    space: ArraySpace,
    operator: Operator,
    preconditioner: Operator,
    rhs: Array,
    norm: Callable[[Array], float],
    *,
    target: float,
    damping: float,
    max_steps: int,
) -> Correction:
    """Solve `operator(x) = rhs` from x = 0, until the defect is below `rhs` and at most `target`.

    An iteration that diverges starts again with half the damping factor. Reaching `max_steps` is
    no error, since the Newton loop judges the result. A step reads one scalar, in `norm`.
    """
    xp = space.xp
    first = smallest = norm(rhs)
    solution, defect = xp.zeros_like(rhs), xp.asarray(rhs, copy=True)
    for step in range(1, max_steps + 1):
        change = preconditioner(defect)
        if damping != 1:
            change *= damping
        solution += change
        defect -= operator(change)
        size = norm(defect)
        if size < first and size <= target:
            return Correction(solution, step, damping)
        smallest = min(smallest, size)
        if not size < _DIVERGED * smallest:  # also on NaN
            damping, smallest = damping / 2, first
            solution, defect = xp.zeros_like(rhs), xp.asarray(rhs, copy=True)
    return Correction(solution, max_steps, damping)
