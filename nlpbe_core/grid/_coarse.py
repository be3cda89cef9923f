"""A small open grid for fields that are weak, smooth and without a net charge."""

import math

from nlpbe_core.grid._axis import STENCIL_REACH, Axis, Padding
from nlpbe_core.grid._grid import Grid, Lattice, source_bounds

# The fewest cells that leave the whole core out of the wall's reach. A dipole has 1e-5 of its
# energy beyond that wall.
_PADDING = Padding(STENCIL_REACH, 150.0, power=2.5)


def coarsened(grid: Grid, spacing: float) -> Grid:
    """One that sees charge wherever the open `grid` does, with a core of `spacing` bohr."""
    lines = []
    for low, high in source_bounds(grid).T:
        # The first cells of the padding are hardly wider than the core's, and hold charge too.
        cells = max(math.ceil((high - low) / spacing) - 2, 2)
        lines.append(Axis.build((low + high - cells * spacing) / 2, spacing, cells + 1, _PADDING))
    return Grid(Lattice(tuple(lines), grid.inner.lowest_eps, is_cube=False), "open")
