"""The molecular surface on a grid.

Between two nodes a distance d apart, whose cells share the area A, the flux of the displacement is
link times the fall of the potential. Along a line it is 1 / eps that adds up, so with the share t
of the line in the solute,

    link = (A / 4 pi d) / (t / eps_solute + (1 - t) / eps)
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace, HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.grid import Axis, AxisModes, Grid, Modes, outer, whole
from nlpbe_core.model import MolecularSurface, survey
from nlpbe_core.solvers import Coarsening, Network


class SampledSurface:
    """All that does not depend on the permittivities, the ions or the charges. Fields are flat."""

    def __init__(self, space: ArraySpace, grid: Grid, surface: MolecularSurface) -> None:
        self.space, self.grid, self.surface = space, grid, surface
        self.size = math.prod(grid.shape)
        self.is_inside, access, self.crossings = survey(surface, grid.axes, grid.lattice.spacing)
        if not len(self.crossings.shares):
            raise InputError(
                f"At a spacing of {grid.spacing_angstrom:.3g} Å no point of the grid lies in the "
                "solute. Lower spacing, and check the radii."
            )
        self.access = space.upload(access.ravel())
        widths = [line.widths for line in grid.lattice.lines]
        self.volumes = space.xp.reshape(outer(space, widths), (-1,))
        self.coarsening = Coarsening(space, widths)
        # A / 4 pi d in the core, where all crossings are.
        self.vacuum_link = grid.lattice.spacing / (4 * math.pi)

    def crossing_links(self, eps_solute: float, eps: float) -> HostArray:
        """Return the conductances of the lines that cross the surface."""
        shares = self.crossings.shares
        return self.vacuum_link / (shares / eps_solute + (1 - shares) / eps)

    def network(self, eps_solute: float, eps: float) -> Network:
        """Return the network of all links, with those to the grounded wall."""
        lines, crossings, links, walls = self.grid.lattice.lines, self.crossings, [], []
        shape, across = self.grid.shape, self.crossing_links(eps_solute, eps) / self.vacuum_link
        for axis, line in enumerate(lines):
            permittivity = np.where(self.is_inside.ravel(), eps_solute, eps)
            along = crossings.axes == axis
            permittivity[np.minimum(crossings.inner, crossings.outer)[along]] = across[along]
            factors = [each.widths for each in lines]
            factors[axis], to_wall = (part / (4 * math.pi) for part in _conductances(line))
            fields = *self._along_axes(factors), self.space.upload(permittivity.reshape(shape))
            links.append(self._flat(lambda x, y, z, eps: x * (y * z) * eps, *fields))
            walls.append(eps * to_wall)
        ground = self._flat(
            lambda x, y, z, i, j, k: i * (y * z) + x * (j * z + y * k),
            *self._along_axes([line.widths for line in lines]),
            *self._along_axes(walls),
        )
        return Network(self.space, shape, links, ground)

    def vacuum_potential(self, charge: Array) -> Array:
        """Return the vacuum potential of charges on the nodes, by fast diagonalisation."""
        xp, modes = self.space.xp, self._modes
        green = 4 * math.pi / modes.squared_wave_numbers()
        return xp.reshape(modes.filter(xp.reshape(charge, self.grid.shape), green), (-1,))

    def falls(self, field: Array) -> HostArray:
        """Return the field at each crossing's inner node, less that at the outer."""
        return self.values_at(field, self.crossings.inner) - self.values_at(
            field, self.crossings.outer
        )

    def outflow(self, fluxes: HostArray) -> Array:
        """What each node loses by outward `fluxes` at the crossings: the transpose of `falls`."""
        nodes = np.concatenate([self.crossings.inner, self.crossings.outer])
        return self.on_nodes(nodes, np.concatenate([fluxes, -fluxes]))

    def values_at(self, field: Array, nodes: np.ndarray) -> HostArray:
        """A field's values on some nodes."""
        space = self.space
        taken = space.xp.take(field, space.upload(nodes.ravel(), space.xp.int64), axis=0)
        return space.to_host(taken).reshape(nodes.shape)

    def on_nodes(self, nodes: np.ndarray, values: HostArray) -> Array:
        """The field that sums `values` on their nodes: the transpose of `values_at`."""
        return self.space.upload(np.bincount(nodes.ravel(), values.ravel(), self.size))

    @functools.cached_property
    def _modes(self) -> Modes:
        axes = list(map(_axis_modes, self.grid.lattice.lines))
        return Modes(self.space, axes, whole(self.grid), self.space.xp.float64)

    def _along_axes(self, factors: list[HostArray]) -> tuple[Array, Array, Array]:
        x, y, z = self.space.upload_all(factors)
        return x[:, None, None], y[:, None], z

    def _flat(self, function: Callable[..., Array], *arrays: Array) -> Array:
        return self.space.xp.reshape(self.space.pointwise(function, *arrays), (-1,))


def _conductances(line: Axis) -> tuple[HostArray, HostArray]:
    """1 / d from each node to the next, and to a wall."""
    to_wall = np.zeros(len(line.nodes))
    to_wall[[0, -1]] = 1 / line.face_widths[[0, -1]]
    return np.append(1 / line.face_widths[1:-1], 0.0), to_wall


def _axis_modes(line: Axis) -> AxisModes:
    inverse, scale = 1 / line.face_widths, line.widths**-0.5
    band = np.diag(inverse[1:-1], 1)
    stiffness = np.diag(inverse[1:] + inverse[:-1]) - band - band.T
    values, vectors = np.linalg.eigh(scale[:, None] * stiffness * scale)
    return AxisModes(values, scale[:, None] * vectors)
