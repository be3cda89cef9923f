"""The arcs along which a probe touches two atoms and overlaps none.

The probe's centre stays outside spheres of the atoms' radii plus its own. Two of them meet in a
circle, of which each third sphere covers one interval. Only neighbours in the power diagram need be
tried: some 8 circles an atom, and 5 intervals a circle.
"""

from typing import NamedTuple

import numpy as np

from nlpbe_core._arrays import HostArray, Indices, SphereGeometry

_TURN = 2 * np.pi


class Arcs(NamedTuple):
    """The points centre + radius (cos(a) middle + sin(a) tangent), for |a| up to half_angle."""

    centres: HostArray
    radii: HostArray
    middles: HostArray
    tangents: HostArray
    half_angles: HostArray

    def at(self, which: Indices, angles: HostArray) -> HostArray:
        """One point on each of the arcs `which`."""
        along, across = self.radii[which] * np.cos(angles), self.radii[which] * np.sin(angles)
        offsets = along[:, None] * self.middles[which] + across[:, None] * self.tangents[which]
        return self.centres[which] + offsets

    def nearest(self, which: Indices, points: HostArray) -> HostArray:
        """Return the nearest point on its arc to each of the `points`."""
        offsets, limits = points - self.centres[which], self.half_angles[which]
        angles = np.arctan2(dots(offsets, self.tangents[which]), dots(offsets, self.middles[which]))
        return self.at(which, np.clip(angles, -limits, limits))


def dots(left: HostArray, right: HostArray) -> HostArray:
    """The scalar products of two lists of vectors."""
    return np.einsum("ij,ij->i", left, right)


def exposed_arcs(geometry: SphereGeometry, centres: HostArray, radii: HostArray) -> Arcs:
    """The edges of the surface of a union of spheres, those of its closed cavities included."""
    count = len(radii)
    first, second, third = geometry.neighbours(centres, radii)
    gaps = np.linalg.norm(centres[second] - centres[first], axis=1)
    meet = (gaps < radii[first] + radii[second]) & (gaps > abs(radii[first] - radii[second]))
    pairs, circle = np.unique(first[meet] * count + second[meet], return_inverse=True)
    first, second, third = pairs // count, pairs % count, third[meet]

    normals = centres[second] - centres[first]
    gaps = np.linalg.norm(normals, axis=1)
    normals /= gaps[:, None]
    heights = (gaps**2 + radii[first] ** 2 - radii[second] ** 2) / (2 * gaps)
    middles = centres[first] + heights[:, None] * normals
    sizes = np.sqrt(np.maximum(radii[first] ** 2 - heights**2, 0.0))
    east = np.cross(normals, np.eye(3)[np.argmin(abs(normals), axis=1)])
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    north = np.cross(normals, east)

    # A third sphere covers the angles a at which reach cos(a - bearing) > excess.
    circle, third = circle[third < count], third[third < count]
    offsets = centres[third] - middles[circle]
    x, y = dots(offsets, east[circle]), dots(offsets, north[circle])
    reach = 2 * sizes[circle] * np.hypot(x, y)
    excess = dots(offsets, offsets) + sizes[circle] ** 2 - radii[third] ** 2
    is_open = np.ones(len(pairs), dtype=bool)
    is_open[circle[excess < -reach]] = False
    cuts = (excess < reach) & is_open[circle]
    half = np.arccos(excess[cuts] / reach[cuts])
    starts = (np.arctan2(y[cuts], x[cuts]) - half) % _TURN
    owners, low, high = _uncovered(np.flatnonzero(is_open), circle[cuts], starts, starts + 2 * half)

    cos, sin = np.cos((low + high) / 2)[:, None], np.sin((low + high) / 2)[:, None]
    east, north = east[owners], north[owners]
    directions = cos * east + sin * north, cos * north - sin * east
    return Arcs(middles[owners], sizes[owners], *directions, (high - low) / 2)


def _uncovered(
    circles: Indices, owners: Indices, starts: HostArray, stops: HostArray
) -> tuple[Indices, HostArray, HostArray]:
    """What intervals of angle leave of `circles`: each piece's circle, first and last angle."""
    wraps, none = stops > _TURN, np.zeros(len(circles))
    # Empty intervals at 0 and at a full turn bound each circle's first and last piece.
    owners = np.concatenate([owners, owners[wraps], circles, circles])
    starts = np.concatenate([starts, 0 * starts[wraps], none, none + _TURN])
    stops = np.concatenate([np.minimum(stops, _TURN), stops[wraps] - _TURN, none, none + _TURN])
    order = np.lexsort([starts, owners])
    owners, starts = owners[order], starts[order]
    # Set more than a turn apart, all circles share one running maximum.
    covered = np.maximum.accumulate(stops[order] + 8.0 * owners) - 8.0 * owners
    is_gap = (owners[1:] == owners[:-1]) & (starts[1:] > covered[:-1] + 1e-8)
    return owners[1:][is_gap], covered[:-1][is_gap], starts[1:][is_gap]
