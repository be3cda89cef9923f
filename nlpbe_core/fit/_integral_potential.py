"""The paper's two ways to the solute's potential: one Coulomb integral a point and function.

df-eri   phi_sol(r) = sum_A Z_A / |r - R_A| - sum_P c_P (r|P)
exact    phi_sol(r) = sum_A Z_A / |r - R_A| - sum_ij D_ij (r|ij)
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from nlpbe_core._arrays import Array, HostArray
from nlpbe_core.backend import Backend
from nlpbe_core.fit._density_fit import DensityFit
from nlpbe_core.fit._solute import Solute
from nlpbe_core.grid import Grid
from nlpbe_core.medium import Medium
from nlpbe_core.solutes import SolutePotential, point_charge_potential, vacuum_radius

# So many fields share one pass over the integrals.
_BATCH = 8
_POINTS_AT_ONCE = 2**15


class IntegralPotential:
    """Two-centre integrals for the density of `fit`; without one, three-centre integrals.

    Args:
        max_memory: the MB that the integrals may take.
    """

    def __init__(
        self,
        solute: Solute,
        fit: DensityFit | None,
        medium: Medium,
        backend: Backend,
        max_memory: float,
    ) -> None:
        # Raises if the solvent reaches a nucleus, whose potential no grid resolves.
        vacuum_radius(medium.cavity, solute.centres[solute.real_atoms])
        self._fit, self._xp, self._shape = fit, backend.xp, medium.grid.shape
        points = np.stack(np.meshgrid(*medium.grid.axes, indexing="ij"), axis=-1).reshape(-1, 3)
        self._nuclei = backend.upload(_nuclear_potential(solute, medium.grid, points))
        room = max_memory - (points.nbytes + 3 * _BATCH * 8 * len(points)) / 1e6
        if fit is None:
            self._integrals = backend.pair_potentials(solute.mol, points, room)
        else:
            self._integrals = backend.function_potentials(fit.auxmol, points, room)

    def of_solute(self, density: HostArray) -> SolutePotential:
        """The potential of the nuclei and a total density."""
        potential = self._nuclei + next(self.of_changes(density[None]))
        return SolutePotential(potential, lambda: potential)

    def of_changes(self, densities: HostArray) -> Iterator[Array]:
        """The potential of each of a stack of symmetric matrices, without the nuclei."""
        coefficients = self._fit.coefficients(densities) if self._fit else densities
        for start in range(0, len(coefficients), _BATCH):
            potentials = self._integrals.evaluate(-coefficients[start : start + _BATCH])
            for index in range(potentials.shape[0]):
                yield self._xp.reshape(potentials[index, :], self._shape)

    def fock(self, grid_charges: Iterable[Array]) -> HostArray:
        """For each set of charges on the grid, the matrix of an electron's energy in its field."""
        xp, remaining, parts = self._xp, iter(grid_charges), []
        while batch := [xp.reshape(q, (-1,)) for q in itertools.islice(remaining, _BATCH)]:
            parts.append(-self._integrals.transpose(xp.stack(batch)))
        derivatives = np.concatenate(parts)
        return self._fit.transpose(derivatives) if self._fit else derivatives


def _nuclear_potential(solute: Solute, grid: Grid, points: HostArray) -> HostArray:
    """Finite also where a nucleus lies on a point; eps is 1 there, so the value cancels."""
    blocks = np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE)
    parts = [point_charge_potential(grid, solute.centres, solute.charges, b) for b in blocks]
    return np.concatenate(parts).reshape(grid.shape)
