"""Where the grid's points lie: the open grid around a cavity, and the grounded cube."""

import functools
import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._arrays import Block, HostArray
from nlpbe_core.errors import InputError, NLPBEWarning
from nlpbe_core.grid._axis import STENCIL_REACH, Axis, Padding
from nlpbe_core.grid._sharp import SHARP_PADDING, sharp_reach, sharp_spacing
from nlpbe_core.model import DEFAULT_DELTA, Cavity, MolecularSurface
from nlpbe_core.units import BOHR

BOUNDARIES = ("open", "dirichlet")
DEFAULT_MARGIN = 0.5
MAX_POINTS_PER_AXIS = 2048
MIN_POINTS_PER_AXIS = 2 * STENCIL_REACH + 3

# (lowest permittivity, padding). An ion's field outside the core holds energy in proportion to
# 1 / eps; each row keeps the error of that part below 0.003 q^2 kcal/mol.
_PADDINGS = (
    (25.0, Padding(12, 4e3 / BOHR)),
    (10.0, Padding(14, 1e4 / BOHR)),
    (1.0, Padding(16, 1e4 / BOHR)),
)
# Around a core this coarse, the first row's padding would hold most of the points. This one errs by
# up to 0.01 q^2 kcal/mol, which is little beside the error of such a core. Its cells start to grow
# sooner, so that the last are no wider, and hold the atmosphere of a dilute salt as well.
_COARSE_SPACING, _SHORT_PADDING = 0.75 / BOHR, Padding(9, 4e3 / BOHR, power=2.5)
_GROUNDED_WALL = Padding(1, 0.0)

# How far inside the cells that can hold charge an atom must lie.
_ATOM_CLEARANCE = 1.0 / BOHR
# The space between cavity and wall in a grounded cube of which the user gave no size.
_DEFAULT_WALL_GAP = 5.0 / BOHR
# For `coarsened`: the fewest cells that leave the whole core out of the wall's reach. A dipole has
# 1e-5 of its energy beyond that wall.
_WEAK_PADDING = Padding(STENCIL_REACH, 150.0, power=2.5)


class Lattice(NamedTuple):
    """What a grid is made of, in bohr.

    Attributes:
        lowest_eps: the lowest permittivity that its padding serves.
        is_cube: whether it follows the middle of the spheres' bounding box, and not their centroid.
        is_sharp: whether its padding suits only the stencil of a molecular surface.
        for_charges: whether it was made for point charges, whose solve then judges the spacing.
    """

    lines: tuple[Axis, ...]
    lowest_eps: float
    is_cube: bool
    is_sharp: bool = False
    for_charges: bool = False

    @property
    def spacing(self) -> float:
        """The distance between the points of the core."""
        return self.lines[0].spacing


