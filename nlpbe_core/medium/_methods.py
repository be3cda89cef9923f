"""The solvers and preconditioners that can be asked for, and how they are paired."""

from nlpbe_core.medium.discrete import DiscreteModel, Method
from nlpbe_core.medium.newton_cg import NewtonCG, multigrid_jacobian
from nlpbe_core.medium.paper import Mdinmh, PaperGeometry, PaperMethod, SelfConsistent

SOLVERS = ("newton-cg", "mdinmh", "sc")
PRECONDITIONERS = ("spectral", "amg")

_BYTES_PER_POINT = {
    ("newton-cg", "spectral"): 440,
    ("newton-cg", "amg"): 800,
    ("mdinmh", "spectral"): 400,
    ("mdinmh", "amg"): 2000,
    ("sc", "spectral"): 360,
    ("sc", "amg"): 2000,
}


def make_method(
    model: DiscreteModel, solver: str, preconditioner: str | None, previous: Method | None
) -> Method:
    """The method for checked names. `previous` is the same method around the same cavity."""
    preconditioner = _paired(solver, preconditioner)
    if solver == "newton-cg":
        return NewtonCG(model, multigrid_jacobian(model) if preconditioner == "amg" else None)
    geometry = (
        previous.geometry if isinstance(previous, PaperMethod) else PaperGeometry(model.sampled)
    )
    return (Mdinmh if solver == "mdinmh" else SelfConsistent)(model, geometry, preconditioner)


def bytes_per_point(solver: str, preconditioner: str | None) -> int:
    """The peak memory of a warm-started solve in salt."""
    return _BYTES_PER_POINT[solver, _paired(solver, preconditioner)]


def _paired(solver: str, preconditioner: str | None) -> str:
    return preconditioner or ("spectral" if solver == "newton-cg" else "amg")
