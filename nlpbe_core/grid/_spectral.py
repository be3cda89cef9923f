"""The exact inverse of (K[1] + kappa^2 volumes) / 4 pi, by fast diagonalisation.

K[1] is a sum of three one-dimensional operators, so the eigenvectors of each axis diagonalise it:
one small eigenproblem an axis, then six matrix products a solve, for any number of points.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace
from nlpbe_core.grid._grid import Grid


class SpectralInverse:
    """From the charge in each cell to its screened vacuum potential, in the precision `dtype`."""

    def __init__(self, space: ArraySpace, grid: Grid, kappa_squared: float, dtype: Any) -> None:
        self._xp = space.xp
        self._to_modes, self._to_nodes, eigenvalues = [], [], []
        for line in grid._lines:
            scale = line.widths**-0.5
            values, vectors = np.linalg.eigh(scale[:, None] * line.stiffness * scale)
            # Numbers this small would make subnormal products, which some processors crawl on.
            vectors = np.where(np.abs(vectors) < 1e-14, 0.0, scale[:, None] * vectors)
            self._to_modes.append(space.upload(vectors, dtype))
            self._to_nodes.append(space.upload(vectors.T, dtype))
            eigenvalues.append(space.upload(values, dtype))
        x, y, z = eigenvalues
        self._green = 4 * math.pi / (x[:, None, None] + (y[:, None] + (z + kappa_squared)))

    def __call__(self, charge: Array) -> Array:
        modes = self._transform(charge, self._to_modes)
        modes *= self._green
        return self._transform(modes, self._to_nodes)

    def _transform(self, field: Array, matrices: Sequence[Array]) -> Array:
        # Each product moves the index that it transforms to the end. All three are then single
        # large products, and the indices come back round to their order.
        shape = field.shape
        for matrix in matrices:
            field = self._xp.reshape(field, (matrix.shape[0], -1)).mT @ matrix
        return self._xp.reshape(field, shape)
