"""The `cuda` backend: CuPy for the fields, gpu4pyscf for the integrals, cuSPARSE for multigrid.

Importing this package imports neither library.
"""

from nlpbe_backends.cuda._backend import CudaBackend
from nlpbe_backends.cuda._loading import load_gpu4pyscf

__all__ = ["CudaBackend", "load_gpu4pyscf"]
