"""What every method of solving the model has in common."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

from nlpbe_core._arrays import Array

DEFAULT_MAX_STEPS = 200

_LOOSEST_TOLERANCE = 1e-6


class Limits(NamedTuple):
    """When to stop. A `tolerance` of None leaves it to the method.

    Inside an SCF, it is enough for the residual to fall by `reduction`, but it must be allowed
    to fall as far as `ceiling`. Both are in terms of the default method's residual, an energy.
    Before each step, `progress` is told the number of steps so far and the residual.
    """

    tolerance: float | None
    max_steps: int
    reduction: float = 0.0
    ceiling: float = float("inf")
    progress: Callable[[int, float], object] | None = None

    def target(self, default: float, first_residual: float) -> float:
        """The residual at which a method that measures it as an energy stops."""
        tolerance = min(self.tolerance or default, self.ceiling)
        return max(tolerance, min(self.reduction * first_residual, _LOOSEST_TOLERANCE))


@dataclasses.dataclass(frozen=True)
class Solved:
    """A converged solve: the two potentials, the solute's charge in each cell, and the figures."""

    phi: Array
    phi_sol: Array
    source: Array
    terms: dict[str, float]
    residuals: tuple[float, ...]
    inner_iterations: int


class Method(Protocol):
    """A discretisation of the equation together with its solver."""

    def solve(self, phi_sol: Array, guess: Solved | None, limits: Limits) -> Solved:
        """Solve from `guess`, which is on a grid of the same shape, or raise."""

    def potential_derivative(self, solved: Solved) -> Array:
        """dG/dphi_sol at each point."""

    def polarisation_density(self, solved: Solved) -> Array:
        """rho_pol at each point."""
