"""One file for each thing that PySCF builds on a solvated SCF.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.pbe.methods._active_space import active_space
from nlpbe_core.pbe.methods._correlated import correlated
from nlpbe_core.pbe.methods._excited import excited_states
from nlpbe_core.pbe.methods._gradients import check_has_forces, solvated_gradients
from nlpbe_core.pbe.methods._hessian import Hessian
from nlpbe_core.pbe.methods._properties import solvated_response

__all__ = [
    "Hessian",
    "active_space",
    "check_has_forces",
    "correlated",
    "excited_states",
    "solvated_gradients",
    "solvated_response",
]