@dataclass(frozen=True, eq=False)
class Grid:
    """A product of three axes, made by `Grid.around`. Fields are indexed [x, y, z]."""

    lattice: Lattice
    boundary: str

    @classmethod
    def around(
        cls,
        cavity: Cavity | MolecularSurface,
        *,
        spacing: float | None = None,
        margin: float = DEFAULT_MARGIN,
        length: float | None = None,
        ngrids: int | None = None,
        boundary: str | None = None,
        cover: Any = None,
        eps: float = 1.0,
    ) -> Self:
        """Return the grid for a cavity. All lengths are in ångström.

        By default an evenly spaced core covers the ion-exclusion surface, and ever wider cells
        lead out to a distant wall. The core moves with the centroid of the spheres.

        Args:
            spacing: of the core; by default the widest that resolves the cavity. Around a
                `MolecularSurface` it follows the solute's size.
            margin: how far the core reaches beyond the ion-exclusion surface and `cover`.
            length, ngrids: the edge and the points a side of a cube centred on the spheres'
                bounding box. One of the two is enough.
            boundary: "dirichlet" grounds the cube's walls, and is the default when a cube is
                given. "open" makes the cube the core, and is all that a `MolecularSurface` takes.
            cover: (n, 3) further points that the core must hold, if no cube is given.
                Solute charge outside the core is lost.
            eps: the lowest permittivity that the grid will be used with. A high one allows fewer
                cells outside the core.

        Raises:
            InputError: if the arguments contradict each other, or an axis would need more than
                2,048 points.
        """
        is_sharp = isinstance(cavity, MolecularSurface)
        boundary = "open" if is_sharp and boundary is None else boundary
        spacing, length, ngrids, boundary = checked_layout(spacing, length, ngrids, boundary)
        margin = _checks.number("margin", margin, at_least=0, unit="Å") / BOHR
        if isinstance(cavity, MolecularSurface):
            _check_open(boundary)
            step = sharp_spacing(cavity) if spacing is None else spacing / BOHR
        else:
            step = resolving_spacing(cavity) if spacing is None else spacing / BOHR
        is_cube = bool(length or ngrids) or boundary != "open"
        if not is_cube:
            corners, counts = _snug_core(cavity, step, margin, cover)
        else:
            corners, counts, step = _cube(cavity, step, length, ngrids)
        lowest_eps, padding = padding_for(eps) if boundary == "open" else (1.0, _GROUNDED_WALL)
        if is_sharp:
            lowest_eps, padding = 1.0, SHARP_PADDING
        elif step > _COARSE_SPACING and lowest_eps == _PADDINGS[0][0]:
            padding = _SHORT_PADDING
        lines = [
            Axis.build(float(corner), step, count, padding)
            for corner, count in zip(corners, counts, strict=True)
        ]
        return cls(Lattice(tuple(lines), lowest_eps, is_cube, is_sharp), boundary)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along x, y and z."""
        return tuple(len(line.nodes) for line in self.lattice.lines)

    @property
    def axes(self) -> tuple[HostArray, ...]:
        """The points' coordinates along x, y and z, in bohr."""
        return tuple(line.nodes for line in self.lattice.lines)

    @property
    def axes_angstrom(self) -> tuple[HostArray, ...]:
        """The points' coordinates along x, y and z, in ångström."""
        return tuple(nodes * BOHR for nodes in self.axes)

    @property
    def spacing_angstrom(self) -> float:
        """The distance between the points of the core."""
        return self.lattice.spacing * BOHR

    @functools.cached_property
    def volumes(self) -> HostArray:
        """Each point's cell volume in bohr^3: `(density * volumes).sum()` is a charge."""
        x, y, z = (line.widths for line in self.lattice.lines)
        return x[:, None, None] * (y[:, None] * z)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_lines" in state:  # the oldest pickles; later ones say "inner"
            lattice = Lattice(state["_lines"], state["_lowest_eps"], state["_is_cube"])
        else:
            lattice = state.get("lattice") or state["inner"]
        vars(self).update(lattice=lattice, boundary=state["boundary"])

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self.shape))
        return f"<Grid {shape}, spacing {self.spacing_angstrom:.3g} Å, {self.boundary}>"


def checked_layout(
    spacing: Any, length: Any, ngrids: Any, boundary: Any
) -> tuple[float | None, float | None, int | None, str]:
    """The four options that lay a grid out, checked against each other; the boundary resolved."""
    if spacing is not None:
        spacing = _checks.number("spacing", spacing, above=0, unit="Å")
    if length is not None:
        length = _checks.number("length", length, above=0, unit="Å")
    if ngrids is not None:
        ngrids = _checks.whole_number("ngrids", ngrids, at_least=MIN_POINTS_PER_AXIS)
    if spacing and length and ngrids and abs(length / (ngrids - 1) / spacing - 1) > 0.01:
        raise InputError(
            f"length={length:g} and ngrids={ngrids} mean a spacing of {length / (ngrids - 1):.4g} "
            f"Å, but spacing={spacing:g}. Give at most two of the three."
        )
    if boundary is None:
        boundary = "dirichlet" if length or ngrids else "open"
    return spacing, length, ngrids, _checks.choice("boundary", boundary, BOUNDARIES)


def padding_for(eps: float) -> tuple[float, Padding]:
    """The row of the table above that serves the permittivity `eps`."""
    eps = _checks.number("eps", eps, at_least=1)
    return next(row for row in _PADDINGS if eps >= row[0])


def resolving_spacing(cavity: Cavity) -> float:
    """The spacing, in bohr, that keeps the energy within about 0.02 kcal/mol of its limit.

    It depends on radii alone, never on positions, so that it stays put while atoms move.
    """
    smallest = cavity.radii_bohr.min() * BOHR
    # The nearer the edge is to a nucleus, the stronger the field in it.
    for_default_edge = np.interp(smallest, [0.9, 1.3, 2.0, 2.45], [0.12, 0.2, 0.22, 0.3])
    return float(for_default_edge) * min(cavity.delta_bohr * BOHR / DEFAULT_DELTA, 1.0) / BOHR


