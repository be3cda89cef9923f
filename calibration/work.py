"""Runs one function over many species, a process a core, and keeps each result as it arrives."""

import concurrent.futures
import multiprocessing
import os
from collections.abc import Callable, Mapping
from typing import Any

from tqdm import tqdm

from calibration.store import Table

# A process a core beats threads. glibc would hand every large array back to the system.
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_MMAP_THRESHOLD_": "4000000000",
    "MALLOC_TRIM_THRESHOLD_": "4000000000",
}


def fill(
    table: Table,
    title: str,
    function: Callable[..., dict[str, Any]],
    tasks: Mapping[str, tuple[Any, ...]],
    workers: int,
) -> None:
    """Add `function(*arguments)` for each key of `tasks` that the table lacks."""
    missing = {key: arguments for key, arguments in tasks.items() if key not in table}
    run(table, title, function, missing, workers, done=len(tasks) - len(missing))


def run(
    table: Table,
    title: str,
    function: Callable[..., dict[str, Any]],
    tasks: Mapping[str, tuple[Any, ...]],
    workers: int,
    done: int = 0,
) -> None:
    """Add it for every key, in place of what the table has."""
    if not tasks:
        return
    os.environ.update(_ENVIRONMENT)
    context = multiprocessing.get_context("spawn")
    pool = concurrent.futures.ProcessPoolExecutor(workers, context)
    try:
        keys = {pool.submit(function, *arguments): key for key, arguments in tasks.items()}
        finished = concurrent.futures.as_completed(keys)
        for future in tqdm(finished, title, done + len(tasks), initial=done, mininterval=5):
            if error := future.exception():
                raise RuntimeError(f"{title}: {keys[future]} failed.") from error
            table.add(keys[future], future.result())
    finally:
        pool.shutdown(cancel_futures=True)
