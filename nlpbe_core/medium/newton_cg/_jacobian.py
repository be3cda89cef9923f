"""The linear equation of a Newton step, in the form that CG takes, in single precision."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from nlpbe_core._arrays import Array
from nlpbe_core.grid import GaussOperator
from nlpbe_core.medium.discrete import (
    Dielectric,
    DiscreteModel,
    MultigridCycle,
    on_host,
    seven_point_matrix,
)
from nlpbe_core.solvers import Operator, Preconditioned, paired


class System(NamedTuple):
    """What is left for CG of J x = r.

    Attributes:
        assemble: x, from the parts that CG returns.
        settled: the share of r . M r that needs no iteration.
    """

    precondition: Callable[[Array], Preconditioned]
    rhs: Array
    assemble: Callable[..., Array]
    settled: Array


class Jacobian(Protocol):
    """J = K[eps] / 4 pi + stiffness, with a preconditioner."""

    def system(self, rhs: Array, stiffness: Array | None, everywhere: bool) -> System:
        """Unless `everywhere`, the ions far from the cavity may be taken to be as in the bulk."""


class PlainJacobian:
    """J on the whole grid, for any preconditioner."""

    def __init__(self, dielectric: Dielectric, preconditioner: Operator) -> None:
        space, grid = dielectric.sampled.space, dielectric.sampled.grid
        self._xp, self._preconditioner = space.xp, preconditioner
        couplings = [space.xp.astype(c, space.xp.float32) for c in dielectric.gauss.couplings]
        self._gauss = GaussOperator(space, grid, couplings)

    def system(self, rhs: Array, stiffness: Array | None, everywhere: bool) -> System:
        """The equation as it stands."""
        ions = None if stiffness is None else self._xp.astype(stiffness, self._xp.float32)
        precondition = paired(lambda phi: self._gauss(phi, ions), self._preconditioner)
        return System(precondition, rhs, lambda x: x, 0.0)


def multigrid_jacobian(model: DiscreteModel) -> PlainJacobian:
    """J, preconditioned by a V-cycle for J at phi = 0, taken to second order."""
    space = model.sampled.space

    def matrix() -> object:
        ions = model.ions(space.full(model.sampled.grid.shape, 0.0))
        diagonal = space.to_host(ions.stiffness) if ions else 0.0
        return seven_point_matrix(on_host(space, model.dielectric.gauss.couplings), diagonal)

    return PlainJacobian(model.dielectric, MultigridCycle(space, matrix))
