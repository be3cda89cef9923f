"""Banded matrices and the whole stencil, on the loops of `_stencils.c`."""

import ctypes
import functools
import math
from collections.abc import Callable, Sequence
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
from nlpbe_core.backend import Array, Conduction, HostArray, Outflow

# The zeros on each side of a line, and the lines that are padded at once.
_MARGIN, _LINES = 32, 16
_SHORTEST_LINE = 8


class _Band:
    """A matrix by its diagonals. `members` are those of the C structure."""

    def __init__(self, matrix: HostArray, dtype: Any) -> None:
        rows, columns = np.nonzero(matrix)
        offsets = columns - rows
        first, last = (int(offsets.min()), int(offsets.max())) if len(offsets) else (0, 0)
        self.taps = 8 * math.ceil((last - first + 1) / 8)
        weights = np.zeros((self.taps, len(matrix)), dtype)
        weights[offsets - first, rows] = matrix[rows, columns]
        self.members = [weights, first, self.taps, *matrix.shape]
        beyond = len(matrix) + first + self.taps - matrix.shape[1]
        self.fits = self.taps <= 16 and max(-first, beyond) < _MARGIN <= 4 * min(matrix.shape)


def fused_banded(matrix: HostArray, axis: int, dtype: Any) -> Callable[[Array], Array] | None:
    """The matrix along one axis of a field; None if the loops cannot take it."""
    dtype = np.dtype(np.float64 if dtype is None else dtype)
    band, (rows, columns), loops = _Band(matrix, dtype), matrix.shape, _loops(dtype)
    record = Record(*band.members)

    def apply(field: Array) -> Array:
        before, after = field.shape[:axis], field.shape[axis + 1 :]
        if 1 < math.prod(after) < _SHORTEST_LINE or field.dtype != dtype:
            return np.moveaxis(np.tensordot(matrix.astype(dtype), field, (1, axis)), 0, axis)
        values = checked(field, (*before, columns, *after), dtype)
        out = np.empty((*before, rows, *after), dtype)
        inner = math.prod(after)

        def run(start: int, stop: int) -> None:
            zeros = np.zeros(_LINES * (columns + 2 * _MARGIN), dtype)
            call(loops.banded, out, record, values, inner, zeros, start, stop)

        in_pieces(
            run, math.prod(before) * (rows if inner > 1 else 1), out.size // POINTS_PER_THREAD
        )
        return out

    return apply if band.fits else None


def fused_outflow(derivatives: Sequence[HostArray], dtype: Any) -> Outflow | None:
    """The stencil, for each axis's (faces, nodes) derivative; None if the loops cannot take it."""
    dtype, shape = np.dtype(dtype), tuple(matrix.shape[1] for matrix in derivatives)
    bands = [_Band(m, dtype) for m in (*derivatives, *(m.T for m in derivatives))]
    faces, (_, ny, nz) = [tuple(row) for row in np.eye(3, dtype=int) + shape], shape
    loops, records = _loops(dtype), Record(*(each for band in bands for each in band.members))

    def outflow(terms: Sequence[Conduction], start: Array | None, /) -> Array:
        operands = [
            0 if field is None else checked(field, size, dtype)
            for couplings, diagonal, potential in terms
            for field, size in zip(
                (*couplings, diagonal, potential), (*faces, shape, shape), strict=True
            )
        ]
        addresses = Record(*operands)
        start = 0 if start is None else checked(start, shape, dtype)
        out = np.empty(shape, dtype)

        def run(first: int, last: int) -> None:
            zeros = np.zeros((9 * nz + 3 * (nz + 2 * _MARGIN)) * (ny + 1), dtype)
            call(loops.outflow, out, records, addresses, len(terms), start, zeros, first, last)

        in_pieces(run, shape[0], out.size // POINTS_PER_THREAD)
        return out

    return outflow if all(band.fits and band.taps == 8 for band in bands) else None


@functools.cache
def _loops(dtype: Any) -> ctypes.CDLL:
    macros = f"#define T {C_TYPES[dtype.name]}\n#define MARGIN {_MARGIN}\n#define LINES {_LINES}\n"
    return library(macros + source_of("_stencils.c"))
