"""Everything that is computed once for a molecule, and which parts outlive a changed option."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

from pyscf import lib

from nlpbe_core._settings import Settings
from nlpbe_core.medium._medium import Medium
from nlpbe_core.pbe._density_fit import DensityFit
from nlpbe_core.pbe._fitted_potential import FittedPotential
from nlpbe_core.pbe._integral_potential import IntegralPotential
from nlpbe_core.pbe._solute import Solute
from nlpbe_core.potential._kinds import PotentialMap
from nlpbe_core.units import BOHR


@dataclasses.dataclass(frozen=True)
class Setup:
    """Never changed once made, so that copies of a solvent can share it."""

    settings: Settings
    solute: Solute
    medium: Medium
    potential: PotentialMap
    _fit: Callable[[], DensityFit]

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
        spare = max_memory - settings.memory_needed(medium.grid) / 1e6
        if previous and _fit_key(previous.settings) == _fit_key(settings):
            fit = previous._fit
        else:
            fit = functools.cache(functools.partial(_new_fit, solute, settings, spare, with_df))
        if (
            previous
            and fit is previous._fit
            and medium.grid is previous.medium.grid
            and settings.potential == previous.settings.potential
        ):
            potential = previous.potential
        elif settings.potential == "df":
            potential = FittedPotential(solute, fit(), medium)
        else:
            fitted = fit() if settings.potential == "df-eri" else None
            room = spare - lib.current_memory()[0]
            potential = IntegralPotential(solute, fitted, medium, settings.backend, room)
        return cls(settings, solute, medium, potential, fit)

    @property
    def fit(self) -> DensityFit:
        """The Coulomb fit, made on first use: the exact potential does without."""
        return self._fit()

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


def _new_fit(solute: Solute, settings: Settings, spare: float, with_df: Any) -> DensityFit:
    room = spare - lib.current_memory()[0]
    return DensityFit(solute, settings.auxbasis, settings.backend, room, with_df)


def _fit_key(settings: Settings) -> tuple[Any, ...]:
    return repr(settings.auxbasis), settings.backend
