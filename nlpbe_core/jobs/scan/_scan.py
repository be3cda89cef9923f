"""Many solutes in many solutions."""

import contextlib
import dataclasses
import math
import os
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Unpack

from nlpbe_core.errors import InputError
from nlpbe_core.io import FilePath, check_outputs, check_picture_name
from nlpbe_core.jobs._workers import check_executor, worker_count
from nlpbe_core.jobs.scan._effects import SaltEffects
from nlpbe_core.jobs.scan._plan import VARIABLE, Plan
from nlpbe_core.jobs.scan._plot import plot_scan, plot_voltages
from nlpbe_core.jobs.scan._resume import (
    check_resumable,
    check_same_structures,
    mark_grids,
    on_its_grid,
    recorded_set,
)
from nlpbe_core.jobs.scan._table import ScanRow, ScanTable, row_key, sole_writer
from nlpbe_core.jobs.scan._voltages import with_capacitances
from nlpbe_core.jobs.scan._work import Task, finished_rows
from nlpbe_core.options import ScanKeywords
from nlpbe_core.solvation import lasting_model


def scan(
    files: FilePath | Iterable[FilePath] = (),
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    smiles: str | Iterable[str] = (),
    output: FilePath | None = None,
    plot: FilePath | None = None,
    executor: Any = None,
    progress: bool = False,
    volts: float | Sequence[float] | None = None,
    reference: str | float | None = None,
    smearing: float | None = None,
    **options: Unpack[ScanKeywords],
) -> list[ScanRow]:
    """Solvate each file at each combination of the varied options.

    A solute that fails gives rows with its error, and the scan goes on. If `cb` or `salt`
    varies and includes no salt at all, the other rows get their salt effects.

    Args:
        files: of any kind that `nlpbe_core.io` reads. Each frame or molecule is a solute.
        smiles: further solutes, which come after the files.
        vary: lists of values by option, such as `{"cb": [0, 0.1, 1]}`.
        output: a CSV file that receives each row as it finishes. If it exists, the scan resumes.
        plot: a picture of the curves, as PNG, SVG or PDF.
        executor: a `concurrent.futures` executor or a Dask client; by default, this thread.
        progress: show a progress bar on standard error.
        volts: one or more electrode potentials in V, at which geometries are held; `vary` may
            have them instead. The rows then have a grand potential, a capacitance and a pzc.
        reference, smearing: as for `at_potential`; by default "SHE" and 0.005 hartree.
        **options: those of `NLPBE`; `cores` and `density`, for files that hold a density;
            `max_memory`; and for geometries `basis`, `ecp`, `xc`, `density_fit`, `max_cycle`,
            `charge` and `spin`. The last two may be lists, with one value a file.

    Returns:
        One `ScanRow` for each solute and combination, by solute. Energies are in hartree.

    Raises:
        InputError: for a bad option, or an `output` that is not this scan's, is in use by
            another, or cannot be written.
        BackendError: if the executor's workers are lost, or an extra is missing.
    """
    if not isinstance(vary, Mapping | None):
        raise InputError(f"vary must map options to values, as in {{'cb': [0, 1]}}, not {vary!r}.")
    check_executor(executor)
    asked, note = options.get("model"), ""
    if (recorded := recorded_set(output, asked)) and recorded != lasting_model(asked):
        options["model"] = recorded
        note = (
            f"The table was begun with {recorded}, and goes on with it. "
            f"For {lasting_model(asked)}, name another output file."
        )
    voltage = {"volts": volts, "reference": reference, "smearing": smearing}
    plan = Plan(files, smiles, vary or {}, {**options, **voltage})
    check_outputs([output, plot], {solute.path for solute in plan.solutes})
    if plot is not None:
        check_picture_name(plot)
    with contextlib.nullcontext() if output is None else sole_writer(output):
        rows, effects = _complete(plan, output, executor, progress, note)
    if plot is not None and (at := plan.voltage_at(plan.points[0])):
        plot_voltages(plot, rows, at.unit)
    elif plot is not None:
        plot_scan(plot, rows, effects)
    return rows


