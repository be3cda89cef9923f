"""Computing a scan's rows, here or on an executor.

Each row is a task of its own, so that it is saved as soon as it is known. The rows of a curve go
out one after another, with as many curves under way as there are workers. The worker that has just
finished is then the idle one, and gets the next row of the solute that it has set up.
"""

import concurrent.futures as futures
import dataclasses
import functools
import itertools
import os
import pickle
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import Any, NamedTuple

from nlpbe_core.backend import prepare_worker
from nlpbe_core.errors import BackendError, NLPBEError
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.jobs._input import Source, electrode_job_for, job_for
from nlpbe_core.jobs._outcome import Outcome
from nlpbe_core.jobs.scan._table import ScanRow
from nlpbe_core.options import Voltage

_kept = threading.local()


class Task(NamedTuple):
    """A row without its results. `source` is the message if the file could not be read."""

    row: ScanRow
    source: Source | str
    chemistry: Chemistry
    options: dict[str, Any]
    curve: str
    is_last: bool
    voltage: Voltage | None = None


def compute(task: Task, is_worker: bool = False) -> ScanRow:
    """Fill the row in. A worker first chooses its device; the caller's own stays as it is."""
    if isinstance(task.source, str):
        return dataclasses.replace(task.row, error=task.source)
    try:
        if is_worker:
            prepare_worker(task.options.get("backend", "cpu"))
        if getattr(_kept, "curve", None) != task.curve:
            vars(_kept).clear()  # frees the last solute's integrals first
            make = electrode_job_for if task.voltage else job_for
            _kept.job, _kept.curve = make(task.source, task.chemistry), task.curve
        outcome, results, doubts = _solved(_kept.job, task)
    except Exception as error:  # whatever PySCF raises for one molecule must not end the scan
        return dataclasses.replace(task.row, error=describe(error))
    finally:
        if task.is_last:
            vars(_kept).clear()
    return dataclasses.replace(
        task.row,
        charge=float(outcome.charge),
        e_solvent=outcome.solution.energy,
        warnings=" ".join([*getattr(task.source, "notes", ()), *outcome.notes, *doubts]),
        **results,
    )


def _solved(job: Any, task: Task) -> tuple[Outcome, dict[str, Any], tuple[str, ...]]:
    """Return the outcome, the columns that go with this kind of scan, and the warnings."""
    if task.voltage is None:
        outcome = job.solve(task.options, lambda _: None)
        results = {
            "dg_solvation": outcome.scf and outcome.scf.dg_solvation,
            "dg_uncertainty": outcome.solution.dg_uncertainty,
        }
        return outcome, results, outcome.warnings
    pzc = job.zero_charge_volts(task.options, task.voltage)
    outcome = job.solve(task.options, task.voltage, lambda _: None)
    failure = ["The SCF at zero charge did not converge, so there is no pzc."] * (pzc is None)
    results = {"grand_potential": outcome.electrode.grand_potential, "pzc": pzc}
    return outcome, results, (*outcome.warnings, *failure)


class _Call(NamedTuple):
    """A task, computed as it is unpickled. Dask's scheduler gets bytes, and needs no nlpbe."""

    task: Task

    def __reduce__(self) -> tuple[Any, ...]:
        return compute, (self.task, True)


def describe(error: BaseException) -> str:
    """An error as one line of text that any file can hold."""
    text = str(error) if isinstance(error, NLPBEError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split()).encode(errors="backslashreplace").decode()


def worker_count(executor: Any) -> int:
    """Return how many tasks run at once. The executor interface has no word for that."""
    if executor is None:
        return 1
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):
        return sum(client.nthreads().values()) or 1
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def finished_rows(
    curves: Iterable[Iterator[Task]], executor: Any
) -> Generator[ScanRow, None, None]:
    """Compute the tasks, and yield their rows in the order in which they finish."""
    if executor is None:
        try:
            yield from map(compute, itertools.chain.from_iterable(curves))
        finally:
            vars(_kept).clear()
        return
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    is_dask, waiting = type(pool).__module__.startswith("distributed."), iter(curves)
    running: dict[futures.Future[ScanRow], tuple[Task, Iterator[Task]]] = {}

    def advance(curve: Iterator[Task]) -> None:
        if task := next(curve, None):
            if is_dask:
                future = pool.submit(pickle.loads, pickle.dumps(_Call(task)))
            else:
                future = pool.submit(functools.partial(compute, is_worker=True), task)
            running[future] = task, curve

    try:
        while True:
            # Counted anew, since a cluster can grow.
            for curve in itertools.islice(waiting, max(worker_count(executor) - len(running), 0)):
                advance(curve)
            if not running:
                return
            done, _ = futures.wait(running, return_when=futures.FIRST_COMPLETED)
            # Results first: a failure of the executor must not take them with it.
            ordered = sorted(done, key=lambda f: f.cancelled() or f.exception() is not None)
            for future in ordered:
                yield _result(future, running[future][0])
            for future in ordered:
                advance(running.pop(future)[1])
    except (futures.BrokenExecutor, futures.CancelledError, OSError) as error:
        raise BackendError(
            f"The workers were lost ({describe(error)}). If they ran out of memory, use fewer. "
            "A scan with an output file resumes when it is run again."
        ) from error
    finally:
        for future in running:
            future.cancel()


def _result(future: futures.Future[ScanRow], task: Task) -> ScanRow:
    try:
        return future.result()
    except (futures.BrokenExecutor, futures.CancelledError):
        raise
    except ImportError as error:  # `compute` catches its own, so this one kept it from starting
        raise BackendError(
            f"A worker cannot load nlpbe ({error}). Install the same nlpbe for every worker, and "
            "run the scan again."
        ) from None
    except Exception as error:  # Dask gives up on a task that kills each worker that tries it
        return dataclasses.replace(task.row, error=describe(error))
