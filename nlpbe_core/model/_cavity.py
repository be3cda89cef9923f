"""The cavity: overlapping spheres with soft edges.

    S      = prod_A s((|r - R_A| - d_A) / delta),          s(u) = erfc(-u) / 2
    lambda = prod_A s(u_A) taper(u_A),                     u_A  = (|r - R_A| - d_A - stern) / delta
    taper  = t^3 (10 - 15 t + 6 t^2),                      t    = clip(u + 3, 0, 1)

S is the share of solvent at a point, so eps = 1 + (eps_bulk - 1) S, and lambda is the share open
to ions. The taper makes lambda exactly zero inside. Without it, the Boltzmann factor of a charged
solute outgrows the tail of erfc and ions fill the cavity.
"""

from collections.abc import Sequence
from typing import Any

from nlpbe_core import _checks
from nlpbe_core._arrays import Array, ArraySpace, HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.model._spheres import VACUUM_DEPTH, Spheres
from nlpbe_core.units import BOHR

DEFAULT_DELTA = 0.265
DEFAULT_STERN = 0.44


class Cavity:
    """Spheres that keep the solvent out. All lengths are in ångström.

    Args:
        centres: the (n, 3) centres.
        radii: where the share of solvent is one half; any probe radius is already included.
        delta: the width of the edge.
        stern: how much further out the ions stay.
    """

    def __init__(
        self,
        centres: Any,
        radii: Any,
        *,
        delta: float = DEFAULT_DELTA,
        stern: float = DEFAULT_STERN,
    ) -> None:
        self.centres_bohr = _checks.positions("centres", centres) / BOHR
        count = len(self.centres_bohr)
        self.radii_bohr = _checks.one_per_point("radii", radii, count, is_length=True) / BOHR
        self.delta_bohr = _checks.number("delta", delta, above=0, unit="Å") / BOHR
        self.stern_bohr = _checks.number("stern", stern, at_least=0, unit="Å") / BOHR
        if self.radii_bohr.min() <= 0:
            raise InputError(
                f"Sphere {self.radii_bohr.argmin()} has the radius "
                f"{self.radii_bohr.min() * BOHR:g} Å; all radii must be positive."
            )

    @property
    def vacuum_radii_bohr(self) -> HostArray:
        """How far from each centre the solvent is absent."""
        return self.radii_bohr - VACUUM_DEPTH * self.delta_bohr


def solvent_spheres(space: ArraySpace, cavity: Cavity, axes: Sequence[HostArray]) -> Spheres:
    """The factors of S on the product of three sorted coordinate lists, in bohr."""
    return Spheres(space, axes, cavity.centres_bohr, cavity.radii_bohr, cavity.delta_bohr)


def ion_spheres(space: ArraySpace, cavity: Cavity, axes: Sequence[HostArray]) -> Spheres:
    """The factors of lambda on such points."""
    radii = cavity.radii_bohr + cavity.stern_bohr
    return Spheres(space, axes, cavity.centres_bohr, radii, cavity.delta_bohr)


def solvent_share(space: ArraySpace, cavity: Cavity, axes: Sequence[HostArray]) -> Array:
    """S on such points."""
    return solvent_spheres(space, cavity, axes).product(tapered=False)


def ion_access(space: ArraySpace, cavity: Cavity, axes: Sequence[HostArray]) -> Array:
    """lambda on such points."""
    return ion_spheres(space, cavity, axes).product(tapered=True)
