"""The Coulomb fit of a density, and its transpose.

(P|Q) c_Q = (P|ij) D_ij
"""

import functools
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import df

from nlpbe_core import _pyscf
from nlpbe_core._arrays import HostArray
from nlpbe_core.backend import Backend, ThreeCentreIntegrals
from nlpbe_core.errors import InputError
from nlpbe_core.fit._direct import DirectThreeCentre
from nlpbe_core.fit._fitting_set import fitting_molecule
from nlpbe_core.fit._functions import (
    atom_runs,
    folded,
    like_orbitals,
    pair_matrices,
    pair_weights,
    shell_range,
)
from nlpbe_core.fit._solute import Solute, fingerprint

# Above this order, factoring in place is worth waking SciPy's threads.
_LARGE_METRIC = 2500


class DensityFit:
    """The metric and the three-centre integrals of one molecule.

    Args:
        max_memory: the MB that the two may take together.
        with_df: the fitting object of an SCF, whose integrals are used where they are the same.
    """

    def __init__(
        self, solute: Solute, auxbasis: Any, backend: Backend, max_memory: float, with_df: Any
    ) -> None:
        self.auxmol = auxmol = fitting_molecule(solute, auxbasis)
        self._mol = solute.mol
        self._cholesky = _factored_metric(auxmol)
        self._parts: list[tuple[slice, ThreeCentreIntegrals]] = []
        self._last: tuple[HostArray, HostArray] | None = None
        shared = _shared_shells(solute, auxmol, with_df)
        split = int(auxmol.ao_loc[shared])
        lower = self._cholesky[:split, :split]
        if shared and _is_cholesky_tensor(with_df, lower):
            self._parts.append((slice(0, split), _BorrowedIntegrals(with_df._cderi, lower)))
        else:
            shared = split = 0
        if shared < auxmol.nbas:
            rest = shell_range(auxmol, shared, auxmol.nbas)
            room = max_memory - self._cholesky.nbytes / 1e6
            self._parts.append((slice(split, None), backend.three_centre(solute.mol, rest, room)))

    def coefficients(self, densities: HostArray) -> HostArray:
        """Fit a stack of symmetric matrices: shape (n, nao, nao) to (n, naux)."""
        return self.solve_metric(np.hstack([part.project(densities) for _, part in self._parts]))

    def of_density(self, density: HostArray) -> HostArray:
        """Fit one matrix. The last fit is kept, since a gradient follows the energy."""
        last = self._last
        if last is None or not np.array_equal(last[0], density):
            last = self._last = density.copy(), self.coefficients(density[None])[0]
        return last[1]

    def transpose(self, derivatives: HostArray) -> HostArray:
        """From derivatives by the coefficients to those by the density matrix."""
        weights = self.solve_metric(derivatives)
        return np.sum([part.expand(weights[:, span]) for span, part in self._parts], axis=0)

    def gradient(
        self, density: HostArray, coefficients: HostArray, derivatives: HostArray, threshold: float
    ) -> HostArray:
        """The (atoms, 3) derivative of `derivatives . c` through the integrals of the fit."""
        weights, auxmol = self.solve_metric(derivatives[None])[0], self.auxmol
        same_kind, spherical = like_orbitals(self._mol, auxmol)
        merged, amounts = folded(same_kind, spherical @ weights)
        gradient = DirectThreeCentre(self._mol, merged).gradient(density, amounts, threshold)
        both, offsets = np.column_stack([coefficients, weights]), auxmol.ao_loc_nr()
        # Two-centre integrals are cheap but many, so they come an atom at a time.
        for atom, shells in atom_runs(auxmol):
            rows = slice(offsets[shells.start], offsets[shells.stop])
            slopes = auxmol.intor(
                "int2c2e_ip1", shls_slice=(shells.start, shells.stop, 0, auxmol.nbas)
            )
            gradient[atom] += np.einsum("xpk,pk->x", slopes @ both, both[rows, ::-1])
        return gradient

    def transpose_slopes(self, derivatives: HostArray) -> HostArray:
        """The (3, nao, nao) derivative of one `transpose` by the centre of the first orbital."""
        same_kind, spherical = like_orbitals(self._mol, self.auxmol)
        merged, amounts = folded(same_kind, spherical @ self.solve_metric(derivatives[None])[0])
        return DirectThreeCentre(self._mol, merged).slopes(amounts)

    def solve_metric(self, rows: HostArray) -> HostArray:
        """(P|Q)^-1 applied to each row."""
        # Row by row, since a solve for many would wake SciPy's own pool of threads, and those then
        # spin on the cores that NumPy's need.
        solve = functools.partial(scipy.linalg.blas.dtrsv, self._cholesky, lower=True)
        return np.array([solve(solve(row), trans=1) for row in rows])


