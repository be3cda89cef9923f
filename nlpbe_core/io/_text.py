"""The one place that opens users' files: unpacking, decoding, numbers, and safe writing."""

import codecs
import contextlib
import gzip
import math
import os
import re
import stat
import uuid
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

from nlpbe_core.errors import InputError

FilePath = str | os.PathLike[str]

# A Molden file with all orbitals of 6,000 basis functions takes about this much.
MAX_BYTES = 2**30
# A list of a million atoms takes less than this.
MAX_ATOM_LIST_BYTES = 2**27
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

_CHUNK = 2**20
_GZIP_SIGNATURE = b"\x1f\x8b"
_OTHER_SIGNATURES = {
    HDF5_SIGNATURE: "an HDF5 file, such as a PySCF checkpoint",
    b"PK\x03\x04": "a ZIP archive or an office document",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# What editors and web pages leave behind. Joined files have byte-order marks in the middle.
_PLAIN_FORMS = (
    ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"),
    ("\ufeff", ""), ("\u200b", ""), ("\x1a", ""), ("\xa0", " "), ("\u2212", "-"),
)  # fmt: skip

# Fortran drops the letter of a three-digit exponent: 0.1-100. Mathematica, and so QM9, has 1.2*^-6.
_NUMBER = re.compile(
    r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:(?:[ed]|\*\^)([+-]?\d++)|([+-]\d{3}))?", re.I | re.A
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*+,\d++(?:[ed][+-]?\d++)?", re.I | re.A)
# Lines copied from a terminal, or picked out by grep, may carry these.
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*+[mK]")
_FILLED_LINE = re.compile(r"\S[^\n]*")


class Line(NamedTuple):
    """A line that is not blank, without its outer white space. The first has the number 1."""

    number: int
    text: str


@dataclass(frozen=True)
class TextFile:
    """A decoded file with newline characters as line ends. Its errors name the file and line."""

    name: str
    text: str

    def lines(self, start: int = 0, end: int | None = None, number: int = 1) -> Iterator[Line]:
        """The filled lines between two offsets; `number` is that of the line at `start`."""
        for match in _FILLED_LINE.finditer(
            self.text, start, len(self.text) if end is None else end
        ):
            number += self.text.count("\n", start, match.start())
            start = match.end()
            yield Line(number, match[0].rstrip())

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error to raise about this file."""
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {message}")

    def number(self, word: str, line: int, what: str) -> float:
        """A finite number, in Python's or Fortran's spelling. `what` says what it stands for."""
        value = parse_number(word)
        if value is not None:
            return value
        if _DECIMAL_COMMA.fullmatch(word):
            problem = "has a decimal comma. Save the file with decimal points"
        elif "**" in word:
            problem = "overflowed its column when the file was written. Write the file again"
        else:
            problem = "is not a finite number. Correct it, or write the file again"
        raise self.error(f"{what} {quoted(word)} {problem}.", line)

    def integer(self, word: str, line: int, what: str) -> int:
        """A whole number, which may be written as 8 or 8.0."""
        value = self.number(word, line, what)
        if not value.is_integer() or abs(value) > 1e15:
            raise self.error(f"{what} {quoted(word)} must be a whole number. Correct it.", line)
        return int(value)

    def check_last_number(self, column: list[str], line: int) -> None:
        """Refuse a file that stops inside its last number, which ends a `column` of like ones."""
        if len(column) < 3 or not self.text.endswith(column[-1]):
            return
        *others, last = (len(word.partition(".")[2]) for word in column)
        if min(others) == max(others) >= 4 and last < others[0]:
            raise self.error(
                f"the file seems cut off inside its last number, {quoted(column[-1])}. Copy it "
                "again; if the number is complete, end the line with a line break.",
                line,
            )


def parse_number(word: str) -> float | None:
    """The finite number that a word spells, if it spells one."""
    match = _NUMBER.fullmatch(word)
    if not match:
        return None
    value = float(f"{match[1]}e{match[2] or match[3]}" if match[2] or match[3] else match[1])
    return value if math.isfinite(value) else None


def quoted(text: str) -> str:
    """A user's text, short and printable, for a message."""
    return repr(text if len(text) <= 50 else text[:47] + "...")


def file_name(path: Any) -> str:
    """A path as text."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name or a Path, not a {type(path).__name__}.")
    name = os.fsdecode(path)
    if not name or "\0" in name:
        raise InputError(f"{quoted(name)} is not a file's name. Give the path of a file.")
    return name


def read_text(path: FilePath, limit: int = MAX_BYTES, *, verbatim: bool = False) -> TextFile:
    """Read text in any common encoding, gzipped or not; as `plain_text` unless `verbatim`."""
    return _decoded(file_name(path), read_bytes(path, limit), verbatim)


def plain_text(text: str) -> str:
    """Return the text with plain line ends, spaces and minus signs, and no invisible marks."""
    for fancy, plain in _PLAIN_FORMS:
        text = text.replace(fancy, plain)
    return _TERMINAL_COLOUR.sub("", text)


def spreadsheet_text(text: str) -> str:
    """Return a CSV cell that a spreadsheet does not take for a formula. An apostrophe escapes."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "'", "\t", "\r", "\n", " ")) else text


def read_bytes(path: FilePath, limit: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked, if it is no longer than `limit`."""
    name = file_name(path)
    with _opened(name) as stream:
        # Measure first, so that a small archive of a huge file takes no memory.
        if isinstance(stream, gzip.GzipFile):
            size = 0
            while size <= limit and (chunk := stream.read(_CHUNK)):
                size += len(chunk)
            stream.seek(0)
        else:
            size = os.fstat(stream.fileno()).st_size
        if size > limit:
            raise InputError(
                f"{name}: the file holds more than {limit / 2**20:g} MiB, the limit for its "
                "format. Check that it is the right file, or write a smaller one."
            )
        return stream.read(size)


def read_start(path: FilePath, size: int) -> bytes:
    """The first bytes of a file, unpacked."""
    with _opened(file_name(path)) as stream:
        return stream.read(size)


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath]) -> None:
    """Refuse, before any work, files that cannot be written or that would replace one another."""
    taken = dict.fromkeys(map(os.path.realpath, map(file_name, inputs)), "an input")
    for name in (file_name(path) for path in outputs if path is not None):
        target = os.path.realpath(name)
        if target in taken:
            raise InputError(f"{name} is also {taken[target]}. Give another name to write to.")
        taken[target], folder = "another output", os.path.dirname(target)
        if os.path.exists(target) and not os.path.isfile(target):
            raise InputError(f"{name} is a folder or a device. Give the name of a file to write.")
        if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
            raise InputError(
                f"{name} cannot be written. Check that its folder exists and may be written to."
            )


@contextlib.contextmanager
def atomic_write(path: FilePath, *, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream whose content replaces `path` only once it is complete. Text is UTF-8."""
    name = file_name(path)
    target = Path(os.path.realpath(name))
    draft = target.parent / f".nlpbe-{uuid.uuid4().hex}.part"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{name} is a folder or a device. Give the name of a file to write.")
        mode, encoding, newline = ("xb", None, None) if binary else ("x", "utf-8", "")
        with open(draft, mode, encoding=encoding, newline=newline) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(draft, target)
    except OSError as error:
        raise InputError(
            f"{name} cannot be written: {error.strerror or error}. Check that its folder exists, "
            "may be written to and has room."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _opened(name: str) -> Iterator[IO[bytes] | gzip.GzipFile]:
    try:
        # Opening a pipe could wait for ever, and a device need never end.
        if not stat.S_ISREG(mode := os.stat(name).st_mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise InputError(f"{name} is {kind}. Give the path of an ordinary file.")
        with open(name, "rb") as stream:
            packed = stream.read(2) == _GZIP_SIGNATURE
            stream.seek(0)
            yield gzip.GzipFile(fileobj=stream) if packed else stream
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file. Check the name and the folder.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{name}: the gzip file is cut off or damaged. Copy it again.") from None
    except OSError as error:
        raise InputError(
            f"{name} cannot be read: {error.strerror or error}. Check the path and its permissions."
        ) from None


def _decoded(name: str, data: bytes, verbatim: bool) -> TextFile:
    for signature, kind in _OTHER_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{name} is {kind}. Give a plain text file, or one packed with gzip.")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"{name}: the {encoding.upper()} text is cut off or damaged. Copy the file again."
            ) from None
        # Only titles hold more than ASCII, so it does not matter which code page this really is.
        text = data.replace(codecs.BOM_UTF8, b"").decode("latin-1")
    text = (text.lstrip("\ufeff") if verbatim else plain_text(text)).rstrip("\0")
    if "\0" in text:
        raise InputError(f"{name} is a binary file, or a damaged one. Give a plain text file.")
    if not text or text.isspace():
        raise InputError(f"{name}: the file is empty. Check that its program ran to the end.")
    return TextFile(name, text)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, from the byte-order mark or from where ASCII leaves zero bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    columns = (data[offset:4096:4] for offset in range(4))
    zeros = "".join("0" if 2 * column.count(0) > len(column) else "x" for column in columns)
    patterns = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
    return patterns.get(zeros)
