"""C source to a loaded library, by the compiler in the ziglang wheel, with a cache on disk."""

import ctypes
import functools
import hashlib
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from nlpbe_core.errors import BackendError

_FLAGS = (
    "-O3", "-march=native", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast",
    "-fno-stack-protector", "-shared", "-fPIC", "-nostdlib", "-s",
)  # fmt: skip


def source_of(name: str) -> str:
    """A file beside this one."""
    return Path(__file__).with_name(name).read_text("utf-8")


@functools.cache
def library(source: str) -> ctypes.CDLL:
    """Compiled for this processor, unless an earlier process has done so."""
    key = hashlib.sha256(repr((source, _FLAGS, _processor())).encode()).hexdigest()[:32]
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "nlpbe")
        folder.mkdir(parents=True, exist_ok=True)
        return _loaded(source, folder / f"{key}.so")
    except (OSError, RuntimeError) as error:
        if isinstance(error, BackendError):
            raise
    with tempfile.TemporaryDirectory() as scratch:  # a home that is read-only, or forbids programs
        return _loaded(source, Path(scratch, f"{key}.so"))


def _loaded(source: str, target: Path) -> ctypes.CDLL:
    if target.exists():
        return ctypes.CDLL(str(target))
    with tempfile.TemporaryDirectory(dir=target.parent) as work:
        Path(work, "kernel.c").write_text(source, "utf-8")
        caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), work)
        command = [sys.executable, "-m", "ziglang", "cc", *_FLAGS, "kernel.c", "-o", "kernel.so"]
        done = subprocess.run(
            command, cwd=work, env=os.environ | caches, capture_output=True, text=True
        )
        if done.returncode:
            raise BackendError(
                f"The fused CPU kernels cannot be compiled:\n{done.stderr[-2000:]}\n"
                "Install ziglang again, or set NLPBE_FUSED=0 to do without them."
            )
        # Other processes may be doing the same, so it appears whole or not at all.
        os.replace(Path(work, "kernel.so"), target)
    return ctypes.CDLL(str(target))


@functools.cache
def _processor() -> str:
    """What tells apart the machines of a cluster, which may share a home folder."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.machine()} {platform.node()}"
