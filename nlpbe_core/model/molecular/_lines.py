"""Which nodes of a lattice are in the solute, and where the lines between nodes leave it.

A line leaves through an atom's sphere where the probe touches that, and else by entering the ball
of a probe on an arc. Either is a quadratic equation. The ball nearest to one estimate gives the
next, which converges like Newton's method, and always from the solvent's side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlpbe_core._arrays import HostArray, Indices
from nlpbe_core.model.molecular._arcs import dots
from nlpbe_core.model.molecular._probe import Mask, Probe
from nlpbe_core.model.molecular._surface import MolecularSurface

# In bohr. A step this short leaves an error of about its square.
_SETTLED = 1e-2
_MAX_STEPS = 12
_BATCH = 2**15


class Crossings(NamedTuple):
    """The lines from a node in the solute to a neighbour in the solvent.

    Attributes:
        inner, outer: the two nodes, as indices into the flattened lattice.
        axes: 0, 1 or 2 for a line along x, y or z.
        shares: how much of the line is in the solute.
        points: where it crosses the surface, in bohr.
    """

    inner: Indices
    outer: Indices
    axes: Indices
    shares: HostArray
    points: HostArray


class Survey(NamedTuple):
    """A surface on a lattice. `access` is the share of each node's cell that is open to ions."""

    is_inside: Mask
    access: HostArray
    crossings: Crossings


def survey(surface: MolecularSurface, axes: Sequence[HostArray], spacing: float) -> Survey:
    """On the product of `axes`, which are `spacing` bohr apart wherever the solute is."""
    probe, stern = surface.rolling_probe, surface.stern_bohr
    reach = max(probe.radius, stern + spacing / 2, spacing)
    heights, nearest = probe.geometry.heights(probe.centres, probe.radii, axes, reach)
    is_inside = heights < 0
    unsure = np.flatnonzero(~is_inside & (heights < probe.radius))
    for nodes in np.array_split(unsure, len(unsure) // _BATCH + 1):
        is_inside.flat[nodes] = ~probe.reaches(_positions(axes, nodes), nearest.flat[nodes])

    inner, outer, directions = _cut_lines(is_inside)
    starts, stops = _positions(axes, inner), _positions(axes, outer)
    lengths = np.linalg.norm(stops - starts, axis=1)
    lines = _Lines(starts, (stops - starts) / lengths[:, None], lengths)
    ends = _exits(probe, lines, nearest.flat[inner], nearest.flat[outer])
    crossings = Crossings(inner, outer, directions, ends / lengths, lines.at(ends))

    heights -= stern - spacing / 2
    access = np.clip(heights / spacing, 0.0, 1.0, out=heights)
    access[is_inside] = 0.0
    return Survey(is_inside, access, crossings)


class _Lines(NamedTuple):
    starts: HostArray
    directions: HostArray
    lengths: HostArray

    def at(self, distances: HostArray) -> HostArray:
        return self.starts + distances[:, None] * self.directions

    def some(self, which: Indices) -> "_Lines":
        return _Lines(self.starts[which], self.directions[which], self.lengths[which])

    def meet(self, centres: HostArray, radii: HostArray | float, side: int) -> HostArray:
        """The distance at which each enters (-1) or leaves (+1) its sphere; inf if it does not."""
        with np.errstate(invalid="ignore"):
            offsets = centres - self.starts
            ahead = dots(offsets, self.directions)
            found = ahead + side * np.sqrt(radii**2 - dots(offsets, offsets) + ahead**2)
            # A node on the surface itself must not be missed by rounding.
            is_on_line = (found > -1e-6) & (found < self.lengths + 1e-6)
        return np.where(is_on_line, np.clip(found, 0.0, self.lengths), np.inf)


def _exits(probe: Probe, lines: _Lines, at_start: Indices, at_stop: Indices) -> HostArray:
    """The distance along each line to the solvent. The atoms nearest to its two ends are given."""
    ends = _through_atom(probe, lines, at_start)
    rest = np.flatnonzero(np.isinf(ends) & (at_stop != at_start))
    ends[rest] = _through_atom(probe, lines.some(rest), at_stop[rest])
    rest = np.flatnonzero(np.isinf(ends))
    ends[rest] = _into_probe(probe, lines.some(rest))
    rest = np.flatnonzero(np.isinf(ends))
    ends[rest] = _by_halving(probe, lines.some(rest))
    return ends


def _through_atom(probe: Probe, lines: _Lines, atoms: Indices) -> HostArray:
    ends = lines.meet(probe.centres[atoms], probe.radii[atoms], 1)
    hits = np.flatnonzero(np.isfinite(ends))
    ends[hits[~probe.fits_above(lines.some(hits).at(ends[hits]), atoms[hits])]] = np.inf
    return ends


def _into_probe(probe: Probe, lines: _Lines) -> HostArray:
    ends, active = np.full(len(lines.lengths), np.inf), np.arange(len(lines.lengths))
    guesses = lines.lengths / 2
    for step in range(_MAX_STEPS):
        some = lines.some(active)
        balls = probe.on_arcs(some.at(guesses), probe.radius + lines.lengths.max(initial=0.0))
        ends[active] = found = np.minimum(some.meet(balls, probe.radius, -1), ends[active])
        # A line that misses the ball nearest to its middle tries that nearest to its far end.
        goes_on = np.where(np.isinf(found), step == 0, abs(found - guesses) > _SETTLED)
        active, guesses = active[goes_on], np.minimum(found, some.lengths)[goes_on]
        if not len(active):
            break
    return ends


def _by_halving(probe: Probe, lines: _Lines) -> HostArray:
    """Return the exits of the few lines that leave through a third atom, or graze the surface."""
    ends = lines.lengths / 2
    for step in range(2, 2 + _MAX_STEPS * bool(len(ends))):
        points = lines.at(ends)
        atoms, heights = probe.nearest_atoms(points)
        is_solvent, unsure = heights >= 0, (heights >= 0) & (heights < probe.radius)
        is_solvent[unsure] = probe.reaches(points[unsure], atoms[unsure])
        ends += np.where(is_solvent, -1, 1) * lines.lengths / 2**step
    return ends


def _cut_lines(is_inside: Mask) -> tuple[Indices, Indices, Indices]:
    """The solute never touches the lattice's sides, so rows may run on into each other."""
    flat, (_, rows, columns), parts = is_inside.ravel(), is_inside.shape, []
    for axis, stride in enumerate((rows * columns, columns, 1)):
        low = np.flatnonzero(flat[:-stride] != flat[stride:])
        parts.append([low + stride * ~flat[low], low + stride * flat[low], np.full(len(low), axis)])
    inner, outer, axes = np.hstack(parts)
    return inner, outer, axes


def _positions(axes: Sequence[HostArray], nodes: Indices) -> HostArray:
    indices = np.unravel_index(nodes, tuple(map(len, axes)))
    return np.column_stack([axis[index] for axis, index in zip(axes, indices, strict=True)])
