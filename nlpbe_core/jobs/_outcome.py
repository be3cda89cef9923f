"""What a whole calculation gives."""

import dataclasses

from nlpbe_core._settings import Settings
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.medium._solution import Solution


@dataclasses.dataclass(frozen=True)
class Outcome:
    """The total energies, in hartree, the last solve and what led to them."""

    chemistry: Chemistry
    settings: Settings
    backend: str
    charge: float
    n_electrons: float
    e_gas: float
    e_solvated: float
    solution: Solution
    warnings: tuple[str, ...]
    # The relaxed geometries, as rows of (symbol, x, y, z) in Å, by "gas" and "solution".
    geometries: dict[str, list[tuple[str, float, float, float]]] | None = None

    @property
    def dg_solvation(self) -> float:
        """The change of total energy from the gas phase."""
        return self.e_solvated - self.e_gas