def check_fit(grid: Grid, cavity: Cavity | MolecularSurface) -> None:
    """Refuse a grid that does not hold the cavity, and warn of one too coarse for it."""
    step = grid.lattice.spacing
    if isinstance(cavity, MolecularSurface):
        _check_open(grid.boundary)
    elif grid.lattice.is_sharp:
        raise InputError("This grid was made for a MolecularSurface. Make one around the Cavity.")
    if not _holds(grid, cavity):
        # Beside a grounded wall the stencil's reach is lost to the solute as well.
        lost = STENCIL_REACH * step if grid.boundary == "dirichlet" else 0.0
        reach = np.maximum(_outer_radii(cavity, step), _ATOM_CLEARANCE + lost)
        length = math.ceil(2 * _half_edge(cavity, reach) * BOHR + 0.01)
        raise InputError(
            f"The box cuts the cavity, or leaves too few points between an atom and a wall. "
            f"At this spacing, length={length} Å with ngrids={math.ceil(length / BOHR / step) + 1} "
            "would hold it. Or leave length and ngrids out for the automatic grid."
        )
    if message := coarse_spacing_warning(grid, cavity):
        warnings.warn(message, NLPBEWarning, stacklevel=3)


def for_charges(grid: Grid) -> Grid:
    """Return the grid, marked as one whose spacing the solve for point charges will judge."""
    return replace(grid, lattice=grid.lattice._replace(for_charges=True))


def coarse_spacing_warning(grid: Grid, cavity: Cavity | MolecularSurface) -> str | None:
    """What to tell the user if the grid is far from resolving the cavity, for any solute."""
    if grid.lattice.for_charges or isinstance(cavity, MolecularSurface):
        return None
    step, needed = grid.lattice.spacing, resolving_spacing(cavity)
    if step <= 1.7 * needed:
        return None
    return (
        f"A spacing of {step * BOHR:.3g} Å is too coarse for this cavity, which needs "
        f"{needed * BOHR:.2g} Å. Lower spacing, or raise ngrids."
    )


def near_wall_warning(grid: Grid, eps: float, charge: float) -> str | None:
    """What to tell the user if the grid ends too soon for the field of a charged solute."""
    if abs(charge) < 0.5:
        return None
    if grid.boundary == "dirichlet":
        problem = (
            "the grounded (Dirichlet) wall of the box screens it: the energy comes out too low and "
            "the effect of dilute salt is lost. Use boundary='open', or leave length and ngrids out"
        )
    elif eps < grid.lattice.lowest_eps:
        problem = (
            "the grid was made for a higher permittivity, which costs up to 0.08 q^2 / eps "
            f"kcal/mol. Make it with Grid.around(cavity, eps={eps:g})"
        )
    else:
        return None
    return f"The solute has a charge of {round(charge, 1):+g} e, and {problem}."


def anchor_weights(grid: Grid, cavity: Cavity) -> HostArray:
    """How far the lattice moves for a unit move of each sphere along each axis: (spheres, 3)."""
    centres = cavity.centres_bohr
    if not grid.lattice.is_cube:
        return np.full(centres.shape, 1 / len(centres))
    # Spheres that are level at the outside share the part equally.
    ends = (np.abs(centres - end) < 1e-8 for end in (centres.min(axis=0), centres.max(axis=0)))
    return np.sum([at_end / (2 * at_end.sum(axis=0)) for at_end in ends], axis=0)


def following(grid: Grid, old: Cavity, new: Cavity) -> Grid:
    """The grid made for `old`, with the same points, moved with its anchor to `new`."""
    before, after = ((anchor_weights(grid, c) * c.centres_bohr).sum(axis=0) for c in (old, new))
    lines = tuple(
        replace(line, nodes=line.nodes + shift, faces=line.faces + shift)
        for line, shift in zip(grid.lattice.lines, after - before, strict=True)
    )
    return with_lines(grid, lines)


def with_lines(grid: Grid, lines: Iterable[Axis]) -> Grid:
    """Return this kind of grid on other axes."""
    return replace(grid, lattice=grid.lattice._replace(lines=tuple(lines)))


def whole(grid: Grid) -> Block:
    """The block of all nodes."""
    return tuple(slice(0, count) for count in grid.shape)


def block_around(grid: Grid, cavity: Cavity, gap: float, extra: int = 0) -> Block:
    """The nodes within `gap` bohr of the spheres' bounding box, and `extra` more on each side."""
    reach, block = cavity.radii_bohr[:, None] + gap, []
    lows, highs = (cavity.centres_bohr - reach).min(0), (cavity.centres_bohr + reach).max(0)
    for nodes, low, high in zip(grid.axes, lows, highs, strict=True):
        start, stop = np.searchsorted(nodes, [low, high]).tolist()
        block.append(slice(max(start - extra, 0), min(max(stop, start + 1) + extra, len(nodes))))
    return tuple(block)


def source_bounds(grid: Grid) -> HostArray:
    """The (2, 3) corners, in bohr, of the box in which the grid sees solute charge."""
    return np.array([line.nodes[line.source][[0, -1]] for line in grid.lattice.lines]).T


def _check_open(boundary: str) -> None:
    if boundary != "open":
        raise InputError(
            "The molecular surface is solved in open space only. Leave boundary out, or set it "
            "to 'open'; a cube of length and ngrids is then the grid's core."
        )


