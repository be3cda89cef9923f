"""Which columns of an XYZ file hold the element and the position."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nlpbe_core.io._atoms import element_of
from nlpbe_core.io._text import TextFile, parse_number, quoted
from nlpbe_core.model import ATOMIC_NUMBERS

DECLARATION = re.compile(r"""\bproperties\s*+=\s*+["']?([^\s"']*+)["']?""", re.I)
"""Extended XYZ's list of name:type:width."""

_ELEMENT_NAMES = ("species", "symbols", "element", "z", "numbers")
_POSITION_NAMES = ("pos", "positions")
_INTEGER = re.compile(r"[+-]?\d+", re.A)
_DECIMALS = re.compile(r"[+-]?\d*\.(\d{2,})(?:[ed][+-]?\d+)?", re.I | re.A)


class Columns(NamedTuple):
    """Those of the element and of x, from 0, and that of declared atomic charges."""

    element: int = 0
    position: int = 1
    charges: int | None = None
    note: str = ""


def columns_of(file: TextFile, title: str, line: int, rows: Sequence[Sequence[str]]) -> Columns:
    """As the `title` declares them, or else as the words of the atoms' `rows` show."""
    if declared := DECLARATION.search(title):
        return _declared(file, declared[1], line, rows)
    if min(map(len, rows)) < 5:
        return Columns()
    is_numbered = all(row[0] == str(serial) for serial, row in enumerate(rows, 1))
    element = int(is_numbered and all(element_of(row[1]) and "." not in row[1] for row in rows))
    position = _after_integers(rows, element + 1)
    if position is None and element and not all(row[1][0].isalpha() for row in rows):
        element = 0
    if position is None:
        position = element + 1 + _follows_element(rows, element)
    if position == 1:
        return Columns()
    note = f"The coordinates were taken from columns {position + 1} to {position + 3}."
    return Columns(element, position, None, note)


def _declared(file: TextFile, text: str, line: int, rows: Sequence[Sequence[str]]) -> Columns:
    parts, starts, width = text.lower().split(":"), {}, 0
    if not len(parts) % 3 and all(re.fullmatch(r"\d{1,6}", count, re.A) for count in parts[2::3]):
        for name, count in zip(parts[::3], map(int, parts[2::3]), strict=True):
            starts[name, count], width = width, width + count
    element = next((starts[name, 1] for name in _ELEMENT_NAMES if (name, 1) in starts), None)
    position = next((starts[name, 3] for name in _POSITION_NAMES if (name, 3) in starts), None)
    if element is None or position is None or {len(row) for row in rows} != {width}:
        raise file.error(
            f"the title declares the columns {quoted(text)}. They must include species and pos, "
            "and each atom's line must have just those. Correct them; if the file is cut off, copy "
            "it again.",
            line,
        )
    charges = next((at for (name, n), at in starts.items() if "charge" in name and n == 1), None)
    return Columns(element, position, charges)


def _after_integers(rows: Sequence[Sequence[str]], start: int) -> int | None:
    """The column of x, if flags or types stand before three numbers that a program formatted."""
    column = start
    while all(len(row) > column + 3 and _INTEGER.fullmatch(row[column]) for row in rows):
        column += 1
    matches = [_DECIMALS.fullmatch(word) for row in rows for word in row[column : column + 3]]
    digits = {len(match[1]) if match else None for match in matches}
    return column if len(digits) == 1 and None not in digits else None


def _follows_element(rows: Sequence[Sequence[str]], element: int) -> bool:
    """Whether the next column holds nuclear charges or masses, and three numbers follow it."""
    pairs = set()
    for row in rows:
        numbers = [parse_number(word) for word in row[element + 1 : element + 5]]
        if len(numbers) < 4 or None in numbers:
            return False
        pairs.add((ATOMIC_NUMBERS.get(element_of(row[element]) or "", 0), numbers[0] or 0.0))
    if all(value == z for z, value in pairs):
        return True
    # With one element, this could be the plane in which the molecule lies.
    is_by_element = 1 < len(pairs) == len({z for z, _ in pairs}) == len({v for _, v in pairs})
    return is_by_element and all(1 <= value <= 2.7 * z for z, value in pairs)
