"""Free energies in solution, and what is measured of them: pKa, redox potentials and log P.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.jobs.equilibria._free_energy import FreeEnergy, free_energy
from nlpbe_core.jobs.equilibria._job import Failure, Result, table_of
from nlpbe_core.jobs.equilibria._logp import OF_THE_SOLVENT, LogP, logp
from nlpbe_core.jobs.equilibria._pka import Pka, pka
from nlpbe_core.jobs.equilibria._redox import Redox, redox

__all__ = [
    "OF_THE_SOLVENT",
    "Failure",
    "FreeEnergy",
    "LogP",
    "Pka",
    "Redox",
    "Result",
    "free_energy",
    "logp",
    "pka",
    "redox",
    "table_of",
]
