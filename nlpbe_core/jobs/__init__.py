"""Whole calculations, from a file to its solvation energy. The command line runs these."""

from nlpbe_core.jobs.scan._scan import scan
from nlpbe_core.jobs.scan._table import ScanRow

__all__ = ["ScanRow", "scan"]
