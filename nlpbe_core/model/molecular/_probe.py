"""Where a probe can be among the atoms.

A point is in the solvent if it lies within the probe's radius of a place that the probe's centre
can take. The nearest such place is straight above the nearest atom, or else on an arc.
"""

import numpy as np
from numpy.typing import NDArray

from nlpbe_core._arrays import HostArray, Indices, SphereGeometry
from nlpbe_core.model.molecular._arcs import dots, exposed_arcs

Mask = NDArray[np.bool_]

# In bohr. The samples only tell which arc is nearest; the point on it is then found exactly.
_SAMPLE_STEP = 0.5
# Three arcs end at each corner. Their last samples stop short of it, so as to tell them apart.
_INSET = 1e-3
_ROUNDING = 1e-9


class Probe:
    """A ball of the given `radius` among atoms, all in bohr."""

    def __init__(
        self, geometry: SphereGeometry, centres: HostArray, radii: HostArray, radius: float
    ) -> None:
        # Beads may coincide, and an atom of radius 0 is no obstacle.
        spheres = np.column_stack([centres, radii])[radii > 0]
        spheres = spheres[np.lexsort(spheres.T[::-1])]
        spheres = spheres[np.append(True, np.diff(spheres, axis=0).any(axis=1))]
        self.centres, self.radii, self.radius = spheres[:, :3].copy(), spheres[:, 3].copy(), radius
        self.geometry, reach = geometry, self.radii.max() + radius
        self._atoms = geometry.balls(self.centres, self.radii, self.radii.max())
        self._barred = geometry.balls(self.centres, self.radii + radius, reach)
        self._arcs = arcs = exposed_arcs(geometry, self.centres, self.radii + radius)
        counts = np.ceil(2 * arcs.half_angles * arcs.radii / _SAMPLE_STEP).astype(np.intp) + 2
        self._arc_of = np.repeat(np.arange(len(counts)), counts)
        steps = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[self._arc_of]
        shares = (2 * steps / (counts[self._arc_of] - 1) - 1) * (1 - _INSET)
        samples = arcs.at(self._arc_of, shares * arcs.half_angles[self._arc_of])
        self._samples = geometry.balls(samples, np.zeros(len(samples)), radius + _SAMPLE_STEP)

    def fits_above(self, points: HostArray, atoms: Indices) -> Mask:
        """Whether the probe can touch each of the `atoms` on the side that faces its point."""
        centres = self.centres[atoms]
        outward = points - centres
        scale = (self.radii[atoms] + self.radius) / np.sqrt(dots(outward, outward))
        return self._barred.holding(centres + scale[:, None] * outward, _ROUNDING) < 0

    def on_arcs(self, points: HostArray, within: float) -> HostArray:
        """The nearest place on an arc. It may be infinite if that is not `within` the distance."""
        found = self._samples.nearest(points, within + _SAMPLE_STEP)
        is_near, places = found >= 0, np.full(points.shape, np.inf)
        places[is_near] = self._arcs.nearest(self._arc_of[found[is_near]], points[is_near])
        return places

    def reaches(self, points: HostArray, nearest: Indices) -> Mask:
        """Whether points outside the atoms are in the solvent, given the `nearest` atom of each."""
        is_solvent = self.fits_above(points, nearest)
        rest = points[~is_solvent]
        offsets = self.on_arcs(rest, self.radius) - rest
        is_solvent[~is_solvent] = dots(offsets, offsets) <= self.radius**2
        return is_solvent

    def nearest_atoms(self, points: HostArray) -> tuple[Indices, HostArray]:
        """The atom whose sphere each point is least above, and that height, up to the probe's."""
        atoms = self._atoms.nearest(points, self.radius)
        heights = np.linalg.norm(points - self.centres[atoms], axis=1) - self.radii[atoms]
        return np.maximum(atoms, 0), np.where(atoms < 0, self.radius, heights)

    def depths(self, points: HostArray, enough: float) -> HostArray:
        """How far the points are from the solvent, up to `enough`; 0 or less for those in it."""
        own = self._atoms.holding(points, _ROUNDING)
        below = self.radii[own] - np.linalg.norm(points - self.centres[own], axis=1)
        depths, unsure = np.full(len(points), enough), (own < 0) | (below < enough)
        # From an atom's very centre, any direction will do.
        points = points[unsure] + _ROUNDING
        atoms, heights = self.nearest_atoms(points)
        is_open = (heights >= self.radius) | self.fits_above(points, atoms)
        to_arcs = np.linalg.norm(self.on_arcs(points, self.radius + enough) - points, axis=1)
        depths[unsure] = np.minimum(np.where(is_open, -heights, to_arcs - self.radius), enough)
        return depths
