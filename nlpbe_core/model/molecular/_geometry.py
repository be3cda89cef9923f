"""Searches among spheres, by SciPy's trees and hulls. The `cpu` backend may have quicker ones."""

import contextlib
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlpbe_core._arrays import HostArray, Indices, SphereGeometry
from nlpbe_core.backend import get_backend
from nlpbe_core.errors import BackendError

# In bohr. Planar rings and lattices of beads have no single triangulation; shaken, they do.
_SHAKE = 1e-5
_CACHED_PAIRS = 2**16


def host_geometry() -> SphereGeometry:
    """Return the quickest geometry. It is the host's work, wherever the fields live."""
    with contextlib.suppress(BackendError):  # a Medium with its own namespace needs no backend
        return get_backend("cpu").sphere_geometry(TreeGeometry())
    return TreeGeometry()


class TreeBalls:
    """`Balls` in k-d trees."""

    def __init__(self, centres: HostArray, radii: HostArray) -> None:
        self._centres, self._radii, self._largest = centres, radii, radii.max(initial=0.0)

    def holding(self, points: HostArray, rounding: float) -> Indices:
        return _within(
            self._lifted, np.pad(points, ((0, 0), (0, 1))), self._largest * (1 - rounding)
        )

    def nearest(self, points: HostArray, within: float) -> Indices:
        if not self._largest:
            return _within(self._tree, points, within)
        pairs = _tree_of(points).sparse_distance_matrix(
            self._tree, self._largest + within, output_type="ndarray"
        )
        above = pairs["v"] - self._radii[pairs["j"]]
        found, heights = np.full(len(points), -1), np.full(len(points), within)
        np.minimum.at(heights, pairs["i"], above)
        lowest = pairs[above == heights[pairs["i"]]]
        found[lowest["i"]] = lowest["j"]
        return found

    @functools.cached_property
    def _tree(self) -> Any:
        return _tree_of(self._centres)

    @functools.cached_property
    def _lifted(self) -> Any:
        """With this fourth coordinate, the nearest centre is that of the lowest power."""
        return _tree_of(
            np.column_stack([self._centres, np.sqrt(self._largest**2 - self._radii**2)])
        )


def _tree_of(points: HostArray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points)


def _within(tree: Any, points: HostArray, limit: float) -> Indices:
    distances, found = tree.query(points, distance_upper_bound=limit)
    return np.where(np.isfinite(distances), found, -1)


class TreeGeometry:
    """The portable `SphereGeometry`."""

    def balls(self, centres: HostArray, radii: HostArray, reach: float) -> TreeBalls:
        return TreeBalls(centres, radii)

    def neighbours(self, centres: HostArray, radii: HostArray) -> tuple[Indices, Indices, Indices]:
        """Each edge of the regular triangulation, once with each third corner of its triangles.

        That is the lower hull of the centres, lifted to |c|^2 - r^2. A frame of distant points
        makes it solid for any input. They may be third corners, and are numbered after the spheres.
        """
        from scipy.spatial import ConvexHull

        points = centres - centres.mean(axis=0)
        size = 2 * (np.abs(points).max() + radii.max())
        points = np.vstack([points, size * np.array(list(itertools.product((-1, 1), repeat=3)))])
        points += np.random.default_rng(0).uniform(-_SHAKE, _SHAKE, points.shape)
        lifted = np.column_stack(
            [points, ((points**2).sum(axis=1) - np.pad(radii, (0, 8)) ** 2) / size]
        )
        hull = ConvexHull(lifted, qhull_options="Qt Q12")
        cells = np.sort(hull.simplices[hull.equations[:, 3] < 0], axis=1).astype(np.intp)
        faces = cells[:, list(itertools.combinations(range(4), 3))].reshape(-1, 3)
        shape = (len(points),) * 3
        a, b, c = np.unravel_index(np.unique(np.ravel_multi_index(tuple(faces.T), shape)), shape)
        first, second, third = np.hstack([[a, b, c], [a, c, b], [b, c, a]])
        is_real = second < len(radii)
        return first[is_real], second[is_real], third[is_real]

    def heights(
        self, centres: HostArray, radii: HostArray, axes: Sequence[HostArray], reach: float
    ) -> tuple[HostArray, Indices]:
        shape = tuple(map(len, axes))
        heights, nearest = np.full(shape, reach), np.zeros(shape, dtype=np.intp)
        bounds = [
            np.searchsorted(nodes, middles + np.outer([-1, 1], radii + reach)).T.tolist()
            for nodes, middles in zip(axes, centres.T, strict=True)
        ]
        for atom, (centre, *ends) in enumerate(zip(centres.tolist(), *bounds, strict=True)):
            block = tuple(slice(*pair) for pair in ends)
            x, y, z = ((axes[k][block[k]] - centre[k]) ** 2 for k in range(3))
            own = np.sqrt(x[:, None, None] + (y[:, None] + z))
            own -= radii[atom]
            is_nearer = own < heights[block]
            np.copyto(heights[block], own, where=is_nearer)
            np.copyto(nearest[block], atom, where=is_nearer)
        return heights, nearest

    def coulomb(self, points: HostArray, centres: HostArray, charges: HostArray) -> HostArray:
        from scipy.spatial.distance import cdist

        potential, step = np.empty(len(points)), max(_CACHED_PAIRS // len(centres), 1)
        for start in range(0, len(points), step):
            distances = cdist(points[start : start + step], centres)
            potential[start : start + step] = np.reciprocal(distances, out=distances) @ charges
        return potential
