"""The gradient of a weighted sum of ln S or ln lambda, in NumPy, with the wasted work left out.

Only a thin shell around the cavity has weights, and each of its points is near a few spheres. The
portable version visits a cube around every sphere. Here the shell's points are listed in the
grid's order, so that those of one column along z within a sphere's reach are one run of that list.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from nlpbe_core.backend import Backend, HostArray
from nlpbe_core.model import REACH, SpherePoints

# Of the largest weight. Inside the cavity the weights fall off as the share of solvent does.
_NEGLIGIBLE = 1e-13
_COLUMNS_AT_ONCE = 2**13

Indices = NDArray[np.intp]


def sphere_slopes(
    space: Backend,
    axes: Sequence[HostArray],
    centres: HostArray,
    radii: HostArray,
    delta: float,
    tapered: bool,
    weights: HostArray,
) -> HostArray:
    """The (spheres, 4) derivatives of sum(weights ln product) by centres and radii."""
    reaches = radii + REACH * delta
    # The cells far outside are huge, and so are their weights.
    box = tuple(
        slice(*np.searchsorted(axis, [(middles - reaches).min(), (middles + reaches).max()]))
        for axis, middles in zip(axes, centres.T, strict=True)
    )
    axes, weights = [axis[part] for axis, part in zip(axes, box, strict=True)], weights[box].ravel()
    sizes = np.abs(weights)
    is_live = sizes > _NEGLIGIBLE * sizes.max(initial=0.0)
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


def _columns(
    axes: Sequence[HostArray], centres: HostArray, reaches: HostArray
) -> Iterator[tuple[Indices, HostArray, HostArray, Indices, Indices]]:
    """In groups: a sphere, a column's offsets from it, and the flat indices where it is crossed."""
    (rows, x), (files, y) = (_near(axes[k], centres[:, k], reaches) for k in range(2))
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


def _near(axis: HostArray, middles: HostArray, reaches: HostArray) -> tuple[Indices, HostArray]:
    """Equally many indices and offsets for each sphere. Those past the axis's end are infinite."""
    first, last = np.searchsorted(axis, [middles - reaches, middles + reaches])
    indices = first[:, None] + np.arange(max((last - first).max(), 1))
    return indices, np.append(axis, np.inf).take(indices, mode="clip") - middles[:, None]
