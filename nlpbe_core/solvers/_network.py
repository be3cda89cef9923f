"""The seven-point operator of a lattice of conductances.

    (A x)_i = ground_i x_i + sum over the neighbours j of  link_ij (x_i - x_j)

Fields are flat, so that a neighbour is a fixed stride away and every pass is contiguous.
The link from the end of one row to the start of the next is zero.

Multigrid for a network, by joining cells in pairs along each axis.

A coarse link is the sum of the fine ones across its face, so a jump of any size in the conductances
is inherited, and every level has seven points. That sum is too stiff by the ratio of the distances
between the cells' middles, and is divided by it.

Only cells about as narrow as the narrowest are joined. A long, flat cell of a stretched grid thus
coarsens along its strong links alone, which are those along which a pointwise smoother smooths.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace, HostArray, Transfer, add_to_block
from nlpbe_core.grid import along

_DAMPING = 0.85
# In widths of the narrowest cell.
_WIDEST_PAIR = 3.0
_COARSEST = 220
# Jacobi sweeps before and after, on the finest level and on the others, where they are cheap.
_SWEEPS = (1, 2)


class Network:
    """`links[axis]` joins each node to the next along that axis, and `ground` to zero."""

    def __init__(
        self, space: ArraySpace, shape: tuple[int, ...], links: Sequence[Array], ground: Array
    ) -> None:
        self.space, self.shape, self.links, self.ground = space, shape, links, ground
        self.strides = shape[1] * shape[2], shape[2], 1
        self._size = shape[0] * shape[1] * shape[2]
        self._fused = space.network(self.strides, links, ground)
        # Single precision fits twice as many numbers into the cache.
        self._pieces = [
            slice(4 * piece.start, min(4 * piece.stop, self._size))
            for piece in space.slabs((-(-self._size // 4),))
        ]

    def astype(self, dtype: Any) -> "Network":
        """Return the network in another precision."""
        ground, *links = (self.space.xp.astype(part, dtype) for part in (self.ground, *self.links))
        return Network(self.space, self.shape, links, ground)

    def grounded(self, more: Array | None) -> tuple["Network", Array]:
        """Return the network with `more` conductance to zero, and its Jacobi smoother."""
        if more is None:
            return self, _DAMPING / self._diagonal
        ground, smoother = self.space.pointwise(
            lambda ground, diagonal, more: (ground + more, _DAMPING / (diagonal + more)),
            *(self.ground, self._diagonal, more),
        )
        return Network(self.space, self.shape, self.links, ground), smoother

    @functools.cached_property
    def _diagonal(self) -> Array:
        """All conductance at each node."""
        total = self.space.pointwise(lambda g, x, y, z: g + x + y + z, self.ground, *self.links)
        for stride, link in zip(self.strides, self.links, strict=True):
            total = add_to_block(total, (slice(stride, None),), link[: self._size - stride])
        return total

    def excess(self, x: Array, rhs: Array) -> Array:
        """A x - rhs."""
        if self._fused:
            return self._fused(x, rhs, None)
        excess = self(x)
        excess -= rhs
        return excess

    def swept(self, x: Array, rhs: Array, smoother: Array) -> Array:
        """x after a Jacobi sweep, in place where the library allows it. Use the return value."""
        if self._fused:
            return self._fused(x, rhs, smoother)
        change = self.excess(x, rhs)
        change *= smoother
        x -= change
        return x

    def __call__(self, x: Array) -> Array:
        if self._fused:
            return self._fused(x, None, None)
        # Differences first: in single precision, the weak links would be lost beside the strong.
        result = self.ground * x
        for piece in self._pieces:
            for stride, link in zip(self.strides, self.links, strict=True):
                stop = min(piece.stop, self._size - stride)
                if stop > piece.start:
                    low, high = slice(piece.start, stop), slice(piece.start + stride, stop + stride)
                    flux = x[low] - x[high]
                    flux *= link[low]
                    result = add_to_block(result, (low,), flux)
                    flux *= -1.0
                    result = add_to_block(result, (high,), flux)
        return result


class _Map:
    """One of the `matrices` along each axis of a flat field, in single precision."""

    def __init__(
        self, space: ArraySpace, matrices: Sequence[Array], fused: Transfer | None
    ) -> None:
        self._xp, self._matrices, self._fused = space.xp, matrices, fused
        self.shape = tuple(matrix.shape[0] for matrix in matrices)

    def __call__(self, field: Array, start: Array | None = None) -> Array:
        """The image, added to `start`, which may be overwritten."""
        if self._fused:
            return self._fused(field, start)
        xp, matrices = self._xp, self._matrices
        field = xp.reshape(field, tuple(matrix.shape[1] for matrix in matrices))
        # The last axis is the slowest to work on, and so gets the smallest array.
        shrinks = matrices[0].shape[0] < matrices[0].shape[1]
        for axis in (0, 1, 2) if shrinks else (2, 1, 0):
            field = along(xp, matrices[axis], field, axis)
        if start is None:
            return xp.reshape(field, (-1,))
        start += xp.reshape(field, (-1,))
        return start


class _Step(NamedTuple):
    """The maps that sum cells, spread minus their values, and pick each axis's outer links."""

    sums: _Map
    corrections: _Map
    picks: list[_Map]

    @classmethod
    def of(cls, space: ArraySpace, sums: list[HostArray], picks: list[HostArray]) -> "_Step":
        matrices = [*sums, -sums[0].T, sums[1].T, sums[2].T, *picks]
        uploaded = space.upload_all(matrices, space.xp.float32)

        def along_axes(*which: int) -> _Map:
            fused = space.transfer([matrices[k] for k in which])
            return _Map(space, [uploaded[k] for k in which], fused)

        links = [along_axes(6, 1, 2), along_axes(0, 7, 2), along_axes(0, 1, 8)]
        return cls(along_axes(0, 1, 2), along_axes(3, 4, 5), links)


