"""The calibration's SCFs, with the library's short cuts for many small ones."""

from typing import Any, NamedTuple

import numpy as np
from pyscf import dft, gto, scf

from calibration.tables import Species
from nlpbe_core.jobs._quick_scf import quickened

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
        spin=species.spin,
        basis=level.basis,
        ecp={
            s: "def2-svp" for s in species.symbols if gto.charge(s) > 36 and "def2" in level.basis
        },
        max_memory=_MAX_MEMORY_MB,
        verbose=0,
    )


def gas_phase(mol: gto.Mole, level: Level = REFERENCE) -> Any:
    """An SCF, not yet run. Solvated copies of it share what it keeps."""
    if mol.spin:  # these are few and small
        method = mol.UKS(xc=level.xc).density_fit()
        return method.set(conv_tol=3e-6, conv_tol_grad=1e-3, max_cycle=200, chkfile=None)
    method = scf.hf.RHF(mol) if level.xc == "hf" else dft.rks.RKS(mol, xc=level.xc)
    method = quickened(method.density_fit())
    return method.set(conv_tol=3e-6, conv_tol_grad=1e-3, conv_check=False, chkfile=None)


def converged(method: Any, start: np.ndarray | None = None) -> Any:
    """Run an SCF, and refuse one that does not converge."""
    method.kernel(start)
    if not method.converged:
        raise RuntimeError(f"The SCF of {method.mol.elements} did not converge.")
    return method
