"""The discrete operator -div(eps grad), integrated over each cell.

    K[eps] = sum over axes of D^T (eps w) D

D is the staggered derivative along an axis, and w a face's area over its distance. K is symmetric
and positive definite. Each D acts as a dense matrix product, which every array library does fast.
"""

import math
from collections.abc import Sequence
from typing import Any

from nlpbe_core._arrays import Array, ArraySpace, HostArray
from nlpbe_core.grid._grid import Grid


def along(xp: Any, matrix: Array, field: Array, axis: int) -> Array:
    """Apply a matrix to one index of a three-dimensional field."""
    nx, ny, nz = field.shape
    if axis == 0:
        return xp.reshape(matrix @ xp.reshape(field, (nx, ny * nz)), (-1, ny, nz))
    if axis == 1:
        return matrix @ field
    return xp.reshape(xp.reshape(field, (nx * ny, nz)) @ matrix.mT, (nx, ny, -1))


def outer(space: ArraySpace, factors: Sequence[HostArray]) -> Array:
    """The field x_i y_j z_k."""
    x, y, z = (space.upload(factor) for factor in factors)
    return x[:, None, None] * (y[:, None] * z)


def face_axes(grid: Grid, axis: int) -> list[HostArray]:
    """The coordinates of the faces across `axis`."""
    return [line.faces if k == axis else line.nodes for k, line in enumerate(grid._lines)]


def face_weights(space: ArraySpace, grid: Grid, axis: int) -> Array:
    """w / 4 pi on the faces across `axis`."""
    factors = [line.widths for line in grid._lines]
    factors[axis] = 1 / (4 * math.pi * grid._lines[axis].face_widths)
    return outer(space, factors)


class GaussOperator:
    """K[eps] / 4 pi: from a potential to the free charge in each cell.

    `couplings` holds eps w / 4 pi on the faces across each axis, and sets the precision.
    """

    def __init__(self, space: ArraySpace, grid: Grid, couplings: Sequence[Array]) -> None:
        self._xp = space.xp
        self.couplings = couplings
        dtype = couplings[0].dtype
        self._derivatives = [space.upload(line.derivative, dtype) for line in grid._lines]

    def difference(self, phi: Array, axis: int) -> Array:
        """D phi, on the faces across `axis`."""
        return along(self._xp, self._derivatives[axis], phi, axis)

    def __call__(self, phi: Array) -> Array:
        charge = self._outflow(phi, 0)
        charge += self._outflow(phi, 1)
        charge += self._outflow(phi, 2)
        return charge

    def _outflow(self, phi: Array, axis: int) -> Array:
        flux = self.difference(phi, axis)
        flux *= self.couplings[axis]
        return along(self._xp, self._derivatives[axis].mT, flux, axis)


class VacuumOperator:
    """K[1] / 4 pi. Its weights factor along the axes, so it takes one product an axis, not two."""

    def __init__(self, space: ArraySpace, grid: Grid, volumes: Array) -> None:
        self._xp = space.xp
        self._volumes = volumes
        self._curvatures = [
            space.upload(line.stiffness / (4 * math.pi * line.widths[:, None]))
            for line in grid._lines
        ]

    def __call__(self, phi: Array) -> Array:
        charge = along(self._xp, self._curvatures[0], phi, 0)
        charge += along(self._xp, self._curvatures[1], phi, 1)
        charge += along(self._xp, self._curvatures[2], phi, 2)
        charge *= self._volumes
        return charge
