"""Sharing work between the processor's cores. NumPy and the C kernels run without Python's lock."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nlpbe_core.backend import Array

# The work is bound by memory, and by Python between the kernels.
_MOST_THREADS = 8
_PRODUCTS_PER_THREAD = 20_000_000


def thread_count() -> int:
    """Return how many threads may work: OMP_NUM_THREADS, or the cores that the process has."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(min(int(asked) if asked.isdecimal() else cores, cores, _MOST_THREADS), 1)


def on_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Return `function` of each item, in order."""
    helpers = min(thread_count(), len(items)) - 1 if len(items) > 1 else 0
    results: list[Any] = [None] * len(items)
    remaining = iter(range(len(items)))

    def work() -> None:
        try:
            for index in remaining:
                results[index] = function(items[index])
        finally:
            for _ in remaining:  # after an error or an interrupt, nobody starts another
                pass

    # The caller works too, and waits for no helper that has not begun. So a busy core costs
    # little, and calls may be nested.
    futures = [_pool().submit(work) for _ in range(helpers)]
    try:
        work()
    finally:
        errors = [future.exception() for future in futures if not future.cancel()]
    for error in filter(None, errors):
        raise error
    return results


def in_pieces(function: Callable[[int, int], Any], count: int, most: int) -> None:
    """Call `function(start, stop)` on a piece of range(`count`) a thread, `most` at the most."""
    pieces = min(thread_count(), most, count) if most > 1 else 1
    if pieces <= 1:
        function(0, count)
        return
    ends = [count * k // pieces for k in range(pieces + 1)]
    on_threads(lambda k: function(ends[k], ends[k + 1]), range(pieces))


def shared_product(left: Array, right: Array) -> Array:
    """Return `left @ right`, by pieces of the rows unless BLAS shares the work itself."""
    most = left.size * right.shape[1] // _PRODUCTS_PER_THREAD
    if most < 2 or thread_count() == 1 or any(blas.num_threads > 1 for blas in _blas()):
        return left @ right
    out = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    in_pieces(lambda a, b: np.matmul(left[a:b], right, out=out[a:b]), len(left), most)
    return out


@functools.cache
def _blas() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@functools.cache
def _pool() -> Any:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(_MOST_THREADS - 1, "nlpbe")


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
