"""The rows of a scan, and the CSV file that holds them while it runs and afterwards."""

import csv
import dataclasses
import io
import os
from collections.abc import Collection, Sequence
from typing import Any

from nlpbe_core.errors import InputError
from nlpbe_core.io import FilePath, TextFile, atomic_write, file_name, quoted, read_text
from nlpbe_core.units import KCAL_PER_HARTREE

_NUMBERS = ("charge", "e_solvent", "dg_solvation")
_IN_KCAL = ("e_solvent_kcal", "dg_solvation_kcal")
# Version 2 adds these. A scan without salt effects stays at version 1.
_SALT_EFFECTS = ("dg_transfer", "activity_coefficient", "k_s")
_TEXTS = ("warnings", "error", "settings", "checksum")
# A spreadsheet takes text that starts so for a formula. The apostrophe is our own escape.
_NEEDS_ESCAPE = ("=", "+", "-", "@", "'", "\t", "\r", "\n", " ")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScanRow:
    """One solute in one solution. Energies are in hartree.

    Attributes:
        file: the solute's file, as it was named.
        point: the values of the options that the scan varies.
        charge, e_solvent: None if the calculation failed.
        dg_solvation: None also if the file holds a fixed density or point charges.
        warnings: doubts about the result, and what the file's reader corrected or inferred.
        error: why the calculation failed, or "".
        settings: all else that was asked for, as JSON.
        checksum: of the file's content.
        dg_transfer, activity_coefficient: from the pure solvent, if the scan has a row for that.
        k_s: Setschenow's constant in L/mol, if the solute is neutral as well.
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


def row_key(row: ScanRow) -> tuple[Any, ...]:
    """What identifies a row. Numbers count to 12 digits, since spreadsheets round them."""
    values = (row.point[name] for name in sorted(row.point))
    return os.path.normpath(row.file), *(
        value if isinstance(value, str) else f"{value:.12g}" for value in values
    )


class ScanTable:
    """A CSV file to which rows are added one by one, each safely on disk before the next."""

    def __init__(self, path: FilePath, varied: dict[str, type]) -> None:
        self.name, self._varied = file_name(path), varied
        self._effects: tuple[str, ...] = ()

    @property
    def _version(self) -> int:
        return 2 if self._effects else 1

    @property
    def _header(self) -> list[str]:
        # The version comes last, where it also shows that a row is complete.
        columns = [*self._varied, *_NUMBERS, *_IN_KCAL, *_TEXTS, *self._effects]
        return ["file", *columns, "format_version"]

    def read(self) -> list[ScanRow]:
        """The rows so far. A file that is not this scan's is refused, and so never replaced."""
        if not os.path.isfile(self.name) or not os.path.getsize(self.name):
            return []
        file = read_text(self.name)
        first_line = file.text.lstrip().partition("\n")[0]
        delimiter = max(",;\t", key=first_line.count)
        reader = csv.reader(io.StringIO(file.text), delimiter=delimiter)
        try:
            lines = [(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
        except csv.Error as error:
            raise file.error(f"this is not a scan's table ({error}). Name another file.") from None
        for _, cells in lines:
            while not cells[-1].strip():  # a spreadsheet pads rows; ours end in a value
                cells.pop()
        header = [cell.strip().lower() for cell in lines[0][1]] if lines else []
        self._effects = tuple(name for name in _SALT_EFFECTS if name in header)
        if sorted(header) != sorted(expected := [name.lower() for name in self._header]):
            lacking = [f"lacks the column {name}" for name in expected if name not in header]
            extra = [f"has the column {quoted(name)}" for name in header if name not in expected]
            raise file.error(
                "the file exists, and is not the table of a scan over "
                f"{' and '.join(self._varied) or 'solutes alone'}: its first row "
                f"{[*lacking, *extra, 'repeats a column'][0]}. Name another file, or delete it."
            )
        rows = []
        for line, cells in lines[1:]:
            record = dict(zip(header, cells, strict=False))
            is_whole = len(cells) == len(header) and record["format_version"].strip()
            if is_whole:
                rows.append(self._row(file, line, record))
            elif line != lines[-1][0]:  # the last may have been cut off in the writing
                raise file.error("the row is incomplete. Delete it, or name another file.", line)
        return rows

    def write(self, rows: Collection[ScanRow], expects_effects: bool) -> None:
        """Replace the file. It has columns for salt effects if a row has them, or is to."""
        has_effects = expects_effects or any(row.dg_transfer is not None for row in rows)
        self._effects = _SALT_EFFECTS if has_effects else ()
        with atomic_write(self.name) as stream:
            stream.write(_lines([self._header, *map(self._cells, rows)]))

    def append(self, row: ScanRow) -> None:
        """Add a row to the file that `write` made."""
        try:
            with open(self.name, "a", encoding="utf-8", newline="") as stream:
                stream.write(_lines([self._cells(row)]))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise InputError(
                f"{self.name} cannot be written: {error.strerror}. Make room, or close the program "
                "that has it open, and run the scan again: it resumes."
            ) from None

    def _cells(self, row: ScanRow) -> list[Any]:
        energies = row.e_solvent, row.dg_solvation
        cells = [
            row.file,
            *(row.point[name] for name in self._varied),
            *(getattr(row, name) for name in _NUMBERS),
            *(None if e is None else round(e * KCAL_PER_HARTREE, 6) for e in energies),
            *(getattr(row, name) for name in (*_TEXTS, *self._effects)),
            self._version,
        ]
        return [f"'{c}" if isinstance(c, str) and c.startswith(_NEEDS_ESCAPE) else c for c in cells]

    def _row(self, file: TextFile, line: int, record: dict[str, str]) -> ScanRow:
        def text(name: str) -> str:
            return record[name.lower()].strip().removeprefix("'")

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
        numbers = (*_NUMBERS, *self._effects)
        fields: dict[str, Any] = {name: number(name) for name in numbers if text(name)}
        fields |= {name: text(name) for name in _TEXTS}
        return ScanRow(file=text("file"), point=point, **fields)


def _lines(rows: Sequence[Sequence[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(rows)
    return buffer.getvalue()
