"""What a solvent knows of the SCF that it is in, and the work that this saves."""

import contextlib
from collections.abc import Callable
from typing import Any

from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import ConvergenceError
from nlpbe_core.fit import DensityFit
from nlpbe_core.medium import Limits
from nlpbe_core.pbe.solvent._setup import Setup, is_light
from nlpbe_core.pbe.solvent._two_grids import Field, Point, TwoGrids

# A cycle solves for the change since the last one to this share of its residual. The error then
# shrinks with the SCF's own, and early cycles do not pay for digits that they discard.
_REDUCTION = 1e-3


class RunningSCF:
    """An SCF that ends at these tolerances of energy and orbital gradient, and its solves so far.

    They are no tighter than its next cycle can use. Unless it `starts_from_guess`, its first
    density may be the converged one, which an inexact solve would spoil.

    Attributes:
        force_residual: that of a solve whose forces err far less than the SCF's own.
        passing: how many of the coming densities are known not to be the SCF's last.
        unsolved: the latest density, if only the coarse grid has seen it.
    """

    def __init__(
        self, tolerance: float, gradient_tolerance: float, starts_from_guess: bool
    ) -> None:
        self._tolerance = max(min(tolerance, gradient_tolerance**2), 1e-17)
        self._starts_from_guess = starts_from_guess
        # The Fock term's error is about the root of the residual.
        self._ceiling = max((0.1 * gradient_tolerance) ** 2, 1e-22)
        self.force_residual = min((0.01 * gradient_tolerance) ** 2, 1e-13)
        self.solves = self.passing = 0
        self.unsolved: HostArray | None = None
        # The fit that the SCF's passes over its integrals were shared with, and those passes.
        self.shared: tuple[DensityFit, Any] | None = None
        self._two_grids: TwoGrids | None = None
        self._start: tuple[Setup, Point] | None = None
        self._may_use_two_grids = True
        self._wanted_residual: float | None = None

    def next_limits(self, limits: Limits) -> Limits:
        """The user's `limits`, as they apply to the next solve on the full grid."""
        is_passing, self.unsolved = self.unsolved is not None, None
        residual, self._wanted_residual = self._wanted_residual, None
        self.solves += 1
        if residual:
            return limits._replace(tolerance=residual)
        # On two grids, the way from the last such solve is no measure of the SCF's step.
        is_step = not self._two_grids and (self.solves > 1 or self._starts_from_guess)
        reduction = _REDUCTION if is_passing or is_step else 0.0
        return limits._replace(reduction=reduction, ceiling=self._ceiling)

    def field(
        self, setup: Setup, density: HostArray, kernel: Callable[[HostArray], Field]
    ) -> Field:
        """Return the solvent's energy and Fock term for a cycle. `kernel` gives the true ones."""
        is_passing, self.passing = self.passing > 0, max(self.passing - 1, 0)
        self.unsolved = None
        # A large SCF would gain little, and a card takes as many launches on either grid.
        self._may_use_two_grids &= is_light(setup.solute.mol, setup.settings)
        if not (is_passing and self._may_use_two_grids):
            return kernel(density)
        if not self._starts_from_guess and not self._start:
            self._start = setup, Point(density, *kernel(density))
            return self._start[1][1:]

        def on_full_grid(residual: float) -> Field:
            self._wanted_residual = residual
            return kernel(density)

        with contextlib.suppress(ConvergenceError):
            if self._two_grids is None and (not self._start or self._start[0] is setup):
                self._two_grids = TwoGrids(setup, self._tolerance, self._start and self._start[1])
            if self._two_grids and self._two_grids.setup is setup:
                self.unsolved = density
                return self._two_grids.field(density, on_full_grid)
        # A callback has changed an option, or the solute is too much for the coarse grid.
        self._two_grids, self.unsolved, self._may_use_two_grids = None, None, False
        return kernel(density)
