"""The formats that we read: telling which one a file is in, and choosing among its frames.

A reader declares its format with `@reader`. Importing it in `__init__.py` then registers it.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.io._geometry import Geometry
from nlpbe_core.io._text import (
    MAX_ATOM_LIST_BYTES,
    MAX_BYTES,
    FilePath,
    TextFile,
    file_name,
    read_start,
    read_text,
)

Sign = str | bytes | Callable[[TextFile], bool]
ReadT = TypeVar("ReadT", bound=Callable[..., Any])

_FOREIGN_SIGNS = {
    "a CIF file": r"^_atom_site",
    "a Turbomole coordinate file": r"^\$coord",
    "a web page": r"<!doctype html|<html",
    "a Git LFS pointer, not the file itself": r"\Aversion \S+git-lfs",
}
_FLAGS = re.I | re.M


class Request(NamedTuple):
    """What the user gave for a molecule.

    Attributes:
        charge, spin: the net charge and the unpaired electrons, or None.
        vet: is shown the molecule before a slow search for its conformer, and may refuse it.
    """

    charge: int | None = None
    spin: int | None = None
    vet: Callable[[Geometry], object] = id


class Frame(NamedTuple):
    """One of a file's molecules, not yet read, so that a faulty one does not block the others."""

    title: str
    read: Callable[[Request], Any]


def chosen_frame(path: FilePath, frames: Sequence[Frame], frame: int | None) -> Frame:
    """Return the frame with that index. None will do only if the file has a single one."""
    count = len(frames)
    if frame is None and count > 1:
        raise InputError(
            f"{file_name(path)} holds several frames or molecules: {count}. Choose one with "
            f"--frame, or frame= in Python, from 0 to {count - 1}; -1 is the last. `nlpbe scan` "
            "takes them all."
        )
    index = _checks.whole_number("frame", 0 if frame is None else frame, at_least=-(10**15))
    if not -count <= index < count:
        raise InputError(
            f"{file_name(path)} has no frame {index}. Frames count from 0, and its last is "
            f"{count - 1}."
        )
    return frames[index]


class Format(NamedTuple):
    """A kind of file.

    Attributes:
        description: its name in a sentence, with the article.
        holds: the type that `read(path)` returns.
        sign: a pattern that is found in its text, a test of that text, or the bytes with which a
            binary file starts.
        rank: patterns are tried from the lowest rank up, so a loose one takes a high rank.
        options: the keywords of `read` that a job passes on, out of "cores", "charge" and
            "density".
        frames: from a path to its molecules, if a file may hold several.
    """

    read: Callable[..., Any]
    description: str
    holds: type
    sign: Sign
    rank: int = 1
    options: tuple[str, ...] = ()
    frames: Callable[[FilePath], list[Frame]] | None = None


FORMATS: dict[str, Format] = {}


def reader(name: str, description: str, **fields: Any) -> Callable[[ReadT], ReadT]:
    """Declare a function, called `read_<name>`, the reader of the `Format` with these fields."""

    def register(read: ReadT) -> ReadT:
        FORMATS[name] = Format(read, description, **fields)
        return read

    return register


def detect_format(path: FilePath) -> str:
    """Return the file's key in `FORMATS`, judged by its content."""
    for name, kind in FORMATS.items():
        if isinstance(kind.sign, bytes) and read_start(path, len(kind.sign)) == kind.sign:
            return name
    file = read_text(path)
    if found := _text_format(file):
        return found
    raise file.error(
        f"this is {_foreign_format(file) or 'in an unknown format'}. Give "
        f"{', or '.join(kind.description for kind in FORMATS.values())}."
    )


def read_as(path: FilePath, wanted: str) -> TextFile:
    """Open a text file, and refuse it if it is known to be in another format than `wanted`."""
    file = read_text(path, MAX_ATOM_LIST_BYTES if FORMATS[wanted].frames else MAX_BYTES)
    if problem := wrong_format(file, wanted):
        raise file.error(problem)
    return file


def wrong_format(file: TextFile, wanted: str) -> str | None:
    """A sentence that says what the file is, if it is known to be other than `wanted`."""
    found = _text_format(file)
    if found == wanted:
        return None
    expected = FORMATS[wanted].description
    if found:
        return f"this is {FORMATS[found].description}, not {expected}. Use read_{found} for it."
    foreign = _foreign_format(file)
    return foreign and f"this is {foreign}. Give {expected}."


# A command asks three times, and each sign is sought in the whole text. That itself is not kept.
_last_verdict: tuple[object, str | None] = None, None


def _text_format(file: TextFile) -> str | None:
    global _last_verdict
    key, verdict = (file.name, len(file.text), hash(file.text), len(FORMATS)), _last_verdict
    if verdict[0] != key:
        verdict = _last_verdict = key, _by_signs(file)
    return verdict[1]


def _by_signs(file: TextFile) -> str | None:
    for name, kind in sorted(FORMATS.items(), key=lambda entry: entry[1].rank):
        if isinstance(kind.sign, str) and re.search(kind.sign, file.text, _FLAGS):
            return name
        if callable(kind.sign) and kind.sign(file):
            return name
    return None


def _foreign_format(file: TextFile) -> str | None:
    start = file.text[: 2**16]
    signs = _FOREIGN_SIGNS.items()
    return next((name for name, sign in signs if re.search(sign, start, _FLAGS)), None)
