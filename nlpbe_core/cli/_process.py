"""Settings of the whole process, which a command may choose and a library may not."""

import contextlib
import ctypes
import sys

import numpy as np

# From glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX = -1, -4
_FIRST_BYTES = 2**28


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays of any size.

    It returns a large one to the system, which must clear the pages of the next. That is a quarter
    of a large protein's time.
    """
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError, MemoryError):  # it is only for speed
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_TRIM_THRESHOLD, 2**31 - 1)
            mallopt(_MMAP_MAX, 0)
            # NumPy asks for huge pages under a large array, and the small ones then inherit them.
            np.empty(_FIRST_BYTES, np.uint8)
