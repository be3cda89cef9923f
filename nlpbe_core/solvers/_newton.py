"""Inexact Newton iteration with a backtracking line search."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from nlpbe_core._arrays import Array
from nlpbe_core.errors import ConvergenceError

_MAX_HALVINGS = 50


class Iterate(Protocol):
    """A trial solution, and what is known about it."""

    @property
    def x(self) -> Array:
        """The unknowns."""

    @property
    def residual(self) -> float:
        """The measure of error that the tolerance applies to."""


IterateT = TypeVar("IterateT", bound=Iterate)


class Equation(Protocol[IterateT]):
    """A non-linear equation, with its own ways to take a step and to judge one."""

    def at(self, x: Array) -> IterateT:
        """Evaluate the equation."""

    def step(self, iterate: IterateT, tolerance: float) -> tuple[Array, int]:
        """An approximate Newton step, and the number of inner iterations that it took."""

    def improves(self, trial: IterateT, current: IterateT) -> bool:
        """Whether to accept `trial`. False if it is not finite."""


@dataclass(frozen=True)
class Outcome(Generic[IterateT]):
    """The converged iterate, the residual before each step and after the last, and the work."""

    iterate: IterateT
    residuals: tuple[float, ...]
    inner_iterations: int


def newton(
    equation: Equation[IterateT],
    current: IterateT,
    *,
    tolerance: float,
    max_steps: int,
    progress: Callable[[int, float], object] | None = None,
) -> Outcome[IterateT]:
    """Iterate from `current` until the residual is at most `tolerance`, or raise.

    Before each step, `progress` is told the number of steps so far and the residual.
    """
    residuals, inner_iterations = [current.residual], 0
    while not residuals[-1] <= tolerance:
        if len(residuals) > max_steps:
            raise _failure(f"in {max_steps} Newton steps", residuals, tolerance)
        if progress:
            progress(len(residuals) - 1, residuals[-1])
        step, count = equation.step(current, tolerance)
        inner_iterations += count
        for _ in range(_MAX_HALVINGS):
            trial = equation.at(current.x + step)
            if equation.improves(trial, current):
                break
            step *= 0.5
        else:
            raise _failure("because no step improves on the last", residuals, tolerance)
        current = trial
        residuals.append(current.residual)
    return Outcome(current, tuple(residuals), inner_iterations)


def _failure(reason: str, residuals: list[float], tolerance: float) -> ConvergenceError:
    return ConvergenceError(
        f"The Poisson-Boltzmann equation did not converge {reason}: the residual is "
        f"{residuals[-1]:.3g} (from {residuals[0]:.3g}) and the tolerance {tolerance:.3g}. "
        "Raise solver_max_steps or solver_tol, or use a finer spacing.",
        tuple(residuals),
    )
