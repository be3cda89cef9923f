"""One sphere of the cavity on a block of points: its switching function and their slopes.

With depth = (d - r) / delta, the share of solvent is s = erfc(depth) / 2.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace, Block, HostArray

VACUUM_DEPTH = 3.0
"""s is 1e-5 at this depth. Deeper lies vacuum, and the ions' taper ends here."""

REACH = 4.5
"""1 - s is 1e-10 this far outside. Further out, a sphere is left out of every product."""

# Deeper than this, s underflows. It is zero for all purposes long before.
_DEEPEST = 20.0


def taper(xp: Any, depth: Array) -> Array:
    """t^3 (10 - 15 t + 6 t^2)."""
    t = xp.clip(VACUUM_DEPTH - depth, 0.0, 1.0)
    return t * t * t * (10.0 + t * (6.0 * t - 15.0))


class SphereBlock:
    """The points that one sphere touches. Lengths are in units of delta."""

    def __init__(
        self,
        space: ArraySpace,
        axes: Sequence[HostArray],
        centre: HostArray,
        radius: float,
        delta: float,
    ) -> None:
        self._space, self._xp, self._delta = space, space.xp, delta
        reach = radius + REACH * delta
        self.block: Block = tuple(
            slice(*np.searchsorted(axis, [middle - reach, middle + reach]).tolist())
            for axis, middle in zip(axes, centre, strict=True)
        )
        x, y, z = (
            space.upload((axis[part] - middle) / delta)
            for axis, part, middle in zip(axes, self.block, centre, strict=True)
        )
        self.offsets = x[:, None, None], y[None, :, None], z[None, None, :]
        # The tiny term keeps a point on the centre, where nothing varies, from dividing by zero.
        self.distance = self._xp.sqrt((x * x + 1e-30)[:, None, None] + ((y * y)[:, None] + z * z))
        self.depth = radius / delta - self.distance

    def share(self) -> Array:
        """s."""
        value = self._space.erfc(self.depth)
        value *= 0.5
        return self._xp.where(self.depth > -REACH, value, 1.0)

    @functools.cached_property
    def log_slope(self) -> Array:
        """d ln s / dr."""
        depth = self._xp.clip(self.depth, None, _DEEPEST)
        return 2 / math.sqrt(math.pi) * self._xp.exp(-depth * depth) / self._space.erfc(depth)

    def taper_log_slope(self) -> Array:
        """d ln taper / dr; finite, and of no account, where the taper is zero."""
        t = self._xp.clip(VACUUM_DEPTH - self.depth, 1e-30, 1.0)
        return 30.0 * (1.0 - t) * (1.0 - t) / (t * (10.0 + t * (6.0 * t - 15.0)))

    def gradient(self, by_distance: Array, by_edge: Array | None = None) -> Array:
        """The derivatives by centre and radius, per bohr, of a sum with the given ones by r.

        `by_edge` is the part of those that comes through the depth, if that is not all of them.
        """
        xp, weights = self._xp, by_distance / self.distance
        planes = xp.sum(weights, axis=2)
        lines = xp.sum(planes, axis=1), xp.sum(planes, axis=0), xp.sum(weights, axis=(0, 1))
        sums = [self._space.dot(line, x) for line, x in zip(lines, self.offsets, strict=True)]
        sums.append(xp.sum(by_distance if by_edge is None else by_edge))
        return xp.stack(sums) * (-1 / self._delta)


def sphere_blocks(
    space: ArraySpace, axes: Sequence[HostArray], centres: HostArray, radii: HostArray, delta: float
) -> Iterator[SphereBlock]:
    """Each sphere on the product of three sorted coordinate lists, all in bohr."""
    for centre, radius in zip(centres, radii, strict=True):
        yield SphereBlock(space, axes, centre, float(radius), delta)
