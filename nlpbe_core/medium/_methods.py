"""The solvers and preconditioners that can be asked for, and how they are paired."""

from nlpbe_core.medium.discrete._model import DiscreteModel, Method
from nlpbe_core.medium.discrete._multigrid import MultigridCycle, on_host, seven_point_matrix
from nlpbe_core.medium.newton_cg._jacobian import PlainJacobian
from nlpbe_core.medium.newton_cg._method import NewtonCG
from nlpbe_core.medium.paper._mdinmh import Mdinmh
from nlpbe_core.medium.paper._operator import PaperGeometry, PaperMethod
from nlpbe_core.medium.paper._self_consistent import SelfConsistent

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
        is_amg = preconditioner == "amg"
        return NewtonCG(
            model, PlainJacobian(model.dielectric, _multigrid(model)) if is_amg else None
        )
    geometry = (
        previous.geometry if isinstance(previous, PaperMethod) else PaperGeometry(model.sampled)
    )
    return (Mdinmh if solver == "mdinmh" else SelfConsistent)(model, geometry, preconditioner)


def bytes_per_point(solver: str, preconditioner: str | None) -> int:
    """The peak memory of a warm-started solve in salt."""
    return _BYTES_PER_POINT[solver, _paired(solver, preconditioner)]


def _paired(solver: str, preconditioner: str | None) -> str:
    return preconditioner or ("spectral" if solver == "newton-cg" else "amg")


def _multigrid(model: DiscreteModel) -> MultigridCycle:
    """A V-cycle for the default method's Jacobian at phi = 0, taken to second order."""
    space = model.sampled.space

    def matrix() -> object:
        ions = model.ions(space.full(model.sampled.grid.shape, 0.0))
        diagonal = space.to_host(ions.stiffness) if ions else 0.0
        return seven_point_matrix(on_host(space, model.dielectric.gauss.couplings), diagonal)

    return MultigridCycle(space, matrix)
