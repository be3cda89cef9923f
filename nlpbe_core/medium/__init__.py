"""The model on a grid: `Medium`, which solves it, and `Solution`.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.medium._equations import PRECONDITIONERS, SOLVERS, Equations
from nlpbe_core.medium._fields import SharpFields, Source
from nlpbe_core.medium._interpolation import on_axes
from nlpbe_core.medium._medium import (
    MAX_EPS,
    WATER_EPS,
    Medium,
    SolveOptions,
    check_memory,
    check_sharp_options,
    check_type,
    memory_needed,
    solve_sharp,
    solve_unchecked,
    with_extra_terms,
)
from nlpbe_core.medium._solution import Solution, solve_equations, with_solute
from nlpbe_core.medium._weak import WeakResponse
from nlpbe_core.medium.discrete import (
    DEFAULT_MAX_STEPS,
    Cavitation,
    ExtraTerms,
    FieldTension,
    Limits,
    Ramps,
    SampledCavity,
    Solved,
    SphereTensions,
)
from nlpbe_core.medium.newton_cg import Derivatives

__all__ = [
    "DEFAULT_MAX_STEPS",
    "MAX_EPS",
    "PRECONDITIONERS",
    "SOLVERS",
    "WATER_EPS",
    "Cavitation",
    "Derivatives",
    "Equations",
    "ExtraTerms",
    "FieldTension",
    "Limits",
    "Medium",
    "Ramps",
    "SampledCavity",
    "SharpFields",
    "Solution",
    "SolveOptions",
    "Solved",
    "Source",
    "SphereTensions",
    "WeakResponse",
    "check_memory",
    "check_sharp_options",
    "check_type",
    "memory_needed",
    "on_axes",
    "solve_equations",
    "solve_sharp",
    "solve_unchecked",
    "with_extra_terms",
    "with_solute",
]
