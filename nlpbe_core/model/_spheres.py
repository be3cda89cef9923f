"""The cavity's spheres on the points around them: switching functions, their slopes, and sums.

With depth = (d - r) / delta, the share of solvent is s = erfc(depth) / 2.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace, HostArray, Windows, multiply_block

VACUUM_DEPTH = 3.0
"""s is 1e-5 at this depth. Deeper lies vacuum, and the ions' taper ends here."""

REACH = 4.5
"""1 - s is 1e-10 this far outside. Further out, a sphere is left out of every product."""

DEEPEST = 20.0
"""Deeper than this, s underflows. It is zero for all purposes long before."""

# An offset at which a sphere has no effect at all. It pads a window wider than its own.
_FAR = 1e3
_CACHED_POINTS = 2**14


def taper(xp: Any, depth: Array) -> Array:
    """t^3 (10 - 15 t + 6 t^2)."""
    t = xp.clip(VACUUM_DEPTH - depth, 0.0, 1.0)
    return t * t * t * (10.0 + t * (6.0 * t - 15.0))


class SpherePoints:
    """Points at the offsets x, y and z from a sphere's centre. Lengths are in units of delta."""

    def __init__(self, space: ArraySpace, x: Array, y: Array, z: Array, radius: Array) -> None:
        self._space, self._xp, self.offsets = space, space.xp, (x, y, z)
        # The tiny term keeps a point on the centre, where nothing varies, from dividing by zero.
        self.distance = self._xp.sqrt((x * x + 1e-30) + (y * y + z * z))
        self.depth = radius - self.distance

    def share(self) -> Array:
        """s."""
        value = self._space.erfc(self.depth)
        value *= 0.5
        return self._xp.where(self.depth > -REACH, value, 1.0)

    @functools.cached_property
    def log_slope(self) -> Array:
        """d ln s / dr."""
        depth = self._xp.clip(self.depth, None, DEEPEST)
        return 2 / math.sqrt(math.pi) * self._xp.exp(-depth * depth) / self._space.erfc(depth)

    def log_factor_slope(self, tapered: bool) -> Array:
        """Return d ln s / dr, or d ln (s taper) / dr, which stays finite where the taper is 0."""
        if not tapered:
            return self.log_slope
        t = self._xp.clip(VACUUM_DEPTH - self.depth, 1e-30, 1.0)
        return self.log_slope + 30.0 * (1.0 - t) * (1.0 - t) / (t * (10.0 + t * (6.0 * t - 15.0)))


AtPoints: TypeAlias = Callable[..., Any]
"""Takes `SpherePoints` and the operands' values there, under the rules of `pointwise`."""


class _Batch(NamedTuple):
    """Spheres on windows of one shape. `tables` broadcast to (spheres, *that shape)."""

    windows: Windows
    tables: list[Array]

    def evaluate(self, space: ArraySpace, function: AtPoints, fields: Sequence[Array]) -> Any:
        def at_points(*arrays: Array) -> Any:
            return function(SpherePoints(space, *arrays[:4]), *arrays[4:])

        return space.pointwise(at_points, *self.tables, *map(self.windows.take, fields))


