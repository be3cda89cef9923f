"""The PySCF interface: `pbe_for_scf(mf, NLPBE(mol, cb=0.15)).kernel()`."""

from nlpbe_core.pbe._attach import pbe_for_scf
from nlpbe_core.pbe._nlpbe import NLPBE

__all__ = ["NLPBE", "pbe_for_scf"]
