"""CUDA's driver and compiler. A kernel must pass NVRTC, and then runs as g++ compiles it.

Both results are kept on disk, in the folder NLPBE_NOCARD_CACHE or else beside the environment.
"""

import ctypes
import functools
import hashlib
import importlib.util
import os
import re
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from cupy_backends.cuda.api import driver

from tests.nocard.capsules import always, nothing, replace
from tests.nocard.runtime import Machine
from tests.nocard.traffic import TOTALS

COMPILED = set()
"""The source of every kernel so far."""

# Kernels written by hand are compiled for an old and a new card too, besides our own sm_80.
_FURTHER_ARCHITECTURES = ["75", "120"]
_HERE = Path(__file__).parent
_CACHE = Path(os.environ.get("NLPBE_NOCARD_CACHE") or Path(sys.prefix, "nocard-cache"))
_CUDA_ONLY = re.compile(
    r"#include\s*[<\"][\w/]*(complex|float16|fp16|atomics|workaround)\w*\.\w+.", re.I
)
_CUPY_HEADERS = Path(importlib.util.find_spec("cupy").origin).parent / "_core" / "include"
_FLAGS = ["-std=c++17", "-O1", "-w", "-fpermissive", "-fPIC", "-fcf-protection=none"]

_sources, _functions = [None], [None]  # a handle is an index, and zero is none
_compiling = threading.Lock()


def replace_driver():
    os.environ["CUPY_CACHE_DIR"] = str(_CACHE / "nvrtc")
    replace(
        driver,
        moduleLoadData=_load_module,
        moduleGetFunction=_load_function,
        launchKernel=_launch,
        funcGetAttribute=lambda attribute, _: 0 if attribute else 1024,  # threads a block
        ctxGetCurrent=always(1),
        ctxGetDevice=Machine.current,
        ctxSetCurrent=nothing,
        moduleUnload=nothing,
    )


def replace_compiler():
    from cupy.cuda import compiler

    with_nvrtc = compiler._compile_module_with_cache

    def compile_twice(source, *arguments, **options):
        with _compiling:
            _sources.append(source)
            if "nlpbe_" in source and "CUPY_FOR" not in source:
                for architecture in _FURTHER_ARCHITECTURES:
                    with_nvrtc(source, *arguments, **options | {"arch": architecture})
            module = with_nvrtc(source, *arguments, **options)
            COMPILED.add(source)
            # Here, and not in a call from C, a failure can be an exception.
            for name in re.findall(r'extern "C" __global__ void (\w+)', source):
                _host_function(source, name)
            return module

    compiler._compile_module_with_cache = compile_twice


def _load_module(image):
    assert image.startswith(b"\x7fELF"), "NVRTC made no machine code"
    return len(_sources) - 1


def _load_function(module, name):
    source = _sources[module]
    has_barriers = "__syncthreads" in source
    is_one_loop = "CUPY_FOR" in source and not has_barriers
    _functions.append((_host_function(source, os.fsdecode(name)), has_barriers, is_one_loop))
    return len(_functions) - 1


def _launch(handle, blocks, *rest):
    grid_y, grid_z, threads, block_y, block_z, shared_bytes, _, arguments, _ = rest
    assert (grid_y, grid_z, block_y, block_z, shared_bytes) == (1, 1, 1, 1, 0), "not simulated"
    assert 0 < blocks < 2**31, "CUDA would refuse the launch"
    assert 0 < threads <= 1024, "CUDA would refuse the launch"
    TOTALS["launches"] += 1
    body, has_barriers, is_one_loop = _functions[handle]
    if is_one_loop:  # which strides by the size of the launch, and is quickest in one thread
        blocks = threads = 1
    _scheduler()(body, ctypes.c_void_p(arguments), blocks, threads, has_barriers)


@functools.cache
def _scheduler():
    library = _shared_library((_HERE / "scheduler.cpp").read_text(), "-O2")
    # PyDLL holds the interpreter's lock, so that Python's threads take turns.
    return ctypes.PyDLL(str(library), ctypes.RTLD_GLOBAL).nocard_launch


@functools.cache
def _host_function(source, name):
    _scheduler()
    entry = f'extern "C" void nocard_entry(void** at) {{ nocard_call({name}, at); }}'
    text = f"{_CUDA_ONLY.sub('', source)}\n{entry}\n"
    library = _shared_library(text, "-include", str(_header()), f"-I{_CUPY_HEADERS}")
    return ctypes.CDLL(str(library)).nocard_entry


@functools.cache
def _header():
    """device.h, precompiled: reading <math.h> takes longer than most kernels."""
    text = (_HERE / "device.h").read_text()
    header = _cached("h", text)
    _build(header.with_suffix(".h.gch"), text, "-x", "c++-header")
    header.write_text(text)
    return header


def _shared_library(text, *flags):
    return _build(_cached("so", text, *flags), text, "-shared", *flags)


def _build(target, text, *flags):
    if not target.exists():
        with tempfile.TemporaryDirectory(dir=_CACHE) as folder:
            source, built = Path(folder, "source.cpp"), Path(folder, "built")
            source.write_text(text)
            command = ["g++", *_FLAGS, *flags, source, "-o", built]
            done = subprocess.run(command, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr[:3000]
            built.replace(target)
    return target


def _cached(suffix, *key):
    _CACHE.mkdir(parents=True, exist_ok=True)
    return _CACHE / f"{hashlib.sha256(repr((key, _FLAGS)).encode()).hexdigest()[:32]}.{suffix}"
