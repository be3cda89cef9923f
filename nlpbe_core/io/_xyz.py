"""XYZ files: a count, a title, and one atom a line in ångström."""

import itertools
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

_COUNT = re.compile(r"(\d{1,12})\s*(?:[#!].*|atoms)?", re.I | re.A)


@dataclass(frozen=True, eq=False)
class Geometry:
    """Element `symbols`, and `coordinates` of shape (n, 3) in ångström."""

    symbols: tuple[str, ...]
    coordinates: HostArray


@reader(
    "xyz",
    "an XYZ file",
    holds=Geometry,
    sign=r"\A\s*+(?:\d++[^\S\n]*+(?:$|[#!]|atoms)|\S++(?:[^\S\n]++[-+.,\d]\S*+){3})",
    rank=2,  # many a file starts with a number
)
def read_xyz(path: FilePath) -> Geometry:
    """The one molecule in an XYZ file.

    An atom may be named by its symbol, its atomic number or a label such as C1. Columns after
    the coordinates are ignored. The title may be missing, or both the count and the title.
    """
    file = read_text(path, MAX_ATOM_LIST_BYTES)
    if problem := wrong_format(file, "xyz"):
        raise file.error(problem)
    symbols, positions, numbers, last_words = [], [], [], []
    for line in _atom_lines(file):
        words = line.text.split()
        if len(words) < 4:
            raise file.error(
                f"expected an element and three coordinates, separated by spaces, but found "
                f"{quoted(line.text)}. Correct the line; if the file is cut off, copy it again.",
                line.number,
            )
        symbol = element_of(words[0])
        if symbol is None:
            raise file.error(
                f"{quoted(words[0])} is not an element. Write its symbol or atomic number, and "
                "remove dummy atoms.",
                line.number,
            )
        symbols.append(symbol)
        positions.append(read_position(file, words[1:4], line.number))
        numbers.append(line.number)
        last_words.append(words[3])
    file.check_last_number(last_words, numbers[-1])
    coordinates = np.array(positions)
    check_apart(file, coordinates, numbers)
    return Geometry(tuple(symbols), coordinates)


def _atom_lines(file: TextFile) -> list[Line]:
    lines = file.lines()
    first = next(lines)
    header = _COUNT.fullmatch(first.text)
    if not header:
        if not _is_atom(first):
            raise file.error(
                f"an XYZ file begins with the number of atoms, not with {quoted(first.text)}. "
                "Check the file's format.",
                first.number,
            )
        return [first, *lines]
    count = int(header[1])
    if not count:
        raise file.error("the file announces no atoms. Give at least one.", first.number)
    body = list(itertools.islice(lines, count + 2))
    if body and _begins_with_title(body, count):
        del body[0]
    if len(body) < count:
        raise file.error(
            f"the file announces {count} atoms but ends after {len(body)}. If it is cut off, copy "
            "it again; otherwise correct the count.",
            (body or [first])[-1].number,
        )
    for surplus in itertools.chain(body[count:], lines):
        if _COUNT.fullmatch(surplus.text):
            raise file.error(
                "a second frame begins here, so the file holds several frames or molecules. Save "
                "the one that you want in a file of its own.",
                surplus.number,
            )
        if _is_atom(surplus) or not surplus.text.startswith(("#", "!")):
            raise file.error(
                f"the file announces {count} atoms but goes on with {quoted(surplus.text)}. "
                "Correct the count, or remove what follows the atoms.",
                surplus.number,
            )
    return body[:count]


def _begins_with_title(body: list[Line], count: int) -> bool:
    """Whether the first filled line after the count is a title, and not an atom."""
    if not _is_atom(body[0]):
        return True
    if len(body) <= count or not _is_atom(body[count]):
        return False
    # One atom too many: the first is a title, like "1 0 0 1", if it is laid out unlike the next.
    first, second = (line.text.split() for line in body[:2])
    return len(first) != len(second) or first[0].isalpha() != second[0].isalpha()


def _is_atom(line: Line) -> bool:
    label, *rest = line.text.replace(",", ".").split(maxsplit=4)[:4]
    numbers = [parse_number(word) is not None for word in rest]
    return len(numbers) == 3 and all(numbers) and element_of(label) is not None
