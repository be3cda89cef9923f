"""The `cpu` backend: NumPy for the fields, libcint for the integrals, AMGCL for multigrid."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nlpbe_backends.amgcl import native_cycles
from nlpbe_core.backend import Array, Backend, GridIntegrals, HostArray, ThreeCentreIntegrals

__all__ = ["CpuBackend"]

# glibc hands freed memory back to the system, to be faulted in again for the next temporary, until
# it has seen a large block freed. Showing it one, untouched, saves a tenth of a solve.
np.empty(30 * 2**20, dtype=np.uint8)


class CpuBackend(Backend):
    """NumPy on the host.

    A backend for another array library can inherit the integrals, and pass its own namespace and
    device to this constructor.
    """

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
        from nlpbe_backends._sphere_product import sphere_product

        return sphere_product(axes, centres, radii, delta, tapered)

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