def _holds(grid: Grid, cavity: Cavity | MolecularSurface) -> bool:
    centres, outer = cavity.centres_bohr, _outer_radii(cavity, grid.lattice.spacing)[:, None]
    if isinstance(cavity, MolecularSurface):
        # Every line that crosses the surface must be one of the core's.
        cores = [line.nodes[line.widths == line.spacing][[0, -1]] for line in grid.lattice.lines]
        low, high = np.transpose(cores)
        return bool(np.all(centres - outer >= low) and np.all(centres + outer <= high))
    even = [line.nodes[line.widths < 1.5 * line.spacing] for line in grid.lattice.lines]
    low, high = source_bounds(grid)
    return bool(
        np.all(centres - outer >= [nodes[0] for nodes in even])
        and np.all(centres + outer <= [nodes[-1] for nodes in even])
        and np.all(centres - _ATOM_CLEARANCE >= low)
        and np.all(centres + _ATOM_CLEARANCE <= high)
    )


def _outer_radii(cavity: Cavity | MolecularSurface, step: float) -> HostArray:
    """Where the cavity's edge has all but ended."""
    if isinstance(cavity, MolecularSurface):
        return cavity.radii_bohr + step / 2
    return cavity.radii_bohr + 2 * cavity.delta_bohr


def _middle(cavity: Cavity | MolecularSurface) -> HostArray:
    return (cavity.centres_bohr.min(axis=0) + cavity.centres_bohr.max(axis=0)) / 2


def _half_edge(cavity: Cavity | MolecularSurface, reach: HostArray) -> float:
    return float((np.abs(cavity.centres_bohr - _middle(cavity)) + reach[:, None]).max())


def _snug_core(
    cavity: Cavity | MolecularSurface, step: float, margin: float, cover: Any
) -> tuple[HostArray, list[int]]:
    """The low corner and point counts of the smallest core on the lattice through the centroid."""
    centres = cavity.centres_bohr
    if isinstance(cavity, MolecularSurface):
        reach = np.maximum(sharp_reach(cavity, margin), cavity.radii_bohr + step)
    else:
        ions = cavity.radii_bohr + cavity.stern_bohr + margin
        reach = np.maximum(ions, _outer_radii(cavity, step))
    points = np.vstack([centres - reach[:, None], centres + reach[:, None]])
    if cover is not None:
        extra = _checks.positions("cover", cover) / BOHR
        points = np.vstack([points, extra - margin, extra + margin])
    anchor = centres.mean(axis=0)
    # The slack keeps rounding from deciding the count when a round input lands on a node.
    low = np.floor((points.min(axis=0) - anchor) / step + 1.234e-4)
    high = np.ceil((points.max(axis=0) - anchor) / step - 1.234e-4)
    return anchor + step * low, [_checked_count(count) for count in high - low + 1]


def _cube(
    cavity: Cavity | MolecularSurface, step: float, length: float | None, ngrids: int | None
) -> tuple[HostArray, list[int], float]:
    """The low corner, point counts and spacing of a cube centred on the bounding box."""
    if length is not None:
        edge = length / BOHR
    elif ngrids is not None:
        edge = step * (ngrids - 1)
    else:
        edge = (
            2 * step * math.ceil(_half_edge(cavity, cavity.radii_bohr + _DEFAULT_WALL_GAP) / step)
        )
    count = _checked_count(ngrids or max(np.ceil(edge / step - 1e-6) + 1, MIN_POINTS_PER_AXIS))
    return _middle(cavity) - edge / 2, [count] * 3, edge / (count - 1)


def _checked_count(count: float) -> int:
    if count > MAX_POINTS_PER_AXIS:
        raise InputError(
            f"The grid would need {count:.6g} points along one axis, which cannot fit in memory; "
            f"the limit is {MAX_POINTS_PER_AXIS}. Use a larger spacing or a smaller ngrids, and "
            "check the unit of the coordinates."
        )
    return int(count)


def coarsened(grid: Grid, spacing: float) -> Grid:
    """Return a small open grid for fields that are weak, smooth and without a net charge.

    It sees charge wherever the open `grid` does, and its core has `spacing` bohr.
    """
    lines = []
    for low, high in source_bounds(grid).T:
        # The first cells of the padding are hardly wider than the core's, and hold charge too.
        cells = max(math.ceil((high - low) / spacing) - 2, 2)
        lines.append(
            Axis.build((low + high - cells * spacing) / 2, spacing, cells + 1, _WEAK_PADDING)
        )
    return Grid(Lattice(tuple(lines), grid.lattice.lowest_eps, is_cube=False), "open")