def _complete(
    plan: Plan, output: FilePath | None, executor: Any, progress: bool, note: str
) -> tuple[list[ScanRow], SaltEffects]:
    """Compute the rows that the table lacks, add the `note` to them, and return all the plan's."""
    from tqdm import tqdm

    table = None if output is None else ScanTable(output, plan.varied, VARIABLE)
    names = {os.path.normpath(solute.name) for solute in plan.solutes}
    rows = {row_key(row): row for row in table.read(names)} if table else {}
    mark_grids(plan, rows.values())
    blanks = [[solute.blank_row(point) for point in plan.points] for solute in plan.solutes]
    check_resumable(plan, rows.values(), output)
    # A file of several frames once gave one failed row.
    framed = {os.path.normpath(each.name) for each in plan.solutes if each.frame is not None}
    rows = {key: row for key, row in rows.items() if row.frame is not None or key[0] not in framed}
    done = {key for key, row in rows.items() if row.e_solvent is not None}
    missing = [[row for row in curve if row_key(row) not in done] for curve in blanks]
    check_same_structures(plan, rows.values(), missing)
    effects = SaltEffects(plan, rows.values())
    has_frames = any(solute.frame is not None for solute in plan.solutes)
    if table:
        table.write(rows.values(), effects.are_expected, has_frames)

    total, curves = len(plan.solutes) * len(plan.points), _curves(plan, missing, executor)
    if note and progress:
        print(f"nlpbe: {note}", file=sys.stderr)
    known = total - sum(map(len, missing))
    with (
        tqdm(total=total, initial=known, unit="row", disable=not progress) as bar,
        contextlib.closing(finished_rows(curves, executor)) as finished,
    ):
        for row in map(effects.filled, finished):
            row = dataclasses.replace(row, warnings=f"{note} {row.warnings}".strip())
            rows[row_key(row)] = row
            if table and table.has_columns_for(row):
                table.append(row)
            elif table:
                table.write(rows.values(), effects.are_expected, has_frames)
            bar.update()
    # Some may have finished before their row without salt.
    rows = {key: effects.filled(row) for key, row in rows.items()}
    rows |= with_capacitances(rows.values())
    result = [rows[row_key(row)] for curve in blanks for row in curve]
    if table:
        table.write(_in_order(plan, rows.values()), effects.are_expected, has_frames)
    return result, effects


def _in_order(plan: Plan, rows: Iterable[ScanRow]) -> list[ScanRow]:
    """Sort the rows by file, an earlier scan's first, and then by the varied values."""
    ranks = {os.path.normpath(solute.name): rank for rank, solute in enumerate(plan.solutes)}

    def place(row: ScanRow) -> tuple[Any, ...]:
        file = os.path.normpath(row.file)
        return ranks.get(file, -1), file, row.frame or 0, *(row.point[name] for name in plan.varied)

    return sorted(rows, key=place)


def _curves(
    plan: Plan, missing: Sequence[Sequence[ScanRow]], executor: Any
) -> Iterator[Iterator[Task]]:
    """Yield each solute's tasks, cut into pieces if there would be idle workers."""
    pieces = max(worker_count(executor) // max(sum(map(bool, missing)), 1), 1)
    for solute, rows in zip(plan.solutes, missing, strict=True):
        if not rows:
            continue
        source = solute.source()  # here, as workers need not share our file system
        size, name = math.ceil(len(rows) / pieces), uuid.uuid4().hex
        for piece in (rows[start : start + size] for start in range(0, len(rows), size)):
            tasks = []
            for row in piece:
                options = on_its_grid(solute, plan.options_at(row.point))
                task = Task(row, source, solute.chemistry, options, name, row is piece[-1])
                tasks.append(task._replace(voltage=plan.voltage_at(row.point)))
            yield iter(tasks)
