"""The ways to get a molecule's potential on the grid, and what each must provide."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from nlpbe_core._arrays import Array, HostArray

POTENTIALS = ("df", "df-eri", "exact")


class SolutePotential(NamedTuple):
    """The potential that the solver takes, and a way to the one that users should see."""

    smoothed: Array
    true: Callable[[], Array]


class PotentialMap(Protocol):
    """The linear map from density matrices to the grid, and its transpose."""

    def of_solute(self, density: HostArray) -> SolutePotential:
        """The potential of the nuclei and a symmetric total density."""

    def of_changes(self, densities: HostArray) -> Iterable[Array]:
        """The potential of each of a stack of symmetric matrices, without the nuclei."""

    def fock(self, grid_charges: Iterable[Array]) -> HostArray:
        """For each set of charges on the grid, the matrix of an electron's energy in its field."""
