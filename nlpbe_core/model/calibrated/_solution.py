"""The solution's side of the model: water's permittivity, and what a mixture of salts does.

    stern = sum_i c_i a_i / sum_i c_i,     sigma_A += sum_i c_i (t_i + s_A),     p += sum_i c_i q

Ion i, at the concentration c_i, comes within a_i of the cavity and adds the tension t_i. s_A is
how the atom A differs from the average in any salt. That t_i and s_A add is Schumpe's rule.
q keeps the salting out of large solutes from growing with their volume.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from nlpbe_core.errors import InputError
from nlpbe_core.model._electrolyte import Ion
from nlpbe_core.model._salts import NamedIon
from nlpbe_core.model.calibrated._parameters import Parameters

FITTED_AT, _COOLEST, _HOTTEST = 298.15, 273.15, 373.15
# d ln eps / dT and half its slope, fitted to the IAPWS formulation at 1 atm.
_LOG_SLOPES = -4.579e-3, -2.9e-7


def water_permittivity(temperature: float, at_25_celsius: float) -> float:
    """That of the liquid at a temperature in kelvin."""
    if not _COOLEST - 0.2 <= temperature <= _HOTTEST + 0.2:
        raise InputError(
            f"The calibrated model is of liquid water, from {_COOLEST} to {_HOTTEST} K, and T is "
            f"{temperature:g}. Give T in kelvin, or take model='paper' with your own eps."
        )
    rise = temperature - FITTED_AT
    return at_25_celsius * math.exp(rise * (_LOG_SLOPES[0] + rise * _LOG_SLOPES[1]))


class Brine(NamedTuple):
    """The sums above.

    Attributes:
        stern: in Å.
        tension: sum c_i t_i, in dyn/cm.
        pressure: the whole p, in GPa.
        concentration: sum c_i over the ions that have parameters, in mol/L.
        unknown: the names or charges of the ions that have none.
    """

    stern: float
    tension: float
    pressure: float
    concentration: float
    unknown: tuple[str, ...]

    @classmethod
    def of(cls, parameters: Parameters, named: Sequence[NamedIon], unnamed: Sequence[Ion]) -> Self:
        """For ions that come by name, and others that come by charge and radius."""
        present = [(name, ion.concentration) for name, ion in named]
        present += [(f"charge {ion.charge:+g}", ion.concentration) for ion in unnamed]
        known = [(parameters.ions[name], c) for name, c in present if name in parameters.ions]
        beyond = sum(c * (effect.approach - parameters.approach) for effect, c in known)
        return cls(
            round(parameters.approach + (beyond and beyond / sum(c for _, c in present)), 9),
            sum(c * effect.tension for effect, c in known),
            parameters.pressure + parameters.salt_pressure * sum(c for _, c in known),
            sum(c for _, c in known),
            tuple(dict.fromkeys(name for name, c in present if c and name not in parameters.ions)),
        )
