"""What the solvent needs to know of a PySCF molecule, and of a density on it."""

import functools
from typing import Any

import numpy as np
from pyscf import gto, lib

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import InputError, UnsupportedError
from nlpbe_core.units import BOHR

# The grid's core holds each atom's most diffuse orbital out to where its density has fallen by
# exp(-6), less the usual margin. In a neutral molecule or a cation that orbital is nearly empty,
# so the limits (in Å) are then what the default cavity covers anyway.
_TAIL_DECAY = 6.0
_TAIL_LIMIT_HYDROGEN, _TAIL_LIMIT, _TAIL_LIMIT_ANION = 2.9, 3.55, 6.5
_SHORTEST_TAIL = 1.5


def fingerprint(mol: Any) -> tuple[Any, ...]:
    """The values that the solvent depends on. PySCF moves a molecule in place, so `id` won't do."""
    if not isinstance(mol, gto.Mole):
        if isinstance(mol, gto.MoleBase):
            raise UnsupportedError("nlpbe solvates molecules, not periodic cells.")
        raise InputError(f"mol must be a PySCF Mole, not {type(mol).__name__}.")
    if not len(mol._atm) or not len(mol._bas):
        raise InputError("The molecule has no atoms or no basis. Call mol.build() first.")
    arrays = mol._atm, mol._bas, mol._env[gto.PTR_ENV_START :]
    labels = tuple(atom[0] for atom in mol._atom)
    return *(array.tobytes() for array in arrays), labels, bool(mol.cart), mol.charge


class Solute:
    """A snapshot of a molecule, which later changes to the original do not reach.

    Attributes:
        charge: the molecule's; None if it `is_open` to electrons, and so may have any.
    """

    def __init__(self, mol: Any, is_open: bool = False) -> None:
        self.key = fingerprint(mol)
        self.charge: float | None = None if is_open else mol.charge
        self.mol = mol.copy(deep=False)
        self.mol._atm, self.mol._bas, self.mol._env = (
            array.copy() for array in (mol._atm, mol._bas, mol._env)
        )
        self.mol.verbose = 0
        self.mol.omega = 0.0  # the solvent feels the whole Coulomb potential, whatever the SCF uses
        self.centres = _checks.positions("The atoms' coordinates", mol.atom_coords() * BOHR) / BOHR
        self.charges = np.array(mol.atom_charges(), dtype=float)
        # The element, not the charge, which an ECP lowers. None marks a ghost atom.
        symbols = [mol.atom_pure_symbol(atom) for atom in range(mol.natm)]
        self.symbols = [symbol if gto.charge(symbol) else None for symbol in symbols]
        self.real_atoms = np.flatnonzero([symbol is not None for symbol in self.symbols])
        if not len(self.real_atoms):
            raise InputError("The molecule has only ghost atoms, so there is no cavity.")

    @functools.cached_property
    def smallest_exponents(self) -> HostArray:
        """Each atom's most diffuse orbital exponent; infinite if it has no functions."""
        smallest = np.full(self.mol.natm, np.inf)
        for shell in range(self.mol.nbas):
            atom = self.mol.bas_atom(shell)
            smallest[atom] = min(smallest[atom], self.mol.bas_exp(shell).min())
        return smallest

    def electron_extent(self) -> HostArray:
        """Points, in ångström, whose bounding box holds the electrons."""
        limits = [_TAIL_LIMIT_HYDROGEN if s == "H" else _TAIL_LIMIT for s in self.symbols]
        tails = np.sqrt(_TAIL_DECAY / (2 * self.smallest_exponents)) * BOHR - 0.5
        may_be_anion = self.charge is None or self.charge < 0
        tails = np.clip(tails, _SHORTEST_TAIL, _TAIL_LIMIT_ANION if may_be_anion else limits)
        return np.vstack([self.centres * BOHR + sign * tails[:, None] for sign in (-1, 1)])

    def net_charge(self, density: HostArray) -> float:
        """The charge of the nuclei and a total density."""
        return float(self.charges.sum() - np.vdot(self._overlap, density))

    def total_density(self, dm: Any) -> HostArray:
        """The real, symmetric, spin-summed matrix of one density or an (alpha, beta) pair."""
        nao = self.mol.nao_nr()
        expected = f"a ({nao}, {nao}) density matrix, or an (alpha, beta) pair of them"
        if dm is None:
            raise InputError(f"dm is missing. Give {expected}, such as mf.make_rdm1().")
        matrices = real_matrices("dm", dm)
        if matrices.shape not in {(nao, nao), (1, nao, nao), (2, nao, nao)}:
            spinors = matrices.shape == (2 * nao, 2 * nao)
            raise InputError(
                f"dm has the shape {matrices.shape}, but this molecule needs {expected}."
                + (" A GHF density is not supported." if spinors else "")
            )
        total = matrices.reshape(-1, nao, nao).sum(axis=0)
        if np.abs(total).max() > 1e9 or abs(self.net_charge(total)) > 1e3:
            raise InputError(
                "dm is not a density of this molecule: it holds far too many electrons. "
                "Check that it is in the molecule's own basis."
            )
        return (total + total.T) / 2

    @functools.cached_property
    def _overlap(self) -> HostArray:
        # Starting PySCF's threads while NumPy's still spin would cost more than these integrals.
        with lib.with_omp_threads(1):
            return self.mol.intor_symmetric("int1e_ovlp")


def real_matrices(name: str, matrices: Any) -> HostArray:
    """Checked host values. Over real orbitals, an imaginary Hermitian part carries no charge."""
    if isinstance(matrices, tuple | list):
        parts = [real_matrices(name, part) for part in matrices]
        return _checks.finite_array(name, parts)
    if isinstance(matrices, np.ndarray | complex) and np.iscomplexobj(matrices):
        matrices = np.real(matrices)
    return _checks.finite_array(name, matrices)
