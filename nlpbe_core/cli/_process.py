"""Settings of the whole process, which a command may choose and a library may not."""

import contextlib
import ctypes
import sys

# From glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX = -1, -4


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays of any size.

    It returns a large one to the system, which must clear the pages of the next. That is a quarter
    of a large protein's time.
    """
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_TRIM_THRESHOLD, 2**31 - 1)
            mallopt(_MMAP_MAX, 0)
