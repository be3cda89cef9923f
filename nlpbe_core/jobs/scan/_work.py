"""Computing a scan's rows, here or on an executor.

Each row is a task of its own, so that it is saved as soon as it is known. The rows of a curve go
out one after another, with as many curves under way as there are workers. The worker that has just
finished is then the idle one, and gets the next row of the solute that it has set up.
"""

import concurrent.futures as futures
import dataclasses
import functools
import itertools
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import Any, NamedTuple

from nlpbe_core.backend import prepare_worker
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.jobs._input import Source, electrode_job_for, job_for
from nlpbe_core.jobs._outcome import Outcome
from nlpbe_core.jobs._workers import (
    describe,
    next_finished,
    result_of,
    submitter,
    watching,
    worker_count,
)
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
    submit, waiting = submitter(executor), iter(curves)
    running: dict[futures.Future[ScanRow], tuple[Task, Iterator[Task]]] = {}

    def advance(curve: Iterator[Task]) -> None:
        if task := next(curve, None):
            running[submit(functools.partial(compute, is_worker=True), task)] = task, curve

    with watching(running, "A scan with an output file resumes when it is run again."):
        while True:
            # Counted anew, since a cluster can grow.
            for curve in itertools.islice(waiting, max(worker_count(executor) - len(running), 0)):
                advance(curve)
            if not running:
                return
            for future in (done := next_finished(running)):
                if isinstance(row := result_of(future), Exception):
                    row = dataclasses.replace(running[future][0].row, error=describe(row))
                yield row
            for future in done:
                advance(running.pop(future)[1])
