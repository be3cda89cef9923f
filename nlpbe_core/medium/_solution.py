"""The result of one solve."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from nlpbe_core._arrays import Array
from nlpbe_core.grid import Grid
from nlpbe_core.medium._equations import Equations
from nlpbe_core.medium.discrete import Limits, Solved


class Origin(NamedTuple):
    """`Solution.inner`: the equations, and what their method made of them.

    Where the solver saw a potential smoothed around the nuclei, `true_phi_sol` gives the real one.
    """

    equations: Equations
    solved: Solved
    true_phi_sol: Callable[[], Array] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The energy, in hartree, and the fields, in atomic units.

    Fields have the grid's shape, live on the medium's device and are computed on first use.

    Attributes:
        terms: the parts of `energy`. "reaction_field" is half the solute's energy in the potential
            of solvent and ions, "ions" is minus half the ions' energy in the total potential, and
            "osmotic" is minus the integral of their excess pressure. With a surface tension or a
            pressure there are also "surface" and "volume", and in the calibrated model "sites".
        timings: seconds by stage.
    """

    terms: dict[str, float]
    timings: dict[str, float]
    inner: Origin

    @property
    def energy(self) -> float:
        """The free energy of putting the frozen solute into the medium."""
        return sum(self.terms.values())

    @property
    def residuals(self) -> tuple[float, ...]:
        """The residual before each step of the solver, and after the last."""
        return self.inner.solved.residuals

    @property
    def iterations(self) -> int:
        """The number of steps of the non-linear solver."""
        return len(self.residuals) - 1

    @property
    def inner_iterations(self) -> int:
        """The number of steps of the linear solver, over all of those."""
        return self.inner.solved.inner_iterations

    @property
    def grid(self) -> Grid:
        """The grid that the fields are on."""
        return self.inner.equations.grid

    @functools.cached_property
    def solute_charge(self) -> float:
        """The solute's net charge as the grid sees it, in e."""
        space = self.inner.equations.space
        return space.scalar(space.xp.sum(self.inner.solved.source))

    @functools.cached_property
    def potential_derivative(self) -> Array:
        """dG/dphi_sol at each point: the charges through which the medium acts on the solute."""
        return self.inner.equations.potential_derivative(self.inner.solved)

    @functools.cached_property
    def phi_pol(self) -> Array:
        """The potential of solvent and ions: the total less the solute's own."""
        return self.inner.solved.phi - self.inner.solved.phi_sol

    @functools.cached_property
    def phi_tot(self) -> Array:
        """The total potential."""
        true_phi_sol = self.inner.true_phi_sol
        return self.phi_pol + (true_phi_sol() if true_phi_sol else self.inner.solved.phi_sol)

    @functools.cached_property
    def rho_pol(self) -> Array:
        """The density of the solvent's polarisation charge."""
        return self.inner.equations.polarisation_density(self.inner.solved)

    @functools.cached_property
    def rho_ions(self) -> Array:
        """The charge density of the mobile ions."""
        return self.inner.equations.ion_density(self.inner.solved)

    def __repr__(self) -> str:
        return f"<Solution {self.energy:.10g} hartree, {self.iterations} steps on {self.grid!r}>"


def solve_equations(
    equations: Equations, phi_sol: Array, guess: Solution | None, limits: Limits
) -> Solution:
    """`Medium.solve` for checked input, without its warnings."""
    started = time.perf_counter()
    fits = guess is not None and equations.shares_arrays_with(guess.inner.equations)
    solved = equations.solve(phi_sol, guess.inner.solved if guess and fits else None, limits)
    terms = equations.terms(solved)
    return Solution(terms, {"solve": time.perf_counter() - started}, Origin(equations, solved))


def with_solute(
    solution: Solution, true_phi_sol: Callable[[], Array], timings: dict[str, float]
) -> Solution:
    """The solution with the solute's real potential, and the seconds spent before the solve."""
    inner = solution.inner._replace(true_phi_sol=true_phi_sol)
    return replace(solution, timings=timings | solution.timings, inner=inner)
