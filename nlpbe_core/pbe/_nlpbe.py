"""The solvent object, in the form that PySCF expects of one."""

import contextlib
import dataclasses
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pyscf import lib
from pyscf.lib import logger

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core._settings import OPTIONS, SET_BY_SOLVENT, Settings, check_option_name, option_value
from nlpbe_core.backend import get_backend
from nlpbe_core.errors import InputError, NLPBEWarning
from nlpbe_core.fit._fitting_set import fitting_molecule
from nlpbe_core.fit._solute import Solute, fingerprint, real_matrices
from nlpbe_core.medium._medium import near_wall_warning
from nlpbe_core.medium._solution import Solution
from nlpbe_core.medium.discrete._model import Limits
from nlpbe_core.medium.newton_cg._derivatives import Derivatives
from nlpbe_core.model._electrolyte import Electrolyte
from nlpbe_core.pbe._forces import check_differentiable, solvent_gradient
from nlpbe_core.pbe._setup import HeldGrid, Setup, new_medium
from nlpbe_core.solutes._radial import vacuum_radius

_CHARGE_TOLERANCE = 0.01
_WATER_EPS_OPTICAL = 1.78
# An SCF cycle solves for the change since the last one to this share of its residual. The error
# then shrinks with the SCF's own, and early cycles do not pay for digits that they discard.
_SCF_REDUCTION = 1e-3


@dataclasses.dataclass
class _RunningSCF:
    tolerance: float
    solves: int = 0


