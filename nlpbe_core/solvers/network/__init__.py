"""A lattice of conductances between neighbouring nodes, and its multigrid."""

from nlpbe_core.solvers.network._multigrid import Coarsening, Multigrid
from nlpbe_core.solvers.network._network import Network

__all__ = ["Coarsening", "Multigrid", "Network"]
