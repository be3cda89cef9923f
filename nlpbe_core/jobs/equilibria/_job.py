"""What the four jobs share: their keywords, their results' head, and the table of many."""

import csv
import dataclasses
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

from nlpbe_core import _checks
from nlpbe_core.errors import InputError, NLPBEError, NLPBEWarning
from nlpbe_core.io import FilePath, atomic_write, check_outputs, spreadsheet_text
from nlpbe_core.jobs._outcome import solution_warnings
from nlpbe_core.jobs._workers import check_executor, describe
from nlpbe_core.jobs.equilibria._method import Method
from nlpbe_core.jobs.equilibria._molecules import Entry, Molecule, entries_of
from nlpbe_core.jobs.equilibria._tasks import Cache, Plan, carry_out
from nlpbe_core.options import ScfKeywords

Files: TypeAlias = FilePath | Iterable[FilePath] | None
Smiles: TypeAlias = str | Iterable[str] | None

_TABLE_VERSION = 1
_SECONDS_BETWEEN_WRITES = 5.0


class JobKeywords(ScfKeywords, total=False):
    """The keyword arguments that all four jobs take."""

    charge: int | None
    spin: int | None
    frame: int | None
    max_conformers: int | None
    optimize: bool | None
    cache: FilePath | bool
    output: FilePath | None
    executor: Any
    progress: bool


@dataclasses.dataclass(frozen=True, kw_only=True)
class Result:
    """What every job says of its molecule.

    Attributes:
        name: the SMILES as it was given, the name beside it in a list, or the file and its frame.
        smiles: the molecule as it was understood; None if no Lewis structure fits.
        charge, spin: its net charge and its unpaired electrons.
        model, level: the solvation model's lasting name, and the functional and basis.
        notes, warnings: what was assumed, and the reasons to distrust the result.
    """

    name: str
    smiles: str | None
    charge: int
    spin: int
    model: str
    level: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def cells(self) -> dict[str, Any]:
        """Return the job's own columns of a table."""
        return {}


@dataclasses.dataclass(frozen=True)
class Failure:
    """A molecule of a table that has no result, by its `name`, and the message of its `error`."""

    name: str
    error: str


ResultT = TypeVar("ResultT", bound=Result)


class Job(Generic[ResultT]):
    """A job's checked input. `extra_output` is a file that only a single molecule can have."""

    def __init__(
        self, file: Files, smiles: Smiles, keywords: Mapping[str, Any], extra_output: Any = None
    ) -> None:
        keywords = dict(keywords)
        frame, self._output = keywords.pop("frame", None), keywords.pop("output", None)
        self._cache, self._executor = keywords.pop("cache", True), keywords.pop("executor", None)
        self._shows_progress = _checks.flag("progress", keywords.pop("progress", False))
        check_executor(self._executor)
        self.method = Method.of(keywords)
        self._entries, files, self._is_table = entries_of(file, smiles, frame, self.method)
        if self._is_table and extra_output is not None:
            raise InputError(
                f"{extra_output} can be written for one molecule only. Choose one with --frame; "
                "what is computed already is not computed again."
            )
        check_outputs([self._output, extra_output], files)

    def head(
        self, name: str, molecule: Molecule, notes: Iterable[str], doubts: Iterable[str]
    ) -> dict[str, Any]:
        """Return the fields of `Result`."""
        species, settings = molecule.species, self.method.settings
        chemistry = self.method.chemistry(0, 0)
        notes = [
            *molecule.notes,
            *settings.model.notes(settings, molecule.symbols, is_frozen=False),
            *notes,
        ]
        return {
            "name": name,
            "smiles": species.name if species.positions is None else None,
            "charge": species.charge,
            "spin": species.spin,
            "model": settings.model.name,
            "level": f"{chemistry.xc}/{chemistry.basis}",
            "notes": tuple(dict.fromkeys(notes)),
            "warnings": tuple(
                dict.fromkeys([*molecule.doubts, *solution_warnings(settings), *doubts])
            ),
        }

    def run(
        self, plan_for: Callable[[str, Molecule], Plan[ResultT]]
    ) -> ResultT | list[ResultT | Failure]:
        """Carry out the plan for each molecule, by its name. Return the result, or the table."""

        def plan(entry: Entry) -> Plan[ResultT]:
            return (yield from plan_for(entry.name, entry.read()))

        entries, rows, written = self._entries, dict[int, ResultT | Failure](), time.monotonic()
        plans, cache = [plan(entry) for entry in entries], Cache(self._cache or False)
        for index, result in carry_out(plans, cache, self._executor, self._show):
            name = entries[index].name
            if not isinstance(result, NLPBEError):
                rows[index], outcome = result, "is done"
            elif self._is_table:
                rows[index], outcome = Failure(name, describe(result)), "failed"
            else:
                raise result
            if self._is_table:
                self._show(f"{name} {outcome}: {len(rows)} of {len(entries)} molecules")
            if len(rows) == len(entries) or time.monotonic() > written + _SECONDS_BETWEEN_WRITES:
                self._write([rows[index] for index in sorted(rows)])
                written = time.monotonic()
        results = [rows[index] for index in range(len(entries))]
        for each in results:
            for doubt in each.warnings if isinstance(each, Result) else ():
                message = f"{each.name}: {doubt}" if self._is_table else doubt
                warnings.warn(message, NLPBEWarning, stacklevel=3)
        return results if self._is_table or isinstance(results[0], Failure) else results[0]

    def _show(self, line: str) -> None:
        if self._shows_progress:
            print(line, file=sys.stderr, flush=True)

    def _write(self, results: Sequence[Result | Failure]) -> None:
        if self._output is None:
            return
        with atomic_write(self._output) as stream:
            csv.writer(stream).writerows(
                [_as_text(cell) if isinstance(cell, str) else cell for cell in row]
                for row in table_of(results)
            )


def table_of(results: Sequence[Result | Failure]) -> list[list[Any]]:
    """Return a header, and a row for each molecule. An empty cell is None."""
    own = [each.cells() if isinstance(each, Result) else {} for each in results]
    last = ["model", "level", "notes", "warnings", "error", "format_version"]
    header = ["name", "smiles", *{column: None for cells in own for column in cells}, *last]
    rows = (
        vars(each) | cells | {"format_version": _TABLE_VERSION}
        for each, cells in zip(results, own, strict=True)
    )
    return [header, *([_joined(row.get(column)) for column in header] for row in rows)]


def _joined(cell: Any) -> Any:
    return " ".join(cell) if isinstance(cell, tuple) else cell


def _as_text(cell: str) -> str:
    # A name that the file system's encoding cannot decode must still fit into a text file.
    return spreadsheet_text(cell.encode(errors="backslashreplace").decode())
