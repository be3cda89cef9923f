"""The result of one solve."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nlpbe_core._arrays import Array
from nlpbe_core.grid._grid import Grid
from nlpbe_core.medium.discrete._model import Solved

if TYPE_CHECKING:
    from nlpbe_core.medium._medium import Medium


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The energy, in hartree, and the fields, in atomic units.

    Fields have the grid's shape, live on the medium's device and are computed on first use.

    Attributes:
        terms: the parts of `energy`. "reaction_field" is half the solute's energy in the potential
            of solvent and ions, "ions" is minus half the ions' energy in the total potential, and
            "osmotic" is minus the integral of their excess pressure. With a surface tension or a
            pressure there are also "surface" and "volume".
        timings: seconds by stage.
    """

    terms: dict[str, float]
    timings: dict[str, float]
    _medium: "Medium"
    _solved: Solved
    # Where the solver saw a potential smoothed around the nuclei, this gives the real one.
    _true_phi_sol: Callable[[], Array] | None = None

    @property
    def energy(self) -> float:
        """The free energy of putting the frozen solute into the medium."""
        return sum(self.terms.values())

    @property
    def residuals(self) -> tuple[float, ...]:
        """The residual before each step of the solver, and after the last."""
        return self._solved.residuals

    @property
    def iterations(self) -> int:
        """The number of steps of the non-linear solver."""
        return len(self.residuals) - 1

    @property
    def inner_iterations(self) -> int:
        """The number of steps of the linear solver, over all of those."""
        return self._solved.inner_iterations

    @property
    def grid(self) -> Grid:
        """The grid that the fields are on."""
        return self._medium.grid

    @functools.cached_property
    def solute_charge(self) -> float:
        """The solute's net charge as the grid sees it, in e."""
        space = self._medium._sampled.space
        return space.scalar(space.xp.sum(self._solved.source))

    @functools.cached_property
    def potential_derivative(self) -> Array:
        """dG/dphi_sol at each point: the charges through which the medium acts on the solute."""
        return self._medium._method.potential_derivative(self._solved)

    @functools.cached_property
    def phi_pol(self) -> Array:
        """The potential of solvent and ions: the total less the solute's own."""
        return self._solved.phi - self._solved.phi_sol

    @functools.cached_property
    def phi_tot(self) -> Array:
        """The total potential."""
        return self.phi_pol + (self._true_phi_sol() if self._true_phi_sol else self._solved.phi_sol)

    @functools.cached_property
    def rho_pol(self) -> Array:
        """The density of the solvent's polarisation charge."""
        return self._medium._method.polarisation_density(self._solved)

    @functools.cached_property
    def rho_ions(self) -> Array:
        """The charge density of the mobile ions."""
        sampled, boltzmann = self._medium._sampled, self._medium._model.boltzmann
        if boltzmann is None:
            return sampled.space.full(self.grid.shape, 0.0)
        return boltzmann.terms(self._solved.phi, sampled.access).density

    def __repr__(self) -> str:
        return f"<Solution {self.energy:.10g} hartree, {self.iterations} steps on {self.grid!r}>"
