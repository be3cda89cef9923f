"""Functions of the Laplacian, by fast diagonalisation.

K[1] is a sum of three one-dimensional operators, so the eigenvectors of each axis diagonalise it:
one small eigenproblem an axis, then three matrix products each way, for any number of points.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace, Block, HostArray
from nlpbe_core.grid._axis import Axis
from nlpbe_core.grid._grid import Grid, whole


class AxisModes(NamedTuple):
    """Squared wave numbers in rising order, and the modes as columns over the axis's nodes."""

    values: HostArray
    vectors: HostArray

    def below(self, limit: float) -> "AxisModes":
        """The smooth ones; at least one."""
        count = max(int(np.searchsorted(self.values, limit)), 1)
        return AxisModes(self.values[:count], self.vectors[:, :count])


def axis_modes(line: Axis, part: slice = slice(None)) -> AxisModes:
    """The modes that vanish outside `part`."""
    scale = line.widths[part] ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * line.stiffness[part, part] * scale)
    columns = np.zeros((len(line.nodes), len(values)))
    # Numbers this small would make subnormal products, which some processors crawl on.
    columns[part] = np.where(np.abs(vectors) < 1e-14, 0.0, scale[:, None] * vectors)
    return AxisModes(values, columns)


class Modes:
    """The products of three axes' modes, on a block of the nodes."""

    def __init__(
        self, space: ArraySpace, axes: Sequence[AxisModes], block: Block, dtype: Any
    ) -> None:
        self._space, self._axes, self._dtype = space, axes, dtype
        self.vectors = [axis.vectors[part] for axis, part in zip(axes, block, strict=True)]

    @functools.cached_property
    def _to_modes(self) -> list[Array]:
        return self._space.upload_all(self.vectors, self._dtype)

    @functools.cached_property
    def _to_nodes(self) -> list[Array]:
        return self._space.upload_all([vectors.T for vectors in self.vectors], self._dtype)

    def squared_wave_numbers(self) -> Array:
        """The eigenvalue of -lap for each mode."""
        x, y, z = self._space.upload_all([axis.values for axis in self._axes], self._dtype)
        return x[:, None, None] + (y[:, None] + z)

    def analyse(self, charge: Array) -> Array:
        """The amplitudes of the charges in the block's cells."""
        return self._transform(charge, self._to_modes)

    def synthesise(self, amplitudes: Array) -> Array:
        """The sum of the modes on the block."""
        return self._transform(amplitudes, self._to_nodes)

    def filter(self, charge: Array, weights: Array) -> Array:
        """Both, with each amplitude weighted."""
        amplitudes = self.analyse(charge)
        amplitudes *= weights
        return self.synthesise(amplitudes)

    def _transform(self, field: Array, matrices: Sequence[Array]) -> Array:
        # Each product moves the index that it transforms to the end. All three are then single
        # large products, and the indices come back round to their order.
        xp = self._space.xp
        for matrix in matrices:
            field = self._space.tall_product(xp.reshape(field, (matrix.shape[0], -1)).mT, matrix)
        return xp.reshape(field, tuple(matrix.shape[1] for matrix in matrices))


class SpectralInverse:
    """The exact inverse of (K[1] + kappa^2 volumes) / 4 pi, in the precision `dtype`."""

    def __init__(self, space: ArraySpace, grid: Grid, kappa_squared: float, dtype: Any) -> None:
        self._modes = Modes(space, list(map(axis_modes, grid.lattice.lines)), whole(grid), dtype)
        self._green = 4 * math.pi / (self._modes.squared_wave_numbers() + kappa_squared)

    def __call__(self, charge: Array) -> Array:
        return self._modes.filter(charge, self._green)
