"""--workers and --scheduler: where a long job's tasks run."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any

from nlpbe_core import _checks
from nlpbe_core.errors import BackendError

_CONNECT_SECONDS = 10


def add_worker_flags(parser: argparse.ArgumentParser) -> None:
    """Add the two flags."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes on this machine")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask cluster's; needs the extra")


@contextlib.contextmanager
def executor_of(flags: argparse.Namespace) -> Iterator[Any]:
    """Yield the executor that the flags ask for, or None for this process alone."""
    if flags.scheduler is not None:
        with _quiet_dask(), _dask_client(flags.scheduler) as client:
            if not client.nthreads():
                print("nlpbe: the cluster has no workers yet; waiting for one", file=sys.stderr)
            yield client
    elif flags.workers is None or _checks.whole_number("--workers", flags.workers, at_least=1) == 1:
        yield None
    else:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = max((cores or 1) // flags.workers, 1)
        # Forking a process whose OpenMP threads have run can hang.
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(flags.workers, context, _start_worker, (threads,)) as pool:
            yield pool


def _start_worker(threads: int) -> None:
    """Take a share of the cores, and end with the job, however that ends."""
    import multiprocessing
    import threading

    from threadpoolctl import threadpool_limits

    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(threads)
    threadpool_limits(threads)  # for the libraries that are already loaded

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence Dask, which logs a lost scheduler as tracebacks. Our own error says it in a line."""
    import logging

    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BackendError(
            '--scheduler needs Dask: run `pip install "dask[distributed]"`, or install nlpbe with '
            "the extra dask."
        ) from None
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError("the address is empty")
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise BackendError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
