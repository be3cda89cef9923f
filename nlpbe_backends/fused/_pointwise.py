"""A chain of element-wise operations as one vectorised loop."""

import ctypes
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nlpbe_backends._threads import in_pieces
from nlpbe_backends._tracing import C_TYPES, Traced, trace_of
from nlpbe_backends.fused._compiler import POINTS_PER_THREAD, call, library
from nlpbe_core.backend import Array

# On fewer points, writing the loop costs more than NumPy's passes.
_FEWEST_POINTS = 8000
_DIMENSIONS = 4

_LOOP = """
static inline void line(whole from, whole to, const double *restrict constants, {parameters}) {{
    {constants}
    for (whole n = from; n < to; n++) {{
        {body}
    }}
}}

// The table holds the shape, and then each array's address and its three outer strides in bytes.
// The range is of the lines, or of the points if there is one line.
void run(const whole (*table)[4], const double *constants, whole start, whole stop) {{
    const whole *shape = table[0], is_flat = shape[0] * shape[1] * shape[2] == 1;
    const whole from = is_flat ? start : 0, to = is_flat ? stop : shape[3];
    const whole first = is_flat ? 0 : start;
    whole i = first / shape[2] / shape[1], j = first / shape[2] % shape[1], k = first % shape[2];
    for (whole left = is_flat ? 1 : stop - start; left; left--) {{
        line(from, to, constants, {arguments});
        if (++k == shape[2] && (k = 0, ++j == shape[1])) j = 0, i++;
    }}
}}
"""


def fused_pointwise(function: Callable[..., Any], arrays: Sequence[Array]) -> Any:
    """Return `function(*arrays)` from one loop. The results are new arrays."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    if math.prod(shape) < _FEWEST_POINTS or len(shape) > _DIMENSIONS:
        return function(*arrays)
    inputs = [_with_even_lines(np.asarray(array)) for array in arrays]
    traced = trace_of(function, inputs)
    outputs = [np.empty(shape, each.dtype) for each in traced.outputs]
    is_flat = all(a.size == 1 or (a.shape == shape and a.flags.c_contiguous) for a in inputs)
    table = [[1, 1, 1, math.prod(shape)] if is_flat else [*(1, 1, 1, *shape)[-_DIMENSIONS:]]]
    for array in (*inputs, *outputs):
        strides = [step * (n > 1) for step, n in zip(array.strides, array.shape, strict=True)]
        table.append([array.ctypes.data, *[0, 0, 0, 0, *strides][-_DIMENSIONS:-1]])
    varies = tuple((a.size if is_flat else (1, *a.shape)[-1]) > 1 for a in inputs)
    operands = np.array(table, np.int64), np.array([value for _, value in traced.constants], float)
    run = functools.partial(call, _loop(_source(traced, varies)).run, *operands)
    lines, size = math.prod(table[0][:-1]), math.prod(shape)
    in_pieces(run, lines if lines > 1 else size, size // POINTS_PER_THREAD)
    return tuple(outputs) if traced.is_tuple else outputs[0]


def _with_even_lines(array: Array) -> Array:
    has_gaps = array.ndim and array.shape[-1] > 1 and array.strides[-1] != array.itemsize
    return np.ascontiguousarray(array) if has_gaps else array


def _source(traced: Traced, varies: Sequence[bool]) -> str:
    inputs, outputs = ([C_TYPES[v.dtype] for v in each] for each in (traced.inputs, traced.outputs))
    parameters = [f"const {kind} *restrict x{k}" for k, kind in enumerate(inputs)]
    parameters += [f"{kind} *restrict y{k}" for k, kind in enumerate(outputs)]
    body = [f"const {t} a{k} = x{k}[{'n' if varies[k] else 0}];" for k, t in enumerate(inputs)]
    body += [*traced.lines, *(f"y{k}[n] = {each.name};" for k, each in enumerate(traced.outputs))]
    return _LOOP.format(
        parameters=", ".join(parameters),
        constants=" ".join(
            f"const {C_TYPES[kind]} c{k} = constants[{k}];"
            for k, (kind, _) in enumerate(traced.constants)
        ),
        body=" ".join(body),
        arguments=", ".join(f"PLACE(table[{k + 1}])" for k in range(len(parameters))),
    )


@functools.cache
def _loop(source: str) -> ctypes.CDLL:
    place = "#define PLACE(row) (void *)(row[0] + i * row[1] + j * row[2] + k * row[3])\n"
    return library(place + source)
