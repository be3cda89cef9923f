"""The orbitals of a one-electron Hamiltonian H, filled by Fermi's function.

    f_k = 1 / (1 + exp((e_k - mu) / sigma)),        S = -sum_k f_k ln f_k + (1 - f_k) ln(1 - f_k)

Their density matrix D minimises H . D - sigma S - mu N. Matrices are in an orthonormal basis, and
come as stacks: of one for a restricted SCF, or of the two spins, which share mu.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from nlpbe_core._arrays import HostArray

# Beyond this many widths above mu, an orbital is empty, and costs the Fock matrix nothing.
_EMPTY = 32.0


class Reservoir(NamedTuple):
    """The width sigma, and either the Fermi level mu or the number of electrons. In hartree."""

    width: float
    level: float | None = None
    electrons: float | None = None


class Levels:
    """Orbital `energies`, filled in equilibrium with a reservoir.

    Attributes:
        level: the Fermi level.
        occupations: from 0 to `full`, which is 2 in a restricted SCF, and else 1.
        entropy: S.
        beyond_energy: what is minimised, less the energy: -sigma S, and -mu N if mu is fixed.
    """

    def __init__(self, energies: HostArray, reservoir: Reservoir) -> None:
        self.energies, self._width, self.full = energies, reservoir.width, 2 / len(energies)
        if reservoir.level is None:
            assert reservoir.electrons is not None
            self.level = _level_for(self.energies, reservoir.electrons / self.full, self._width)
        else:
            self.level = reservoir.level
        self._heights = heights = (self.energies - self.level) / self._width
        filled, empty = special.expit(-heights), special.expit(heights)
        self.occupations = np.where(heights < _EMPTY, self.full * filled, 0.0)
        self.entropy = self.full * float(np.sum(special.entr(filled) + special.entr(empty)))
        exchanged = (reservoir.level or 0.0) * float(self.occupations.sum())
        self.beyond_energy = -self._width * self.entropy - exchanged

    def susceptibilities(self, count: int) -> HostArray:
        """Return -(n_k - n_l) / (e_k - e_l), for the first `count` orbitals k and for all l."""
        pair = self._heights[:, :count, None], self._heights[:, None, :]
        low, high = np.minimum(*pair), np.maximum(*pair)
        slopes = special.exprel(low - high) * special.expit(-low) * special.expit(high)
        return self.full / self._width * slopes


class Filling(Levels):
    """The levels and the `orbitals` of a `hamiltonian`."""

    def __init__(self, hamiltonian: HostArray, reservoir: Reservoir) -> None:
        self.hamiltonian = hamiltonian
        energies, self.orbitals = np.linalg.eigh(hamiltonian)
        super().__init__(energies, reservoir)

    @functools.cached_property
    def density(self) -> HostArray:
        """The density matrix D."""
        return (self.orbitals * self.occupations[:, None]) @ self.orbitals.mT


def _level_for(energies: HostArray, count: float, width: float) -> float:
    """Return the Fermi level at which `count` of the orbitals are filled.

    In a gap the count hardly depends on it, so the electrons above the gap are weighed against the
    holes below, by their logarithms.
    """
    levels, whole = np.sort(energies, axis=None), round(count)
    excess = [math.log(abs(count - whole))] if count != whole else []

    def surplus(level: float) -> float:
        heights = (levels - level) / width
        electrons = np.append(special.log_expit(-heights[whole:]), excess * (count < whole))
        holes = np.append(special.log_expit(heights[:whole]), excess * (count > whole))
        return float(np.logaddexp.reduce(electrons) - np.logaddexp.reduce(holes))

    reach = 2 * _EMPTY * width
    return float(optimize.brentq(surplus, levels[0] - reach, levels[-1] + reach, xtol=1e-15))