class Spheres:
    """Spheres on the product of three sorted coordinate lists, all in bohr, taken in batches.

    A function's operands are a sphere's own value or row of `each`, if given, then the `fields`.
    """

    def __init__(
        self,
        space: ArraySpace,
        axes: Sequence[HostArray],
        centres: HostArray,
        radii: HostArray,
        delta: float,
    ) -> None:
        # Large ones first, and scattered: they soon cover the inside, which a fused kernel skips.
        # Neighbours in this order also need windows of much the same size.
        self._order = np.lexsort([np.arange(len(radii)) * 0.6180339887 % 1, -radii])
        self._space, self._axes, self._delta = space, axes, delta
        self._centres, self._radii = centres[self._order], radii[self._order]

    def product(self, tapered: bool) -> Array:
        """prod s, or prod s taper."""
        space, axes = self._space, self._axes
        fused = space.sphere_product(axes, self._centres, self._radii, self._delta, tapered)
        if fused is not None:
            return fused

        def factor(sphere: SpherePoints) -> Array:
            return sphere.share() * taper(space.xp, sphere.depth) if tapered else sphere.share()

        product = space.full(tuple(map(len, axes)), 1.0)
        for batch in self._batches(None):
            factors = batch.evaluate(space, factor, ())
            for index, block in enumerate(batch.windows.blocks()):
                product = multiply_block(product, block, factors[index, ...])
        return product

    def log_product_gradient(self, tapered: bool, weights: Array) -> Array:
        """The `gradient` of sum(weights ln product)."""
        spheres = self._axes, self._centres, self._radii, self._delta
        fused = self._space.sphere_slopes(*spheres, tapered, weights)
        if fused is not None:
            return self._in_order([fused])

        def by_distance(sphere: SpherePoints, by_log: Array) -> Array:
            slope = by_log * sphere.log_factor_slope(tapered)
            return self._space.xp.where(sphere.depth > -REACH, slope, 0.0)

        return self.gradient(by_distance, weights)

    def add_to(
        self, totals: Sequence[Array], function: AtPoints, each: HostArray | None = None
    ) -> list[Array]:
        """Add a tuple of values to as many fields, for every sphere. Use the return value."""
        for batch in self._batches(each):
            values = batch.evaluate(self._space, function, ())
            totals = list(map(batch.windows.add_to, totals, values))
        return list(totals)

    def sums(self, function: AtPoints, *fields: Array) -> Array:
        """Return each sphere's sums of a tuple of values over its points, as a row."""
        xp, rows = self._space.xp, []
        for batch in self._batches(None):
            values = batch.evaluate(self._space, function, fields)
            rows.append(xp.stack([xp.sum(each, axis=(1, 2, 3)) for each in values], axis=1))
        return self._in_order(rows)

    def gradient(self, function: AtPoints, *fields: Array, each: HostArray | None = None) -> Array:
        """The (spheres, 4) derivatives by centre and radius, per bohr, of a sum over the points.

        The function gives a point's derivative by r. Or it gives a tuple: that, the part of it that
        comes through the depth, and the three further derivatives by the offsets.
        """
        xp, rows = self._space.xp, []

        def per_distance(sphere: SpherePoints, *operands: Array) -> tuple[Array, ...]:
            found = function(sphere, *operands)
            by_distance, *rest = found if isinstance(found, tuple) else (found, found)
            return by_distance / sphere.distance, *rest

        for batch in self._batches(each):
            weights, by_edge, *by_offsets = batch.evaluate(self._space, per_distance, fields)
            planes = xp.sum(weights, axis=3, keepdims=True)
            lines = xp.sum(weights, axis=(1, 2), keepdims=True)
            x, y, z = batch.tables[:3]
            parts = planes * x, planes * y, lines * z, by_edge
            sums = [xp.sum(part, axis=(1, 2, 3)) for part in parts]
            for axis, part in enumerate(by_offsets):
                sums[axis] += xp.sum(part, axis=(1, 2, 3))
            rows.append(xp.stack(sums, axis=1))
        return self._in_order(rows) * (-1 / self._delta)

    def _in_order(self, rows: Sequence[Array]) -> Array:
        xp = self._space.xp
        places = self._space.upload(np.argsort(self._order), xp.int64)
        return xp.take(rows[0] if len(rows) == 1 else xp.concat(rows), places, axis=0)

    def _batches(self, each: HostArray | None) -> Iterator[_Batch]:
        space, reach = self._space, self._radii + REACH * self._delta
        lines = list(zip(self._axes, self._centres.T, strict=True))
        ends = [
            np.searchsorted(axis, [middles - reach, middles + reach]) for axis, middles in lines
        ]
        firsts, lasts = np.transpose(ends, (1, 2, 0))
        widths, lengths = np.maximum(lasts - firsts, 1), np.array(list(map(len, self._axes)))
        own: Any = [] if each is None else each[self._order].reshape(len(reach), -1).T
        values = [self._radii / self._delta, *own]
        count = max(space.batch_elements(_CACHED_POINTS) // int(widths.max(axis=0).prod()), 1)
        for batch in (slice(start, start + count) for start in range(0, len(reach), count)):
            shape = widths[batch].max(axis=0)
            corners, tables = np.minimum(firsts[batch], lengths - shape), []
            for k, (axis, middles) in enumerate(lines):
                indices = corners[:, k, None] + np.arange(shape[k])
                is_own = (firsts[batch, k, None] <= indices) & (indices < lasts[batch, k, None])
                offsets = np.where(
                    is_own, (axis[indices] - middles[batch, None]) / self._delta, _FAR
                )
                tables.append(offsets.reshape(-1, *(shape[j] if j == k else 1 for j in range(3))))
            tables += [value[batch, None, None, None] for value in values]
            yield _Batch(space.windows(corners, tuple(shape.tolist())), space.upload_all(tables))
