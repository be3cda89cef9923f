"""CUDA's runtime: cards whose memory is the host's, and streams on which all is done at once."""

import collections
import ctypes
import importlib.metadata
import itertools
import threading

import numpy as np
from cupy_backends.cuda.api import runtime

from tests.nocard.capsules import always, nothing, replace
from tests.nocard.traffic import TOTALS

MEMORY = 24 * 10**9
CUDA_VERSION = 13000 if any(importlib.metadata.distributions(name="cupy-cuda13x")) else 12090
OVERRUNS = []
"""The sizes of the allocations beside which something was written."""

# As floats, these bytes are NaN. They fill new memory and a margin on both sides of it.
_POISON, _MARGIN = 0xFF, 512
_COPIES = {1: "uploads", 2: "reads"}
# By cudaDeviceAttr: threads a block, the warp, multiprocessors, and the compute capability.
_ATTRIBUTES = {1: 1024, 10: 32, 16: 16, 75: 8, 76: 0}
_PROPERTIES = {
    "name": b"host memory",
    "major": 8,
    "maxThreadsPerBlock": 1024,
    "multiProcessorCount": 16,
    "sharedMemPerBlock": 48 * 1024,
    "sharedMemPerBlockOptin": 99 * 1024,
    "totalGlobalMem": MEMORY,
    "warpSize": 32,
}


class Machine:
    """How many cards there are, and which is each thread's current one."""

    cards = 2
    thread = threading.local()

    @classmethod
    def current(cls):
        return getattr(cls.thread, "card", 0)

    @classmethod
    def choose(cls, card):
        assert 0 <= card < cls.cards
        cls.thread.card = card


_allocations = {}


def _allocate(size, *_):
    buffer = np.full(size + 3 * _MARGIN, _POISON, np.uint8)
    start = _MARGIN + -buffer.ctypes.data % _MARGIN
    _allocations[buffer.ctypes.data + start] = buffer, start, size
    return buffer.ctypes.data + start


def _free(address):
    buffer, start, size = _allocations.pop(address)
    if min(buffer[:start].min(), buffer[start + size :].min()) != _POISON:
        OVERRUNS.append(size)


def _copy(target, source, size, kind, *_):
    TOTALS[_COPIES.get(kind, "launches")] += 1
    ctypes.memmove(target, source, size)


def _fill(target, value, size, *_):
    TOTALS["launches"] += 1
    ctypes.memset(target, value, size)


def replace_runtime():
    handles = itertools.count(16)
    creators = "eventCreate eventCreateWithFlags streamCreate streamCreateWithFlags"
    creators += " streamCreateWithPriority"
    idle = "_ensure_context deviceSynchronize eventDestroy eventRecord eventSynchronize"
    idle += " streamDestroy streamSynchronize streamWaitEvent"
    zero = "deviceCanAccessPeer eventElapsedTime eventQuery pointerGetMemoryType streamIsCapturing"
    replace(
        runtime,
        **dict.fromkeys(creators.split(), lambda *_: next(handles)),
        **dict.fromkeys(idle.split(), nothing),
        **dict.fromkeys(zero.split(), always(0)),
        **dict.fromkeys(["malloc", "hostAlloc"], _allocate),
        **dict.fromkeys(["free", "freeHost"], _free),
        **dict.fromkeys(["memcpy", "memcpyAsync"], _copy),
        **dict.fromkeys(["memset", "memsetAsync"], _fill),
        **dict.fromkeys(["driverGetVersion", "runtimeGetVersion"], always(CUDA_VERSION)),
        getDeviceCount=lambda: Machine.cards,
        getDevice=Machine.current,
        setDevice=Machine.choose,
        deviceGetPCIBusId=lambda card: f"nocard:{card}",
        deviceGetAttribute=lambda attribute, _: _ATTRIBUTES.get(attribute, 0),
        getDeviceProperties=lambda _: collections.defaultdict(int, _PROPERTIES),
        memGetInfo=lambda: (MEMORY - sum(size for *_, size in _allocations.values()), MEMORY),
        pointerGetAttributes=lambda _: runtime.PointerAttributes(0, 0, 0, 0),
    )
