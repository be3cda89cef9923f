"""The SCFs of a geometry, each perhaps relaxed: gas phase and solution, or one at an electrode."""

import io
import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlpbe_core.errors import ConvergenceError, NLPBEWarning
from nlpbe_core.io import Geometry
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.jobs._outcome import ElectrodeRecord, Outcome, Progress, ScfRecord
from nlpbe_core.options import Voltage
from nlpbe_core.pbe import (
    NLPBE,
    at_charge,
    at_potential,
    check_has_forces,
    pbe_for_scf,
    warnings_of,
)
from nlpbe_core.units import BOHR

_MAX_STEPS = 200
# geomeTRIC configures Python's logging from such a file. We report the steps ourselves.
_SILENT_LOG = """
[loggers]
keys=root
[handlers]
keys=none
[formatters]
keys=
[logger_root]
handlers=none
[handler_none]
class=NullHandler
args=()
"""


class _GeometryJob:
    """A molecule with its solvent, and its last SCF."""

    def __init__(self, geometry: Geometry, chemistry: Chemistry, optimize: bool) -> None:
        self._chemistry, self._optimize = chemistry, optimize
        self._input_warnings = geometry.doubts
        for warning in geometry.doubts:
            warnings.warn(warning, NLPBEWarning, stacklevel=3)
        self._mol = chemistry.molecule(geometry.symbols, geometry.coordinates)
        self._last = chemistry.scf(self._mol)
        self._solvent = NLPBE(self._mol)

    def _use(self, options: Mapping[str, Any]) -> None:
        """Give the solvent these options. A missing radius or a small box should not wait."""
        self._solvent.state.replace_options(options)
        self._solvent.state.check_geometry()
        if self._optimize:
            check_has_forces(self._solvent)

    def _outcome(self, charge: float, doubts: tuple[str, ...] = (), **record: Any) -> Outcome:
        solvent, mol = self._solvent, self._last.mol
        assert solvent.result is not None
        return Outcome(
            solvent.state.setup().settings,
            solvent.result,
            mol,
            charge=charge,
            solve_warnings=(*self._input_warnings, *doubts, *solvent.state.warnings()),
            n_electrons=mol.nelectron + mol.charge - charge,
            fock=solvent.v,
            **record,
        )


class ScfJob(_GeometryJob):
    """The solvation free energy at the given geometry, or between the two relaxed ones."""

    def __init__(self, geometry: Geometry, chemistry: Chemistry, optimize: bool) -> None:
        super().__init__(geometry, chemistry, optimize)
        self._gas = self._last
        self._gas_history: list[float] = []

    def solve(self, options: Mapping[str, Any], show: Progress) -> Outcome:
        """Solvate from the last SCF's orbitals. The gas phase runs only the first time."""
        mol, solvent = self._mol, self._solvent
        self._use(options)
        if not self._gas_history:
            show(f"Gas phase: {mol.natm} atoms, {mol.nao_nr()} basis functions")
            if self._optimize:
                self._gas = relaxed(self._gas, "gas phase", show)
            self._gas_history = _converge(self._gas, "gas phase", show)
        show("Solution:")
        if self._optimize:
            # From the given geometry again: a zwitterion, say, does not survive the gas phase.
            solvated = relaxed(pbe_for_scf(self._chemistry.scf(mol), solvent), "solution", show)
        else:
            solvated = pbe_for_scf(self._last, solvent)
        history = _converge(solvated, "solution", show)
        self._last, gas = solvated, self._gas
        geometries = {"gas": _atom_rows(gas.mol), "solution": _atom_rows(solvated.mol)}
        record = ScfRecord(
            self._chemistry,
            float(gas.e_tot),
            float(solvated.e_tot),
            {"gas": self._gas_history, "solution": history},
            geometries if self._optimize else None,
        )
        return self._outcome(mol.charge, scf=record)


