"""What a backend supplies, and how one is found.

A backend is a subclass of `Backend`, registered in the entry-point group `nlpbe.backends` and
constructed without arguments. A method that a later release adds will come with a default.
"""

import abc
import functools
from typing import Any, Protocol

from nlpbe_core import _checks
from nlpbe_core._arrays import ArraySpace, HostArray
from nlpbe_core.errors import BackendError

__all__ = ["Backend", "ThreeCentreIntegrals", "get_backend"]

ENTRY_POINT_GROUP = "nlpbe.backends"


class ThreeCentreIntegrals(Protocol):
    """The Coulomb integrals (ij|P) of orbital pairs with fitting functions, as two linear maps.

    Both take and return stacks of NumPy arrays in PySCF's order of functions.
    """

    def project(self, densities: HostArray) -> HostArray:
        """sum_ij (ij|P) D_ij for symmetric D: shape (n, nao, nao) to (n, naux)."""

    def expand(self, coefficients: HostArray) -> HostArray:
        """sum_P (ij|P) c_P: shape (n, naux) to (n, nao, nao)."""


class Backend(ArraySpace, abc.ABC):
    """An array library (`xp`), a device, and the integrals that go with them."""

    @abc.abstractmethod
    def three_centre(self, mol: Any, auxmol: Any, max_memory: float) -> ThreeCentreIntegrals:
        """The integrals between two PySCF molecules, using at most `max_memory` MB of the host."""


def get_backend(name: str | Backend) -> Backend:
    """The backend registered as `name`. One that cannot run raises; there is no fallback."""
    if isinstance(name, Backend):
        return name
    return _load(_checks.choice("backend", name, sorted(_entry_points())))


@functools.cache
def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    found = {entry.name.lower(): entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if not found:
        raise BackendError(
            "No backend is registered, because nlpbe is on the path but not installed. "
            "Run `pip install .` in its source folder."
        )
    return found


@functools.cache
def _load(name: str) -> Backend:
    try:
        backend = _entry_points()[name].load()()
    except (ImportError, RuntimeError) as error:
        raise BackendError(f"The backend {name!r} cannot run here: {error}") from error
    if not isinstance(backend, Backend):
        raise BackendError(f"The backend {name!r} must derive from nlpbe_core.backend.Backend.")
    return backend
