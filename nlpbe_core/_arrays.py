"""The array operations that the Array API standard leaves to each library, or that it may fuse."""

import contextlib
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""An array of any Array API namespace, on any device."""

HostArray: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Block: TypeAlias = tuple[slice, ...]

_CACHED_POINTS = 15_000


class Conduction(NamedTuple):
    """sum over axes of D^T (couplings D field), plus diagonal field. D goes from nodes to faces."""

    couplings: Sequence[Array]
    diagonal: Array | None
    field: Array


class Outflow(Protocol):
    """A fused stencil."""

    def __call__(self, terms: Sequence[Conduction], start: Array | None, /) -> Array:
        """The sum of one or two `terms` and `start`, as a new array."""


class NetworkKernel(Protocol):
    """A fused seven-point operator A, on flat fields."""

    def __call__(self, x: Array, rhs: Array | None, smoother: Array | None, /) -> Array:
        """A x, or A x - `rhs`, or x - `smoother` (A x - `rhs`), as a new array."""


class Transfer(Protocol):
    """A fused map between two lattices, on flat fields."""

    def __call__(self, field: Array, start: Array | None, /) -> Array:
        """The image of `field`, plus `start`, as a new array."""


class Balls(Protocol):
    """Spheres on the host, ready for searches. Each gives an index a point, and -1 for none."""

    def holding(self, points: HostArray, rounding: float) -> Indices:
        """The sphere with the lowest |x - c|^2 - r^2, if the point is inside beyond `rounding`."""

    def nearest(self, points: HostArray, within: float) -> Indices:
        """The sphere that the point is least above, if it is `within` that height."""


class SphereGeometry(Protocol):
    """The host's work on a molecular surface."""

    def balls(self, centres: HostArray, radii: HostArray, reach: float) -> Balls:
        """The spheres, for searches that end about `reach` from a centre."""

    def neighbours(self, centres: HostArray, radii: HostArray) -> tuple[Indices, Indices, Indices]:
        """Every pair i < j whose circle is exposed, once with each third sphere that cuts it.

        There may be more. A third index beyond the spheres stands for none.
        """

    def heights(
        self, centres: HostArray, radii: HostArray, axes: Sequence[HostArray], reach: float
    ) -> tuple[HostArray, Indices]:
        """Each node's height above the nearest sphere, up to `reach`, and that sphere."""

    def coulomb(self, points: HostArray, centres: HostArray, charges: HostArray) -> HostArray:
        """The potential at `points` of `charges` at `centres`, by the direct sum."""


class Windows:
    """The blocks of the given `shape` whose first points are the (n, 3) `corners`."""

    def __init__(self, xp: Any, corners: NDArray[np.intp], shape: tuple[int, ...]) -> None:
        self._xp, self.corners, self.shape = xp, corners, shape

    def blocks(self) -> list[Block]:
        """Return each block as an index."""
        nx, ny, nz = self.shape
        return [
            (slice(i, i + nx), slice(j, j + ny), slice(k, k + nz))
            for i, j, k in self.corners.tolist()
        ]

    def take(self, field: Array) -> Array:
        """The field's values, shaped (n, *shape). They may share its memory."""
        parts = [field[block] for block in self.blocks()]
        return parts[0][None, ...] if len(parts) == 1 else self._xp.stack(parts)

    def add_to(self, field: Array, values: Array) -> Array:
        """The transpose of `take`, in place where the library allows it. Use the return value."""
        for index, block in enumerate(self.blocks()):
            field = add_to_block(field, block, values[index, ...])
        return field


class ArraySpace:
    """An Array API namespace and a device: where the fields live.

    The methods work for any namespace. A backend overrides those that it can do natively.
    """

    fields_on_host = True
    """Whether the fields take the memory of the process, and so count against `max_memory`."""

    def __init__(self, xp: Any = np, device: Any = None) -> None:
        self.xp = xp
        self.device = device

    def upload(self, values: Any, dtype: Any = None) -> Array:
        """Host values as an array on the device, in double precision unless told otherwise."""
        dtype = self.xp.float64 if dtype is None else dtype
        return self.xp.asarray(np.asarray(values, order="C"), dtype=dtype, device=self.device)

    def upload_all(self, tables: Sequence[HostArray], dtype: Any = None) -> list[Array]:
        """`upload` for each of several small tables, which a GPU takes in one transfer."""
        return [self.upload(table, dtype) for table in tables]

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

    def pointwise(self, function: Callable[..., Any], *arrays: Array) -> Any:
        """`function(*arrays)`, which a backend may run as one kernel.

        The function uses only arithmetic, `erfc` and the element-wise functions of `xp`, and takes
        every array as an argument. It returns an array or a tuple of them, each of the shape that
        all arguments broadcast to. What it changes in place, it must also return.
        """
        return function(*arrays)

    def side_by_side(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """`function` of each of `items`, which a backend may share between threads."""
        return [function(item) for item in items]

    def tall_product(self, left: Array, right: Array) -> Array:
        """`left @ right`, where `left` has a field's size and `right` is small."""
        return left @ right

    def small_products(self, left: Array, right: Array) -> Array:
        """`left @ right` for many small matrices, in stacks that broadcast and may be strided."""
        return left @ right

    def windows(self, corners: NDArray[np.intp], shape: tuple[int, ...]) -> Windows:
        """Blocks of one shape, to be read and written together."""
        return Windows(self.xp, corners, shape)

    def banded(self, matrix: HostArray, axis: int, dtype: Any) -> Callable[[Array], Array] | None:
        """A fused kernel for a banded matrix along a field's `axis`; None for the portable one."""
        return None

    def outflow(self, derivatives: Sequence[HostArray], dtype: Any) -> Outflow | None:
        """A fused stencil, for each axis's banded (faces, nodes) D; None for the portable one."""
        return None

    def network(
        self, strides: Sequence[int], links: Sequence[Array], ground: Array
    ) -> NetworkKernel | None:
        """A fused kernel for a lattice of conductances; None for the portable one.

        Each of `links` joins a node to that which is its stride further on, and `ground` to zero.
        """
        return None

    def transfer(self, matrices: Sequence[HostArray]) -> Transfer | None:
        """A fused kernel for a matrix along each axis, in single precision; None for the portable.

        No row has more than two entries.
        """
        return None

    def sphere_geometry(self, portable: SphereGeometry) -> SphereGeometry:
        """The `portable` geometry, or a quicker one."""
        return portable

    def masked_filters(
        self,
        modes: Sequence[HostArray],
        masks: Sequence[Array],
        weights: Sequence[Array],
        box: Block,
    ) -> Callable[[Array], Array] | None:
        """A fused kernel for the sum of mask V weights V^T mask; None for the portable one.

        V is the product of each axis's (nodes, modes) matrix. Each of `weights` covers the first
        modes along each axis. The masks cover `box` of the field, and the result is zero outside.
        """
        return None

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

    def sphere_slopes(
        self,
        axes: Sequence[HostArray],
        centres: HostArray,
        radii: HostArray,
        delta: float,
        tapered: bool,
        weights: Array,
    ) -> Array | None:
        """A fused kernel for the (spheres, 4) gradient of sum(weights ln product), or None."""
        return None

    def batch_elements(self, cached: int) -> int:
        """The size of a work array, where `cached` numbers is what suits a processor's cache."""
        return cached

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