class NLPBE(lib.StreamObject):
    """A solvent with salt around a PySCF molecule.

    Every option is also an attribute, and the next call honours a change. Lengths are in ångström,
    concentrations in mol/L, temperatures in kelvin and energies in hartree.

    Attributes:
        result: the `Solution` of the last solve, or None.
        e, v: the energy and Fock term that PySCF last stored.
        frozen: keep `e` and `v` fixed during an SCF.
        max_memory: the MB that the process should stay within.

    Args:
        mol: the molecule.
        cb: the concentration of a 1:1 salt.

    Keyword options, with their defaults (None is automatic):
    """

    __doc__ = (__doc__ or "") + "".join(
        f"    {name}={field.default!r}: {field.metadata['meaning']}\n    "
        for name, field in OPTIONS.items()
        if name != "cb"
    )

    _keys: ClassVar[set[str]] = {
        "mol", "result", "e", "v", "frozen", "equilibrium_solvation",
        "max_cycle", "conv_tol", "state_id", "stdout", "verbose", "max_memory",
    }  # fmt: skip

    def __init__(self, mol: Any, cb: float = 0.0, **options: Any) -> None:
        fingerprint(mol)
        self.mol = mol
        self.stdout, self.verbose, self.max_memory = mol.stdout, mol.verbose, mol.max_memory
        self.result: Solution | None = None
        self.e: float | None = None
        self.v: HostArray | None = None
        self.frozen = False
        self.equilibrium_solvation = False
        # PySCF's outer loop around correlated methods reads these three; our solver does not.
        self.max_cycle, self.conv_tol, self.state_id = 20, 1e-7, 0

        self._snapshot: Solute | None = None
        self._setup: Setup | None = None
        self._solved: tuple[Solute, HostArray] | None = None
        self._running_scf: _RunningSCF | None = None
        self._held_grid: HeldGrid | None = None
        self._is_optical = False
        self._expects_whole_density = True
        # Only what the user chose. It is rebound, never changed, as PySCF makes shallow copies.
        self._given: dict[str, Any] = {}
        # The solvent first, so that an eps given with it counts.
        self.set(solvent=options.pop("solvent", None), cb=cb, **options)
        Settings.from_options(self._given)

    def __getattr__(self, name: str) -> Any:
        if name in OPTIONS:
            return option_value(name, self._given)
        hint = _checks.suggestion(name, [*OPTIONS, *self._keys])
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.{hint}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in OPTIONS:
            self._set_option(name, value)
            return
        if not name.startswith("_") and not hasattr(type(self), name):
            keys = (getattr(base, "_keys", ()) for base in type(self).__mro__)
            check_option_name(name, sorted(set().union(*keys)))
        super().__setattr__(name, value)

    def _set_option(self, name: str, value: Any) -> None:
        given = {**self._given, name: value}
        if name == "solvent" and value is not None:
            given = {key: given[key] for key in given if key not in SET_BY_SOLVENT}
        if name == "eps_optical" and self._is_optical:
            given["eps"] = value
        self._given = given

    def _with_only(self, options: Mapping[str, Any]) -> Self:
        """Take `options` in place of all that were set. The set-up is kept where it holds."""
        Settings.from_options(options)
        self._given = dict(options)
        return self

    def _model_key(self) -> str:
        """Changes when the options do in a way that an SCF would feel."""
        aside = ("backend", "eps_optical", "solver_tol", "solver_max_steps")
        return repr([getattr(self, name) for name in OPTIONS if name not in aside])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *OPTIONS]

    __getstate__, __setstate__ = lib.generate_pickle_methods(
        excludes=("result", "_snapshot", "_setup", "_solved", "_running_scf", "_held_grid")
    )

    def build(self, auxbasis: Any = None) -> Self:
        """Make the grid and the integrals now. `kernel` does so when it has to."""
        if auxbasis is not None:
            self.auxbasis = auxbasis
        self._current_setup()
        return self

    def reset(self, mol: Any = None) -> Self:
        """Free the grid and the integrals, and perhaps take another molecule.

        `e` and `v` stay, since PySCF reads them after a reset; `result` stays as a warm start.
        """
        if mol is not None:
            self.mol = mol
        if not self.frozen:  # PySCF's loop around a correlated method resets it in every cycle
            self._setup = self._snapshot = None
        return self

    def kernel(self, dm: Any = None) -> tuple[float, HostArray]:
        """The solvent's energy and Fock term for one density matrix or an (alpha, beta) pair."""
        solution = self._solve(self._solute().total_density(dm))
        started = time.perf_counter()
        fock = self._current_setup().potential.fock([solution.potential_derivative])[0]
        solution.timings["fock"] = time.perf_counter() - started
        self._log_solve(solution)
        if self._running_scf is None:
            self._warn_of_doubts()
        return solution.energy, fock

    def grad(self, dm: Any) -> HostArray:
        """The (atoms, 3) derivative of `kernel`'s energy at a fixed `dm`, in hartree/bohr."""
        check_differentiable(Settings.from_options(self._given).potential)
        density = self._solute().total_density(dm)
        solution = self._solve(density)
        return solvent_gradient(self._current_setup(), solution, density)

    def get_eps_optical(self) -> float:
        """The permittivity that a vertical excitation feels."""
        settings = Settings.from_options(self._given)
        if settings.eps_optical is None and not settings.is_water():
            raise InputError(
                f"eps={settings.eps:g} is not water's, so the solvent's response to a vertical "
                "excitation is unknown. Set eps_optical to the square of its refractive index, "
                "or name the solvent."
            )
        return settings.eps_optical or _WATER_EPS_OPTICAL

    def _B_dot_x(self, dms: Any) -> Any:
        """The first-order change of the Fock term for each of `dms`, about the last density.

        PySCF calls this by name. A stack of two is two matrices, not two spins.
        """
        if np.iscomplexobj(dms):
            return self._B_dot_x(np.real(dms)) + 1j * self._B_dot_x(np.imag(dms))
        changes, nao = real_matrices("dms", dms), self.mol.nao_nr()
        if changes.shape[-2:] != (nao, nao):
            raise InputError(f"dms has the shape {changes.shape}; it must end in ({nao}, {nao}).")
        stack = changes.reshape(-1, nao, nao)
        if not len(stack):
            return changes
        derivatives, potential = self._derivatives(), self._current_setup().potential
        potentials = potential.of_changes((stack + stack.mT) / 2)
        return potential.fock(derivatives.respond(potentials)).reshape(changes.shape)

    def _derivatives(self) -> Derivatives:
        """Those of the last density's solution. Only the ions' response depends on it."""
        setup = self._current_setup()
        # PySCF's own route to a vertical excitation only sets eps to eps_optical, on a copy.
        as_pyscf_leaves_it = self.eps == self.eps_optical and not self.equilibrium_solvation
        if self._is_optical or as_pyscf_leaves_it or not setup.medium.electrolyte.ions:
            return Derivatives(setup.medium.replace(electrolyte=Electrolyte()), None)
        if self._solved is None or self.result is None or self._solved[0].key != setup.solute.key:
            raise InputError(
                "The ions' response depends on the ground state. Call kernel(dm) with its density, "
                "or run the SCF, first."
            )
        current = self.result._medium is setup.medium
        solution = self.result if current else self._solve(self._solved[1])
        return Derivatives(setup.medium, solution._solved)

    def _make_optical(self) -> None:
        """Keep only the solvent's electrons: no ions, and eps_optical for eps."""
        if self._is_optical:
            return
        eps = self.get_eps_optical()
        self.set(eps=eps, eps_optical=eps, cb=0.0, ions=None, surface_tension=0.0, pressure=0.0)
        self._is_optical = True

    def _holding_grid(self) -> Self:
        """A copy that keeps the present grid for the geometries around the present one."""
        setup, other = self._current_setup(), self.copy()
        other._held_grid = setup.held_grid()
        return other

    def _solve(self, density: HostArray) -> Solution:
        started = time.perf_counter()
        setup = self._current_setup()
        built = time.perf_counter()
        potential = setup.potential.of_solute(density)
        timings = {"build": built - started, "potential": time.perf_counter() - built}
        solution = setup.medium._solve(potential.smoothed, self.result, self._limits(setup))
        timings |= solution.timings
        self.result = dataclasses.replace(solution, timings=timings, _true_phi_sol=potential.true)
        self._solved = setup.solute, density
        return self.result

    def dump_flags(self, verbose: Any = None) -> Self:
        """Log the options."""
        log = logger.new_logger(self, verbose)
        log.info("******** %s ********", type(self).__name__)
        for name in OPTIONS:
            value = getattr(self, name)
            log.info("%s = %s", name, "automatic or none" if value is None else value)
        log.info("frozen = %s, equilibrium_solvation = %s", self.frozen, self.equilibrium_solvation)
        return self

    def to_gpu(self) -> Self:
        """A copy with the same settings on the CUDA backend."""
        return self._on_backend("cuda")

    def to_cpu(self) -> Self:
        """A copy with the same settings on the CPU backend."""
        return self._on_backend("cpu")

    def _on_backend(self, name: str) -> Self:
        get_backend(name)
        return self.copy().reset().set(backend=name)

    def _solute(self) -> Solute:
        """One snapshot for each geometry, since it keeps the overlap integrals."""
        if self._snapshot is None or self._snapshot.key != fingerprint(self.mol):
            self._snapshot = Solute(self.mol)
        return self._snapshot

    def _check_geometry(self) -> None:
        """Raise now what a set-up would raise of radii, box and fitting set."""
        settings, solute = Settings.from_options(self._given), self._solute()
        medium = new_medium(solute, settings, self.max_memory)
        vacuum_radius(medium.cavity, solute.centres[solute.real_atoms])
        fitting_molecule(solute, settings.auxbasis)

    def _current_setup(self, with_df: Any = None) -> Setup:
        """The set-up for the molecule and the options as they are now."""
        settings, solute = Settings.from_options(self._given), self._solute()
        if self._setup and self._setup.solute.key != solute.key:
            self._setup = None  # frees the old integrals before the new ones are made
        if self._setup is None or self._setup.settings != settings:
            max_memory = _checks.number("max_memory", self.max_memory, at_least=0)
            clock = logger.process_clock(), logger.perf_counter()
            held = self._held_grid
            held = held if held and held.serves(solute, settings) else None
            self._setup = Setup.build(solute, settings, max_memory, with_df, self._setup, held)
            self._held_grid = held or self._setup.held_grid()
            logger.info(self, "NLPBE grid: %s", ascii(self._setup.medium.grid))
            logger.timer(self, "NLPBE set-up", *clock)
        return self._setup

    def _limits(self, setup: Setup) -> Limits:
        limits = Limits(setup.settings.solver_tol, setup.settings.solver_max_steps)
        scf = self._running_scf
        if scf is None:
            return limits
        scf.solves += 1
        # The first density may be the converged one, which an inexact solve would spoil.
        reduction = _SCF_REDUCTION if scf.solves > 1 else 0.0
        return limits._replace(reduction=reduction, ceiling=scf.tolerance)

    @contextlib.contextmanager
    def _following_scf(self, gradient_tolerance: float) -> Iterator[None]:
        """Within, solves are only as tight as the SCF needs, and only the last is warned of."""
        # The Fock term's error is about the root of the residual.
        scf = self._running_scf = _RunningSCF(max((0.1 * gradient_tolerance) ** 2, 1e-22))
        try:
            yield
        finally:
            self._running_scf = None
        if scf.solves:
            self._warn_of_doubts()

    def _log_solve(self, result: Solution) -> None:
        logger.debug(
            self,
            "NLPBE: E = %.12g after %d steps (%d inner), residual %.2g; seconds: %s",
            result.energy,
            result.iterations,
            result.inner_iterations,
            result.residuals[-1],
            ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in result.timings.items()),
        )

    def _doubts(self) -> list[str]:
        """Reasons to distrust the last solve."""
        if self.result is None or self._solved is None:
            return []
        solute, density = self._solved
        charge, seen = solute.net_charge(density), self.result.solute_charge
        doubts = [near_wall_warning(self.result._medium, charge)]
        if self._expects_whole_density and abs(charge - solute.mol.charge) > 0.5:
            doubts.append(
                f"The density makes the solute's charge {charge:+.2f} e, but mol.charge is "
                f"{solute.mol.charge:+g}. Check that dm holds both spins, and mol's charge."
            )
        if abs(seen - charge) > _CHARGE_TOLERANCE:
            remedies = ["a larger margin" if self.length is self.ngrids is None else "a larger box"]
            remedies.append("a larger auxbasis" if self.auxbasis is None else "auxbasis=None")
            doubts.append(
                f"The charge on the grid is {seen:+.3f} e, but the solute's is {charge:+.3f} e: "
                f"the grid or the fitting set misses part of the density. Try {remedies[0]}, "
                f"or {remedies[1]}."
            )
        return list(filter(None, doubts))

    def _warn_of_doubts(self) -> None:
        for doubt in self._doubts():
            warnings.warn(doubt, NLPBEWarning, stacklevel=3)
            if self.verbose >= logger.WARN and self.stdout not in (sys.stdout, sys.stderr):
                self.stdout.write(f"\nWARN: {doubt}\n")
