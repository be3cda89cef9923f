"""The cavity: overlapping spheres with soft edges.

    S      = prod_A s((|r - R_A| - d_A) / delta),          s(u) = erfc(-u) / 2
    lambda = prod_A s(u_A) taper(u_A),                     u_A  = (|r - R_A| - d_A - stern) / delta
    taper  = t^3 (10 - 15 t + 6 t^2),                      t    = clip(u + 3, 0, 1)

S is the share of solvent at a point, so eps = 1 + (eps_bulk - 1) S, and lambda is the share open
to ions. The taper makes lambda exactly zero inside. Without it, the Boltzmann factor of a charged
solute outgrows the tail of erfc and ions fill the cavity.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._arrays import Array, ArraySpace, Block, HostArray, multiply_block
from nlpbe_core.errors import InputError
from nlpbe_core.units import BOHR

DEFAULT_DELTA = 0.265
DEFAULT_STERN = 0.44

# 1 - s(4.5) is 1e-10: further out, a sphere is left out of the product.
_REACH_IN_WIDTHS = 4.5
# s(-3) is 1e-5: deeper than this lies vacuum.
_VACUUM_DEPTH_IN_WIDTHS = 3.0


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
        self.radii_bohr = _checks.one_per_point("radii", radii, len(self.centres_bohr)) / BOHR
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
        return self.radii_bohr - _VACUUM_DEPTH_IN_WIDTHS * self.delta_bohr


def solvent_share(space: ArraySpace, cavity: Cavity, axes: Sequence[HostArray]) -> Array:
    """S on the product of three sorted coordinate lists, in bohr."""
    share = space.full(tuple(len(axis) for axis in axes), 1.0)
    for block, depth in _depths(space, cavity, cavity.radii_bohr, axes):
        share = multiply_block(share, block, _switch(space, depth))
    return share


def ion_access(space: ArraySpace, cavity: Cavity, axes: Sequence[HostArray]) -> Array:
    """lambda on the product of three sorted coordinate lists, in bohr."""
    access = space.full(tuple(len(axis) for axis in axes), 1.0)
    for block, depth in _depths(space, cavity, cavity.radii_bohr + cavity.stern_bohr, axes):
        access = multiply_block(access, block, _switch(space, depth) * _taper(space, depth))
    return access


def _switch(space: ArraySpace, depth: Array) -> Array:
    value = space.erfc(depth)
    value *= 0.5
    return value


def _taper(space: ArraySpace, depth: Array) -> Array:
    t = space.xp.clip(_VACUUM_DEPTH_IN_WIDTHS - depth, 0.0, 1.0)
    return t * t * t * (10.0 + t * (6.0 * t - 15.0))


def _depths(
    space: ArraySpace, cavity: Cavity, radii: HostArray, axes: Sequence[HostArray]
) -> Iterator[tuple[Block, Array]]:
    """For each sphere, the block of points that it touches and -u on that block."""
    delta = cavity.delta_bohr
    for centre, radius in zip(cavity.centres_bohr, radii, strict=True):
        reach = radius + _REACH_IN_WIDTHS * delta
        block = tuple(
            slice(*np.searchsorted(axis, [middle - reach, middle + reach]).tolist())
            for axis, middle in zip(axes, centre, strict=True)
        )
        x2, y2, z2 = (
            space.upload(((axis[part] - middle) / delta) ** 2)
            for axis, part, middle in zip(axes, block, centre, strict=True)
        )
        distance = space.xp.sqrt(x2[:, None, None] + (y2[:, None] + z2))
        yield block, float(radius / delta) - distance
