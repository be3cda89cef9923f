"""One multigrid V-cycle from a zero guess, over any library's sparse product.

    x = M b;   x += P cycle(R (b - A x));   x += M (b - A x)

M is a diagonal smoother, and the coarsest level is solved exactly. Nothing is read back.
"""

from collections.abc import Sequence
from typing import NamedTuple

from nlpbe_core._arrays import Array
from nlpbe_core.solvers._cg import Operator


class Level(NamedTuple):
    """A, M, R and P above."""

    matrix: Operator
    smoother: Array
    restrict: Operator
    prolong: Operator


def v_cycle(levels: Sequence[Level], solve_coarsest: Operator, rhs: Array) -> Array:
    """The approximate solution of `levels[0].matrix(x) = rhs`, for vectors."""
    if not levels:
        return solve_coarsest(rhs)
    level = levels[0]
    x = level.smoother * rhs
    x += level.prolong(v_cycle(levels[1:], solve_coarsest, level.restrict(rhs - level.matrix(x))))
    defect = rhs - level.matrix(x)
    defect *= level.smoother
    x += defect
    return x
