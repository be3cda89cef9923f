"""Everything that is computed once for a molecule, and which parts outlive a changed option."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from pyscf import lib

from nlpbe_core.fit import DensityFit, FittedPotential, IntegralPotential, Solute, fitting_molecule
from nlpbe_core.grid import Grid, coarsened, resolving_spacing
from nlpbe_core.medium import SOLVERS, Equations, Medium
from nlpbe_core.model import Cavity
from nlpbe_core.solutes import PotentialMap, vacuum_radius
from nlpbe_core.solvation import (
    ModelAtoms,
    Settings,
    build_medium,
    host_memory_needed,
    update_medium,
)
from nlpbe_core.units import BOHR

NEARBY = 0.02
"""While no atom is further than this, in bohr, from where a grid was made, that grid is kept."""

_FEW_ORBITALS, _FEW_POINTS = 200, 10**6


class HeldGrid(NamedTuple):
    """A grid and what it was made for.

    A row of points that comes or goes changes an ion's energy by up to 1e-6 hartree. That would
    spoil finite differences and the last steps of an optimisation.
    """

    grid: Grid
    cavity: Cavity
    solute: Solute
    settings: Settings

    def serves(self, solute: Solute, settings: Settings) -> bool:
        """Whether only the atoms' positions differ, and only a little."""
        made_for = self.solute
        return (
            settings.geometry_key() == self.settings.geometry_key()
            and (solute.symbols, solute.charge) == (made_for.symbols, made_for.charge)
            and np.array_equal(solute.smallest_exponents, made_for.smallest_exponents)
            and bool(np.abs(solute.centres - made_for.centres).max() <= NEARBY + 1e-9)
        )


@dataclasses.dataclass(frozen=True)
class Setup:
    """Never changed once made, so that copies of a solvent can share it."""

    settings: Settings
    solute: Solute
    medium: Medium
    potential: PotentialMap
    shared_fit: Callable[[], DensityFit]
    atoms: ModelAtoms

    @classmethod
    def build(
        cls,
        solute: Solute,
        settings: Settings,
        max_memory: float,
        with_df: Any,
        previous: Self | None,
        held: HeldGrid | None,
    ) -> Self:
        """The set-up for `settings`, with what still holds of a `previous` one of this solute."""
        if previous and previous.settings.geometry_key() == settings.geometry_key():
            medium, atoms = update_medium(previous.medium, previous.atoms, settings), previous.atoms
        else:
            medium, atoms = new_medium(solute, settings, max_memory, held)
        spare = max_memory - host_memory_needed(settings, medium.grid) / 1e6
        if previous and _fit_key(previous.settings) == _fit_key(settings):
            fit = previous.shared_fit
        else:
            fit = functools.cache(functools.partial(_new_fit, solute, settings, spare, with_df))
        if (
            previous
            and fit is previous.shared_fit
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
        return cls(settings, solute, medium, potential, fit, atoms)

    @property
    def fit(self) -> DensityFit:
        """The Coulomb fit, made on first use: the exact potential does without."""
        return self.shared_fit()

    @property
    def is_small(self) -> bool:
        """Whether a solve is over before a second thread of NumPy's would pay."""
        return (
            self.settings.potential == "df"
            and self.solute.mol.nao_nr() <= _FEW_ORBITALS
            and math.prod(self.medium.grid.shape) <= _FEW_POINTS
        )

    def coarse(self, factor: float) -> tuple[Equations, FittedPotential]:
        """Return these equations and this potential at `factor` times the resolving spacing."""
        medium = self.medium
        grid = coarsened(medium.grid, factor * resolving_spacing(medium.cavity))
        return medium.equations.on_grid(grid), FittedPotential(self.solute, self.fit, medium, grid)

    def held_grid(self) -> HeldGrid:
        """The grid, for nearby geometries."""
        return HeldGrid(self.medium.grid, self.medium.cavity, self.solute, self.settings)

    def differentiable_potential(self) -> FittedPotential:
        """The separable potential, the only one whose derivatives by the nuclei we have."""
        if isinstance(self.potential, FittedPotential):
            return self.potential
        return FittedPotential(self.solute, self.fit, self.medium)


def has_automatic_grid(settings: Settings) -> bool:
    """Whether the user has left the grid and the potential to us."""
    layout = settings.spacing, settings.length, settings.ngrids, settings.boundary
    return settings.potential == "df" and not any(layout)


def is_light(mol: Any, settings: Settings) -> bool:
    """Whether the molecule is small, and its solvent has our own grid and method, on the host."""
    method = settings.solver, settings.preconditioner or "spectral", settings.solver_tol
    return (
        mol.nao_nr() <= _FEW_ORBITALS
        and has_automatic_grid(settings)
        and method == (SOLVERS[0], "spectral", None)
        and settings.backend.fields_on_host
    )


def new_medium(
    solute: Solute, settings: Settings, max_memory: float, held: HeldGrid | None
) -> tuple[Medium, ModelAtoms]:
    """Return `build_medium`'s result for the solute, on a new grid or one that follows it."""
    return build_medium(
        settings,
        solute.symbols,
        solute.centres[solute.real_atoms] * BOHR,
        cover=solute.electron_extent(),
        charge=solute.charge,
        max_memory=max_memory,
        grid=held.grid if held else None,
        made_for=held.cavity if held else None,
    )


def check_geometry(solute: Solute, settings: Settings, max_memory: float) -> None:
    """Raise what a set-up would raise of radii, box and fitting set, without its integrals."""
    medium, _ = new_medium(solute, settings, max_memory, None)
    vacuum_radius(medium.cavity, solute.centres[solute.real_atoms])
    fitting_molecule(solute, settings.auxbasis)


def _new_fit(solute: Solute, settings: Settings, spare: float, with_df: Any) -> DensityFit:
    room = spare - lib.current_memory()[0]
    return DensityFit(solute, settings.auxbasis, settings.backend, room, with_df)


def _fit_key(settings: Settings) -> tuple[Any, ...]:
    return repr(settings.auxbasis), settings.backend
