"""PQR files: PDB atom records that end in x, y, z, charge and radius."""

import re
from dataclasses import dataclass

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.io._atoms import check_apart, element_of, read_position
from nlpbe_core.io._formats import reader, wrong_format
from nlpbe_core.io._text import (
    MAX_ATOM_LIST_BYTES,
    FilePath,
    Line,
    TextFile,
    parse_number,
    quoted,
    read_text,
)

_RECORD = re.compile(r"(?:ATOM|HETATM)(?![a-z])", re.I)
_OTHER_RECORD = re.compile(r"[#!]|REMARK|TITLE|CRYST|ORIGX|SCALE|MTRIX|SIGATM", re.I)
_ENDS_LIKE_A_RECORD = re.compile(r"(?:\d++\.\d++[\s-]++){4}\d++\.\d")
# Fixed columns let a minus sign touch the number before it.
_TOUCHING_MINUS = re.compile(r"(?<=\d)-(?=\d*+[.,]\d)")
# Where a PDB record has its coordinates, occupancy and temperature factor.
_COORDINATE_COLUMNS = re.compile(r".{30}([ \d-]{4}\.\d{3})([ \d-]{4}\.\d{3})([ \d-]{4}\.\d{3})(.*)")
_PDB_COLUMNS = re.compile(r" [ \d][01]\.\d\d[ \d]{3}\.\d\d(?: .*)?")
_RESIDUE_NUMBER = re.compile(r"[a-z]?-?\d+[a-z]?", re.I)
_MAX_CHARGE, _MAX_RADIUS = 1e3, 1e3


@dataclass(frozen=True, eq=False)
class PointCharges:
    """`coordinates` (n, 3) and `radii` (n,) in ångström, and `charges` (n,) in units of e.

    A radius may be 0, as some force fields have it for polar hydrogens.
    """

    coordinates: HostArray
    charges: HostArray
    radii: HostArray


@reader(
    "pqr",
    "a PQR or PDB file",
    holds=PointCharges,
    sign=r"^[^\S\n]*+(?:ATOM[^\S\n]|HETATM)[^\S\n]*+\d[^\n]{8,80}?\d",
)
def read_pqr(path: FilePath) -> PointCharges:
    """The charges and radii in a PQR file, in fixed columns or separated by white space."""
    file = read_text(path, MAX_ATOM_LIST_BYTES)
    if problem := wrong_format(file, "pqr"):
        raise file.error(problem)
    records = _records(file)
    rows, radius_words = [], []
    for record in records:
        line, words = record.number, _last_five(file, record)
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
    _refuse_pdb(file, records, table[:, 3], table[:, 4])
    file.check_last_number(radius_words, records[-1].number)
    check_apart(file, table[:, :3], [record.number for record in records])
    return PointCharges(table[:, :3].copy(), table[:, 3].copy(), table[:, 4].copy())


def _records(file: TextFile) -> list[Line]:
    records: list[Line] = []
    second_model = None
    for line in file.lines():
        if _RECORD.match(line.text):
            if second_model:
                raise file.error(
                    "the file holds several models. Save the one that you want in a file of its "
                    "own.",
                    second_model,
                )
            records.append(line)
        elif records and line.text.upper().startswith(("MODEL", "ENDMDL")):
            second_model = line.number
        elif any(name.startswith(line.text.upper()) for name in ("ATOM", "HETATM")):
            raise file.error("the file is cut off inside a record. Copy it again.", line.number)
        elif _ENDS_LIKE_A_RECORD.search(line.text[-100:]) and not _OTHER_RECORD.match(line.text):
            raise file.error(
                f"this line looks like an atom, but begins with {quoted(line.text[:12])}. Begin it "
                "with ATOM or HETATM, or with REMARK to leave it out.",
                line.number,
            )
    if not records:
        raise file.error("there are no ATOM or HETATM records. Give a PQR file.")
    return records


def _last_five(file: TextFile, record: Line) -> list[str]:
    """The words for x, y, z, charge and radius."""
    # Coordinates of 1000 Å and more touch each other with no sign between them.
    columns = _COORDINATE_COLUMNS.fullmatch(record.text)
    if columns and _PDB_COLUMNS.fullmatch(columns[4]):
        return [*(word.strip() for word in columns.groups()[:3]), *_pdb_fields(columns[4])]
    words = _TOUCHING_MINUS.sub(" -", record.text).split()
    if columns and any(word.count(".") > 1 for word in words):
        rest = _TOUCHING_MINUS.sub(" -", columns[4]).split()
        words = [*record.text[:30].split(), *(w.strip() for w in columns.groups()[:3]), *rest]
    # Some writers add the element.
    if words[-1].isalpha() and element_of(words[-1]):
        del words[-1]
    # With a number missing, the residue's would pass for x; with one too many, x would be lost.
    if len(words) >= 8 and _RESIDUE_NUMBER.search(words[-6]) and "." not in words[-6]:
        shifted = words[-5].lstrip("-").isdigit() and parse_number(words[-6]) is None
        if not (shifted and "." in words[-4]):
            return words[-5:]
    raise file.error(
        "expected a record that ends in the residue's number, x, y, z, charge and radius, but "
        f"found {quoted(' '.join(words[-6:]))}. Correct the line; if the file is cut off, copy it "
        "again.",
        record.number,
    )


def _pdb_fields(rest: str) -> list[str]:
    return [rest[:6].strip(), rest[6:12].strip()]


def _refuse_pdb(file: TextFile, records: list[Line], charges: HostArray, radii: HostArray) -> None:
    """A PDB file parses as well, with occupancies for charges and temperature factors for radii."""
    in_columns = (_COORDINATE_COLUMNS.fullmatch(record.text) for record in records)
    if all(match and _PDB_COLUMNS.fullmatch(match[4]) for match in in_columns):
        like_radii = 0 < radii.max() < 5
        if not like_radii or (len(records) > 2 and charges.min() > 0):
            raise file.error(
                "this is a PDB file, with occupancies and temperature factors in place of charges "
                "and radii. Convert it, for example with PDB2PQR.",
                records[0].number,
            )