class Coarsening:
    """The levels for cells of the given `widths` along x, y and z, in single precision."""

    def __init__(self, space: ArraySpace, widths: Sequence[HostArray]) -> None:
        self.space, self.steps = space, []
        limit = _WIDEST_PAIR * min(each.min() for each in widths)
        while math.prod(map(len, widths)) > _COARSEST:
            sums = [_pairs(each, limit) for each in widths]
            limit *= 2
            if all(len(matrix) == len(matrix.T) for matrix in sums):
                continue
            picks = [_picks(matrix, each) for matrix, each in zip(sums, widths, strict=True)]
            widths = [matrix @ each for matrix, each in zip(sums, widths, strict=True)]
            self.steps.append(_Step.of(space, sums, picks))

    def networks(self, finest: Network) -> list[Network]:
        """The network on every level."""
        levels = [finest]
        for sums, _, picks in self.steps:
            links = [pick(link) for pick, link in zip(picks, levels[-1].links, strict=True)]
            levels.append(Network(self.space, sums.shape, links, sums(levels[-1].ground)))
        return levels


class Multigrid:
    """A symmetric, positive approximation to the inverse of `levels[0]` with more `ground`."""

    def __init__(
        self, coarsening: Coarsening, levels: Sequence[Network], ground: Array | None
    ) -> None:
        grounds = [ground]
        for step in coarsening.steps:
            grounds.append(None if ground is None else step.sums(grounds[-1]))
        self._levels, self._smoothers = zip(*map(Network.grounded, levels, grounds), strict=True)
        self._coarsening, self.network = coarsening, self._levels[0]
        self._coarsest = _inverse(self._levels[-1])

    def inverse_diagonal(self) -> Array:
        """About 1 / all conductance at each node."""
        return self._smoothers[0]

    def __call__(self, rhs: Array, depth: int = 0) -> Array:
        if depth == len(self._coarsening.steps):
            return self._coarsest @ rhs
        network, smoother = self._levels[depth], self._smoothers[depth]
        step = self._coarsening.steps[depth]

        def smoothed(x: Array, sweeps: int) -> Array:
            for _ in range(sweeps):
                x = network.swept(x, rhs, smoother)
            return x

        sweeps = _SWEEPS[bool(depth)]
        x = smoothed(smoother * rhs, sweeps - 1)
        x = step.corrections(self(step.sums(network.excess(x, rhs)), depth + 1), x)
        return smoothed(x, sweeps)


def _pairs(widths: HostArray, limit: float) -> HostArray:
    """The matrix that sums neighbours whose joint width is within the limit."""
    groups: list[int] = []
    while (cell := len(groups)) < len(widths):
        is_pair = cell + 1 < len(widths) and widths[cell] + widths[cell + 1] <= limit
        groups += [groups[-1] + 1 if groups else 0] * (1 + int(is_pair))
    return np.equal.outer(np.arange(groups[-1] + 1), groups).astype(float)


def _picks(sums: HostArray, widths: HostArray) -> HostArray:
    last, joined = np.cumsum(sums.sum(axis=1)).astype(int)[:-1] - 1, sums @ widths
    matrix = np.zeros(sums.shape)
    ratios = (widths[last] + widths[last + 1]) / (joined[:-1] + joined[1:])
    matrix[np.arange(len(last)), last] = ratios
    return matrix


def _inverse(network: Network) -> Array:
    """Return the dense inverse. It is found on the host, in double precision, as it is so small."""
    space = network.space
    ground, *links = space.to_host(space.xp.stack([network.ground, *network.links])).astype(float)
    joins = np.zeros((len(ground), len(ground)))
    for stride, link in zip(network.strides, links, strict=True):
        joins += np.eye(len(ground), k=stride) * link[:, None]
    joins += joins.T
    matrix = np.diag(ground + joins.sum(axis=1)) - joins
    return space.upload(np.linalg.inv(matrix), space.xp.float32)
