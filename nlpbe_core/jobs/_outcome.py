"""What a whole calculation gives."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from nlpbe_core._arrays import HostArray
from nlpbe_core.grid import coarse_spacing_warning
from nlpbe_core.io import CubeSolute
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.medium import Solution
from nlpbe_core.model import cold_warning, pairing_warning
from nlpbe_core.options import Electrode
from nlpbe_core.solvation import Settings

Progress = Callable[[str], None]


@dataclasses.dataclass(frozen=True)
class ScfRecord:
    """The two SCFs of a solute that was given as a geometry. Energies are in hartree."""

    chemistry: Chemistry
    e_gas: float
    e_solvated: float
    # The orbital gradient in each cycle, by "gas" and "solution".
    histories: dict[str, list[float]]
    # The relaxed geometries, as rows of (symbol, x, y, z) in Å, by the same keys.
    geometries: dict[str, list[tuple[str, float, float, float]]] | None = None

    @property
    def dg_solvation(self) -> float:
        """The change of total energy from the gas phase."""
        return self.e_solvated - self.e_gas


@dataclasses.dataclass(frozen=True)
class ElectrodeRecord:
    """The one SCF of a solute at a fixed potential. The last two fields are as in `ScfRecord`."""

    chemistry: Chemistry
    volts: float
    reference: Electrode
    # These three in hartree.
    smearing: float
    grand_potential: float
    e_free: float
    histories: dict[str, list[float]]
    geometries: dict[str, list[tuple[str, float, float, float]]] | None = None


@dataclasses.dataclass(frozen=True)
class Outcome:
    """The last solve and what led to it. Point charges have no electrons and no Fock term."""

    settings: Settings
    solution: Solution
    # A PySCF molecule, a `CubeSolute` or `PointCharges`.
    atoms: Any
    charge: float
    # About the solve.
    solve_warnings: tuple[str, ...]
    n_electrons: float | None = None
    # In the input's own order and normalisation of functions.
    fock: HostArray | None = None
    scf: ScfRecord | None = None
    electrode: ElectrodeRecord | None = None

    @property
    def any_scf(self) -> ScfRecord | ElectrodeRecord | None:
        """The record of the SCFs, at a fixed charge or a fixed potential."""
        return self.scf or self.electrode

    @property
    def free_energy(self) -> float:
        """Of solvation, with the solute's polarisation if there was an SCF."""
        return self.scf.dg_solvation if self.scf else self.solution.energy

    @property
    def is_of_charges(self) -> bool:
        """Whether the solute is point charges."""
        return self.n_electrons is None

    @property
    def polar_energy(self) -> float:
        """The solvent's energy, less what it would be for the same cavity with nothing in it."""
        solution, terms = self.solution, self.solution.terms
        polar = terms["reaction_field"] + terms["ions"] + terms["osmotic"]
        return polar if "exclusion" in terms else polar - solution.equations.exclusion()

    def atom_energies(self) -> HostArray:
        """Half of each point charge times the reaction potential. The sum is "reaction_field"."""
        return 0.5 * self.atoms.charges * self.solution.charge_gradient

    @property
    def notes(self) -> tuple[str, ...]:
        """What the model had to borrow, or to leave out."""
        mol = self.atoms
        symbols = list(mol.symbols) if isinstance(mol, CubeSolute) else []
        if hasattr(mol, "natm"):
            symbols = list(map(mol.atom_pure_symbol, range(mol.natm)))
        return tuple(self.settings.model.notes(self.settings, symbols, is_frozen=not self.any_scf))

    @property
    def warnings(self) -> tuple[str, ...]:
        """All reasons to distrust the result, for the records that outlast the terminal."""
        coarse = coarse_spacing_warning(self.solution.grid, self.solution.cavity)
        return tuple(
            filter(None, [coarse, *solution_warnings(self.settings), *self.solve_warnings])
        )


def solution_warnings(settings: Settings) -> list[str]:
    """Return the reasons to distrust any result in this solution."""
    paired = pairing_warning(settings.electrolyte().ions, settings.eps, settings.T)
    return list(filter(None, [cold_warning(settings.T), paired]))


class Job(Protocol):
    """One solute, ready for any solution. What the next solution can reuse is kept."""

    def solve(self, options: Mapping[str, Any], show: Progress) -> Outcome:
        """Solvate it, with the keyword options of `NLPBE`."""
