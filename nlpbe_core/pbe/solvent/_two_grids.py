"""The solvent in the cycles of a small SCF, from a coarse grid that the full one corrects.

    G[D] = g[D] + (G - g)[D0] + (F - f)[D0] . (D - D0),        F = dG/dD

g and f are the coarse grid's energy and Fock term, which cost a sixth as much. They follow a change
of the density to a few parts in 100, so the reference D0 is renewed only when the SCF's steps have
become much shorter than the way from it: about every fourth cycle.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.medium import DEFAULT_MAX_STEPS, Limits, Solved
from nlpbe_core.pbe.solvent._setup import Setup

Field: TypeAlias = tuple[float, HostArray]
"""The solvent's energy and Fock term."""

# The coarse spacing, over the one that resolves the cavity.
_COARSENESS = 2.2
# Distances between densities are in hartree: twice the solvation energy of their difference.
# Beyond this many steps from the reference, the error would slow the SCF down.
_STEPS_AWAY = 150.0
# Within this many of the SCF's tolerances, the error is below one.
_TOLERANCES_AWAY = 40.0
# Residuals over the last step: of a reference, whose error lasts, and of a passing cycle.
_REFERENCE_SHARE, _PASSING_SHARE = 1e-3, 1e-4
_LOOSEST_RESIDUAL = 1e-4


class Point(NamedTuple):
    """A total density, with the solvent's energy and Fock term."""

    density: HostArray
    energy: float
    fock: HostArray

    def distance(self, other: "Point") -> float:
        return abs(float(np.vdot(self.density - other.density, self.fock - other.fock)))


class TwoGrids:
    """The coarse grid of `setup`, through one SCF that ends within `tolerance` hartree.

    A `start` that was solved for on the full grid is the first reference.
    """

    def __init__(self, setup: Setup, tolerance: float, start: Point | None) -> None:
        self.setup, self._tolerance = setup, tolerance
        self._equations, self._potential = setup.coarse(_COARSENESS)
        self._solved: Solved | None = None
        self._latest: Point | None = None
        self._reference: Point | None = None
        self._correction: HostArray | float = 0.0
        self._offset, self._step = 0.0, math.inf
        if start:
            self._step = 0.0  # it may be all but converged
            self._latest = self._on_coarse_grid(start.density, _REFERENCE_SHARE)
            self._refer_to(self._latest, start.energy, start.fock)

    def field(self, density: HostArray, on_full_grid: Callable[[float], Field]) -> Field:
        """Return G and F. `on_full_grid` solves for this density, to the residual it is given."""
        previous, latest = self._latest, self._on_coarse_grid(density, _PASSING_SHARE)
        self._step = latest.distance(previous) if previous else math.inf
        if self._distance(latest) > max(
            _STEPS_AWAY * self._step, _TOLERANCES_AWAY * self._tolerance
        ):
            assert self._solved is not None
            if self._solved.residuals[-1] > self._residual(_REFERENCE_SHARE):
                latest = self._on_coarse_grid(density, _REFERENCE_SHARE)
            self._refer_to(latest, *on_full_grid(self._residual(_REFERENCE_SHARE)))
        self._latest, linear = latest, float(np.sum(self._correction * density))
        return latest.energy + self._offset + linear, latest.fock + self._correction

    def _distance(self, latest: Point) -> float:
        """From the reference; before the first, from a solute without any charge."""
        if self._reference:
            return latest.distance(self._reference)
        assert self._solved is not None
        return 2 * abs(self._solved.terms["reaction_field"])

    def _refer_to(self, coarse: Point, energy: float, fock: HostArray) -> None:
        self._reference, self._correction = coarse, fock - coarse.fock
        self._offset = energy - coarse.energy - float(np.vdot(self._correction, coarse.density))

    def _residual(self, share: float) -> float:
        return min(share * max(self._step, self._tolerance), _LOOSEST_RESIDUAL)

    def _on_coarse_grid(self, density: HostArray, share: float) -> Point:
        equations, phi_sol = self._equations, self._potential.of_solute(density).smoothed
        limits = Limits(self._residual(share), DEFAULT_MAX_STEPS)
        solved = self._solved = equations.solve(phi_sol, self._solved, limits)
        fock = self._potential.fock([equations.potential_derivative(solved)])[0]
        return Point(density, sum(equations.terms(solved).values()), fock)
