"""The few array operations that the Array API standard leaves to each library."""

import contextlib
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""An array of any Array API namespace, on any device."""

HostArray: TypeAlias = NDArray[np.float64]
Block: TypeAlias = tuple[slice, ...]

_CACHED_POINTS = 15_000


class ArraySpace:
    """An Array API namespace and a device: where the fields live.

    The methods work for any namespace. A backend overrides those that it can do natively.
    """

    def __init__(self, xp: Any = np, device: Any = None) -> None:
        self.xp = xp
        self.device = device

    def upload(self, values: Any, dtype: Any = None) -> Array:
        """Host values as an array on the device, in double precision unless told otherwise."""
        dtype = self.xp.float64 if dtype is None else dtype
        return self.xp.asarray(np.asarray(values, order="C"), dtype=dtype, device=self.device)

    def to_host(self, array: Array) -> HostArray:
        """The array's values in NumPy. The two may share memory."""
        return cast(HostArray, np.from_dlpack(array, device="cpu"))

    def full(self, shape: tuple[int, ...], value: float) -> Array:
        """A new double-precision array."""
        return self.xp.full(shape, value, dtype=self.xp.float64, device=self.device)

    def scalar(self, array: Array) -> float:
        """Read one number. A GPU must stop and wait for this, so every read goes through here."""
        return float(array)

    def dot(self, left: Array, right: Array) -> Array:
        """The inner product of two fields, left on the device as a 0-d array."""
        return self.xp.vecdot(self.xp.reshape(left, (-1,)), self.xp.reshape(right, (-1,)))

    def erfc(self, array: Array) -> Array:
        """The complementary error function."""
        from scipy.special import erfc

        return self.upload(erfc(self.to_host(array)))

    def sphere_product(
        self,
        axes: Sequence[HostArray],
        centres: HostArray,
        radii: HostArray,
        delta: float,
        tapered: bool,
    ) -> Array | None:
        """A fused kernel for the cavity's product over spheres; None for the portable one."""
        return None

    def slabs(self, shape: tuple[int, ...]) -> list[slice]:
        """Pieces of a field's first axis, for long chains of pointwise operations.

        NumPy makes one pass over memory for each, and is quicker on pieces that stay in the cache.
        """
        rows = max(_CACHED_POINTS // math.prod(shape[1:]), 1) if self.xp is np else shape[0]
        return [slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows)]

    def memory_bytes(self) -> float:
        """The size of the memory that holds the fields."""
        limits = [math.inf]
        with contextlib.suppress(AttributeError, OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        # A container's limit; the file says "max" where there is none.
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
        return min(limits)


def add_to_block(field: Array, block: Block, values: Array) -> Array:
    """`field[block] += values`, in place where the library allows it. Use the return value."""
    if isinstance(field, np.ndarray):  # spares small blocks the general route's overhead
        field[block] += values
        return field
    from array_api_extra import at

    return at(field, block).add(values)


def multiply_block(field: Array, block: Block, values: Array) -> Array:
    """`field[block] *= values`, in place where the library allows it. Use the return value."""
    from array_api_extra import at

    return at(field, block).multiply(values)
