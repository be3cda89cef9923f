"""The few calls that the CUDA backend makes of CuPy, on array-api-strict's second device.

They refuse host arrays where CuPy does. test_signatures.py holds them against the real package.
"""

import sys
from types import ModuleType, SimpleNamespace

import array_api_strict as strict
import numpy as np
import scipy.sparse
import scipy.special

DEVICE = strict.Device("device1")
DeviceArray = type(strict.asarray(0.0))
MEMORY = 8 * 10**9


def peek(array):
    """The values, for a stand-in that computes "on the card". It does not count as a transfer."""
    if not isinstance(array, DeviceArray) or array.device != DEVICE:
        raise TypeError(f"Expected an array on the device, not {type(array).__name__}")
    return np.asarray(array.to_device(strict.Device("CPU_DEVICE")))


def place(values):
    """The reverse of `peek`."""
    return strict.asarray(np.array(values), device=DEVICE)


def asnumpy(a):
    return np.from_dlpack(a, device="cpu").copy() if isinstance(a, DeviceArray) else np.asarray(a)


def zeros(shape):
    return strict.zeros(shape, device=DEVICE)


def clip(a, a_min, a_max):
    return place(np.clip(peek(a), a_min, a_max))


def vdot(a, b):
    return place(np.vdot(peek(a), peek(b)))


def erfc(x):
    return place(scipy.special.erfc(peek(x)))


class csr_matrix:
    def __init__(self, arg1, dtype=None):
        if not scipy.sparse.issparse(arg1):
            raise ValueError("Unsupported initializer format")
        self._matrix = arg1.astype(dtype, copy=True)

    def __matmul__(self, other):
        return place(self._matrix @ peek(other))


MODULES = {
    "cupy": {
        "__version__": "14.0.0",
        # Not the arrays' class, or array-api-compat would take every strict array for CuPy's.
        "ndarray": type("ndarray", (), {}),
        "asnumpy": asnumpy,
        "zeros": zeros,
        "clip": clip,
        "vdot": vdot,
    },
    "cupy.cuda": {"Device": lambda: DEVICE},
    "cupy.cuda.runtime": {
        "memGetInfo": lambda: (MEMORY // 2, MEMORY),
        "getDevice": lambda: 0,
        "getDeviceProperties": lambda device: {"name": b"a stand-in"},
    },
    "cupyx.scipy.special": {"erfc": erfc},
    "cupyx.scipy.sparse": {"csr_matrix": csr_matrix},
}


def install(patch, modules=MODULES):
    """Make `modules` importable, with their parents, until the MonkeyPatch `patch` is undone."""
    made = {}
    for name, contents in modules.items():
        parts = name.split(".")
        for depth in range(1, len(parts) + 1):
            path = ".".join(parts[:depth])
            if path not in made:
                made[path] = ModuleType(path)
                patch.setitem(sys.modules, path, made[path])
                parent = made.get(path.rpartition(".")[0], SimpleNamespace())
                setattr(parent, parts[depth - 1], made[path])
        vars(made[name]).update(contents)
