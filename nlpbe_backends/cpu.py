"""The `cpu` backend: NumPy for the fields, PySCF's libcint for the integrals."""

from typing import Any

from nlpbe_core.backend import Backend, ThreeCentreIntegrals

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
