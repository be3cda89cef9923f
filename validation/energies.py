"""The paper's tables of energies and of integral counts."""

import functools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import df
from pyscf.solvent import pcm, smd

from nlpbe_core.backend import get_backend
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from validation.report import Report
from validation.solutes import (
    NITROANILINE,
    PAPER_BOX,
    VITAMIN_C,
    Frozen,
    converged,
    in_basis,
    kcal,
    nitroaniline_scf,
    paper_solutes,
    solve_with,
)

# Options; frozen, dG and e_solvent from a separate program for the default method; the paper's.
_CASES: dict[str, tuple[dict[str, float], tuple[float, float, float], float]] = {
    "1 M salt": ({"cb": 1}, (-3.161, -3.849, -4.716), -4.70),
    "scale 1.45": ({"probe": 0, "radii_scale": 1.45}, (-9.152, -11.435, -14.762), -14.77),
    "scale 1.2": ({"probe": 0, "radii_scale": 1.2}, (-19.813, -24.504, -31.841), -32.00),
}
_PAPER_PCM = {
    NITROANILINE: (-15.38, -15.28, -15.21, -14.98, -14.77, -32.00),
    VITAMIN_C: (-23.30, -23.06, -23.08, -16.18, -21.51, -53.15),
}
_PAPER_PAIRINGS = {NITROANILINE: (-4.73, -4.70), VITAMIN_C: (-5.26, -5.26)}
_PAPER_SPEEDUP = {NITROANILINE: 68, VITAMIN_C: 82}


@functools.cache
def solvated_nitroaniline(case: str) -> tuple[float, Any]:
    """The frozen energy and the converged SCF, by the default method."""
    gas = nitroaniline_scf()
    solvent = NLPBE(gas.mol, **PAPER_BOX, **_CASES[case][0])
    frozen, _ = solvent.kernel(gas.make_rdm1())
    return frozen, converged(pbe_for_scf(gas, solvent).set(conv_tol=1e-9), gas.make_rdm1())


def self_consistent(report: Report) -> None:
    """4-nitroaniline at the paper's level of theory."""
    rows, gas = [], nitroaniline_scf()
    for case, (options, references, paper) in _CASES.items():
        frozen, mf = solvated_nitroaniline(case)
        ours = kcal(frozen), kcal(mf.e_tot - gas.e_tot), kcal(mf.scf_summary["e_solvent"])
        names = ("frozen", "dG", "e_solvent")
        for name, value, reference in zip(names, ours, references, strict=True):
            report.close(f"{case}, {name}", value, reference, 0.02)
        report.close(f"{case}, against the paper", ours[2], paper, 0.01 * abs(paper))

        # The preconditioner changes the path to the root, not the root.
        solvent = mf.with_solvent.copy().set(solver="mdinmh", preconditioner="spectral")
        again = converged(pbe_for_scf(mf, solvent), mf.make_rdm1())
        theirs, share = kcal(again.scf_summary["e_solvent"]), 0.02 if "probe" in options else 0.01
        report.close(f"{case}, mdinmh against the paper", theirs, paper, share * abs(paper))
        mf.with_solvent.reset()
        rows.append([case, *ours, theirs, f"{paper:.2f}"])
    header = ["medium", "frozen", "dG", "`e_solvent`", "`e_solvent`, mdinmh", "paper"]
    report.table("self-consistent", header, rows)


def beside_pcm(report: Report) -> None:
    """Four continuum models and two of our cavities, on one density a molecule."""
    solutes = dict(paper_solutes())
    polarised = solvated_nitroaniline("scale 1.45")[1].make_rdm1()
    solutes[NITROANILINE] = solutes[NITROANILINE]._replace(dm=np.asarray(polarised))
    header = ["model"]
    columns: list[list[Any]] = [["C-PCM", "IEF-PCM", "COSMO", "SMD", "scale 1.45", "scale 1.2"]]
    for name, solute in solutes.items():
        solvent = NLPBE(solute.mol, **PAPER_BOX, probe=0)
        ours = [kcal(solvent.set(radii_scale=s).kernel(solute.dm)[0]) for s in (1.45, 1.2)]
        theirs = list(_pcm_energies(solute))
        report.close(f"{name}, scale 1.45 beside C-PCM", ours[0], theirs[0], 0.1 * abs(theirs[0]))
        header += [name, "paper"]
        columns += [[f"{e:.2f}" for e in column] for column in (theirs + ours, _PAPER_PCM[name])]
    report.table("pcm", header, list(zip(*columns, strict=True)))


def _pcm_energies(solute: Frozen) -> Iterator[float]:
    """The electrostatic energies, without the Fock terms that would double the work."""
    models = [pcm.PCM(solute.mol).set(method=name) for name in ("C-PCM", "IEF-PCM", "COSMO")]
    potentials: dict[bytes, Any] = {}
    for model in [*models, smd.SMD(solute.mol, solvent="water")]:
        model.set(lebedev_order=17).build()
        surface = model.surface["grid_coords"].tobytes()
        if surface not in potentials:
            potentials[surface] = model.v_grids_n - model._get_v(solute.dm[None])[0]
        potential, matrices = potentials[surface], model._intermediates
        yield kcal(0.5 * potential @ np.linalg.solve(matrices["K"], matrices["R"] @ potential))


def pairings(report: Report) -> None:
    """Both solvers with both of the paper's potentials, at a size that the exact one allows."""
    rows = []
    for name, solute in paper_solutes().items():
        small = in_basis(solute.mol.tostring("raw"), "6-31g")
        options = PAPER_BOX | {"cb": 1, "length": 16, "ngrids": 45}
        energies = {}
        for potential, paper in zip(("exact", "df-eri"), _PAPER_PAIRINGS[name], strict=True):
            problem = small.on_grid(**options, potential=potential)
            sc, newton = (kcal(solve_with(s, *problem).energy) for s in ("sc", "mdinmh"))
            report.close(f"{name}, {potential}, sc against mdinmh", sc, newton, 0.005)
            rows.append([name, potential, sc, newton, f"{paper:.2f}"])
            energies[potential] = newton
        report.close(f"{name}, df-eri against exact", energies["df-eri"], energies["exact"], 0.05)
    report.table("pairings", ["solute", "potential", "sc", "mdinmh", "paper, both solvers"], rows)


def integral_counts(report: Report) -> None:
    """The work for one point of the potential. Both times are linear in the number of points."""
    rows, backend = [], get_backend("cpu")
    for name, solute in paper_solutes().items():
        auxmol = df.make_auxmol(solute.mol, PAPER_BOX["auxbasis"])
        nao, naux = solute.mol.nao_nr(), auxmol.nao_nr()
        box = np.random.default_rng(0).uniform(-18.9, 18.9, (50_000, 3))
        points = solute.mol.atom_coords().mean(axis=0) + box
        exact = _seconds(backend.pair_potentials(solute.mol, points[:400], 1000), solute.dm)
        fitted = _seconds(backend.function_potentials(auxmol, points, 100), np.ones(naux))
        ratio = (exact / 400) / (fitted / len(points))
        pairs = nao * (nao + 1) // 2
        rows.append([name, pairs, naux, round(pairs / naux), round(ratio), _PAPER_SPEEDUP[name]])
    header = ["solute", "exact", "df-eri", "ratio of counts", "ratio of times", "paper's, of times"]
    report.table("integrals", header, rows)


def _seconds(integrals: Any, coefficients: Any) -> float:
    started = time.process_time()
    integrals.evaluate(coefficients[None])
    return time.process_time() - started
