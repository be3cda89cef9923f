"""The `cpu` backend: NumPy for the fields, libcint for the integrals, AMGCL for multigrid."""

import functools
import importlib.util
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nlpbe_backends._threads import on_threads, shared_product
from nlpbe_backends.amgcl import native_cycles
from nlpbe_core.backend import (
    Array,
    Backend,
    GridIntegrals,
    HostArray,
    NetworkKernel,
    Outflow,
    SphereGeometry,
    ThreeCentreIntegrals,
    Transfer,
)
from nlpbe_core.errors import BackendError, NLPBEWarning

__all__ = ["CpuBackend"]


class CpuBackend(Backend):
    """The backend `cpu`: NumPy on the host.

    A backend for another array library can inherit the integrals. `Backend` documents the methods.

    Args:
        xp: the Array API namespace of the fields; NumPy by default.
        device: the fields' device, as that namespace names it.
    """

    # Once for the process, whose backends all share the cache of kernels.
    _kernels_failed = False

    def __init__(self, xp: Any = np, device: Any = None) -> None:
        super().__init__(xp, device)
        # glibc returns each freed field to the system, to be faulted in again, until it has seen a
        # large block freed. Any large solve shows it one. This does so for small ones, whose
        # repeated solves gain a fifth.
        np.empty(30 * 2**20, dtype=np.uint8)

    @functools.cached_property
    def _wants_kernels(self) -> bool:
        is_wanted = os.environ.get("NLPBE_FUSED") != "0" and self.xp is np
        return is_wanted and sys.platform == "linux" and bool(importlib.util.find_spec("ziglang"))

    @property
    def _is_fused(self) -> bool:
        return self._wants_kernels and not self._kernels_failed

    def _fused(self, kernel: str, *arguments: Any) -> Any:
        """Return the result of a function of `fused`, or None if NumPy must do the work."""
        if not self._is_fused:
            return None
        from nlpbe_backends import fused

        try:
            return getattr(fused, kernel)(*arguments)
        except BackendError as error:
            CpuBackend._kernels_failed = True
            message = f"NumPy's slower kernels take over from the fused ones. {error}"
            warnings.warn(message, NLPBEWarning, stacklevel=2)
            return None

    def describe(self) -> str:
        """Return the library's name, and whether the compiled kernels are in use."""
        return super().describe() + ", with fused kernels" * self._is_fused

    def erfc(self, array: Array) -> Array:
        """Return erfc by SciPy, which also takes the stand-ins for arrays in a fused kernel."""
        from scipy.special import erfc

        return erfc(array) if self.xp is np else super().erfc(array)

    def pointwise(self, function: Callable[..., Any], *arrays: Array) -> Any:
        """Return `function(*arrays)`, from one loop if there are compiled kernels."""
        result = self._fused("fused_pointwise", function, arrays)
        return function(*arrays) if result is None else result

    def side_by_side(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Return `function` of each of `items`, from several threads if the fields are NumPy's."""
        if self.xp is np:
            return on_threads(function, items)
        return super().side_by_side(function, items)

    def tall_product(self, left: Array, right: Array) -> Array:
        """Return `left @ right`, from our threads if NumPy's own are switched off."""
        return shared_product(left, right) if self.xp is np else left @ right

    def slabs(self, shape: tuple[int, ...]) -> list[slice]:
        """Return the pieces of a field's first axis. A compiled loop takes it whole."""
        return [slice(0, shape[0])] if self._is_fused else super().slabs(shape)

    def banded(self, matrix: HostArray, axis: int, dtype: Any) -> Callable[[Array], Array] | None:
        """Return the compiled kernel for a banded matrix, if there is one."""
        return self._fused("fused_banded", matrix, axis, dtype)

    def outflow(self, derivatives: Sequence[HostArray], dtype: Any) -> Outflow | None:
        """Return the compiled stencil, if there is one."""
        return self._fused("fused_outflow", derivatives, dtype)

    def network(
        self, strides: Sequence[int], links: Sequence[Array], ground: Array
    ) -> NetworkKernel | None:
        """Return the compiled kernel for a lattice of conductances, if there is one."""
        return self._fused("fused_network", strides, links, ground)

    def transfer(self, matrices: Sequence[HostArray]) -> Transfer | None:
        """Return the compiled map between two levels of such a lattice, if there is one."""
        return self._fused("fused_transfer", matrices)

    def sphere_geometry(self, portable: SphereGeometry) -> SphereGeometry:
        """Return the compiled geometry if there is one, and else the `portable`."""
        return self._fused("FusedGeometry", portable) or portable

    def sphere_product(
        self,
        axes: Sequence[HostArray],
        centres: HostArray,
        radii: HostArray,
        delta: float,
        tapered: bool,
    ) -> Array | None:
        """Return the cavity's product over spheres, or None if the fields are not NumPy's."""
        if self.xp is not np:
            return None
        from nlpbe_backends._spheres import NO_SOLVENT, sphere_product

        spheres = axes, centres, radii, delta, tapered
        product = self._fused("fused_sphere_product", *spheres, 0.0 if tapered else NO_SOLVENT)
        return sphere_product(*spheres) if product is None else product

    def sphere_slopes(
        self,
        axes: Sequence[HostArray],
        centres: HostArray,
        radii: HostArray,
        delta: float,
        tapered: bool,
        weights: Array,
    ) -> Array | None:
        """Return the gradient of the cavity by spheres, or None if the fields are not NumPy's."""
        if self.xp is not np:
            return None
        from nlpbe_backends._spheres import sphere_slopes

        arguments = axes, centres, radii, delta, tapered, weights
        slopes = self._fused("fused_sphere_slopes", *arguments)
        return sphere_slopes(self, *arguments) if slopes is None else slopes

    def three_centre(self, mol: Any, auxmol: Any, max_memory: float) -> ThreeCentreIntegrals:
        """Return (ij|P). What fits in `max_memory` MB is kept, and the rest is recomputed."""
        # Imported here because the array-level interface must work without PySCF.
        from nlpbe_backends._libcint import HostThreeCentre

        return HostThreeCentre(mol, auxmol, max_memory)

    def function_potentials(
        self, auxmol: Any, points: HostArray, max_memory: float
    ) -> GridIntegrals:
        """Return (r|P) at `points` in bohr, keeping what fits in `max_memory` MB."""
        from nlpbe_backends._libcint import function_potentials

        return function_potentials(self, auxmol, points, max_memory)

    def pair_potentials(self, mol: Any, points: HostArray, max_memory: float) -> GridIntegrals:
        """Return (r|ij) at `points` in bohr, keeping what fits in `max_memory` MB."""
        from nlpbe_backends._libcint import pair_potentials

        return pair_potentials(self, mol, points, max_memory)

    def multigrid(self) -> Callable[[Any], Callable[[Array], Array]]:
        """Return the set-up of AMGCL's own cycle. Raises `BackendError` without pyamgcl."""
        return native_cycles(self)
