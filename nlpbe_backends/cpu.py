"""The `cpu` backend: NumPy for the fields, libcint for the integrals, AMGCL for multigrid."""

import functools
import importlib.util
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nlpbe_backends.amgcl import native_cycles
from nlpbe_core.backend import (
    Array,
    Backend,
    GridIntegrals,
    HostArray,
    Outflow,
    ThreeCentreIntegrals,
)

__all__ = ["CpuBackend"]

# glibc hands freed memory back to the system, to be faulted in again for the next temporary, until
# it has seen a large block freed. Showing it one, untouched, saves a tenth of a solve.
np.empty(30 * 2**20, dtype=np.uint8)


class CpuBackend(Backend):
    """NumPy on the host.

    A backend for another array library can inherit the integrals, and pass its own namespace and
    device to this constructor.
    """

    @functools.cached_property
    def _fused(self) -> Any:
        """The compiled kernels, if they are installed and the fields are NumPy's."""
        is_wanted = os.environ.get("NLPBE_FUSED") != "0" and self.xp is np
        if not is_wanted or sys.platform != "linux" or not importlib.util.find_spec("ziglang"):
            return None
        from nlpbe_backends import fused

        return fused

    def describe(self) -> str:
        """The library, and whether the compiled kernels are in use."""
        return super().describe() + ", with fused kernels" * bool(self._fused)

    def erfc(self, array: Array) -> Array:
        """SciPy's, which also takes the stand-ins for arrays in a fused kernel."""
        from scipy.special import erfc

        return erfc(array) if self.xp is np else super().erfc(array)

    def pointwise(self, function: Callable[..., Any], *arrays: Array) -> Any:
        """One loop, with the compiled kernels."""
        return self._fused.fused_pointwise(function, arrays) if self._fused else function(*arrays)

    def slabs(self, shape: tuple[int, ...]) -> list[slice]:
        """One loop needs no pieces."""
        return [slice(0, shape[0])] if self._fused else super().slabs(shape)

    def banded(self, matrix: HostArray, axis: int, dtype: Any) -> Callable[[Array], Array] | None:
        """The compiled kernel, if there is one."""
        return self._fused and self._fused.fused_banded(matrix, axis, dtype)

    def outflow(self, derivatives: Sequence[HostArray], dtype: Any) -> Outflow | None:
        """The compiled kernel, if there is one."""
        return self._fused and self._fused.fused_outflow(derivatives, dtype)

    def sphere_product(
        self,
        axes: Sequence[HostArray],
        centres: HostArray,
        radii: HostArray,
        delta: float,
        tapered: bool,
    ) -> Array | None:
        """For NumPy only: a backend that inherits from this one keeps its fields on its device."""
        if self.xp is not np:
            return None
        from nlpbe_backends._sphere_product import NO_SOLVENT, sphere_product

        if self._fused:
            least = 0.0 if tapered else NO_SOLVENT
            return self._fused.fused_sphere_product(axes, centres, radii, delta, tapered, least)
        return sphere_product(axes, centres, radii, delta, tapered)

    def sphere_slopes(
        self,
        axes: Sequence[HostArray],
        centres: HostArray,
        radii: HostArray,
        delta: float,
        tapered: bool,
        weights: Array,
    ) -> Array | None:
        """For NumPy only, like `sphere_product`."""
        if self.xp is not np:
            return None
        from nlpbe_backends._sphere_slopes import sphere_slopes

        return sphere_slopes(self, axes, centres, radii, delta, tapered, weights)

    def three_centre(self, mol: Any, auxmol: Any, max_memory: float) -> ThreeCentreIntegrals:
        """As many integrals as fit in `max_memory` MB are kept; the rest are recomputed."""
        # Imported here because the array-level interface must work without PySCF.
        from nlpbe_backends._three_centre import HostThreeCentre

        return HostThreeCentre(mol, auxmol, max_memory)

    def function_potentials(
        self, auxmol: Any, points: HostArray, max_memory: float
    ) -> GridIntegrals:
        """As many integrals as fit in `max_memory` MB are kept; the rest are recomputed."""
        from nlpbe_backends._on_grid import of_functions

        return of_functions(self, auxmol, points, max_memory)

    def pair_potentials(self, mol: Any, points: HostArray, max_memory: float) -> GridIntegrals:
        """As many integrals as fit in `max_memory` MB are kept; the rest are recomputed."""
        from nlpbe_backends._on_grid import of_pairs

        return of_pairs(self, mol, points, max_memory)

    def multigrid(self) -> Callable[[Any], Callable[[Array], Array]]:
        """AMGCL's own cycle, through pyamgcl."""
        return native_cycles(self)
