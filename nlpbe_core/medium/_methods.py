"""The solvers and preconditioners that can be asked for, and how they are paired."""

from nlpbe_core.medium._discrete import DiscreteModel, Method
from nlpbe_core.medium._newton_cg import NewtonCG

SOLVERS = ("newton-cg",)
PRECONDITIONERS = ("spectral",)


def make_method(
    model: DiscreteModel, solver: str, preconditioner: str | None, previous: Method | None
) -> Method:
    """The method for checked names. `previous` is the same method around the same cavity."""
    return NewtonCG(model)


def bytes_per_point(solver: str, preconditioner: str | None) -> int:
    """The peak memory of a warm-started solve in salt."""
    return 340
