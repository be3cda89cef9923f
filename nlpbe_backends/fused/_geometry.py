"""The geometry of a molecular surface, on the loops of `_geometry.c`."""

import ctypes
import functools
from collections.abc import Sequence

import numpy as np

from nlpbe_backends._threads import in_pieces, on_threads
from nlpbe_backends.fused._compiler import Record, axis_records, call, library, source_of
from nlpbe_core.backend import HostArray, Indices, SphereGeometry

# A protein's atom has about 100 neighbours and 10 rows. A far larger probe is left to Qhull.
_NEIGHBOURS, _CORNERS, _ROWS_PER_SPHERE = 600, 64, 100
_SPHERES_AT_ONCE, _POINTS_PER_THREAD = 512, 2000
# Cells are this many times thinner along z, where a search crosses them at no cost.
_THINNER = 4


class SphereCells:
    """Spheres, sorted into cells that suit searches out to `reach`."""

    def __init__(self, centres: HostArray, radii: HostArray, reach: float) -> None:
        corner = centres.min(axis=0) if len(centres) else np.zeros(3)
        offsets, density = centres - corner, np.array([1, 1, _THINNER]) / reach
        extent = offsets.max(axis=0, initial=0.0)
        while np.prod(extent * density + 1) > 64 * (len(radii) + 1):  # a scattered solute
            density /= 2
        shape = (extent * density).astype(np.intp) + 1
        cells = np.ravel_multi_index(tuple((offsets * density).astype(np.intp).T), shape)
        order = np.argsort(cells, kind="stable")
        spheres = np.ascontiguousarray(np.column_stack([centres, radii])[order], float)
        starts = np.cumsum(np.bincount(cells + 1, minlength=shape.prod() + 1), dtype=np.int64)
        self.record = Record(spheres, corner.astype(float), density, starts, *shape.tolist())
        self.given_index = np.append(order, -1)  # which the loops' -1, and their count, both reach
        self.largest = float(radii.max(initial=0.0))

    def holding(self, points: HostArray, rounding: float) -> Indices:
        """Return the sphere of the lowest power at each point that is inside it, or else -1."""
        return self._lowest(points, True, -2 * rounding * self.largest**2, self.largest)

    def nearest(self, points: HostArray, within: float) -> Indices:
        """Return the sphere that each point is least above, if `within` that height, or else -1."""
        if not self.largest:  # the squares then have the same order, and need no root
            return self._lowest(points, True, within**2, within)
        return self._lowest(points, False, within, within + self.largest)

    def _lowest(self, points: HostArray, by_power: bool, limit: float, reach: float) -> Indices:
        found, points = np.empty(len(points), np.int64), np.ascontiguousarray(points, float)
        arguments = found, self.record, points, by_power, float(limit), float(reach)
        search = functools.partial(call, _loops().lowest, *arguments)
        in_pieces(search, len(points), len(points) // _POINTS_PER_THREAD)
        return self.given_index[found]


class FusedGeometry:
    """A `SphereGeometry`. What exceeds its loops' room is left to the `portable` one."""

    def __init__(self, portable: SphereGeometry) -> None:
        self._portable = portable
        _loops()

    def balls(self, centres: HostArray, radii: HostArray, reach: float) -> SphereCells:
        """Return the spheres, ready for searches out to about `reach` from a centre."""
        return SphereCells(centres, radii, reach)

    def neighbours(self, centres: HostArray, radii: HostArray) -> tuple[Indices, Indices, Indices]:
        """Return the pairs of spheres whose circles are exposed, with each third that cuts one."""
        cells, count = SphereCells(centres, radii, radii.max()), len(radii)

        def of_some(first: int) -> Indices | None:
            rows = np.empty((_ROWS_PER_SPHERE * _SPHERES_AT_ONCE, 3), np.int64)
            some = first, min(first + _SPHERES_AT_ONCE, count)
            arguments = rows, len(rows), cells.record, cells.largest, count, *some
            filled = call(_loops().neighbours, *arguments)
            return cells.given_index[rows[:filled]] if filled >= 0 else None

        parts = on_threads(of_some, range(0, count, _SPHERES_AT_ONCE))
        if any(part is None for part in parts):
            return self._portable.neighbours(centres, radii)
        first, second, third = np.vstack(parts).T
        return np.minimum(first, second), np.maximum(first, second), third % (count + 1)

    def heights(
        self, centres: HostArray, radii: HostArray, axes: Sequence[HostArray], reach: float
    ) -> tuple[HostArray, Indices]:
        """Return each node's height above the nearest sphere, up to `reach`, and that sphere."""
        axes, shape = [np.ascontiguousarray(axis, float) for axis in axes], tuple(map(len, axes))
        heights, nearest = np.empty(shape), np.zeros(shape, np.int32)
        spheres = np.ascontiguousarray(np.column_stack([centres, radii]))

        def run(start: int, stop: int) -> None:
            heights[start:stop] = reach
            slab = heights[start:stop], nearest[start:stop]
            lines = axis_records([axes[0][start:stop], *axes[1:]])
            call(_loops().heights, *slab, lines, spheres, len(spheres), float(reach))

        in_pieces(run, shape[0], len(spheres) // _SPHERES_AT_ONCE)
        return heights, nearest

    def coulomb(self, points: HostArray, centres: HostArray, charges: HostArray) -> HostArray:
        """Return the potential at `points` of `charges` at `centres`."""
        potential, by_axis = np.zeros(len(points)), np.ascontiguousarray(points.T, float)
        sources = np.ascontiguousarray(np.column_stack([centres, charges]), float)
        call(_loops().coulomb, potential, by_axis, len(points), sources, len(sources))
        return potential


@functools.cache
def _loops() -> ctypes.CDLL:
    macros = f"#define NEIGHBOURS {_NEIGHBOURS}\n#define CORNERS {_CORNERS}\n"
    return library(macros + source_of("_axis.h") + source_of("_geometry.c"))
