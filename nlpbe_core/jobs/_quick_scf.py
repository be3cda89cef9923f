"""Density-fitted SCFs that trade memory for time, for jobs that run many small ones.

PySCF evaluates the orbitals on the grid, and unpacks the three-centre integrals, in every cycle.
Here both are kept, in single precision, where they fit. A test holds the energies to PySCF's own.
"""

import copy
import functools
from typing import Any

import numpy as np
from pyscf import df, dft, gto, lib
from scipy.linalg import blas, lapack

from nlpbe_core._arrays import HostArray

# The errors of this quadrature cancel between the species of an equilibrium.
_GRID_LEVEL = 1
_BLOCK = 1024
# Of that quadrature, about; and the share of max_memory that may be kept.
_POINTS_PER_ATOM, _KEPT_SHARE = 4200, 0.8


def quickened(mf: Any) -> Any:
    """Give a new gas-phase SCF the short cuts that suit it, and return it. It has no gradient.

    Solvated copies of it share what it keeps.
    """
    mol, is_gga = mf.mol, False
    if mf.istype("KohnShamDFT") and dft.libxc.xc_type(mf.xc) == "GGA" and not mf.do_nlc():
        mf.grids.level, is_gga = _GRID_LEVEL, True
    if getattr(mf, "with_df", None) is None:
        return mf
    auxmol = df.addons.make_auxmol(mol, mf.with_df.auxbasis)
    tensor = 8e-6 * auxmol.nao_nr() * mol.nao_nr() ** 2
    orbitals = 16e-6 * _POINTS_PER_ATOM * mol.natm * mol.nao_nr()
    room = _KEPT_SHARE * mf.max_memory
    if tensor < room:
        mf.with_df = _kept_tensor(mf.with_df, auxmol)
    if is_gga and tensor + orbitals < room:
        mf._numint = _KeptOrbitals()
    return mf


def _factors(dm: Any) -> list[HostArray]:
    """Return, in single precision, the C of each spin's density C C^T, or of the total one."""
    if getattr(dm, "mo_coeff", None) is None:
        sizes, vectors = np.linalg.eigh(dm)
    else:
        sizes, vectors = dm.mo_occ, dm.mo_coeff
    pairs = zip(sizes, vectors, strict=True) if np.ndim(dm) == 3 else [(sizes, vectors)]
    return [(c[:, n > 1e-10] * np.sqrt(n[n > 1e-10])).astype(np.float32) for n, c in pairs]


class _KeptOrbitals(dft.numint.NumInt):
    """The exchange-correlation potential of a GGA or its hybrids."""

    _blocks: list[tuple[Any, Any]] | None = None

    def nr_uks(
        self, mol: gto.Mole, grids: Any, xc_code: str, dms: HostArray, *_: Any, **__: Any
    ) -> tuple[Any, float, HostArray]:
        if self._blocks is None:
            starts = range(0, len(grids.weights), _BLOCK)
            self._blocks = [self._block(mol, grids.coords[at : at + _BLOCK]) for at in starts]
        factors, energy = _factors(dms), 0.0
        electrons, matrices = np.zeros(len(factors)), np.zeros((len(factors), mol.nao, mol.nao))
        for index, (present, values) in enumerate(self._blocks):
            weights = grids.weights[index * _BLOCK : (index + 1) * _BLOCK]
            on_grid = (orbitals[present].T @ values for orbitals in factors)
            rho = np.array([np.einsum("xip,ip->xp", each, each[0]) for each in on_grid], float)
            rho[:, 1:] *= 2
            per_electron, by_rho = self.eval_xc_eff(
                xc_code, rho if len(rho) == 2 else rho[0], deriv=1, xctype="GGA"
            )[:2]
            electrons += rho[:, 0] @ weights
            energy += weights @ (rho[:, 0].sum(axis=0) * per_electron)
            by_rho = (by_rho.reshape(rho.shape) * weights).astype(np.float32)
            by_rho[:, 0] /= 2
            for matrix, each in zip(matrices, by_rho, strict=True):
                weighted = np.einsum("xip,xp->ip", values, each)
                matrix[np.ix_(present, present)] += values[0] @ weighted.T
        matrices = matrices + matrices.transpose(0, 2, 1)
        return electrons.reshape(np.shape(dms)[:-2]), energy, matrices.reshape(np.shape(dms))

    nr_rks = nr_uks

    def _block(self, mol: gto.Mole, points: HostArray) -> tuple[Any, Any]:
        """The orbitals that reach the points, and their (4, orbitals, points) values and slopes."""
        values = self.eval_ao(mol, points, deriv=1).transpose(0, 2, 1)
        present = np.flatnonzero(np.abs(values[0]).max(axis=1) > 1e-7)
        return present, _single(values[:, present])


def _single(values: HostArray) -> Any:
    """Round to single precision. Products of tiny values would be subnormal, and those are slow."""
    rounded = values.astype(np.float32, order="C")
    rounded *= np.abs(rounded) > 1e-11
    return rounded


def _kept_tensor(with_df: df.DF, auxmol: gto.Mole) -> df.DF:
    """Return a quicker fitting object. It is PySCF's own class, so the solvent shares it."""
    mol = with_df.mol
    try:
        inverse = lapack.dtrtri(np.linalg.cholesky(auxmol.intor("int2c2e")), lower=True)[0]
    except np.linalg.LinAlgError:  # PySCF has a way with a singular metric
        return with_df
    integrals = df.incore.aux_e2(mol, auxmol, aosym="s2ij")
    packed = blas.dtrmm(1.0, inverse, integrals, side=1, lower=True, trans_a=True, overwrite_b=True)
    with_df.auxmol, with_df._cderi = auxmol, (packed := packed.T)
    plain = copy.copy(with_df)

    @functools.cache
    def square() -> HostArray:
        whole = np.empty((len(packed), mol.nao, mol.nao), np.float32)
        places = lib.unpack_tril(np.arange(packed.shape[1], dtype=float)).astype(np.intp)
        for row, matrix in zip(packed, whole, strict=True):
            np.take(_single(row), places, out=matrix, mode="clip")
        return whole

    def exchange(orbitals: HostArray) -> HostArray:
        half = (orbitals.T @ square()).reshape(-1, mol.nao)
        # In pieces, so that the long sum is in double precision.
        pieces = ((piece.T @ piece).astype(float) for piece in np.array_split(half, 16))
        return sum(pieces, np.zeros((mol.nao, mol.nao)))

    def get_jk(
        dm: HostArray,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        direct_scf_tol: float = 1e-13,
        omega: float | None = None,
    ) -> Any:
        if omega:
            return plain.get_jk(dm, hermi, with_j, with_k, direct_scf_tol, omega)
        pairs = lib.pack_tril(np.asarray(dm) * (2 - np.eye(mol.nao)))
        coulomb = lib.unpack_tril(pairs @ packed.T @ packed)
        if not with_k:
            return coulomb, None
        return coulomb, np.reshape([exchange(each) for each in _factors(dm)], np.shape(dm))

    with_df.get_jk = get_jk
    return with_df
