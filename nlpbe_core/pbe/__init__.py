"""The PySCF interface: `pbe_for_scf(mf, NLPBE(mol, cb=0.15)).kernel()`."""

from nlpbe_core.pbe._attach import pbe_for_scf
from nlpbe_core.pbe.electrode import at_charge, at_potential, warnings_of as warnings_of
from nlpbe_core.pbe.methods import check_has_forces as check_has_forces
from nlpbe_core.pbe.solvent import NLPBE, one_blas_thread as one_blas_thread

# The public names. Those imported with `as` are only for nlpbe's other packages.
__all__ = ["NLPBE", "at_charge", "at_potential", "pbe_for_scf"]
