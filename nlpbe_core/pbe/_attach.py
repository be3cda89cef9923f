"""Putting an SCF object into a solvent."""

from typing import Any

from pyscf import scf

from nlpbe_core.errors import InputError
from nlpbe_core.pbe._nlpbe import NLPBE
from nlpbe_core.pbe._scf import attach, attach_on_gpu
from nlpbe_core.pbe._upkeep import attach_afresh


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
    solvated = attach_afresh(attach_on_gpu if on_gpu else attach, mf, solvent)
    if dm is not None:
        solvent.e, solvent.v = solvent.kernel(dm)
        solvent.frozen = True
    return solvated
