"""The real CuPy and gpu4pyscf, on a machine with no card.

CuPy reaches CUDA through tables of functions, which are replaced here before it is imported. Device
memory is then host memory. NVRTC compiles each kernel as it would for a card, and g++ compiles the
same source to run it. This rests on CuPy's private names, so `nox -s nocard` pins its version.

It cannot show races, the real cuBLAS and cuSPARSE, gpu4pyscf's compiled kernels, or any timing.
"""

import os
import sys

from tests.nocard.traffic import counting

__all__ = ["counting", "install", "is_installed"]


def install():
    """Give CuPy two cards that are the host. Call this before anything imports CuPy."""
    if "cupy" in sys.modules:
        raise RuntimeError("CuPy is already imported, and has looked up CUDA's functions.")
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB's reductions need a real warp
    from tests.nocard import kernels, libraries, runtime

    runtime.replace_runtime()
    kernels.replace_driver()
    libraries.replace_cublas()
    kernels.replace_compiler()
    libraries.replace_cusparse()


def is_installed():
    return "tests.nocard.runtime" in sys.modules
