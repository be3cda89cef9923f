"""Three-centre Coulomb integrals on the host, within a memory limit.

The fitting shells that fit in memory are stored. The others are recomputed in every contraction,
with Schwarz screening, and never held.
"""

from typing import Any

import numpy as np
import scipy.sparse
from pyscf import df, gto, lib
from pyscf.scf import _vhf, jk

from nlpbe_core._arrays import HostArray

_SCREENING_THRESHOLD = 1e-13
# Matrices of the density's size that a contraction and its caller hold at once.
_WORK_MATRICES = 12


class HostThreeCentre:
    """(ij|P) for the orbitals of `mol` and the spherical functions of `auxmol`."""

    def __init__(self, mol: Any, auxmol: Any, max_memory: float) -> None:
        # libcint wants all three functions of one kind; the spherical ones are then projected out.
        self._to_spherical = _cartesian_to_spherical(auxmol) if mol.cart else None
        auxmol = auxmol.copy(deep=False)
        auxmol.cart = mol.cart
        nao, offsets = mol.nao_nr(), auxmol.ao_loc_nr()
        numbers = 0.95 * max_memory * 1e6 / 8 - _WORK_MATRICES * nao**2
        functions = max(numbers, 0) // (nao * (nao + 1) // 2)
        shells = int(np.searchsorted(offsets, functions, side="right")) - 1
        self._parts: list[tuple[slice, _Stored | _Direct]] = []
        if shells:
            self._parts.append((slice(0, offsets[shells]), _Stored(mol, auxmol, shells)))
        if shells < auxmol.nbas:
            auxmol._bas = auxmol._bas[shells:]
            self._parts.append((slice(offsets[shells], None), _Direct(mol, auxmol)))

    def project(self, densities: HostArray) -> HostArray:
        """sum_ij (ij|P) D_ij."""
        rows = np.hstack([part.project(densities) for _, part in self._parts])
        return rows if self._to_spherical is None else rows @ self._to_spherical

    def expand(self, coefficients: HostArray) -> HostArray:
        """sum_P (ij|P) c_P."""
        if self._to_spherical is not None:
            coefficients = coefficients @ self._to_spherical.T
        return np.sum([part.expand(coefficients[:, span]) for span, part in self._parts], axis=0)


class _Stored:
    def __init__(self, mol: Any, auxmol: Any, shells: int) -> None:
        everything = (0, mol.nbas, 0, mol.nbas, 0, shells)
        self._tensor = df.incore.aux_e2(mol, auxmol, aosym="s2ij", shls_slice=everything)

    def project(self, densities: HostArray) -> HostArray:
        return lib.pack_tril(densities * (2 - np.eye(densities.shape[-1]))) @ self._tensor

    def expand(self, coefficients: HostArray) -> HostArray:
        return lib.unpack_tril(coefficients @ self._tensor.T)


class _Direct:
    """PySCF's direct Coulomb driver, with a constant standing in for its fourth function."""

    def __init__(self, mol: Any, auxmol: Any) -> None:
        self._offsets = auxmol.ao_loc_nr()
        self._joined = mol + auxmol
        constant = np.zeros(gto.BAS_SLOTS, dtype=np.int32)
        constant[[gto.NPRIM_OF, gto.NCTR_OF]] = 1
        self._joined._bas = np.vstack([self._joined._bas, constant])
        last = mol.nbas + auxmol.nbas
        self._shells = (0, mol.nbas, 0, mol.nbas, mol.nbas, last, last, last + 1)

        self._screen = _vhf._VHFOpt(
            mol, "int3c2e", dmcondname="CVHFnr_dm_cond", direct_scf_tol=_SCREENING_THRESHOLD
        )
        self._screen.init_cvhf_direct(mol, "int2e", "CVHFnr_int2e_q_cond")
        self_energies = [
            auxmol.intor_by_shell(auxmol._add_suffix("int2c2e"), (shell, shell)).max()
            for shell in range(auxmol.nbas)
        ]
        self._screen.q_cond = np.concatenate([self._screen.q_cond.ravel(), np.sqrt(self_energies)])

    def project(self, densities: HostArray) -> HostArray:
        with lib.temporary_env(self._screen, prescreen="CVHFnr3c2e_vj_pass1_prescreen"):
            return self._contract(densities, "ijkl,ji->kl", hermi=0)[:, :, 0]

    def expand(self, coefficients: HostArray) -> HostArray:
        # This pass screens by the largest coefficient of each shell, not by a density matrix.
        largest = np.maximum.reduceat(np.abs(coefficients).max(axis=0), self._offsets[:-1])
        with lib.temporary_env(
            self._screen, prescreen="CVHFnr3c2e_vj_pass2_prescreen", _dmcondname=None
        ):
            self._screen.dm_cond = largest
            return self._contract(coefficients[:, None, :], "ijkl,lk->ij", hermi=1)

    def _contract(self, factors: HostArray, script: str, hermi: int) -> HostArray:
        results = jk.get_jk(
            self._joined,
            np.ascontiguousarray(factors),
            [script] * len(factors),
            "int3c2e",
            aosym="s2ij",
            hermi=hermi,
            shls_slice=self._shells,
            vhfopt=self._screen,
        )
        return np.asarray(results)


def _cartesian_to_spherical(auxmol: Any) -> Any:
    blocks = [
        gto.cart2sph(auxmol.bas_angular(shell), normalized="sp")
        for shell in range(auxmol.nbas)
        for _ in range(auxmol.bas_nctr(shell))
    ]
    return scipy.sparse.csr_array(scipy.sparse.block_diag(blocks))
