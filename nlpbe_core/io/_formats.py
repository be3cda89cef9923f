"""Telling a file's format from its content."""

import re

from nlpbe_core.io._text import HDF5_SIGNATURE, FilePath, TextFile, read_start, read_text

_NAMES = {"molden": "a Molden file", "pqr": "a PQR or PDB file", "xyz": "an XYZ file"}
_SIGNS = {
    "molden": r"^[^\S\n]*+\[ *+(?:molden format|atoms|gto) *+\]",
    "pqr": r"^[^\S\n]*+(?:ATOM[^\S\n]|HETATM)[^\S\n]*+\d[^\n]{8,80}?\d",
    "xyz": r"\A\s*+(?:\d++[^\S\n]*+(?:$|[#!]|atoms)|\S++(?:[^\S\n]++[-+.,\d]\S*+){3})",
}
_FOREIGN_SIGNS = {
    "a Gaussian formatted checkpoint": r"^Number of atoms +I ",
    "an MDL molfile or SDF file": r" V[23]000 *$",
    "a MOL2 file": r"^@<TRIPOS>",
    "a CIF file": r"^_atom_site",
    "a Turbomole coordinate file": r"^\$coord",
    "a web page": r"<!doctype html|<html",
    "a Git LFS pointer, not the file itself": r"\Aversion \S+git-lfs",
}
_FLAGS = re.I | re.M


def detect_format(path: FilePath) -> str:
    """One of "checkpoint", "molden", "pqr" and "xyz". The file's name plays no part."""
    if read_start(path, len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
        return "checkpoint"
    file = read_text(path)
    if found := _text_format(file):
        return found
    raise file.error(
        f"this is {_foreign_format(file) or 'in an unknown format'}. Give an XYZ, Molden or PQR "
        "file, or a PySCF checkpoint."
    )


def wrong_format(file: TextFile, wanted: str) -> str | None:
    """A sentence that says what the file is, if it is known to be other than `wanted`."""
    found = _text_format(file)
    if found == wanted:
        return None
    if found:
        return f"this is {_NAMES[found]}, not {_NAMES[wanted]}. Use read_{found} for it."
    foreign = _foreign_format(file)
    return foreign and f"this is {foreign}. Give {_NAMES[wanted]}."


def _text_format(file: TextFile) -> str | None:
    return next((name for name, sign in _SIGNS.items() if re.search(sign, file.text, _FLAGS)), None)


def _foreign_format(file: TextFile) -> str | None:
    start = file.text[: 2**16]
    signs = _FOREIGN_SIGNS.items()
    return next((name for name, sign in signs if re.search(sign, start, _FLAGS)), None)
