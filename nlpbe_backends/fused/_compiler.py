"""C source to a loaded library, by the compiler in the ziglang wheel, with a cache on disk."""

import ctypes
import functools
import hashlib
import itertools
import os
import platform
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nlpbe_core.backend import Array, HostArray
from nlpbe_core.errors import BackendError

_FLAGS = (
    "-O3", "-march=native", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast",
    "-fno-stack-protector", "-shared", "-fPIC", "-nostdlib", "-s",
)  # fmt: skip
_ERFC_DEGREE = 23

POINTS_PER_THREAD = 250_000
"""On fewer, a second thread gains nothing: PySCF's may still be spinning on its core."""


class Record:
    """A C structure of pointers and whole numbers, which keeps its arrays alive."""

    def __init__(self, *members: Any) -> None:
        self._members = members
        self.words = (ctypes.c_int64 * len(members))(*map(_address, members))


def call(loop: Callable[..., Any], *arguments: Any) -> int:
    """Run a compiled function that takes whole numbers, real numbers, arrays and records."""
    return loop(*map(_word, arguments))


def _word(value: Any) -> Any:
    if isinstance(value, Record):
        return value.words
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(_address(value))


def _address(value: Any) -> int:
    """An array's; a number stays as it is."""
    return value.ctypes.data if isinstance(value, np.ndarray) else value


def checked(field: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    """Return the field in the layout of the loops, which trust its size."""
    if field.shape != shape:
        raise ValueError(f"A field of the shape {field.shape} is not one of {shape}.")
    return np.ascontiguousarray(field, dtype)


def axis_records(axes: Sequence[HostArray]) -> Record:
    """Return the structures of `_axis.h`."""
    return Record(*(member for axis in axes for member in (axis, len(axis))))


@functools.cache
def source_of(name: str) -> str:
    """Return the text of a C file in this package."""
    return Path(__file__).with_name(name).read_text("utf-8")


@functools.cache
def _functions_header() -> str:
    """Return the header of elementary functions, with the polynomial that its erfc needs.

    (z + 4) exp(z^2) erfc(z) is smooth in t = (z - 4) / (z + 4), for all z >= 0.
    """
    from numpy.polynomial import Chebyshev, Polynomial
    from scipy.special import erfcx

    fit = Chebyshev.interpolate(lambda t: 8 / (1 - t) * erfcx(4 * (1 + t) / (1 - t)), _ERFC_DEGREE)
    powers = [float(each.real) for each in fit.convert(kind=Polynomial).coef]

    def horner(terms: list[float]) -> str:
        return functools.reduce(lambda rest, c: f"({c!r} + u * {rest})", terms[::-1], "0")

    # Even and odd powers apart, in u = t^2, make two chains that run side by side.
    polynomial = f"{horner(powers[::2])} + t * {horner(powers[1::2])}"
    return f"#define ERFCX {polynomial}\n{source_of('_functions.h')}"


@functools.cache
def library(source: str) -> ctypes.CDLL:
    """Return `source` as a loaded library, compiled for this processor now or by an earlier run.

    It may use all that `_functions.h` defines.

    Raises:
        BackendError: if it cannot be compiled, kept or loaded, with the cause and the remedy.
    """
    # The header itself waits for SciPy, whose import takes longer than a small solve.
    recipe = source, source_of("_functions.h"), _ERFC_DEGREE, _FLAGS, _processor()
    key = hashlib.sha256(repr(recipe).encode()).hexdigest()[:32]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "nlpbe")
    target = folder.absolute() / f"kernel-{key}.so"
    try:
        if not target.exists():
            _compile(_functions_header() + source, target)
        elif not _is_whole(target):
            for path in itertools.filterfalse(_is_whole, folder.glob("kernel-*.so")):
                path.unlink(missing_ok=True)
            raise BackendError(f"{target} was damaged. The next run will compile it again.")
        return ctypes.CDLL(str(target))
    except OSError as error:
        raise BackendError(
            f"Their cache failed ({error}). {folder} must be writable, have room, and not be "
            "mounted noexec. Name another place with XDG_CACHE_HOME, or set NLPBE_FUSED=0."
        ) from error


def _compile(source: str, target: Path) -> None:
    import subprocess  # here, since most runs compile nothing
    import tempfile

    os.makedirs(target.parent, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as work:
        Path(work, "kernel.c").write_text(source, "utf-8")
        caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), work)
        command = [sys.executable, "-m", "ziglang", "cc", *_FLAGS, "kernel.c", "-o", "kernel.so"]
        done = subprocess.run(
            command, cwd=work, env=os.environ | caches, capture_output=True, errors="replace"
        )
        if done.returncode:
            raise BackendError(
                f"The compiler failed ({done.stderr.strip()[-300:] or done.returncode}). Check "
                f"that {target.parent} has room and that ziglang works, or set NLPBE_FUSED=0."
            )
        with open(built := Path(work, "kernel.so"), "r+b") as stream:
            stream.write(hashlib.sha256(stream.read()).digest())  # the loader ignores a trailer
        # Other processes may be doing the same, so it appears whole or not at all.
        os.replace(built, target)


def _is_whole(path: Path) -> bool:
    """Check a library's trailing checksum. Loading a damaged one would kill the process."""
    content = path.read_bytes()
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


@functools.cache
def _processor() -> str:
    """Return what tells apart the machines of a cluster, which may share a home folder."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.machine()} {platform.node()}"
