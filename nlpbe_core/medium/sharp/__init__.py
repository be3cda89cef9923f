"""Point charges in the molecular surface: a second-order lattice, solved by multigrid."""

from nlpbe_core.medium.sharp._charges import SampledCharges
from nlpbe_core.medium.sharp._equations import BYTES_PER_POINT, SharpEquations
from nlpbe_core.medium.sharp._lattice import SampledSurface
from nlpbe_core.medium.sharp._solved import SharpSolved

__all__ = ["BYTES_PER_POINT", "SampledCharges", "SampledSurface", "SharpEquations", "SharpSolved"]
