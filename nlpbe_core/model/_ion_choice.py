"""Which model of the ions serves an electrolyte."""

from typing import Any

from nlpbe_core.model._boltzmann import Boltzmann
from nlpbe_core.model._debye_hueckel import DebyeHueckel
from nlpbe_core.model._electrolyte import Electrolyte
from nlpbe_core.model._ion_model import IonModel

# The first that describes an electrolyte is taken.
_ION_MODELS: tuple[type[IonModel], ...] = (DebyeHueckel, Boltzmann)


def ion_model_for(xp: Any, electrolyte: Electrolyte) -> IonModel | None:
    """The formulas for the ions, on arrays of the namespace `xp`; None for a pure solvent."""
    if not electrolyte.ions:
        return None
    return next(kind for kind in _ION_MODELS if kind.describes(electrolyte))(xp, electrolyte)
