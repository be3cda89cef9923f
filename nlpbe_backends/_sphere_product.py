"""The product of the spheres' switching functions, in NumPy, with the wasted work left out.

The portable version evaluates erfc on a cube around every sphere. Most of those points are in its
corners, or already deep inside other spheres. Skipping them takes masks and scattered writes, which
suit NumPy and not a GPU. The arithmetic is that of the portable version, to the last digit.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from nlpbe_core.backend import HostArray
from nlpbe_core.model import REACH, taper

# Small spheres are taken in groups with about this many points, and large ones in slabs.
_POINTS_AT_ONCE = 2**16
# A share this small no longer changes a digit of eps.
NO_SOLVENT = 1e-22


def sphere_product(
    axes: Sequence[HostArray], centres: HostArray, radii: HostArray, delta: float, tapered: bool
) -> HostArray:
    """prod s, or prod s taper, on the product of three sorted coordinate lists."""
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
        first, last = np.searchsorted(axis, [middles - reaches, middles + reaches])
        self._widths = np.maximum(last - first, 1)
        self.widest = int(self._widths.max())
        indices = first[:, None] + np.arange(self.widest)
        # Past the axis's end lies a point that no sphere reaches.
        offsets = np.append(axis, np.inf).take(indices, mode="clip") - middles[:, None]
        self._squares = (offsets / delta) ** 2
        self._indices = np.minimum(indices, len(axis) - 1) * stride

    def of(self, group: slice) -> tuple[HostArray, NDArray[np.intp]]:
        """Squared offsets and flat indices, as (spheres, as many points as the widest needs)."""
        width = self._widths[group].max()
        return self._squares[group, :width], self._indices[group, :width]
