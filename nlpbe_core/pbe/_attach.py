"""Putting an SCF object into a solvent."""

from typing import Any

from pyscf import scf

from nlpbe_core.backend import get_backend
from nlpbe_core.errors import InputError
from nlpbe_core.fit._solute import fingerprint
from nlpbe_core.pbe import _scf
from nlpbe_core.pbe._nlpbe import NLPBE


def pbe_for_scf(mf: Any, solvent_obj: NLPBE | None = None, dm: Any = None) -> Any:
    """A copy of the SCF object `mf` that runs in the solvent.

    Args:
        mf: an RHF, UHF, ROHF, RKS, UKS or ROKS object of PySCF or gpu4pyscf. A solvent that it
            has is replaced.
        solvent_obj: it becomes the copy's `with_solvent`. By default, pure water, computed where
            `mf` is.
        dm: freeze the solvent as this density polarises it.
    """
    # By name, since gpu4pyscf is slow to import and may be absent.
    bases = {f"{base.__module__}.{base.__name__}" for base in type(mf).__mro__}
    on_gpu = "gpu4pyscf.scf.hf.SCF" in bases
    if not on_gpu and not isinstance(mf, scf.hf.SCF):
        raise InputError(f"mf must be a PySCF SCF object, not {type(mf).__name__}.")
    solvent = (
        NLPBE(mf.mol, backend="cuda" if on_gpu else "cpu") if solvent_obj is None else solvent_obj
    )
    if not isinstance(solvent, NLPBE):
        raise InputError(f"The solvent must be an NLPBE object, not {type(solvent).__name__}.")
    if fingerprint(solvent.mol) != fingerprint(mf.mol):
        raise InputError(
            "The SCF object and the solvent were made for different molecules or geometries. "
            "Make both from the same Mole, or call solvent.reset(mf.mol)."
        )
    solvated = _attach_on_gpu(mf, solvent) if on_gpu else _scf.attach(mf, solvent)
    # Any orbitals that it has are a first guess, no more.
    solvated.converged, solvated._solved_in = False, None
    if dm is not None:
        solvent.e, solvent.v = solvent.kernel(dm)
        solvent.frozen = True
    return solvated


def _attach_on_gpu(mf: Any, solvent: NLPBE) -> Any:
    get_backend("cuda")  # first, as its error says what is missing
    from nlpbe_core.pbe._gpu_scf import attach

    return attach(mf, solvent)
