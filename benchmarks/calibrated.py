"""The model calibrated-1 in 0.15 M salt, against the gas phase and PySCF's own solvents.

Each section measures one row. A row is named by its case and by the kernels in use, and replaces
only the page's row of that name.
"""

import functools
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf.hessian import thermo

from benchmarks.common import Inputs, example, forget_tables, kernels, timed
from benchmarks.turns import timed_in_turns
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from nlpbe_core.units import EV_PER_HARTREE
from validation.report import Report

_STATES = 5
_USUAL_MEMORY_MB = 4000


def excited_states(report: Report, inputs: Inputs) -> None:
    """Five TDA states of formamide."""
    media = _formamide(inputs)

    def states(mf: Any) -> Any:
        return mf.TDA().run(nstates=_STATES).e

    seconds, results = _in_rounds({m: functools.partial(states, mf) for m, mf in media.items()}, 3)
    media["nlpbe"].with_solvent.solver_tol = 1e-13  # this asks for the full grid
    error = EV_PER_HARTREE * np.abs(results["nlpbe"] - states(media["nlpbe"])).max()
    report.require(f"the states are within {error:.4f} eV", error <= 0.002)
    _row(report, inputs, "five TDA states of formamide", seconds, 2, f"{error:.5f} eV")


def hessian(report: Report, inputs: Inputs) -> None:
    """Formamide's, and its frequencies against those by differences."""
    media = _formamide(inputs)
    works = {medium: lambda mf=mf: mf.Hessian().kernel() for medium, mf in media.items()}
    seconds, results = _in_rounds(works, 2)
    differenced = media["nlpbe"].Hessian().set(method="differences").kernel()
    ours, theirs = (
        thermo.harmonic_analysis(media["nlpbe"].mol, each, imaginary_freq=False)["freq_wavenumber"]
        for each in (results["nlpbe"], differenced)
    )
    error = np.abs(ours - theirs).max()
    report.require(f"the frequencies are within {error:.2f} per cm", error <= 2)
    _row(report, inputs, "Hessian of formamide", seconds, 2.5, f"{error:.2f} cm⁻¹")


def parameter_sets(report: Report, inputs: Inputs) -> None:
    """What the field term costs: acetate's SCF and its gradient, in each calibrated model."""
    mol = example("acetate", "def2-svp", charge=-1)

    def solvated(model: str) -> Any:
        return _converged(_in_salt(mol.RHF(), inputs, model))

    times: dict[str, list[tuple[float, float]]] = {"calibrated-1": [], "calibrated-2": []}
    for model in [*times] * 4:
        seconds, mf = timed(functools.partial(solvated, model))
        times[model].append((seconds, timed(mf.Gradients().kernel)[0]))
    rows = [[m, *(f"{x:.2f} s" for x in np.median(each[1:], axis=0))] for m, each in times.items()]
    report.table("sets", ["model", "SCF of acetate", "its gradient"], rows)


def hybrid(report: Report, inputs: Inputs) -> None:
    """Density-fitted B3LYP/def2-SVPD, the model's own level."""
    mol = inputs.molecule("vitamin_c", "def2-svpd")
    _whole_scf(report, inputs, "SCF of vitamin C", mol, "b3lyp")


def pure(name: str) -> Callable[[Report, Inputs], None]:
    """The section for PBE/def2-SVP with RI-J, where the integrals do not fit in memory."""

    def section(report: Report, inputs: Inputs) -> None:
        mol = inputs.molecule(name, "def2-svp", _USUAL_MEMORY_MB)
        _whole_scf(report, inputs, f"SCF of {name}", mol, "pbe")

    return section


def first_cycle_of_taxol(report: Report, inputs: Inputs) -> None:
    """Two Fock matrices, for those who cannot wait an hour, and the cost of a reference density."""
    mol = inputs.molecule("taxol", "def2-svp", _USUAL_MEMORY_MB)
    seconds, (_, mf) = _side_by_side(inputs, mol, xc="pbe", max_cycle=1)
    reference, _ = timed(lambda: mf.with_solvent.kernel(mf.make_rdm1()))
    _row(
        report, inputs, "first cycle of taxol", seconds, 1.1, f"a reference takes {reference:.0f} s"
    )


def _whole_scf(report: Report, inputs: Inputs, case: str, mol: Any, functional: str) -> None:
    seconds, (gas, mf) = _side_by_side(inputs, mol, xc=functional)
    report.require(f"{case}: both converge", gas.converged and mf.converged)
    _row(report, inputs, case, seconds, 1.1, f"{mf.cycles} cycles, against {gas.cycles}")


def _side_by_side(inputs: Inputs, mol: Any, **options: Any) -> tuple[dict[str, float], list[Any]]:
    """The times of a density-fitted SCF in the gas phase and in salt, and the two objects."""

    def run(is_solvated: bool, give_way: Callable[[], None]) -> Any:
        mf = mol.RKS().set(**options).density_fit().set(chkfile=None, callback=lambda _: give_way())
        return (_in_salt(mf, inputs) if is_solvated else mf).run()

    _converged(_in_salt(example("water", "sto-3g").RHF(), inputs))  # imports, and compilation
    forget_tables()
    (gas, first), (ours, second) = timed_in_turns(
        [functools.partial(run, k) for k in (False, True)]
    )
    return {"gas phase": gas, "nlpbe": ours}, [first, second]


def _formamide(inputs: Inputs) -> dict[str, Any]:
    mol = example("formamide", "def2-svp")
    media = {"gas phase": mol.RHF(), "nlpbe": _in_salt(mol.RHF(), inputs), "C-PCM": mol.RHF().PCM()}
    return {medium: _converged(mf) for medium, mf in media.items()}


def _in_salt(mf: Any, inputs: Inputs, model: str = "calibrated-1") -> Any:
    return pbe_for_scf(mf, NLPBE(mf.mol, cb=0.15, model=model, backend=inputs.backend))


def _converged(mf: Any) -> Any:
    if not mf.set(chkfile=None).run().converged:
        raise RuntimeError(f"{type(mf).__name__} did not converge.")
    return mf


def _in_rounds(
    works: dict[str, Callable[[], Any]], rounds: int
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each work's median time and last result. PySCF's solvents are slow, and run once."""
    times: dict[str, list[float]] = {name: [] for name in works}
    results = {}
    works["nlpbe"]()  # imports, and compilation
    for name in [*works, *["gas phase", "nlpbe"] * (rounds - 1)]:
        forget_tables()
        seconds, results[name] = timed(works[name])
        times[name].append(seconds)
    return {name: statistics.median(values) for name, values in times.items()}, results


def _row(
    report: Report,
    inputs: Inputs,
    case: str,
    seconds: dict[str, float],
    allowed: float,
    note: str = "",
) -> None:
    gas, ours = seconds.pop("gas phase"), seconds.pop("nlpbe")
    report.require(f"{case}: {ours / gas:.2f} times the gas phase", ours <= allowed * gas)
    for name, theirs in seconds.items():
        report.require(f"{case}: {ours / theirs:.2f} times {name}", ours < theirs)
    other = "".join(f"{name} {theirs:.1f} s" for name, theirs in seconds.items())
    cells = [case, kernels(inputs), f"{gas:.2f} s", f"{ours:.2f} s", f"{ours / gas:.2f}"]
    header = ["case", "kernels", "gas phase", "nlpbe", "ratio", "PySCF's solvent", "check"]
    report.rows("calibrated", header, [[*cells, other, note]], named_by=2)
