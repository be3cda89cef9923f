"""SMILES, and lists of them."""

import csv
import functools
import re
from typing import Any

from nlpbe_core.errors import InputError
from nlpbe_core.io._formats import Frame, Request
from nlpbe_core.io._geometry import Fail, Geometry
from nlpbe_core.io._settle import read_geometry
from nlpbe_core.io._text import MAX_ATOM_LIST_BYTES, FilePath, file_name, quoted, read_text
from nlpbe_core.io.structures._lewis import canonical_smiles
from nlpbe_core.io.structures._rdkit import (
    built,
    check_one_piece,
    geometry_of,
    quiet_rdkit,
    valence_problem,
)

_LONGEST = 5000
# An empty row, Excel's line that names the delimiter, or a code fence.
_NO_ROW = re.compile(r'[\s,;"]*(sep=.|```\w*)?[\s,;"]*$')
_HEADER = re.compile(r'(^[# ]*|[,;\t] *)"?smiles"? *([,;\t]|$)', re.I)


def read_smiles(smiles: str, *, charge: int | None = None, spin: int | None = None) -> Geometry:
    """Build a seeded 3D conformer of the molecule that a SMILES describes.

    Args:
        smiles: the text, such as "CC(=O)[O-]", of one molecule or ion.
        charge, spin: the net charge in e and the unpaired electrons. They overrule the input's.

    Returns:
        The elements, the coordinates in ångström, and the charge and spin as far as they are known.

    Raises:
        InputError: if the text is no valid SMILES, or if no conformer can be built.
        BackendError: if RDKit, of the extra `structures`, is not installed.
    """
    return read_geometry(smiles_frame(smiles), charge, spin)


def smiles_frame(smiles: Any) -> Frame:
    """Return a SMILES as a `Frame`, as if it were a file's only molecule."""
    return Frame("", functools.partial(_geometry, _checked(smiles)))


def smiles_atoms(smiles: Any) -> tuple[str, Geometry]:
    """Return a SMILES in its canonical spelling, and its atoms in a row, with charge and spin."""
    fail = _failing(smiles := _checked(smiles))
    with quiet_rdkit() as chem:
        mol = _molecule(chem, smiles, fail)
        check_one_piece(chem, mol, "the SMILES", fail)
        return canonical_smiles(mol), geometry_of(chem, chem.AddHs(mol), {})


def smiles_list(path: FilePath) -> list[tuple[str, str]] | None:
    """Return the SMILES and the names in a file, or None if its extension is not a list's.

    A line has a SMILES and then perhaps a name. Under a header with the column "smiles", and
    perhaps "name", "title" or "id", it is a table with commas, semicolons or tabs.
    """
    if not re.search(r"\.(smi|smiles|ism|csv|tsv|txt)(\.gz)?$", file_name(path), re.I):
        return None
    file = read_text(path, MAX_ATOM_LIST_BYTES)
    lines = [line for line in file.text.splitlines(keepends=True) if not _NO_ROW.match(line)]
    top = next((n for n, line in enumerate(lines) if _HEADER.search(line)), None)
    if top is None:
        rows = (re.split(r"[\s,;]+", line.strip(), maxsplit=1) for line in lines)
        found = [(row[0].strip('"'), "".join(row[1:]).strip('",;')) for row in rows]
        found = [row for row in found if row[0].lower() != "smiles" and row[0][:1] != "#"]
    else:
        try:
            found = _of_table(lines[top:])
        except csv.Error as error:
            raise file.error(f"this is no list of SMILES ({error}). Check its quotes.") from None
    if not found:
        raise file.error("it lists no SMILES. Write one a line, with its name after a space.")
    return found


def _of_table(lines: list[str]) -> list[tuple[str, str]]:
    table = csv.reader(lines, delimiter=max(",;\t", key=lines[0].count), skipinitialspace=True)
    header, *rows = ([cell.strip() for cell in row] for row in table)
    header = [cell.lower().lstrip("# ") for cell in header]
    records = [dict(zip(header, row, strict=False)) for row in rows]
    name = next((each for each in ("name", "title", "id") if each in header), None)
    return [(each.get("smiles", ""), each.get(name, "") if name else "") for each in records]


def _checked(smiles: Any) -> str:
    if not isinstance(smiles, str) or not 0 < len(smiles.strip()) <= _LONGEST:
        raise InputError(
            f"smiles must be text of 1 to {_LONGEST} characters, such as 'CC(=O)[O-]', not "
            f"{quoted(str(smiles))}."
        )
    return smiles.strip()


def _failing(smiles: str) -> Fail:
    return lambda message: InputError(f"SMILES {quoted(smiles)}: {message}")


def _geometry(smiles: str, request: Request) -> Geometry:
    fail = _failing(smiles)
    with quiet_rdkit() as chem:
        return built(chem, _molecule(chem, smiles, fail), {}, "the SMILES", request, fail)


def _molecule(chem: Any, smiles: str, fail: Fail) -> Any:
    # RDKit would take whatever follows a space, or a strange character, for a name.
    is_one_word = smiles.isascii() and smiles.isprintable() and " " not in smiles
    mol = chem.MolFromSmiles(smiles, sanitize=False) if is_one_word else None
    if mol is None:
        raise fail("this is no valid SMILES. Check its brackets, ring numbers and letter case.")
    if problem := valence_problem(chem, mol, fail):
        raise fail(f"{problem}. Correct them, or give an XYZ file with --charge.")
    chem.AssignStereochemistry(mol, cleanIt=True, force=True)
    return mol
