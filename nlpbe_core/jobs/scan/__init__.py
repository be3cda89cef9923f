"""Many solutes in many solutions: the plan, the work, the table and the plot.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.jobs.scan._plan import VARIABLE
from nlpbe_core.jobs.scan._scan import scan
from nlpbe_core.jobs.scan._table import ScanRow
from nlpbe_core.jobs.scan._voltages import voltage_curves

__all__ = ["VARIABLE", "ScanRow", "scan", "voltage_curves"]
