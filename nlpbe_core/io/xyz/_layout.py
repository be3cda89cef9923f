"""Which lines of an XYZ file are counts, titles and atoms."""

import re
from typing import NamedTuple

from nlpbe_core.io._atoms import element_of
from nlpbe_core.io._text import Line, TextFile, parse_number, quoted

_COUNT = re.compile(r"(\d{1,12})\s*(?:[#!].*|atoms)?", re.I | re.A)


class Block(NamedTuple):
    """A frame's lines. `size` is as announced, so a frame that is cut off has fewer `atoms`."""

    first: Line
    size: int
    title: str
    atoms: list[Line]
    trailing: list[Line]


def blocks(file: TextFile) -> list[Block]:
    """All frames."""
    lines = list(file.lines())
    if not _COUNT.fullmatch(lines[0].text):
        if not is_atom(lines[0]):
            raise file.error(
                f"an XYZ file begins with the number of atoms, not with {quoted(lines[0].text)}. "
                "Check the file's format.",
                lines[0].number,
            )
        atoms = [line for line in lines if not _is_comment(line)]
        return [Block(lines[0], len(atoms), "", atoms, [])]
    found, start = [], 0
    while start < len(lines):
        first = lines[start]
        count = int(_COUNT.sub(r"\1", first.text))
        has_title = _begins_with_title(lines[start + 1 : start + count + 2], count)
        title = lines[start + 1].text if has_title else ""
        start += 1 + has_title
        atoms = lines[start : start + count]
        end = start = start + len(atoms)
        while start < len(lines) and not _COUNT.fullmatch(lines[start].text):
            start += 1
        trailing = [line for line in lines[end:start] if not _is_comment(line)]
        found.append(Block(first, count, title, atoms, trailing))
    return found


def check_count(file: TextFile, block: Block) -> None:
    """Refuse a frame that has more or fewer atoms than it announces."""
    count, atoms = block.size, block.atoms
    if not count:
        raise file.error("the file announces no atoms. Give at least one.", block.first.number)
    if len(atoms) < count:
        raise file.error(
            f"the file announces {count} atoms but ends after {len(atoms)}. If it is cut off, copy "
            "it again; otherwise correct the count.",
            (atoms or [block.first])[-1].number,
        )
    for line in block.trailing:
        # A line of frequencies is all numbers, and its first may pass for an atomic number.
        if is_atom(line) and (line.text[0].isalpha() or not atoms[0].text[0].isalpha()):
            raise file.error(
                f"the file announces {count} atoms but goes on with {quoted(line.text)}. "
                "Correct the count, or remove what follows the atoms.",
                line.number,
            )


def is_atom(line: Line) -> bool:
    """Whether a line has an element and then three numbers, perhaps after a serial number."""
    words = line.text.replace(",", ".").split(maxsplit=5)[:5]
    if len(words) == 5 and words[0].isdigit() and words[1][0].isalpha():
        del words[0]
    numbers = [parse_number(word) is not None for word in words[1:4]]
    return len(numbers) == 3 and all(numbers) and element_of(words[0]) is not None


def _is_comment(line: Line) -> bool:
    return line.text.startswith(("#", "!"))


def _begins_with_title(body: list[Line], count: int) -> bool:
    """Whether the first filled line after the count is a title, and not an atom."""
    if not body or not is_atom(body[0]):
        return bool(body)
    if len(body) <= count or not is_atom(body[count]):
        return False
    # One atom too many: the first is a title, like "1 0 0 1", if it is laid out unlike the next.
    first, second = (line.text.split() for line in (body[0], body[min(count, 1)]))
    return len(first) != len(second) or first[0].isalpha() != second[0].isalpha()
