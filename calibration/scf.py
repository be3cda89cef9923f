"""Density-fitted Kohn-Sham SCFs that trade memory for time, for a thousand small molecules.

PySCF evaluates the orbitals on the grid, and unpacks the three-centre integrals, in every cycle.
Here both are kept, the orbitals in single precision. A test holds the energies to PySCF's own.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from pyscf import df, dft, gto, lib, scf

from calibration.tables import Species

# The errors of this grid cancel between gas and solution; see docs/calibrated.md.
_GRID_LEVEL = 1
_BLOCK = 1024
_MAX_MEMORY_MB = 8000


class Level(NamedTuple):
    """A functional, or "hf", and a basis."""

    xc: str
    basis: str

    def __str__(self) -> str:
        return f"{self.xc}/{self.basis}"


REFERENCE = Level("b3lyp", "def2-svpd")


def molecule(species: Species, level: Level = REFERENCE) -> gto.Mole:
    """The species in the level's basis, with its ECPs."""
    return gto.M(
        atom=list(zip(species.symbols, species.positions, strict=True)),
        charge=species.charge,
        basis=level.basis,
        ecp={
            s: "def2-svp" for s in species.symbols if gto.charge(s) > 36 and "def2" in level.basis
        },
        max_memory=_MAX_MEMORY_MB,
        verbose=0,
    )


def gas_phase(mol: gto.Mole, level: Level = REFERENCE) -> Any:
    """An SCF, not yet run. Solvated copies of it share what it keeps."""
    if level.xc == "hf":
        method = scf.hf.RHF(mol)
    else:
        method = dft.rks.RKS(mol, xc=level.xc)
        method.grids.level, method._numint = _GRID_LEVEL, _KeptOrbitals()
    method = method.density_fit()
    method.with_df = _KeptTensor(mol, method.with_df.auxbasis)
    return method.set(conv_tol=3e-6, conv_tol_grad=1e-3, conv_check=False, chkfile=None)


def converged(method: Any, start: np.ndarray | None = None) -> Any:
    """Run an SCF, and refuse one that does not converge."""
    method.kernel(start)
    if not method.converged:
        raise RuntimeError(f"The SCF of {method.mol.elements} did not converge.")
    return method


def occupied(method: Any) -> np.ndarray:
    """The orbitals C of a finished SCF, scaled so that its density is C C^T."""
    return _factor(method.make_rdm1())


def density(orbitals: np.ndarray) -> np.ndarray:
    """The inverse of `occupied`."""
    orbitals = orbitals.astype(float)
    occupations = np.ones(orbitals.shape[1])
    return lib.tag_array(orbitals @ orbitals.T, mo_coeff=orbitals, mo_occ=occupations)


def _factor(dm: np.ndarray) -> np.ndarray:
    if getattr(dm, "mo_coeff", None) is None:
        sizes, vectors = np.linalg.eigh(dm)
    else:
        sizes, vectors = dm.mo_occ, dm.mo_coeff
    return vectors[:, sizes > 1e-10] * np.sqrt(sizes[sizes > 1e-10])


class _KeptOrbitals(dft.numint.NumInt):
    """The exchange-correlation potential of a closed shell, for a GGA or its hybrids."""

    _blocks: list[tuple[np.ndarray, np.ndarray]] | None = None

    def nr_rks(
        self, mol: gto.Mole, grids: Any, xc_code: str, dms: np.ndarray, *_: Any, **__: Any
    ) -> tuple[float, float, np.ndarray]:
        if self._blocks is None:
            starts = range(0, len(grids.weights), _BLOCK)
            self._blocks = [self._block(mol, grids.coords[at : at + _BLOCK]) for at in starts]
        orbitals, electrons, energy = _factor(dms).astype(np.float32), 0.0, 0.0
        matrix = np.zeros((mol.nao, mol.nao))
        for index, (present, values) in enumerate(self._blocks):
            weights = grids.weights[index * _BLOCK : (index + 1) * _BLOCK]
            on_grid = orbitals[present].T @ values
            rho = np.einsum("xip,ip->xp", on_grid, on_grid[0]).astype(float)
            rho[1:] *= 2
            per_electron, by_rho = self.eval_xc_eff(xc_code, rho, deriv=1, xctype="GGA")[:2]
            electrons += weights @ rho[0]
            energy += weights @ (rho[0] * per_electron)
            by_rho = (by_rho * weights).astype(np.float32)
            by_rho[0] /= 2
            matrix[np.ix_(present, present)] += (
                values[0] @ np.einsum("xip,xp->ip", values, by_rho).T
            )
        return electrons, energy, matrix + matrix.T

    def _block(self, mol: gto.Mole, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The orbitals that reach the points, and their (4, orbitals, points) values and slopes."""
        values = self.eval_ao(mol, points, deriv=1).transpose(0, 2, 1)
        present = np.flatnonzero(np.abs(values[0]).max(axis=1) > 1e-7)
        values = values[:, present]
        # Products of tiny values would be subnormal, and those are slow.
        return present, np.where(np.abs(values) > 1e-11, values, 0.0).astype(np.float32, order="C")


class _KeptTensor(df.DF):
    """Coulomb and exchange matrices of a closed shell."""

    @functools.cached_property
    def _square(self) -> np.ndarray:
        return np.concatenate([lib.unpack_tril(rows) for rows in self.loop()])

    def get_jk(
        self,
        dm: np.ndarray,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        direct_scf_tol: float = 1e-13,
        omega: float | None = None,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if omega or not with_k:
            return super().get_jk(dm, hermi, with_j, with_k, direct_scf_tol, omega)
        orbitals, size = _factor(dm), len(dm)
        half = orbitals.T @ self._square
        fitted = half.reshape(len(half), -1) @ orbitals.T.ravel()
        half = half.reshape(-1, size)
        return lib.unpack_tril(fitted @ self._cderi), half.T @ half
