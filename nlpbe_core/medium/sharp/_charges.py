"""Point charges as a sampled surface sees them: by their vacuum potential, in two forms.

At the crossings it is exact. On the nodes it is the lattice's own, of the charges spread over
nearby nodes of the solute. Its flux through the surface then obeys Gauss's law exactly.
"""

import numpy as np

from nlpbe_core._arrays import Array, HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.medium.sharp._coulomb import CoulombSum
from nlpbe_core.medium.sharp._lattice import SampledSurface
from nlpbe_core.units import BOHR

_STENCIL = np.indices((4, 4, 4)).reshape(3, -1).T - 1
# In spacings: the width of the bell that the weights start from.
_WIDTH = 0.6
# Beside the surface, few nodes may be left. The quadrupole then gives way first, then the dipole.
_SLACK = np.diag([0.0] + [1e-6] * 3 + [1e-3] * 5)
_MONOPOLE = np.eye(9)[:, :1]
_BATCH = 128
_SHALLOWEST = 0.01 / BOHR


class SampledCharges:
    """`charges` at `centres`, in bohr.

    Attributes:
        at_crossings: their exact potential there.
        on_nodes: the lattice's.
        fluxes: the lattice's flux through each crossing, outward.
    """

    def __init__(self, sampled: SampledSurface, centres: HostArray, charges: HostArray) -> None:
        self.sampled, self.centres, self.charges = sampled, centres, charges
        self._is_held = _held(sampled, centres, charges)
        nodes, weights = _spread(sampled, centres[self._is_held])
        lost = np.flatnonzero(self._is_held)[~weights.any(axis=1)]
        if len(charged := lost[charges[lost] != 0]):
            raise InputError(
                f"At a spacing of {sampled.grid.spacing_angstrom:.3g} Å, no point of the grid lies "
                f"in the solute near charge {charged[0]}. Lower spacing, or enlarge that atom."
            )
        self._is_held[lost] = False
        self._nodes, self._weights = (part[weights.any(axis=1)] for part in (nodes, weights))
        held = charges[self._is_held]
        self._sum = CoulombSum(sampled.crossings.points, centres[self._is_held], sampled.space)
        self.at_crossings = self._sum(held)
        spread = sampled.on_nodes(self._nodes, self._weights * held[:, None])
        self.on_nodes = sampled.vacuum_potential(spread)
        self.fluxes = sampled.vacuum_link * sampled.falls(self.on_nodes)

    @property
    def unheld(self) -> np.ndarray:
        """The points that are not in the solute. None of them has a charge."""
        return np.flatnonzero(~self._is_held)

    def pull_back(self, by_crossings: HostArray, by_nodes: Array) -> HostArray:
        """From derivatives by `at_crossings` and `on_nodes` to those by the charges."""
        sampled, result = self.sampled, np.zeros(len(self.charges))
        near = sampled.values_at(sampled.vacuum_potential(by_nodes), self._nodes)
        result[self._is_held] = self._sum.transpose(by_crossings) + (near * self._weights).sum(1)
        return result


def _held(sampled: SampledSurface, centres: HostArray, charges: HostArray) -> np.ndarray:
    """Which points are in the solute. Any that has a charge must be."""
    is_held = sampled.surface.rolling_probe.depths(centres, _SHALLOWEST) >= _SHALLOWEST
    if len(outside := np.flatnonzero(~is_held & (charges != 0))):
        place = ", ".join(f"{x:.3f}" for x in centres[outside[0]] * BOHR)
        raise InputError(
            f"Charge {outside[0]} (counted from 0), at ({place}) Å, lies on or outside the "
            "molecular surface, where its energy has no bound. Give its atom a radius, or check "
            "that charges and atoms have the same coordinates."
        )
    return is_held


def _spread(sampled: SampledSurface, centres: HostArray) -> tuple[np.ndarray, HostArray]:
    """Return 64 nodes for each point, and weights on those in the solute.

    They are the least change to a bell that has the point's potential up to the quadrupole.
    """
    grid, all_nodes, all_weights = sampled.grid, [], []
    for some in np.array_split(centres, len(centres) // _BATCH + 1):
        cells = [np.searchsorted(axis, x) - 1 for axis, x in zip(grid.axes, some.T, strict=True)]
        indices = [cell[:, None] + steps for cell, steps in zip(cells, _STENCIL.T, strict=True)]
        x, y, z = (
            (axis[index] - own[:, None]) / grid.lattice.spacing
            for axis, index, own in zip(grid.axes, indices, some.T, strict=True)
        )
        nodes = np.ravel_multi_index(indices, grid.shape)
        bell = np.exp(-(x * x + y * y + z * z) / (2 * _WIDTH**2)) * sampled.is_inside.flat[nodes]
        total = bell.sum(axis=1, keepdims=True)
        bell /= np.where(total, total, 1.0)
        quadrupoles = x * y, x * z, y * z, x * x - y * y, 2 * z * z - x * x - y * y
        harmonics = np.stack([np.ones_like(x), x, y, z, *quadrupoles], axis=1)
        weighted = harmonics * bell[:, None]
        moments = weighted @ harmonics.mT + _SLACK
        moments[:, 0, 0] = 1.0  # also where no node is left
        all_nodes.append(nodes)
        all_weights.append((np.linalg.solve(moments, _MONOPOLE).mT @ weighted)[:, 0])
    return np.concatenate(all_nodes), np.concatenate(all_weights)
