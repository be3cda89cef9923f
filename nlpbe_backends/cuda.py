"""The `cuda` backend: CuPy for the fields, gpu4pyscf for the integrals, cuSPARSE for multigrid."""

import types
from collections.abc import Callable
from typing import Any

import numpy as np

from nlpbe_backends.amgcl import exported_cycles
from nlpbe_core.backend import Array, Backend, GridIntegrals, HostArray, ThreeCentreIntegrals
from nlpbe_core.errors import BackendError

__all__ = ["CudaBackend"]

_EXTRA = 'Install the extra with `pip install ".[cuda]"` in nlpbe\'s source folder.'
_OLDEST_CUPY = 14  # the first whose arrays have .mT


class CudaBackend(Backend):
    """The current CUDA device. Without one that works, the constructor raises and says why."""

    def __init__(self) -> None:
        self._cupy = cupy = _working_cupy()
        try:
            import array_api_compat.cupy as standard
            import cupyx.scipy.sparse as sparse
            import cupyx.scipy.special as special
            import gpu4pyscf.df.j_engine_3c2e as j_engine
            import gpu4pyscf.gto.int3c1e as int3c1e
        except (ImportError, OSError) as error:
            raise BackendError(f"gpu4pyscf cannot be loaded ({error}). {_EXTRA}") from error
        if not hasattr(j_engine, "contract_int3c2e_auxvec"):
            raise BackendError(f"it needs gpu4pyscf 1.8 or later. {_EXTRA}")
        self._sparse, self._special = sparse, special
        self._j_engine, self._int3c1e = j_engine, int3c1e

        def clip(x: Array, /, min: Any = None, max: Any = None) -> Array:
            # array-api-compat's version indexes by masks, which waits for the device.
            return cupy.clip(x, min, max)

        xp = types.SimpleNamespace(**{**vars(standard), "clip": clip})
        super().__init__(xp, cupy.cuda.Device())

    def to_host(self, array: Array) -> HostArray:
        """A copy in NumPy."""
        return self._cupy.asnumpy(array)

    def dot(self, left: Array, right: Array) -> Array:
        """One reduction, where the standard's `vecdot` would copy an operand first."""
        return self._cupy.vdot(left, right)

    def erfc(self, array: Array) -> Array:
        """The complementary error function."""
        return self._special.erfc(array)

    def memory_bytes(self) -> float:
        """The size of the card's memory."""
        return float(self._cupy.cuda.runtime.memGetInfo()[1])

    def describe(self) -> str:
        """The card and its memory."""
        runtime = self._cupy.cuda.runtime
        name = runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
        return f"CuPy {self._cupy.__version__} on {name}, {self.memory_bytes() / 1e9:.0f} GB"

    def three_centre(self, mol: Any, auxmol: Any, max_memory: float) -> ThreeCentreIntegrals:
        """Contracted on the card as they are computed, and never stored."""
        from nlpbe_backends._gpu4pyscf import DeviceThreeCentre

        return DeviceThreeCentre(self, self._j_engine, mol, auxmol)

    def function_potentials(
        self, auxmol: Any, points: HostArray, max_memory: float
    ) -> GridIntegrals:
        """gpu4pyscf has no integrals between two basis sets, so libcint makes these.

        They are contracted on the card, and kept there in up to half of its free memory.
        """
        from nlpbe_backends._on_grid import of_functions

        free = self._cupy.cuda.runtime.memGetInfo()[0]
        return of_functions(self, auxmol, points, free / 2e6)

    def pair_potentials(self, mol: Any, points: HostArray, max_memory: float) -> GridIntegrals:
        """Contracted on the card as they are computed, and never stored."""
        from nlpbe_backends._gpu4pyscf import DevicePairPotentials

        return DevicePairPotentials(self, self._int3c1e, mol, points)

    def multigrid(self) -> Callable[[Any], Callable[[Array], Array]]:
        """AMGCL's hierarchy, set up on the host and cycled on the card."""
        return exported_cycles(self, self._sparse_product)

    def _sparse_product(self, matrix: Any) -> Callable[[Array], Array]:
        on_device = self._sparse.csr_matrix(matrix, dtype=np.float64)
        return lambda vector: on_device @ vector


def _working_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise BackendError(f"CuPy cannot be loaded ({error}). {_EXTRA}") from error
    if int(cupy.__version__.split(".")[0]) < _OLDEST_CUPY:
        raise BackendError(f"it needs CuPy {_OLDEST_CUPY} or later. {_EXTRA}")
    try:
        # CuPy imports without a card or a driver; only using it shows that there is none.
        cupy.zeros(1)
    except (ImportError, RuntimeError) as error:
        raise BackendError(
            f"CuPy finds no usable GPU ({error}). Check the card and its driver with nvidia-smi, "
            'or use backend="cpu".'
        ) from error
    return cupy
