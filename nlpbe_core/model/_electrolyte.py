"""Mobile ions: the osmotic pressure Pi and its derivatives.

    size-modified   Pi = (kT / v) ln(1 + v sum_i c_i (lambda exp(-z_i phi / kT) - 1))
    point ions      Pi = kT sum_i c_i (lambda exp(-z_i phi / kT) - 1)                     (v = 0)
    linearised      Pi = kT sum_i c_i (lambda - 1) + lambda phi^2 sum_i c_i z_i^2 / 2 kT

The ions' charge density is -dPi/dphi. v is their mean volume over the close-packing fraction.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from nlpbe_core import _checks
from nlpbe_core._arrays import Array
from nlpbe_core.errors import InputError
from nlpbe_core.units import BOHR, HARTREE_PER_KELVIN, PER_BOHR3_PER_MOLAR

DEFAULT_ION_RADIUS = 4.3
DEFAULT_TEMPERATURE = 298.15

_CLOSE_PACKING = 0.74
# Past this exponent Pi continues as a straight line. Ions of finite size are saturated by then,
# so it is exact for them, and point ions get there only in a trial step that will be rejected.
_MAX_EXPONENT = 200.0


class Ion(NamedTuple):
    """One species: charge in e, concentration in mol/L, radius in ångström."""

    charge: float
    concentration: float
    radius: float


@dataclass(frozen=True, init=False)
class Electrolyte:
    """A neutral mixture of ions; with none, a pure solvent.

    Args:
        ions: (charge, concentration in mol/L, radius in Å) for each species.
            Radii of 0 give point ions.
        temperature: in kelvin.
        linear: use the linearised (Debye-Hückel) equation, in which the ions have no size.
    """

    ions: tuple[Ion, ...]
    temperature: float
    linear: bool

    def __init__(
        self,
        ions: Iterable[tuple[float, float, float]] = (),
        *,
        temperature: float = DEFAULT_TEMPERATURE,
        linear: bool = False,
    ) -> None:
        temperature = _checks.number("temperature", temperature, above=0, unit="K")
        present = tuple(ion for ion in checked_ions(ions) if ion.concentration > 0)
        object.__setattr__(self, "ions", present)
        object.__setattr__(self, "temperature", temperature)
        object.__setattr__(self, "linear", _checks.flag("linear", linear))
        _check_neutral(self.ions)
        if not self.linear:
            _check_packing(self.ions)

    @classmethod
    def salt(
        cls,
        concentration: float,
        *,
        cation_radius: float = DEFAULT_ION_RADIUS,
        anion_radius: float = DEFAULT_ION_RADIUS,
        temperature: float = DEFAULT_TEMPERATURE,
        linear: bool = False,
    ) -> Self:
        """A 1:1 salt. The default radii are those of hydrated sodium chloride."""
        ions = [(1, concentration, cation_radius), (-1, concentration, anion_radius)]
        return cls(ions, temperature=temperature, linear=linear)


def checked_ions(ions: Any) -> tuple[Ion, ...]:
    """The `ions` option as a tuple of species."""
    try:
        rows = [Ion(*row) for row in ions]
    except TypeError:
        raise InputError(
            "ions must be a list of (charge, concentration in mol/L, radius in Å), "
            f"such as [(2, 0.1, 4.3), (-1, 0.2, 3.3)], not {ions!r}."
        ) from None
    return tuple(
        Ion(
            _checks.number(f"The charge of ions[{index}]", charge),
            _checks.number(f"The concentration of ions[{index}]", amount, at_least=0, at_most=1e3),
            _checks.number(f"The radius of ions[{index}]", radius, at_least=0, at_most=1e3),
        )
        for index, (charge, amount, radius) in enumerate(rows)
    )


def _check_neutral(ions: tuple[Ion, ...]) -> None:
    charges = [ion.charge * ion.concentration for ion in ions]
    net = math.fsum(charges)
    if abs(net) > 1e-9 * math.fsum(map(abs, charges)):
        raise InputError(
            f"The ions are not neutral: charge times concentration sums to {net:+g} mol/L. "
            "Adjust the concentrations, or add the counter-ion."
        )


def _check_packing(ions: tuple[Ion, ...]) -> None:
    filling = _filling(ions)
    if filling >= 1:
        scarcest = min(ions, key=lambda ion: ion.concentration)
        raise InputError(
            f"The concentration {scarcest.concentration:g} M is above close packing: with these "
            f"radii and proportions the ceiling is {scarcest.concentration / filling:.4g} M. "
            "Lower the concentration, or give smaller ion radii (cation_rad and anion_rad, "
            "or those in ions); radius 0 means point ions, which have no ceiling."
        )


def _filling(ions: tuple[Ion, ...]) -> float:
    """v sum_i c_i: the ions' share of the most that could be packed in."""
    occupied = sum(ion.concentration * (ion.radius / BOHR) ** 3 for ion in ions)
    return 4 / 3 * math.pi * occupied * PER_BOHR3_PER_MOLAR / _CLOSE_PACKING


