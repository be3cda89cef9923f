"""Three-centre Coulomb integrals on the host, within a memory limit.

The fitting shells that fit in memory are stored. The others are recomputed in every contraction,
with Schwarz screening, and never held.
"""

from typing import Any

import numpy as np
from pyscf import df

from nlpbe_core.backend import HostArray
from nlpbe_core.fit import (
    DirectThreeCentre,
    like_orbitals,
    pair_matrices,
    pair_weights,
    shell_range,
)

# Matrices of the density's size that a contraction and its caller hold at once.
_WORK_MATRICES = 16


class HostThreeCentre:
    """(ij|P) for the orbitals of `mol` and the spherical functions of `auxmol`."""

    def __init__(self, mol: Any, auxmol: Any, max_memory: float) -> None:
        auxmol, self._spherical = like_orbitals(mol, auxmol)
        nao, offsets = mol.nao_nr(), auxmol.ao_loc_nr()
        numbers = 0.95 * max_memory * 1e6 / 8 - _WORK_MATRICES * nao**2
        functions = max(numbers, 0) // (nao * (nao + 1) // 2)
        shells = int(np.searchsorted(offsets, functions, side="right")) - 1
        self._parts: list[tuple[slice, _Stored | DirectThreeCentre]] = []
        if shells:
            self._parts.append((slice(0, offsets[shells]), _Stored(mol, auxmol, shells)))
        if shells < auxmol.nbas:
            rest = DirectThreeCentre(mol, shell_range(auxmol, shells, auxmol.nbas))
            self._parts.append((slice(offsets[shells], None), rest))

    def project(self, densities: HostArray) -> HostArray:
        """sum_ij (ij|P) D_ij."""
        return np.hstack([part.project(densities) for _, part in self._parts]) @ self._spherical

    def expand(self, coefficients: HostArray) -> HostArray:
        """sum_P (ij|P) c_P."""
        coefficients = coefficients @ self._spherical.T
        return np.sum([part.expand(coefficients[:, span]) for span, part in self._parts], axis=0)


class _Stored:
    def __init__(self, mol: Any, auxmol: Any, shells: int) -> None:
        everything = (0, mol.nbas, 0, mol.nbas, 0, shells)
        self._tensor = df.incore.aux_e2(mol, auxmol, aosym="s2ij", shls_slice=everything)

    def project(self, densities: HostArray) -> HostArray:
        return pair_weights(densities) @ self._tensor

    def expand(self, coefficients: HostArray) -> HostArray:
        return pair_matrices(coefficients @ self._tensor.T)
