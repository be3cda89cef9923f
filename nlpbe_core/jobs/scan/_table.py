"""The rows of a scan, and the CSV file that holds them while it runs and afterwards."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from nlpbe_core.errors import InputError, NLPBEWarning
from nlpbe_core.io import (
    FilePath,
    TextFile,
    atomic_write,
    file_name,
    quoted,
    read_text,
    spreadsheet_text,
)
from nlpbe_core.jobs.scan._sheet import Column, Sheet, bare, read_sheet
from nlpbe_core.units import KCAL_PER_HARTREE

_NUMBERS = ("charge", "e_solvent", "dg_solvation")
_IN_KCAL = ("e_solvent_kcal", "dg_solvation_kcal")
# Version 2 adds these. A scan without salt effects stays at version 1.
_SALT_EFFECTS = ("dg_transfer", "activity_coefficient", "k_s")
# Version 3 adds these, for files of several frames or molecules.
_FRAMES = ("frame", "title")
# Version 4 adds these, for a model that gives error bars.
_BARS = ("dg_uncertainty", "dg_uncertainty_kcal")
# Version 5 adds these, for a scan with volts. It has no salt effects and no error bars.
_AT_POTENTIAL = ("grand_potential", "capacitance", "pzc")
_TEXTS = ("warnings", "error", "settings", "checksum")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScanRow:
    """One solute in one solution. Energies are in hartree.

    Attributes:
        file: the solute's file, as it was named.
        point: the values of the options that the scan varies.
        charge, e_solvent: the solute's charge and the solvent's energy; None if the row failed.
        dg_solvation: the solvation free energy; None also for a fixed density or point charges.
        warnings: reasons to distrust the result, and what the file's reader corrected or inferred.
        error: why the calculation failed, or "".
        settings: all else that was asked for, as JSON.
        checksum: the start of the SHA-256 of the file's content.
        dg_transfer, activity_coefficient: the free energy of transfer from the pure solvent, and
            exp(dg_transfer / kT), if the scan has a row without salt.
        k_s: Setschenow's constant in L/mol, if the solute is neutral as well.
        frame, title: which molecule, from 0, and its name, if the file holds several.
        dg_uncertainty: the error bar of the solvation free energy, if the model gives one.
        grand_potential: at the point's "volts". Such a row has no `dg_solvation`.
        capacitance: the slope of the charge in e/V, through the table's neighbouring voltages.
        pzc: the potential of zero charge of this solute in this solution, in V.
    """

    file: str
    point: dict[str, Any]
    charge: float | None = None
    e_solvent: float | None = None
    dg_solvation: float | None = None
    warnings: str = ""
    error: str = ""
    settings: str = ""
    checksum: str = ""
    dg_transfer: float | None = None
    activity_coefficient: float | None = None
    k_s: float | None = None
    frame: int | None = None
    title: str = ""
    dg_uncertainty: float | None = None
    grand_potential: float | None = None
    capacitance: float | None = None
    pzc: float | None = None


def row_key(row: ScanRow) -> tuple[Any, ...]:
    """Return what identifies a row. Numbers count to 12 digits, since spreadsheets round them."""
    values = (row.point[name] for name in sorted(row.point))
    return (
        os.path.normpath(row.file),
        row.frame,
        *(value if isinstance(value, str) else f"{value:.12g}" for value in values),
    )


@contextlib.contextmanager
def sole_writer(path: FilePath) -> Iterator[None]:
    """Keep other scans from the table, or raise `InputError` if one is at work on it.

    The table is replaced as it is written, so the lock is on a file beside it. The system releases
    that when its process ends, however it ends.
    """
    import fcntl

    folder, name = os.path.split(os.path.realpath(file_name(path)))
    lock = os.path.join(folder, f".{name}.lock")
    with contextlib.ExitStack() as cleanup:
        try:
            while True:
                stream = cleanup.enter_context(open(lock, "ab"))
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.fstat(stream.fileno()).st_nlink:  # or its last holder has just deleted it
                    break
            cleanup.callback(Path(lock).unlink, missing_ok=True)
        except BlockingIOError:
            raise InputError(
                f"Another scan is writing to {path}. Wait for it to end, or name another output "
                "file. To use more cores, give one scan several workers."
            ) from None
        except OSError as error:  # some clusters' file systems have no locks
            message = f"{path} cannot be locked ({error.strerror}). Run no other scan on it now."
            warnings.warn(message, NLPBEWarning, stacklevel=4)
        yield


class ScanTable:
    """A CSV file to which rows are added one by one, each safely on disk before the next.

    `variable` holds all options that a scan can vary; a column of another's is not the user's own.
    """

    def __init__(self, path: FilePath, varied: dict[str, type], variable: Collection[str]) -> None:
        self.name, self._varied, self._variable = file_name(path), varied, variable
        self._effects: tuple[str, ...] = ()
        self._frames: tuple[str, ...] = ()
        self._bars: tuple[str, ...] = ()
        self._at_potential = _AT_POTENTIAL * ("volts" in varied)
        self._sheet = Sheet()
        self._added: dict[tuple[Any, ...], dict[Column, str]] = {}

    @property
    def _version(self) -> int:
        if self._at_potential:
            return 5
        return 4 if self._bars else 3 if self._frames else 2 if self._effects else 1

    @property
    def _header(self) -> list[str]:
        # The version comes last, where it also shows that a row is complete.
        numbers = [*_NUMBERS, *self._at_potential, *_IN_KCAL, *self._bars]
        columns = [*self._frames, *self._varied, *numbers, *_TEXTS]
        return ["file", *columns, *self._effects, "format_version"]

    def read(self, files: Collection[str]) -> list[ScanRow]:
        """Return the rows so far. A file that is not this scan's is refused, and so never replaced.

        `files` are the normalised names of this scan's solutes.
        """
        if not os.path.isfile(self.name) or not os.path.getsize(self.name):
            return []
        file = read_text(self.name, verbatim=True)
        self._sheet, records = read_sheet(file, [*self._header, *self._variable, *_FRAMES])
        # Only the version tells whether a column called "title", say, is ours.
        versions = {bare(record.get("format_version", ""))[:1] for _, record in records}
        may_have_frames = versions & {"4", "5"} and set(_FRAMES) <= set(self._sheet.columns)
        optional = [
            *_SALT_EFFECTS * (versions - {""} not in ({"1"}, {"5"})),
            *_FRAMES * bool("3" in versions or may_have_frames or not records),
            *_BARS * ("4" in versions or not records),
            *["volts"] * ("5" in versions),
        ]
        self._sheet, records = read_sheet(file, [*self._header, *self._variable, *optional])
        self._check_header(file)
        rows = []
        for line, record in records:
            if bare(record.get("format_version", "")):
                rows.append(row := self._row(file, line, record, files))
                added: dict[Column, str] = {
                    k: v for k, v in record.items() if v and not isinstance(k, str)
                }
                self._added.setdefault(row_key(row), {}).update(added)
            elif line == records[-1][0] and file.text[-1] not in "\r\n" and self._is_result(record):
                continue  # cut off in the writing
            elif record.get("settings", "").startswith("{"):
                if line != records[-1][0]:
                    raise file.error(
                        "the row is incomplete. Delete it, or name another file.", line
                    )
            else:
                self._sheet.below.append(record)
        return rows

    def _is_result(self, record: dict[Column, str]) -> bool:
        """Whether a row begins as ours do: with a file, and a value of each varied option."""
        names = ["file", *self._frames[:1] * bool(record.get("title")), *self._varied]
        return all(record[name].strip() for name in names if name in record)

    def _check_header(self, file: TextFile) -> None:
        found = [column for column in self._sheet.columns if isinstance(column, str)]
        self._effects = _SALT_EFFECTS if _SALT_EFFECTS[0] in found else ()
        self._frames = _FRAMES if _FRAMES[0] in found else ()
        self._bars = _BARS if _BARS[0] in found else ()
        lacking = [f"lacks the column {name}" for name in self._header if name not in found]
        extra = [f"has the column {quoted(name)}" for name in found if name not in self._header]
        if lacking or extra:
            raise file.error(
                "the file exists, and is not the table of a scan over "
                f"{' and '.join(self._varied) or 'solutes alone'}: its first row "
                f"{[*lacking, *extra][0]}. Name another file, or delete it."
            )

    def write(self, rows: Collection[ScanRow], expects_effects: bool, expects_frames: bool) -> None:
        """Replace the file. It has the optional columns that a row needs, or is going to."""
        has_effects = expects_effects or any(row.dg_transfer is not None for row in rows)
        has_frames = expects_frames or any(row.frame is not None for row in rows)
        self._effects, self._frames = _SALT_EFFECTS * has_effects, _FRAMES * has_frames
        self._bars = _BARS * any(row.dg_uncertainty is not None for row in rows)
        sheet = self._sheet
        sheet.arrange(self._header)
        with atomic_write(self.name) as stream:
            stream.write(sheet.head() + sheet.body([*map(self._cells, rows), *sheet.below]))

    def has_columns_for(self, row: ScanRow) -> bool:
        """Whether `append` can add the row, or the file must be written anew."""
        return row.dg_uncertainty is None or bool(self._bars)

    def append(self, row: ScanRow) -> None:
        """Add a row to the file that `write` made."""
        try:
            with open(self.name, "a", encoding="utf-8", newline="") as stream:
                stream.write(self._sheet.body([self._cells(row)]))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise InputError(
                f"{self.name} cannot be written: {error.strerror}. Make room, or close the program "
                "that has it open, and run the scan again: it resumes."
            ) from None

    def _cells(self, row: ScanRow) -> dict[Column, Any]:
        def in_kcal(energy: float | None) -> float | None:
            return None if energy is None else round(energy * KCAL_PER_HARTREE, 6)

        cells = [
            *(getattr(row, name) for name in ("file", *self._frames)),
            *(row.point[name] for name in self._varied),
            *(getattr(row, name) for name in (*_NUMBERS, *self._at_potential)),
            *map(in_kcal, (row.e_solvent, row.dg_solvation)),
            *(row.dg_uncertainty, in_kcal(row.dg_uncertainty)) * bool(self._bars),
            *(getattr(row, name) for name in (*_TEXTS, *self._effects)),
            self._version,
        ]
        safe = [spreadsheet_text(c) if isinstance(c, str) else c for c in cells]
        return self._added.get(row_key(row), {}) | dict(zip(self._header, safe, strict=True))

    def _row(
        self, file: TextFile, line: int, record: dict[Column, str], files: Collection[str]
    ) -> ScanRow:
        def text(name: str) -> str:
            return bare(record.get(name, "")).removeprefix("'")

        def number(name: str) -> float:
            # Cells are delimited, so a comma within one is a spreadsheet's decimal sign.
            return file.number(text(name).replace(",", "."), line, f"the column {name}")

        if number("format_version") != self._version:
            raise file.error(
                f"the table has format version {text('format_version')}, and this nlpbe reads "
                f"these columns as version {self._version}. Upgrade nlpbe, or name another file.",
                line,
            )
        point = {
            name: text(name) if kind is str else kind(number(name))
            for name, kind in self._varied.items()
        }
        numbers = (*_NUMBERS, *self._at_potential, *self._effects, *self._bars[:1])
        fields: dict[str, Any] = {name: number(name) for name in numbers if text(name)}
        fields |= {name: text(name) for name in (*_TEXTS, *self._frames[1:])}
        if self._frames and text("frame"):
            fields["frame"] = int(number("frame"))
        # A name may hold any character. It is tidied only if an editor has evidently changed it.
        name, tidied = record.get("file", "").removeprefix("'"), text("file")
        is_known = os.path.normpath(name) in files or os.path.lexists(name)
        if not is_known and os.path.normpath(tidied) in files:
            name = tidied
        return ScanRow(file=name, point=point, **fields)
