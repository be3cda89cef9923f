"""Ions that respond linearly, and have no size.

Pi = kT sum_i c_i (lambda - 1) + lambda phi^2 sum_i c_i z_i^2 / 2 kT
"""

from typing import Any

from nlpbe_core._arrays import Array
from nlpbe_core.model._electrolyte import Electrolyte, densities_by_charge
from nlpbe_core.model._ion_model import IonTerms
from nlpbe_core.units import HARTREE_PER_KELVIN


class DebyeHueckel:
    """The formula above for one electrolyte that has ions."""

    is_linear = True

    def __init__(self, xp: Any, electrolyte: Electrolyte) -> None:
        kt = electrolyte.temperature * HARTREE_PER_KELVIN
        by_charge = densities_by_charge(electrolyte.ions)
        self._bulk_pressure = kt * sum(by_charge.values())
        self.bulk_stiffness = sum(c * z * z for z, c in by_charge.items()) / kt

    @staticmethod
    def describes(electrolyte: Electrolyte) -> bool:
        """A linearised one, or one whose species have no charge to respond with."""
        by_charge = densities_by_charge(electrolyte.ions)
        return electrolyte.linear or not any(c * z * z for z, c in by_charge.items())

    def terms(self, phi: Array, access: Array) -> IonTerms:
        """The terms at the potential `phi`, where ions have the share `access` of the space."""
        stiffness = self.bulk_stiffness * access
        density = -stiffness * phi
        pressure = self._bulk_pressure * (access - 1.0) - 0.5 * density * phi
        return IonTerms(pressure, density, stiffness)

    def ideal_pressure(self, phi: Array, access: Array) -> Array:
        """lambda dPi/dlambda."""
        return access * (self._bulk_pressure + 0.5 * self.bulk_stiffness * phi * phi)
