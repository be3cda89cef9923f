"""Molecules in salt solutions: the non-linear Poisson-Boltzmann equation on a grid.

This module is the array-level interface and needs no PySCF; `nlpbe_core.pbe` is the PySCF one.
"""

from nlpbe_core.errors import (
    BackendError,
    ConvergenceError,
    InputError,
    NLPBEError,
    NLPBEWarning,
    UnsupportedError,
)
from nlpbe_core.grid._grid import Grid
from nlpbe_core.medium._medium import Medium
from nlpbe_core.medium._solution import Solution
from nlpbe_core.model._cavity import Cavity
from nlpbe_core.model._electrolyte import Electrolyte
from nlpbe_core.solutes._point_charges import solve_point_charges

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "Cavity",
    "ConvergenceError",
    "Electrolyte",
    "Grid",
    "InputError",
    "Medium",
    "NLPBEError",
    "NLPBEWarning",
    "Solution",
    "UnsupportedError",
    "solve_point_charges",
]
