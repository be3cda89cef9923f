"""The calibrated model of water: how bonding and salt set each atom's radius and tension.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.model.calibrated._atoms import Atoms, floored
from nlpbe_core.model.calibrated._parameters import (
    MODELS,
    PAPER,
    SPACING,
    IonEffect,
    Parameters,
    model_name,
    parameters_named,
)
from nlpbe_core.model.calibrated._solution import (
    FITTED_AT,
    Brine,
    water_permittivity,
)

__all__ = [
    "FITTED_AT",
    "MODELS",
    "PAPER",
    "SPACING",
    "Atoms",
    "Brine",
    "IonEffect",
    "Parameters",
    "floored",
    "model_name",
    "parameters_named",
    "water_permittivity",
]