class _BorrowedIntegrals:
    """(P|ij) from the tensor L^-1 (P|ij) of a density-fitted SCF, where (P|Q) = L L^T."""

    def __init__(self, tensor: HostArray, lower: HostArray) -> None:
        self._tensor, self._lower = tensor, lower

    def project(self, densities: HostArray) -> HostArray:
        return pair_weights(densities) @ self._tensor.T @ self._lower.T

    def expand(self, coefficients: HostArray) -> HostArray:
        return pair_matrices(coefficients @ self._lower @ self._tensor)


def _factored_metric(auxmol: Any) -> HostArray:
    """The lower Cholesky factor of (P|Q)."""
    # Generated sets can be dependent to rounding; a ridge that small changes no potential.
    for ridge in (0.0, 1e-13, 1e-11):
        metric = auxmol.intor("int2c2e", hermi=1)
        metric[np.diag_indices_from(metric)] *= 1 + ridge
        try:
            if len(metric) > _LARGE_METRIC:
                return scipy.linalg.cholesky(metric, lower=True, overwrite_a=True)
            return np.linalg.cholesky(metric, upper=True).T
        except (scipy.linalg.LinAlgError, ValueError):
            continue
    raise InputError(
        "The fitting functions are not independent. Check for atoms in the same place, "
        "or name another auxbasis."
    )


def _shared_shells(solute: Solute, auxmol: Any, with_df: Any) -> int:
    """How many of the first fitting shells have their integrals in the SCF's memory."""
    if type(with_df) is not df.DF or not isinstance(getattr(with_df, "_cderi", None), np.ndarray):
        return 0
    # Their fitting molecule was made with the tensor, so it also shows a stale geometry.
    theirs = with_df.auxmol
    if theirs is None or theirs.cart or theirs.omega or fingerprint(with_df.mol) != solute.key:
        return 0
    if theirs.nbas > auxmol.nbas or len(with_df._cderi) != auxmol.ao_loc[theirs.nbas]:
        return 0
    return int(theirs.nbas) if _same_shells(shell_range(auxmol, 0, theirs.nbas), theirs) else 0


def _same_shells(ours: Any, theirs: Any) -> bool:
    coefficients = _pyscf.libcint_coefficients
    return np.array_equal(ours.atom_coords(), theirs.atom_coords()) and all(
        np.array_equal(ours._bas[shell, :4], theirs._bas[shell, :4])
        and np.array_equal(ours.bas_exp(shell), theirs.bas_exp(shell))
        and np.allclose(coefficients(ours, shell), coefficients(theirs, shell), 1e-13, 0)
        for shell in range(ours.nbas)
    )


def _is_cholesky_tensor(with_df: Any, lower: HostArray) -> bool:
    """Whether the SCF's tensor is L^-1 (P|ij). PySCF factors a poor metric in another way."""
    first_shell = (0, 1, 0, 1, 0, with_df.auxmol.nbas)
    first_pair = df.incore.aux_e2(with_df.mol, with_df.auxmol, shls_slice=first_shell)[0, 0]
    return np.allclose(lower @ with_df._cderi[:, 0], first_pair, rtol=0, atol=1e-10)
