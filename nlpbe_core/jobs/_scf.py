"""An SCF in the gas phase, then one in solution."""

from collections.abc import Callable, Mapping
from typing import Any

from nlpbe_core.errors import ConvergenceError
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.jobs._optimize import atoms, relax
from nlpbe_core.jobs._outcome import Outcome
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from nlpbe_core.pbe._gradients import check_has_forces

Progress = Callable[[str], None]


def solvate(
    mol: Any,
    chemistry: Chemistry,
    options: Mapping[str, Any],
    show: Progress,
    *,
    optimize: bool = False,
) -> Outcome:
    """The solvation free energy of `mol` at its geometry, or between its two relaxed ones."""
    gas, solvent = chemistry.scf(mol), NLPBE(mol, **options)
    solvent._check_geometry()  # a missing radius or a small box should not wait for the gas phase
    show(f"Gas phase: {mol.natm} atoms, {mol.nao_nr()} basis functions")
    if optimize:
        check_has_forces(solvent)
        gas = relax(gas, "gas phase", show)
    gas = converge(gas, "gas phase", show)
    show("Solution:")
    if optimize:
        # From the given geometry again: a zwitterion, say, does not survive the gas phase.
        solvated = relax(pbe_for_scf(chemistry.scf(mol), solvent), "solution", show)
    else:
        solvated = pbe_for_scf(gas, solvent)
    solvated = converge(solvated, "solution", show)
    setup, solution = solvent._current_setup(), solvent.result
    assert solution is not None
    return Outcome(
        chemistry=chemistry,
        settings=setup.settings,
        backend=str(solvent.backend),
        charge=mol.charge,
        n_electrons=mol.nelectron,
        e_gas=float(gas.e_tot),
        e_solvated=float(solvated.e_tot),
        solution=solution,
        warnings=tuple(solvent._doubts()),
        geometries={"gas": atoms(gas.mol), "solution": atoms(solvated.mol)} if optimize else None,
    )


def converge(mf: Any, label: str, show: Progress) -> Any:
    """Run an SCF from the orbitals that it has, if any, and raise if it does not converge."""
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
    return mf