class IonTerms(NamedTuple):
    """Pi, the charge density -dPi/dphi and the stiffness d2Pi/dphi2, point by point."""

    pressure: Array
    density: Array
    stiffness: Array


class Boltzmann:
    """The formulas above for one electrolyte that has ions, in atomic units."""

    def __init__(self, xp: Any, electrolyte: Electrolyte) -> None:
        self._xp = xp
        self._kt = electrolyte.temperature * HARTREE_PER_KELVIN
        self._by_charge: dict[float, float] = defaultdict(float)
        for ion in electrolyte.ions:
            self._by_charge[ion.charge] += ion.concentration * PER_BOHR3_PER_MOLAR
        self._total = sum(self._by_charge.values())
        self._site_volume = _filling(electrolyte.ions) / self._total
        self._second_moment = sum(c * z * z for z, c in self._by_charge.items())
        z = max(self._by_charge)
        is_symmetric = z > 0 and self._by_charge == {z: self._total / 2, -z: self._total / 2}
        self._pair = (z, self._total / 2) if is_symmetric else None
        self.is_linear = electrolyte.linear or self._second_moment == 0
        self.bulk_stiffness = self._second_moment / self._kt

    def terms(self, phi: Array, access: Array) -> IonTerms:
        """The terms at the potential `phi`, where ions have the share `access` of the space."""
        if self.is_linear:
            stiffness = self.bulk_stiffness * access
            density = -stiffness * phi
            pressure = self._kt * self._total * (access - 1.0) - 0.5 * density * phi
            return IonTerms(pressure, density, stiffness)

        bounded = self._bounded(phi)
        excess, density, stiffness = self._moments(bounded)
        excess *= access
        excess += self._total * (access - 1.0)
        if self._site_volume:
            excess *= self._site_volume
            weight = access / (1.0 + excess)
            pressure = self._xp.log1p(excess)
            pressure *= self._kt / self._site_volume
        else:
            weight, pressure = access, self._kt * excess
        density *= weight
        stiffness *= weight
        stiffness -= self._site_volume * density * density
        stiffness *= 1 / self._kt
        bounded -= phi
        bounded *= density
        pressure += bounded
        return IonTerms(pressure, density, stiffness)

    def ideal_pressure(self, phi: Array, access: Array) -> Array:
        """lambda dPi/dlambda: kT times the local number density of the ions."""
        if self.is_linear:
            return access * (self._kt * self._total + 0.5 * self.bulk_stiffness * phi * phi)
        count = access * (self._moments(self._bounded(phi))[0] + self._total)
        return self._kt * count / (1.0 + self._site_volume * (count - self._total))

    def _bounded(self, phi: Array) -> Array:
        limit = _MAX_EXPONENT * self._kt / max(map(abs, self._by_charge))
        return self._xp.clip(phi, -limit, limit)

    def _moments(self, phi: Array) -> tuple[Array, Array, Array]:
        """sum c (e - 1), sum c z e and sum c z^2 e, where e is the Boltzmann factor.

        The outer cells are huge and their potential tiny, so e - 1 must not be formed from e.
        """
        if self._pair:
            return self._moments_of_pair(phi, *self._pair)
        count: Array = 0.0
        charge: Array = 0.0
        square: Array = self._second_moment
        for z, concentration in self._by_charge.items():
            term = self._xp.expm1(phi * (-z / self._kt))
            term *= concentration
            count += term
            term *= z
            charge += term
            term *= z
            square += term
        return count, charge, square

    def _moments_of_pair(self, phi: Array, z: float, amount: float) -> tuple[Array, Array, Array]:
        """The same for a symmetric salt, from one exponential: the counter-ion's."""
        exponent = self._xp.abs(phi)
        exponent *= z / self._kt
        gained = self._xp.expm1(exponent)
        lost = gained / (1.0 + gained)
        count = gained * lost
        count *= amount
        gained += lost
        charge = self._xp.copysign(gained, phi)
        charge *= -z * amount
        square = count * (z * z)
        square += self._second_moment
        return count, charge, square
