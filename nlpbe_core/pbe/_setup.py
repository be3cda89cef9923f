"""Everything that is computed once for a molecule, and which parts outlive a changed option."""

import dataclasses
from typing import Any, Self

from pyscf import lib

from nlpbe_core._settings import Settings
from nlpbe_core.medium._medium import Medium
from nlpbe_core.pbe._density_fit import DensityFit
from nlpbe_core.pbe._fitted_potential import FittedPotential
from nlpbe_core.pbe._solute import Solute
from nlpbe_core.potential._kinds import PotentialMap
from nlpbe_core.units import BOHR


@dataclasses.dataclass(frozen=True)
class Setup:
    """Never changed once made, so that copies of a solvent can share it."""

    settings: Settings
    solute: Solute
    medium: Medium
    fit: DensityFit
    potential: PotentialMap

    @classmethod
    def build(
        cls,
        solute: Solute,
        settings: Settings,
        max_memory: float,
        with_df: Any,
        previous: Self | None,
    ) -> Self:
        """The set-up for `settings`, with what still holds of a `previous` one of this solute."""
        if previous and previous.settings.geometry_key() == settings.geometry_key():
            medium = previous.medium.replace(eps=settings.eps, electrolyte=settings.electrolyte())
        else:
            medium = new_medium(solute, settings, max_memory)
        if previous and _fit_key(previous.settings) == _fit_key(settings):
            fit = previous.fit
        else:
            room = max_memory - lib.current_memory()[0] - settings.memory_needed(medium.grid) / 1e6
            fit = DensityFit(solute, settings.auxbasis, settings.backend, room, with_df)
        if previous and fit is previous.fit and medium.grid is previous.medium.grid:
            potential = previous.potential
        else:
            potential = FittedPotential(solute, fit, medium)
        return cls(settings, solute, medium, fit, potential)

    def differentiable_potential(self) -> FittedPotential:
        """The separable potential, the only one whose derivatives by the nuclei we have."""
        if isinstance(self.potential, FittedPotential):
            return self.potential
        return FittedPotential(self.solute, self.fit, self.medium)


def new_medium(solute: Solute, settings: Settings, max_memory: float) -> Medium:
    """The medium around the solute's atoms."""
    centres = solute.centres[solute.real_atoms] * BOHR
    cavity = settings.spheres(centres, settings.atomic_radii(solute.symbols))
    return settings.medium(cavity, solute.electron_extent(), max_memory)


def _fit_key(settings: Settings) -> tuple[Any, ...]:
    return repr(settings.auxbasis), settings.backend
