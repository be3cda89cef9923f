"""An SCF in the gas phase, then one in solution."""

import warnings
from collections.abc import Mapping
from typing import Any

from nlpbe_core.errors import ConvergenceError, NLPBEWarning
from nlpbe_core.io import Geometry
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.jobs._optimize import atoms, relax
from nlpbe_core.jobs._outcome import Outcome, Progress, ScfRecord
from nlpbe_core.pbe import NLPBE, check_has_forces, pbe_for_scf


class ScfJob:
    """The solvation free energy at the given geometry, or between the two relaxed ones."""

    def __init__(self, geometry: Geometry, chemistry: Chemistry, optimize: bool) -> None:
        self._chemistry, self._optimize = chemistry, optimize
        self._doubts = geometry.doubts
        for doubt in geometry.doubts:
            warnings.warn(doubt, NLPBEWarning, stacklevel=2)
        self._mol = chemistry.molecule(geometry.symbols, geometry.coordinates)
        self._gas = self._last = chemistry.scf(self._mol)
        self._gas_history: list[float] = []
        self._solvent = NLPBE(self._mol)

    def solve(self, options: Mapping[str, Any], show: Progress) -> Outcome:
        """The gas phase runs once. Each solvated SCF starts from the last one's orbitals."""
        mol, solvent = self._mol, self._solvent
        solvent.inner.replace_options(options)
        solvent.inner.check_geometry()  # a missing radius or a small box should not wait for an SCF
        if self._optimize:
            check_has_forces(solvent)
        if not self._gas_history:
            show(f"Gas phase: {mol.natm} atoms, {mol.nao_nr()} basis functions")
            if self._optimize:
                self._gas = relax(self._gas, "gas phase", show)
            self._gas_history = converge(self._gas, "gas phase", show)
        show("Solution:")
        if self._optimize:
            # From the given geometry again: a zwitterion, say, does not survive the gas phase.
            solvated = relax(pbe_for_scf(self._chemistry.scf(mol), solvent), "solution", show)
        else:
            solvated = pbe_for_scf(self._last, solvent)
        history = converge(solvated, "solution", show)
        self._last, gas = solvated, self._gas
        geometries = {"gas": atoms(gas.mol), "solution": atoms(solvated.mol)}
        assert solvent.result is not None
        return Outcome(
            solvent.inner.setup().settings,
            solvent.result,
            solvated.mol,
            charge=mol.charge,
            doubts=(*self._doubts, *solvent.inner.doubts()),
            n_electrons=mol.nelectron,
            fock=solvent.v,
            scf=ScfRecord(
                self._chemistry,
                float(gas.e_tot),
                float(solvated.e_tot),
                {"gas": self._gas_history, "solution": history},
                geometries if self._optimize else None,
            ),
        )


def converge(mf: Any, label: str, show: Progress) -> list[float]:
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
