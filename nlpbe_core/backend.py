"""What a backend supplies, and how one is found.

A backend is a subclass of `Backend`, registered in the entry-point group `nlpbe.backends` and
constructed without arguments. A method that a later release adds will come with a default.
"""

import abc
import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, Protocol, runtime_checkable

from nlpbe_core import _checks
from nlpbe_core._arrays import (
    Array as Array,
    ArraySpace as ArraySpace,
    Block as Block,
    Conduction as Conduction,
    HostArray as HostArray,
    Indices as Indices,
    NetworkKernel as NetworkKernel,
    Outflow as Outflow,
    SphereGeometry as SphereGeometry,
    Transfer as Transfer,
    Windows as Windows,
)
from nlpbe_core.errors import BackendError

__all__ = ["Backend", "GridIntegrals", "ThreeCentreIntegrals", "get_backend"]

ENTRY_POINT_GROUP = "nlpbe.backends"


class ThreeCentreIntegrals(Protocol):
    """The Coulomb integrals (ij|P) of orbital pairs with fitting functions, as two linear maps.

    Both take and return stacks of NumPy arrays in PySCF's order of functions.
    """

    def project(self, densities: HostArray) -> HostArray:
        """sum_ij (ij|P) D_ij for symmetric D: shape (n, nao, nao) to (n, naux)."""

    def expand(self, coefficients: HostArray) -> HostArray:
        """sum_P (ij|P) c_P: shape (n, naux) to (n, nao, nao)."""


@runtime_checkable
class DifferentiableThreeCentre(Protocol):
    """`ThreeCentreIntegrals` that also contract their derivatives, which libcint otherwise does."""

    def fit_gradient(
        self, auxmol: Any, density: HostArray, coefficients: HostArray, weights: HostArray
    ) -> HostArray | None:
        """The (atoms, 3) derivative of w_P [(P|ij) D_ij - (P|Q) c_Q]; None leaves it to libcint.

        `auxmol` is the whole fitting set, of which these integrals may cover only a part.
        """


class GridIntegrals(Protocol):
    """The Coulomb potentials (r|f) of some functions f at many points r, as two linear maps.

    Stacks over the functions are NumPy arrays in PySCF's order; stacks over the points, shaped
    (n, points), are on the device.
    """

    def evaluate(self, coefficients: HostArray) -> Array:
        """sum_f (r|f) c_f."""

    def transpose(self, charges: Array) -> HostArray:
        """sum_r (r|f) q_r."""


class Backend(ArraySpace, abc.ABC):
    """An array library (`xp`), a device, and the integrals that go with them."""

    @abc.abstractmethod
    def three_centre(self, mol: Any, auxmol: Any, max_memory: float) -> ThreeCentreIntegrals:
        """The integrals between two PySCF molecules, using at most `max_memory` MB of the host."""

    def function_potentials(
        self, auxmol: Any, points: HostArray, max_memory: float
    ) -> GridIntegrals:
        """(r|P) at (n, 3) `points` in bohr, for potential="df-eri". Stacks are (n, naux)."""
        self._lacks('potential="df-eri"', 'potential="df"')

    def pair_potentials(self, mol: Any, points: HostArray, max_memory: float) -> GridIntegrals:
        """(r|ij), for potential="exact". Stacks are symmetric and (n, nao, nao)."""
        self._lacks('potential="exact"', 'potential="df"')

    def multigrid(self) -> Callable[[Any], Callable[[Array], Array]]:
        """A function that sets multigrid up, or `BackendError` if there is none.

        It takes a symmetric positive definite SciPy CSR matrix, and returns one V-cycle from a
        zero guess, as a map between double-precision vectors on the device.
        """
        self._lacks('preconditioner="amg"', 'preconditioner="spectral"')

    def check_integrals(self) -> None:
        """Raise `BackendError` if the integrals cannot run, although the fields can."""
        return

    def on_current_device(self) -> "Backend":
        """What the backend's name stands for now, if its library has a current device."""
        return self

    @classmethod
    def prepare_worker(cls) -> None:
        """Called in a scan's worker before each row: the place to choose among several devices."""
        return

    def describe(self) -> str:
        """One line for `nlpbe backends`."""
        return self.xp.__name__ + ("" if self.device is None else f" on {self.device}")

    def _lacks(self, feature: str, instead: str) -> NoReturn:
        raise BackendError(
            f"{type(self).__name__} does not supply {feature}. Use {instead}, or derive the "
            "backend from nlpbe_backends.cpu.CpuBackend, which does that part on the host."
        )


def get_backend(name: str | Backend) -> Backend:
    """Find a backend. One that cannot run raises, and no other takes its place.

    Args:
        name: its name in the entry-point group `nlpbe.backends`, or an instance.

    Returns:
        The backend, for its library's current device. An instance is returned as it is.

    Raises:
        InputError: if no backend has that name.
        BackendError: if it cannot run here, with the reason.
    """
    if isinstance(name, Backend):
        return name
    return _load(_checks.choice("backend", name, registered_names())).on_current_device()


def prepare_worker(name: str | Backend) -> None:
    """Let the backend registered as `name` choose this worker's device. An instance has its own."""
    if not isinstance(name, Backend):
        name = _checks.choice("backend", name, registered_names())
        with _blaming(name):
            _entry_points()[name].load().prepare_worker()


def registered_name(backend: Backend) -> str | None:
    """The name that stands for this backend, on whichever device is current."""
    kind = type(backend)
    for name, entry in _entry_points().items():
        # Others are not loaded. An entry may name the package that exports the class.
        is_same_class = entry.attr == kind.__qualname__ and f"{kind.__module__}.".startswith(
            f"{entry.module}."
        )
        if is_same_class and backend.on_current_device() is get_backend(name):
            return name
    return None


def registered_names() -> list[str]:
    """The names of all backends, whether they can run here or not."""
    return sorted(_entry_points())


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


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, AttributeError, OSError, RuntimeError) as error:
        raise BackendError(f"The backend {name!r} cannot run here: {error}") from error


@functools.cache
def _load(name: str) -> Backend:
    with _blaming(name):
        backend = _entry_points()[name].load()()
    if not isinstance(backend, Backend):
        raise BackendError(f"The backend {name!r} must derive from nlpbe_core.backend.Backend.")
    return backend
