"""A chain of element-wise operations as one kernel, written from the Python that defines it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nlpbe_backends._tracing import trace_of
from nlpbe_core.backend import Array


def run_fused(function: Callable[..., Any], arrays: Sequence[Array]) -> Any:
    """`function(*arrays)` in one launch. The results are new arrays."""
    inputs, lines, constants, outputs, is_tuple = trace_of(function, arrays)
    parameters = [f"{each.dtype} {each.name}" for each in inputs]
    parameters += [f"{dtype} c{k}" for k, (dtype, _) in enumerate(constants)]
    kernel = _kernel(
        ", ".join(parameters),
        ", ".join(f"{each.dtype} r{k}" for k, each in enumerate(outputs)),
        "\n".join([*lines, *(f"r{k} = {each.name};" for k, each in enumerate(outputs))]),
    )
    results = kernel(*arrays, *(getattr(np, dtype)(number) for dtype, number in constants))
    return (results,) if is_tuple and len(outputs) == 1 else results


@functools.cache
def _kernel(parameters: str, results: str, body: str) -> Any:
    import cupy

    return cupy.ElementwiseKernel(parameters, results, body, "nlpbe_pointwise")
