"""The `cpu` backend: NumPy for the fields, libcint for the integrals, AMGCL for multigrid."""

from collections.abc import Callable
from typing import Any

from nlpbe_backends.amgcl._cycles import native_cycles
from nlpbe_core._arrays import Array, HostArray
from nlpbe_core.backend import Backend, GridIntegrals, ThreeCentreIntegrals

__all__ = ["CpuBackend"]


class CpuBackend(Backend):
    """NumPy on the host.

    A backend for another array library can inherit the integrals, and pass its own namespace and
    device to this constructor.
    """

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