class ElectrodeJob(_GeometryJob):
    """The charge and the grand potential at a voltage. Each SCF starts from the last."""

    def __init__(self, geometry: Geometry, chemistry: Chemistry, optimize: bool) -> None:
        super().__init__(geometry, chemistry, optimize)
        self._last = pbe_for_scf(self._last, self._solvent)
        self._zero_charge: tuple[Any, float | None] = None, None

    def solve(self, options: Mapping[str, Any], voltage: Voltage, show: Progress) -> Outcome:
        """Solvate it at that voltage, with the keyword options of `NLPBE`."""
        self._use(options)
        mf = at_potential(self._last, *voltage)
        reference, _ = self._solvent.state.options.settings().electrode_or_aqueous(mf.reference)
        show(f"At {mf.volts:+g} V: {mf.mol.natm} atoms, {mf.mol.nao_nr()} basis functions")
        if self._optimize:
            mf = relaxed(mf, "solution", show)
        histories = {"solution": _converge(mf, "solution", show)}
        geometries = {"solution": _atom_rows(mf.mol)} if self._optimize else None
        self._last, energies = mf, (mf.smearing, mf.e_tot, mf.e_free)
        record = ElectrodeRecord(
            self._chemistry, mf.volts, reference, *energies, histories, geometries
        )
        return self._outcome(mf.charge, warnings_of(mf), electrode=record)

    def zero_charge_volts(self, options: Mapping[str, Any], voltage: Voltage) -> float | None:
        """Return the potential of zero charge, or None if its SCF fails. The last one is kept."""
        key = options, voltage._replace(volts=0.0)
        if self._zero_charge[0] != key:
            self._use(options)
            try:
                self._last = at_charge(self._last, 0.0, voltage.reference, voltage.smearing).run()
                self._zero_charge = key, self._last.volts
            except ConvergenceError:
                self._zero_charge = key, None
        return self._zero_charge[1]


def _converge(mf: Any, label: str, show: Progress) -> list[float]:
    """Run an SCF from the orbitals that it has, if any. Returns each cycle's orbital gradient."""
    gradients: list[float] = []

    def report(state: dict[str, Any]) -> None:
        gradients.append(float(state["norm_gorb"]))
        show(f"  cycle {len(gradients):3d}   E = {state['e_tot']:.9f}   |g| = {gradients[-1]:.1e}")

    mf.callback = report
    mf.kernel()
    mf.callback = None
    if not mf.converged:
        raise ConvergenceError(
            f"The SCF in the {label} did not converge in {mf.max_cycle} cycles: the residual "
            f"(orbital gradient) is {gradients[-1]:.2g}. Check the geometry, --charge and --spin, "
            "or raise --max-cycle.",
            tuple(gradients),
        )
    return gradients or [0.0]  # one electron takes no cycles


def relaxed(mf: Any, label: str, show: Progress) -> Any:
    """Return a copy of the SCF object at the nearest minimum, by geomeTRIC's default thresholds."""
    from pyscf.geomopt import geometric_solver

    if mf.mol.natm == 1:
        return mf
    scanner, steps = mf.nuc_grad_method().as_scanner(), itertools.count(1)

    def report(state: dict[str, Any]) -> None:
        force = np.abs(state["gradients"]).max()
        show(f"  step {next(steps):3d}   E = {state['energy']:.9f}   largest force = {force:.1e}")
        if not scanner.converged:
            raise ConvergenceError(
                f"An SCF did not converge while the geometry in the {label} was relaxed. "
                "Check the geometry, --charge and --spin, or raise --max-cycle."
            )

    converged, _ = geometric_solver.kernel(
        scanner, callback=report, maxsteps=_MAX_STEPS, logIni=io.StringIO(_SILENT_LOG)
    )
    if not converged:
        raise ConvergenceError(
            f"The geometry in the {label} did not converge in {_MAX_STEPS} steps: the residual "
            f"force is {np.abs(scanner.de).max():.1e} hartree/bohr. Start from a better one."
        )
    return scanner.base


def _atom_rows(mol: Any) -> list[tuple[str, float, float, float]]:
    """Return a molecule's symbols and coordinates in ångström."""
    positions = (mol.atom_coords() * BOHR).tolist()
    return [(mol.atom_pure_symbol(i), x, y, z) for i, (x, y, z) in enumerate(positions)]
