"""Coulomb's law from many charges to many points, and its transpose.

    g_p = sum over the charges A of  q_A / |r_p - R_A|

The points are sorted into boxes, and those into eighths. The charges that are far from a box, but
not from its parent, are summed at its Chebyshev nodes and interpolated. The rest go directly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from nlpbe_core._arrays import ArraySpace, HostArray
from nlpbe_core.model import host_geometry

# With 6 nodes a side, and charges 1.4 half-edges outside the box, g is good to 1e-4 or better.
_ORDER, _FAR = 6, 1.4
_NODES = chebyshev.chebpts1(_ORDER)
_TO_LAGRANGE = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_CUBE = np.stack(np.meshgrid(_NODES, _NODES, _NODES, indexing="ij"), axis=-1).reshape(-1, 3)
# Fewer points or charges than these do not repay the nodes.
_FEW_POINTS, _FEW_CHARGES = 10 * _ORDER**3, 100


class _Block(NamedTuple):
    """Some points and some charges, and the box that interpolates between them, if any."""

    points: NDArray[np.intp]
    charges: NDArray[np.intp]
    box: tuple[HostArray, HostArray] | None


class CoulombSum:
    """The Coulomb sum of charges at `centres`, none of which lies on one of the `points`."""

    def __init__(
        self, points: HostArray, centres: HostArray, space: ArraySpace | None = None
    ) -> None:
        self._coulomb, self._each = host_geometry().coulomb, (space or ArraySpace()).side_by_side
        self._points, self._centres = points, centres
        self._blocks = list(self._split(np.arange(len(points)), np.arange(len(centres))))

    def __call__(self, charges: HostArray) -> HostArray:
        """The potential at the points."""

        def of_block(block: _Block) -> HostArray:
            sources = self._centres[block.charges], charges[block.charges]
            values = self._coulomb(self._places(block), *sources)
            if block.box:
                x, yz = self._weights(block)
                values = np.einsum("ap,ap->p", x, values.reshape(_ORDER, -1) @ yz)
            return values

        potential = np.zeros(len(self._points))
        for block, values in zip(self._blocks, self._each(of_block, self._blocks), strict=True):
            potential[block.points] += values
        return potential

    def transpose(self, charges: HostArray) -> HostArray:
        """The potential at the centres, of charges on the points."""

        def of_block(block: _Block) -> HostArray:
            own = charges[block.points]
            if block.box:
                x, yz = self._weights(block)
                own = ((x * own) @ yz.T).ravel()
            return self._coulomb(self._centres[block.charges], self._places(block), own)

        potential = np.zeros(len(self._centres))
        for block, values in zip(self._blocks, self._each(of_block, self._blocks), strict=True):
            potential[block.charges] += values
        return potential

    def _split(self, points: NDArray[np.intp], charges: NDArray[np.intp]) -> Iterator[_Block]:
        places = self._points[points]
        middle, half = (places.max(axis=0) + places.min(axis=0)) / 2, np.ptp(places, axis=0) / 2
        gaps = np.maximum(abs(self._centres[charges] - middle) - half, 0.0)
        is_far = np.linalg.norm(gaps, axis=1) > _FAR * half.max()
        if is_far.sum() > _FEW_CHARGES and len(points) > _ORDER**3:
            yield _Block(points, charges[is_far], (middle, half + 1e-6))
            charges = charges[~is_far]
        if len(points) < _FEW_POINTS or len(charges) < 3 * _FEW_CHARGES:
            if len(charges):
                yield _Block(points, charges, None)
            return
        eighths = ((places > middle) & (half > 0.6 * half.max())) @ [1, 2, 4]
        for eighth in np.flatnonzero(np.bincount(eighths)):
            yield from self._split(points[eighths == eighth], charges)

    def _places(self, block: _Block) -> HostArray:
        """Where the block's charges are summed: at its nodes, or else at its points."""
        return block.box[0] + block.box[1] * _CUBE if block.box else self._points[block.points]

    def _weights(self, block: _Block) -> tuple[HostArray, HostArray]:
        """Of the nodes at each point: those along x, and the products of those along y and z."""
        assert block.box is not None
        scaled = (self._points[block.points] - block.box[0]) / block.box[1]
        x, y, z = (_TO_LAGRANGE.T @ chebyshev.chebvander(u, _ORDER - 1).T for u in scaled.T)
        return x, (y[:, None] * z).reshape(_ORDER**2, -1)
