"""Files that hold several frames or molecules."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.io._text import FilePath, file_name


class Frame(NamedTuple):
    """One of them, not yet read, so that a faulty one does not keep the others from being used.

    `read` takes the net charge that the user gave, or None.
    """

    title: str
    read: Callable[[int | None], Any]


def chosen_frame(path: FilePath, frames: Sequence[Frame], frame: int | None) -> Frame:
    """The one with that index. None will do only if there is no choice."""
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
