"""What a solvent remembers between calls, and the solve that brings it up to date."""

import contextlib
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from pyscf.lib import logger

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import InputError, NLPBEWarning
from nlpbe_core.fit import Solute, fingerprint
from nlpbe_core.grid import near_wall_warning
from nlpbe_core.medium import Limits, Solution, solve_equations, with_solute
from nlpbe_core.pbe.solvent._options import Options
from nlpbe_core.pbe.solvent._running_scf import RunningSCF
from nlpbe_core.pbe.solvent._setup import HeldGrid, Setup, check_geometry, is_light
from nlpbe_core.solvation import Electrons

_CHARGE_TOLERANCE = 0.01
_ROUNDING = 1e-13


class SolvedFor(NamedTuple):
    """The molecule and the total density of a solve, and what an SCF's forces ask of it."""

    solute: Solute
    density: HostArray
    force_residual: float


class SolventState:
    """`NLPBE.state`. Its attributes are rebound, never changed, so a shallow copy is independent.

    Attributes:
        last_setup: what `setup()` last returned, unless it was freed since.
        solved_for: what `result` is the solution for.
        field_for: the molecule's fingerprint and the given options when `NLPBE.v` was last set.
        expects_whole_density: whether to warn of a density without the molecule's charge.
        is_open: whether the SCF that last used the solvent chooses its own number of electrons.
    """

    def __init__(self) -> None:
        self.mol: Any = None
        self.max_memory: Any = None
        self.stdout: Any = sys.stdout
        self.verbose = 0
        self.options = Options()
        self.last_setup: Setup | None = None
        self.result: Solution | None = None
        self.solved_for: SolvedFor | None = None
        self.field_for: tuple[Any, Mapping[str, Any]] = None, {}
        self.running_scf: RunningSCF | None = None
        self.expects_whole_density = True
        self.is_open = False
        self._is_result_ours = False
        self._solute: Solute | None = None
        self._held_grid: HeldGrid | None = None

    def replace_options(self, given: Mapping[str, Any]) -> None:
        """Take these in place of all that were set. The set-up is kept where it holds."""
        Options(given).settings()
        self.options = Options(dict(given), self.options.is_optical)

    def make_optical(self) -> None:
        """Keep only the solvent's electrons."""
        self.options = self.options.optical()

    def note_field(self) -> None:
        """Record that the stored Fock term belongs to the present molecule and options."""
        self.field_for = fingerprint(self.mol), self.options.given

    def check_frozen_field(self) -> None:
        """Raise if the stored Fock term belongs to another geometry, or to other options."""
        geometry, given = self.field_for
        if geometry != fingerprint(self.mol):
            cause = "at another geometry"
        elif Options(given).model_key() != self.options.model_key():
            cause = "with other options"
        else:
            return
        raise InputError(
            f"The solvent was frozen {cause}, and its potential cannot follow the change. Undo "
            "that, set frozen=False, or freeze it again with pbe_for_scf(mf, solvent, dm=dm)."
        )

    def solute(self) -> Solute:
        """Return the molecule's snapshot: one a geometry, since it keeps the overlap integrals."""
        if self._solute is None or not self._is_current(self._solute):
            self._solute = Solute(self.mol, self.is_open)
        return self._solute

    def _is_current(self, solute: Solute) -> bool:
        return solute.key == fingerprint(self.mol) and (solute.charge is None) == self.is_open

    def is_light(self) -> bool:
        """Whether the calculation is too small for a second thread of NumPy's to pay."""
        return is_light(self.mol, self.options.settings())

    def check_geometry(self) -> None:
        """Raise now what a set-up would raise of radii, box and fitting set."""
        settings = self.options.settings()
        check_geometry(self.solute(), settings, self.max_memory)

    def setup(self, with_df: Any = None) -> Setup:
        """The set-up for the molecule and the options as they are now."""
        settings, solute = self.options.settings(), self.solute()
        if self.last_setup and not self._is_current(self.last_setup.solute):
            self.last_setup = None  # frees the old integrals before the new ones are made
        if self.last_setup is None or self.last_setup.settings != settings:
            max_memory = _checks.number("max_memory", self.max_memory, at_least=0)
            clock = logger.process_clock(), logger.perf_counter()
            held = self._held_grid
            held = held if held and held.serves(solute, settings) else None
            setup = Setup.build(solute, settings, max_memory, with_df, self.last_setup, held)
            self.last_setup, self._held_grid = setup, held or setup.held_grid()
            logger.info(self, "NLPBE grid: %s", ascii(setup.medium.grid))
            logger.timer(self, "NLPBE set-up", *clock)
        return self.last_setup

    def free_setup(self) -> None:
        """Let go of the fields and the integrals. The grid's layout stays, for small moves."""
        self.last_setup = self._solute = None

    def hold_grid(self, setup: Setup) -> None:
        """Keep the grid of `setup` for the geometries around its own."""
        self._held_grid = setup.held_grid()

    def solve(self, density: HostArray) -> Solution:
        """Solve for a total density, starting from the last result."""
        started = time.perf_counter()
        setup = self.setup()
        built = time.perf_counter()
        potential = setup.potential.of_solute(density)
        timings = {"build": built - started, "potential": time.perf_counter() - built}
        limits = Limits(setup.settings.solver_tol, setup.settings.solver_max_steps)
        if self.running_scf:
            limits = self.running_scf.next_limits(limits)
        solution = solve_equations(setup.medium.equations, potential.smoothed, self.result, limits)
        self.result = with_solute(solution, potential.true, timings)
        self._is_result_ours = True
        force_residual = self.running_scf.force_residual if self.running_scf else 0.0
        self.solved_for = SolvedFor(setup.solute, density, force_residual)
        return self.result

    def solution_for(self, density: HostArray) -> Solution:
        """Return the last result if it is this density's, and else `solve`."""
        setup, result, last = self.setup(), self.result, self.solved_for
        is_ours = self._is_result_ours and result and result.equations is setup.medium.equations
        if not (is_ours and last and result):
            return self.solve(density)
        is_same = last.solute is setup.solute and np.abs(last.density - density).max() < _ROUNDING
        return result if is_same else self.solve(density)

    def start_from(self, solution: Solution | None) -> None:
        """Take a user's `solution` as the result. Nothing says which density it is for."""
        if solution is not self.result:
            self.result, self._is_result_ours = solution, False

    def catch_up(self) -> None:
        """Bring `result` to the density of a running SCF, if a coarse grid has stood in."""
        if self.running_scf and self.running_scf.unsolved is not None:
            self.solve(self.running_scf.unsolved)

    @contextlib.contextmanager
    def following_scf(self, scf: RunningSCF) -> Iterator[None]:
        """Within, solves are only as tight as the SCF needs, and only the last is warned of."""
        self.running_scf = scf
        try:
            yield
            self.catch_up()
        finally:
            self.running_scf = None
        if scf.solves:
            self.emit_warnings()

    def warnings(self) -> list[str]:
        """Return the reasons to distrust the last solve."""
        if self.result is None or self.solved_for is None:
            return []
        is_whole, setup = self.expects_whole_density, self.last_setup
        solute, density, _ = self.solved_for
        messages = _solve_warnings(self.result, solute, density, self.options, is_whole=is_whole)
        if setup:
            charge = solute.charge
            if charge is None:
                charge = round(solute.net_charge(density), 1)
            electrons = Electrons(charge, solute.mol.spin, solute.smallest_exponents, self.is_open)
            messages += setup.atoms.warnings(setup.settings, electrons)
        return messages

    def emit_warnings(self) -> None:
        """Raise each of those as a warning, also in a log file."""
        for message in self.warnings():
            warnings.warn(message, NLPBEWarning, stacklevel=3)
            if self.verbose >= logger.WARN and self.stdout not in (sys.stdout, sys.stderr):
                self.stdout.write(f"\nWARN: {message}\n")


def _solve_warnings(
    solution: Solution, solute: Solute, density: HostArray, options: Options, *, is_whole: bool
) -> list[str]:
    """Return the reasons to distrust a solve. Unless `is_whole`, electrons may be missing."""
    charge, seen = solute.net_charge(density), solution.solute_charge
    messages = [near_wall_warning(solution.grid, solution.equations.eps, charge)]
    if is_whole and solute.charge is not None and abs(charge - solute.charge) > 0.5:
        messages.append(
            f"The density makes the solute's charge {charge:+.2f} e, but mol.charge is "
            f"{solute.charge:+g}. Check that dm holds both spins, and mol's charge. For a charge "
            "that is no whole number, or follows a voltage, use at_charge or at_potential."
        )
    if abs(seen - charge) > _CHARGE_TOLERANCE:
        has_box = options.value("length") is not None or options.value("ngrids") is not None
        room = "a larger box" if has_box else "a larger margin"
        fit = "a larger auxbasis" if options.value("auxbasis") is None else "auxbasis=None"
        messages.append(
            f"The charge on the grid is {seen:+.3f} e, but the solute's is {charge:+.3f} e: "
            f"the grid or the fitting set misses part of the density. Try {room}, or {fit}."
        )
    return list(filter(None, messages))
