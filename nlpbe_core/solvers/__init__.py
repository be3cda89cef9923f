"""Iterative methods. They are given operators and know no chemistry.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.solvers._cg import Operator, Preconditioned, conjugate_gradients, paired
from nlpbe_core.solvers._defect import defect_correction
from nlpbe_core.solvers._newton import newton
from nlpbe_core.solvers._vcycle import Level, v_cycle
from nlpbe_core.solvers.network import Coarsening, Multigrid, Network

__all__ = [
    "Coarsening",
    "Level",
    "Multigrid",
    "Network",
    "Operator",
    "Preconditioned",
    "conjugate_gradients",
    "defect_correction",
    "newton",
    "paired",
    "v_cycle",
]
