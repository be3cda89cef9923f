"""A lattice of conductances and its multigrid's transfers, on the loops of `_network.c`."""

import ctypes
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlpbe_backends._threads import in_pieces
from nlpbe_backends._tracing import C_TYPES
from nlpbe_backends.fused._compiler import (
    POINTS_PER_THREAD,
    Record,
    call,
    checked,
    library,
    source_of,
)
from nlpbe_core.backend import Array, HostArray, NetworkKernel, Transfer


def fused_network(strides: Sequence[int], links: Sequence[Array], ground: Array) -> NetworkKernel:
    """Return the kernel for these conductances, in their precision."""
    shape, dtype, loops = ground.shape, ground.dtype, _loops(ground.dtype)
    parts = [checked(part, shape, dtype) for part in (ground, *links)]
    record = Record(*parts, *strides, *shape)

    def apply(x: Array, rhs: Array | None, smoother: Array | None, /) -> Array:
        fields = [0 if each is None else checked(each, shape, dtype) for each in (x, rhs, smoother)]
        out = np.empty(shape, dtype)
        run = functools.partial(call, loops.network, out, record, *fields)
        in_pieces(run, out.size, out.size // POINTS_PER_THREAD)
        return out

    return apply


def fused_transfer(matrices: Sequence[HostArray]) -> Transfer:
    """Return the kernel, in single precision, for matrices with at most two entries a row."""
    dtype, members = np.dtype(np.float32), []
    rows, columns = zip(*(matrix.shape for matrix in matrices), strict=True)
    for matrix in matrices:
        first = (matrix != 0).argmax(axis=1)
        last = len(matrix.T) - 1 - (matrix[:, ::-1] != 0).argmax(axis=1)
        weights = matrix[np.arange(len(matrix)), [first, last]]
        weights[1] *= first != last
        places = np.array([first, last], np.int32)
        members += [places, np.ascontiguousarray(weights, dtype), *matrix.shape]
    loops, records, size = _loops(dtype), Record(*members), math.prod(rows)

    def apply(field: Array, start: Array | None, /) -> Array:
        field = checked(field, (math.prod(columns),), dtype)
        start = 0 if start is None else checked(start, (size,), dtype)
        out = np.empty(size, dtype)
        run = functools.partial(call, loops.transfer, out, records, field, start)
        in_pieces(run, rows[0], max(size, field.size) // POINTS_PER_THREAD)
        return out

    return apply


@functools.cache
def _loops(dtype: Any) -> ctypes.CDLL:
    return library(f"#define T {C_TYPES[dtype.name]}\n{source_of('_network.c')}")
