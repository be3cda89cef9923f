"""The seven-point operator of a lattice of conductances.

    (A x)_i = ground_i x_i + sum over the neighbours j of  link_ij (x_i - x_j)

Fields are flat, so that a neighbour is a fixed stride away and every pass is contiguous.
The link from the end of one row to the start of the next is zero.
"""

from collections.abc import Sequence
from typing import Any

from nlpbe_core._arrays import Array, ArraySpace, add_to_block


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
        """In another precision."""
        ground, *links = (self.space.xp.astype(part, dtype) for part in (self.ground, *self.links))
        return Network(self.space, self.shape, links, ground)

    def grounded(self, more: Array) -> "Network":
        """With `more` added to the conductances to zero."""
        return Network(self.space, self.shape, self.links, self.ground + more)

    def diagonal(self) -> Array:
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
