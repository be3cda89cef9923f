"""What a model of the mobile ions supplies: their osmotic pressure Pi, and its derivatives.

Pi is a function of the potential phi at a point, and of the share lambda of the space that is open
to ions there. It is zero in the bulk. The ions' charge density is -dPi/dphi. Units are atomic.
"""

from typing import Any, NamedTuple, Protocol

from nlpbe_core._arrays import Array
from nlpbe_core.model._electrolyte import Electrolyte


class IonTerms(NamedTuple):
    """Pi, the charge density -dPi/dphi and the stiffness d2Pi/dphi2, point by point."""

    pressure: Array
    density: Array
    stiffness: Array


class IonModel(Protocol):
    """The formulas for one electrolyte that has ions.

    Attributes:
        is_linear: whether the charge density is proportional to phi.
        bulk_stiffness: d2Pi/dphi2 in the bulk.
    """

    is_linear: bool
    bulk_stiffness: float

    def __init__(self, xp: Any, electrolyte: Electrolyte) -> None:
        """For arrays of the namespace `xp`."""

    @staticmethod
    def describes(electrolyte: Electrolyte) -> bool:
        """Whether this is the model that `electrolyte` asks for."""

    def terms(self, phi: Array, access: Array) -> IonTerms:
        """The terms at the potential `phi`, where ions have the share `access` of the space."""

    def ideal_pressure(self, phi: Array, access: Array) -> Array:
        """lambda dPi/dlambda, for the forces."""
