"""The solvent object, in the form that PySCF expects of one. Its state does the work."""

import copy
import time
from typing import Any, ClassVar, Generic, Self, TypeVar, Unpack

from pyscf import lib
from pyscf.lib import logger

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core.backend import get_backend
from nlpbe_core.fit import fingerprint
from nlpbe_core.medium import Solution
from nlpbe_core.options import (
    OPTIONS,
    SolventAttributes,
    SolventKeywords,
    check_option_name,
    spelt_out,
)
from nlpbe_core.pbe.solvent._forces import check_differentiable, solvent_gradient
from nlpbe_core.pbe.solvent._options import Options
from nlpbe_core.pbe.solvent._response import fock_response
from nlpbe_core.pbe.solvent._setup import Setup
from nlpbe_core.pbe.solvent._state import SolventState
from nlpbe_core.pbe.solvent._threads import one_blas_thread

ValueT = TypeVar("ValueT")


class _OfState(Generic[ValueT]):
    """An attribute of the solvent that its state keeps."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, solvent: Any, _: type | None = None) -> ValueT:
        found: Any = self if solvent is None else getattr(solvent.state, self._name)
        return found

    def __set__(self, solvent: Any, value: ValueT) -> None:
        setattr(solvent.state, self._name, value)


class NLPBE(lib.StreamObject, SolventAttributes):
    """A solvent with salt around a PySCF molecule.

    Every option is also an attribute, and the next call honours a change. Lengths are in ångström,
    concentrations in mol/L, temperatures in kelvin and energies in hartree.

    Attributes:
        e, v: the energy and Fock term that PySCF last stored.
        frozen: keep `e` and `v` fixed. An SCF then refuses another geometry, or other options.
        max_memory: the MB that the process should stay within.

    Args:
        mol: the molecule.
        cb: the concentration of a 1:1 salt.

    Keyword options, with their defaults (None is automatic):
    """

    __doc__ = (__doc__ or "") + "".join(
        f"    {name}={field.default!r}: {field.meaning}\n    "
        for name, field in OPTIONS.items()
        if name != "cb"
    )

    _keys: ClassVar[set[str]] = {
        "mol", "result", "e", "v", "frozen", "equilibrium_solvation",
        "max_cycle", "conv_tol", "state_id", "stdout", "verbose", "max_memory", "state",
    }  # fmt: skip

    mol, max_memory = _OfState[Any]("mol"), _OfState[Any]("max_memory")
    stdout, verbose = _OfState[Any]("stdout"), _OfState[int]("verbose")
    _setup = _OfState[Setup]("last_setup")  # to be read after a solve
    state: SolventState

    @property
    def result(self) -> Solution | None:
        """The `Solution` of the last solve, or None."""
        self.state.catch_up()
        return self.state.result

    @result.setter
    def result(self, solution: Solution | None) -> None:
        self.state.start_from(solution)

    def __new__(cls, *_: Any, **__: Any) -> Self:
        # Here, since copies and pickles skip __init__, and a subclass may call it late.
        solvent: Self = super().__new__(cls)
        solvent.state = SolventState()
        return solvent

    def __init__(self, mol: Any, cb: float = 0.0, **options: Unpack[SolventKeywords]) -> None:
        fingerprint(mol)
        self.mol = mol
        self.stdout, self.verbose, self.max_memory = mol.stdout, mol.verbose, mol.max_memory
        self.e: float | None = None
        self.v: HostArray | None = None
        self.frozen = False
        self.equilibrium_solvation = False
        # PySCF's outer loop around correlated methods reads these three; our solver does not.
        self.max_cycle, self.conv_tol, self.state_id = 20, 1e-7, 0
        # The solvent first, so that an eps given with it counts.
        self.set(solvent=options.pop("solvent", None), cb=cb, **options)
        self.state.options.settings()

    # `inspect` takes a class's signature from __new__.
    vars(__new__)["__signature__"] = spelt_out(__init__)

    def __getattr__(self, name: str) -> Any:
        if name in OPTIONS:
            return self.state.options.value(name)
        hint = _checks.suggestion(name, [*OPTIONS, *self._keys - {"state"}])
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.{hint}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in OPTIONS:
            self.state.options = self.state.options.with_value(name, value)
            return
        if not name.startswith("_") and name != "state" and not hasattr(type(self), name):
            keys = (getattr(base, "_keys", ()) for base in type(self).__mro__)
            check_option_name(name, sorted(set().union(*keys) - {"state"}))
        if name == "v" and value is not None:
            self.state.note_field()
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *OPTIONS]

    def __getstate__(self) -> dict[str, Any]:
        # One flat record, without grid, integrals or result. The keys are a stored format.
        record = dict(vars(self))
        state: SolventState = record.pop("state")
        return record | {
            "mol": state.mol,
            "verbose": state.verbose,
            "max_memory": state.max_memory,
            "_given": state.options.given,
            "_is_optical": state.options.is_optical,
            "_expects_whole_density": state.expects_whole_density,
            "_field_for": state.field_for,
        }

    def __setstate__(self, record: dict[str, Any]) -> None:
        rest, state = dict(record), SolventState()
        state.mol, state.verbose = rest.pop("mol"), rest.pop("verbose")
        state.max_memory = rest.pop("max_memory")
        state.options = Options(rest.pop("_given"), rest.pop("_is_optical"))
        state.expects_whole_density = rest.pop("_expects_whole_density")
        if "_field_for" in rest:
            state.field_for = rest.pop("_field_for")
        elif rest.get("v") is not None:  # the first two releases did not store it
            state.note_field()
        self.__dict__.update(rest, state=state)

    def view(self, cls: type) -> Any:
        """A shallow copy as an instance of `cls`. PySCF's `copy` calls this."""
        other = lib.view(self, cls)
        other.state = copy.copy(self.state)
        return other

    def build(self, auxbasis: Any = None) -> Self:
        """Make the grid and the integrals now, and return the solvent.

        `kernel` does so when it has to. An `auxbasis` sets that option first.
        """
        if auxbasis is not None:
            self.auxbasis = auxbasis
        self.state.setup()
        return self

    def reset(self, mol: Any = None) -> Self:
        """Free the grid and the integrals, and perhaps take another molecule.

        `e` and `v` stay, since PySCF reads them after a reset; `result` stays as a warm start.
        """
        if mol is not None:
            self.mol = mol
        if not self.frozen:  # PySCF's loop around a correlated method resets it in every cycle
            self.state.free_setup()
        return self

    def kernel(self, dm: Any = None) -> tuple[float, HostArray]:
        """Solve for a density, and keep the `Solution` as `result`.

        Args:
            dm: the density matrix in the atomic orbitals, or an (alpha, beta) pair.

        Returns:
            The solvent's energy and its (nao, nao) Fock term, in hartree.

        Raises:
            InputError: if an option or `dm` does not suit the molecule.
            ConvergenceError: if the solver's steps run out.
        """
        solution = self.state.solve(self.state.solute().total_density(dm))
        started = time.perf_counter()
        fock = self._setup.potential.fock([solution.potential_derivative])[0]
        solution.timings["fock"] = time.perf_counter() - started
        logger.debug(
            self,
            "NLPBE: E = %.12g after %d steps (%d inner), residual %.2g; seconds: %s",
            solution.energy,
            solution.iterations,
            solution.inner_iterations,
            solution.residuals[-1],
            ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in solution.timings.items()),
        )
        if self.state.running_scf is None:
            self.state.emit_warnings()
        return solution.energy, fock

    def grad(self, dm: Any) -> HostArray:
        """Return the (atoms, 3) derivative of `kernel`'s energy at a fixed `dm`, in hartree/bohr.

        Raises:
            UnsupportedError: for `potential="exact"`. The other errors are `kernel`'s.
        """
        check_differentiable(self.state.options.settings().potential)
        density = self.state.solute().total_density(dm)
        with one_blas_thread(self.state.is_light()):
            solution = self.state.solution_for(density)
            return solvent_gradient(self.state, solution, density)

    def get_eps_optical(self) -> float:
        """Return the permittivity that a vertical excitation feels.

        Raises:
            InputError: if `eps` is not water's, and neither `eps_optical` nor `solvent` is set.
        """
        return self.state.options.eps_optical()

    def _B_dot_x(self, dms: Any) -> Any:
        """The response, which PySCF calls by name. A stack of two is two matrices, not spins."""
        return fock_response(self.state, dms, self.equilibrium_solvation)

    def dump_flags(self, verbose: Any = None) -> Self:
        """Log the options at the level `verbose`, by default the solvent's own."""
        log = logger.new_logger(self, verbose)
        log.info("******** %s ********", type(self).__name__)
        for name in OPTIONS:
            value = getattr(self, name)
            log.info("%s = %s", name, "automatic or none" if value is None else value)
        log.info("frozen = %s, equilibrium_solvation = %s", self.frozen, self.equilibrium_solvation)
        return self

    def to_gpu(self) -> Self:
        """Return a copy with these options on the CUDA backend, or raise `BackendError`."""
        get_backend("cuda").check_integrals()
        return self.copy().reset().set(backend="cuda")

    def to_cpu(self) -> Self:
        """Return a copy with these options on the CPU backend."""
        return self.copy().reset().set(backend="cpu")
