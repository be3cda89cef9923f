"""Putting an SCF object into a solvent."""

from typing import Any

from pyscf import scf

from nlpbe_core.errors import InputError
from nlpbe_core.pbe._nlpbe import NLPBE
from nlpbe_core.pbe._scf import attach
from nlpbe_core.pbe._solute import fingerprint


def pbe_for_scf(mf: Any, solvent_obj: NLPBE | None = None, dm: Any = None) -> Any:
    """A copy of the SCF object `mf` that runs in the solvent.

    Args:
        mf: an RHF, UHF, ROHF, RKS, UKS or ROKS object. A solvent that it has is replaced.
        solvent_obj: it becomes the copy's `with_solvent`. By default, pure water.
        dm: freeze the solvent as this density polarises it.
    """
    if not isinstance(mf, scf.hf.SCF):
        raise InputError(f"mf must be a PySCF SCF object, not {type(mf).__name__}.")
    solvent = NLPBE(mf.mol) if solvent_obj is None else solvent_obj
    if not isinstance(solvent, NLPBE):
        raise InputError(f"The solvent must be an NLPBE object, not {type(solvent).__name__}.")
    if fingerprint(solvent.mol) != fingerprint(mf.mol):
        raise InputError(
            "The SCF object and the solvent were made for different molecules or geometries. "
            "Make both from the same Mole, or call solvent.reset(mf.mol)."
        )
    solvated = attach(mf, solvent)
    if dm is not None:
        solvent.e, solvent.v = solvent.kernel(dm)
        solvent.frozen = True
    return solvated
