"""PQR files: PDB atom records that end in x, y, z, charge and radius."""

import functools
import re
from dataclasses import dataclass

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.io._formats import Frame, Request, chosen_frame, reader, wrong_format
from nlpbe_core.io._geometry import read_position
from nlpbe_core.io._pdb_records import COORDINATE_COLUMNS, PDB_COLUMNS, RECORD_SIGN, is_pdb, models
from nlpbe_core.io._text import (
    MAX_ATOM_LIST_BYTES,
    FilePath,
    Line,
    TextFile,
    parse_number,
    quoted,
    read_text,
)

# Most records leave no doubt, and are read three times as fast: names, the residue's number, and
# five small numbers apart. The charge has more decimals than a PDB file's occupancy.
_PLAIN_RECORD = re.compile(
    r"(?:[^\s.]++ ++){2,5}\d++" + r" ++(-?\d{1,3}\.\d{3,9})" * 4 + r" ++(\d{1,3}\.\d{1,9}) *+", re.A
)
# Fixed columns let a minus sign touch the number before it.
_TOUCHING_MINUS = re.compile(r"(?<=\d)-(?=\d*+[.,]\d)")
_RESIDUE_NUMBER = re.compile(r"[a-z]?-?\d+[a-z]?", re.I)
# A segment's name, or an element with its formal charge.
_TRAILING_NAME = re.compile(r"\d*[a-z_][\w+-]*|\d[+-]", re.I)
_SEGMENT_COLUMN = 72
_MAX_CHARGE, _MAX_RADIUS = 1e3, 1e3
_NOT_A_PQR = (
    "this is a PDB file, with occupancies and temperature factors in place of charges and radii. "
    "Convert it, for example with PDB2PQR."
)


@dataclass(frozen=True, eq=False)
class PointCharges:
    """`coordinates` (n, 3) and `radii` (n,) in ångström, and `charges` (n,) in units of e.

    A radius may be 0, as some force fields have it for polar hydrogens.
    """

    coordinates: HostArray
    charges: HostArray
    radii: HostArray


def _frames(path: FilePath) -> list[Frame]:
    file = read_text(path, MAX_ATOM_LIST_BYTES)
    if problem := wrong_format(file, "pqr"):
        raise file.error(_NOT_A_PQR if is_pdb(file) else problem)
    found = models(file, parted_by_end=False)
    return [Frame("", functools.partial(_charges, file, records)) for records in found]


@reader("pqr", "a PQR file", holds=PointCharges, sign=RECORD_SIGN, rank=2, frames=_frames)
def read_pqr(path: FilePath, *, frame: int | None = None) -> PointCharges:
    """Read the charges and radii in a PQR file, in fixed columns or separated by white space.

    Args:
        path: the file, which may be packed with gzip.
        frame: which of several models, from 0; -1 is the last.

    Returns:
        The coordinates and radii in ångström, and the charges in e.

    Raises:
        InputError: if the file is missing, damaged or in another format, such as PDB, or if it has
            several models and no `frame` is given.
    """
    return chosen_frame(path, _frames(path), frame).read(Request())


def _charges(file: TextFile, records: list[Line], _: Request) -> PointCharges:
    rows, radius_words = [], []
    for record in records:
        line = record.number
        if plain := _PLAIN_RECORD.fullmatch(record.text):
            words = list(plain.groups())
            *position, charge, radius = map(float, words)
        else:
            words = _last_five(file, record)
            position = read_position(file, words[:3], line)
            charge = file.number(words[3], line, "the charge")
            radius = file.number(words[4], line, "the radius")
        if abs(charge) > _MAX_CHARGE or not 0 <= radius <= _MAX_RADIUS:
            raise file.error(
                f"no atom has the charge {charge:g} and the radius {radius:g} Å. A record must "
                "end in x, y, z, charge and radius; check the columns.",
                line,
            )
        rows.append([*position, charge, radius])
        radius_words.append(words[4])
    table = np.array(rows)
    # One whose columns an editor has shifted. Beads of charge 1 would not differ so in size.
    if len(rows) > 2 and (table[:, 3] == 1).all() and np.ptp(table[:, 4]) > 4:
        raise file.error(_NOT_A_PQR, records[0].number)
    if file.text.endswith(text := records[-1].text) and text[54:60] == "  1.00" and len(text) < 66:
        raise file.error(
            "this seems to be a PDB record that is cut off. Copy the file again; if it is whole, "
            "end the line with a line break.",
            records[-1].number,
        )
    file.check_last_number(radius_words, records[-1].number)
    _refuse_repeats(file, records, table)
    return PointCharges(table[:, :3].copy(), table[:, 3].copy(), table[:, 4].copy())


def _last_five(file: TextFile, record: Line) -> list[str]:
    """The words for x, y, z, charge and radius."""
    # Coordinates of 1000 Å and more touch each other with no sign between them.
    text, columns = record.text, COORDINATE_COLUMNS.fullmatch(record.text)
    if columns and (fields := PDB_COLUMNS.fullmatch(columns[4])):
        return [word.strip() for word in (*columns.groups()[:3], *fields.groups()[:2])]
    if columns and len(columns[4][: _SEGMENT_COLUMN - 54].split()) == 2 and text[71:72] == " ":
        text = text[:_SEGMENT_COLUMN] if "." not in text[_SEGMENT_COLUMN:] else text
    words = _TOUCHING_MINUS.sub(" -", text).split()
    if columns and any(word.count(".") > 1 for word in words):
        rest = _TOUCHING_MINUS.sub(" -", text[54:]).split()
        words = [*text[:30].split(), *(w.strip() for w in columns.groups()[:3]), *rest]
    for _ in range(2):
        if _TRAILING_NAME.fullmatch(words[-1]) and parse_number(words[-1]) is None and words[1:]:
            del words[-1]
    # With a number missing, the residue's would pass for x; with one too many, x would be lost.
    if len(words) >= 8 and "." not in words[-6]:
        is_whole = words[-5].lstrip("-").isdigit()
        if _RESIDUE_NUMBER.search(words[-6]):
            if not (is_whole and parse_number(words[-6]) is None and "." in words[-4]):
                return words[-5:]
        elif "." in words[-5]:
            return words[-5:]
    raise file.error(
        "expected a record that ends in the residue's number, x, y, z, charge and radius, but "
        f"found {quoted(' '.join(words[-6:]))}. Correct the line; if the file is cut off, copy it "
        "again.",
        record.number,
    )


def _refuse_repeats(file: TextFile, records: list[Line], table: HostArray) -> None:
    """Beads may share a place. A record twice, or every atom twice, is a file joined to itself."""
    _, first, kind, counts = np.unique(
        table, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    is_doubled = len(counts) > 1 and counts.min() > 1
    for index in np.flatnonzero(first[kind] != np.arange(len(table))).tolist():
        original = records[first[kind[index]]]
        if is_doubled or original.text == records[index].text:
            raise file.error(
                f"this atom coincides with the one on line {original.number}, and repeats its "
                "charge and radius. Remove the copy.",
                records[index].number,
            )
