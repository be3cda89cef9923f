"""The product of the spheres' switching functions, and its gradient, with no wasted work.

The portable versions visit a cube around every sphere. Most of those points are in its corners, or
already deep inside other spheres. Skipping them takes masks and scattered writes, which suit NumPy
and not a GPU.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from nlpbe_core.backend import Backend, Block, HostArray
from nlpbe_core.model import REACH, SpherePoints, taper

# Small spheres are taken in groups with about this many points, and large ones in slabs.
_POINTS_AT_ONCE = 2**16
# A share this small no longer changes a digit of eps.
NO_SOLVENT = 1e-22
# Of the largest weight. Inside the cavity the weights fall off as the share of solvent does.
_NEGLIGIBLE = 1e-13
_COLUMNS_AT_ONCE = 2**13

Indices = NDArray[np.intp]


def sphere_product(
    axes: Sequence[HostArray], centres: HostArray, radii: HostArray, delta: float, tapered: bool
) -> HostArray:
    """Return prod s, or prod s taper, on the product of three sorted coordinate lists.

    The arithmetic is that of the portable version, to the last digit.
    """
    from scipy.special import erfc  # here, since the fused kernels' users need not wait for it

    shape = [len(axis) for axis in axes]
    product = np.ones(shape).ravel()
    strides = shape[1] * shape[2], shape[2], 1
    windows = [
        _Windows(axis, middles, radii + REACH * delta, delta, stride)
        for axis, middles, stride in zip(axes, centres.T, strides, strict=True)
    ]
    radii = radii / delta
    count = max(_POINTS_AT_ONCE // math.prod(each.widest for each in windows), 1)
    # The ions' share must become exactly zero, however small it is.
    floor = 0.0 if tapered else NO_SOLVENT
    for group in (slice(start, start + count) for start in range(0, len(radii), count)):
        (x2, x), (y2, y), (z2, z) = (each.of(group) for each in windows)
        y2z2 = (y2[:, :, None] + z2[:, None, :]).reshape(len(x), 1, -1)
        yz = (y[:, :, None] + z[:, None, :]).reshape(y2z2.shape)
        rows = max(_POINTS_AT_ONCE // yz.size, 1)
        for slab in (slice(start, start + rows) for start in range(0, x.shape[1], rows)):
            squares, points = x2[:, slab, None] + y2z2, x[:, slab, None] + yz
            is_live = squares < (radii[group, None, None] + REACH) ** 2
            is_live &= product.take(points) > floor
            live = np.flatnonzero(is_live)
            radius = radii[group] if count == 1 else radii[group].take(live // squares[0].size)
            depth = radius - np.sqrt(squares.take(live))
            factor = 0.5 * erfc(depth)
            if tapered:
                factor *= taper(np, depth)
            np.multiply.at(product, points.take(live), factor)
    return product.reshape(shape)


class _Windows:
    """The points of one axis that each sphere reaches."""

    def __init__(
        self, axis: HostArray, middles: HostArray, reaches: HostArray, delta: float, stride: int
    ) -> None:
        indices, offsets, self._widths = _near(axis, middles, reaches)
        self.widest = indices.shape[1]
        self._squares = (offsets / delta) ** 2
        self._indices = np.minimum(indices, len(axis) - 1) * stride

    def of(self, group: slice) -> tuple[HostArray, Indices]:
        """Squared offsets and flat indices, as (spheres, as many points as the widest needs)."""
        width = self._widths[group].max()
        return self._squares[group, :width], self._indices[group, :width]


def sphere_slopes(
    space: Backend,
    axes: Sequence[HostArray],
    centres: HostArray,
    radii: HostArray,
    delta: float,
    tapered: bool,
    weights: HostArray,
) -> HostArray:
    """Return the (spheres, 4) derivatives of sum(weights ln product) by centres and radii.

    Only a thin shell around the cavity has weights. Its points are listed in the grid's order, so
    that those of one column along z within a sphere's reach are one run of that list.
    """
    reaches = radii + REACH * delta
    box, least = weights_that_count(axes, centres, reaches, weights)
    axes, weights = [axis[part] for axis, part in zip(axes, box, strict=True)], weights[box].ravel()
    is_live = np.abs(weights) > least
    live, places = np.flatnonzero(is_live), np.concatenate([[0], np.cumsum(is_live)])
    values, heights = weights[live], axes[2][live % len(axes[2])]
    sums = np.zeros((4, len(radii)))
    for spheres, x, y, starts, stops in _columns(axes, centres, reaches):
        first = places[starts]
        counts = places[stops] - first
        points = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        spheres, x, y = spheres.repeat(counts), x.repeat(counts) / delta, y.repeat(counts) / delta
        z = (heights[points] - centres[spheres, 2]) / delta
        at = SpherePoints(space, x, y, z, radii[spheres] / delta)
        by_edge = values[points] * at.log_factor_slope(tapered)
        outward = by_edge / at.distance
        for row, part in zip(sums, (outward * x, outward * y, outward * z, by_edge), strict=True):
            row += np.bincount(spheres, part, len(radii))
    return sums.T * (-1 / delta)


def weights_that_count(
    axes: Sequence[HostArray], centres: HostArray, reaches: HostArray, weights: HostArray
) -> tuple[Block, float]:
    """Return the box that the spheres reach, and the size below which a weight is negligible."""
    # The cells far outside are huge, and so are their weights.
    box = tuple(
        slice(*np.searchsorted(axis, [(middles - reaches).min(), (middles + reaches).max()]))
        for axis, middles in zip(axes, centres.T, strict=True)
    )
    return box, _NEGLIGIBLE * float(np.abs(weights[box]).max(initial=0.0))


def _columns(
    axes: Sequence[HostArray], centres: HostArray, reaches: HostArray
) -> Iterator[tuple[Indices, HostArray, HostArray, Indices, Indices]]:
    """Yield, in groups, a sphere, a column's offsets from it, and where it enters and leaves."""
    (rows, x, _), (files, y, _) = (_near(axes[k], centres[:, k], reaches) for k in range(2))
    count = max(_COLUMNS_AT_ONCE // (x.shape[1] * y.shape[1]), 1)
    for start in range(0, len(centres), count):
        group = slice(start, start + count)
        squares = reaches[group, None, None] ** 2 - x[group, :, None] ** 2 - y[group, None, :] ** 2
        spheres, i, j = np.nonzero(is_crossed := squares > 0)
        spheres += start
        half, middles = np.sqrt(squares[is_crossed]), centres[spheres, 2]
        feet = (rows[spheres, i] * len(axes[1]) + files[spheres, j]) * len(axes[2])
        starts, stops = feet + np.searchsorted(axes[2], [middles - half, middles + half])
        yield spheres, x[spheres, i], y[spheres, j], starts, stops


def _near(
    axis: HostArray, middles: HostArray, reaches: HostArray
) -> tuple[Indices, HostArray, Indices]:
    """Return equally many indices and offsets for each sphere, and how many of them it reaches."""
    first, last = np.searchsorted(axis, [middles - reaches, middles + reaches])
    widths = np.maximum(last - first, 1)
    indices = first[:, None] + np.arange(widths.max())
    # Past the axis's end lies a point that no sphere reaches.
    return indices, np.append(axis, np.inf).take(indices, mode="clip") - middles[:, None], widths
