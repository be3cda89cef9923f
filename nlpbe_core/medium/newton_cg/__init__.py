"""The default method: its Jacobian and preconditioner, and the forces and response.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.medium.newton_cg._derivatives import Derivatives
from nlpbe_core.medium.newton_cg._jacobian import multigrid_jacobian
from nlpbe_core.medium.newton_cg._method import NewtonCG

__all__ = ["Derivatives", "NewtonCG", "multigrid_jacobian"]
