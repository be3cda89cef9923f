"""Point charges in sharp spheres, on the linear equation, against ddX's domain decomposition.

The model is the same in both programs, so their limits must agree. Each is timed at the coarsest
setting from which on it stays within 0.5 % of its own finest, and with a tolerance to match.
"""

import functools
import json
import statistics
import subprocess
import warnings
from pathlib import Path

import numpy as np

from benchmarks.common import Inputs, MissingInputError, forget_tables, kcal, point_charges, timed
from benchmarks.equal_accuracy import Run, coarsest
from nlpbe_core import (
    Electrolyte,
    Grid,
    Medium,
    MolecularSurface,
    NLPBEWarning,
    solve_point_charges,
)
from nlpbe_core.io import PointCharges, read_pqr
from nlpbe_core.units import BOHR
from validation.report import ROOT, Report

_SALT, _EPS, _PROBE = 0.15, 78.3553, 1.4
_OUR_SPACINGS = (1.2, 1.0, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2)
# The degree of the harmonics on each sphere, and a Lebedev rule that integrates their products.
_THEIR_BASES = ((1, 14), (2, 26), (3, 50), (4, 86), (5, 110), (7, 194), (9, 302))
_OUR_TOLERANCE, _THEIR_TOLERANCE, _TURNS = 1e-4, 1e-3, 5


def against_ddx(report: Report, inputs: Inputs) -> None:
    """Acetate and a blob of 100 atoms, or the given PQR files."""
    if subprocess.run([inputs.ddx_python, "-c", "import pyddx"], capture_output=True).returncode:
        raise MissingInputError("--ddx-python names no Python with pyddx; conda-forge packages it")
    solutes = list(map(read_pqr, inputs.pqr))
    rows = []
    for atoms in solutes or [read_pqr(ROOT / "examples" / "acetate.pqr"), point_charges(100)]:
        programs = {
            "nlpbe": (functools.partial(_ours, atoms, inputs.backend), _OUR_SPACINGS),
            "ddX": (functools.partial(_theirs, atoms, inputs.ddx_python), _THEIR_BASES),
        }
        entries, limits, count = [], [], len(atoms.charges)
        for name, (solve, settings) in programs.items():
            runs = list(map(solve, settings))
            limits.append(runs[-1].energy)
            entries.append(coarsest(name, solve, settings, runs, limits[-1]))
        report.close(f"{count} atoms: the limit, against ddX's", *limits, 0.005 * abs(limits[1]))
        turns = [[entry.solve().seconds for entry in entries] for _ in range(_TURNS)]
        ratio = statistics.median(theirs / ours for ours, theirs in turns)
        labels = "{:.1f} Å", "degree {}"
        cells = [
            f"{seconds:.3f} s at {label.format(entry.first.resolution)}, {entry.error:.2%}"
            for entry, label, seconds in zip(entries, labels, np.median(turns, axis=0), strict=True)
        ]
        rows.append([count, *cells, f"{ratio:.2g}", ", ".join(f"{e:.2f}" for e in limits)])
    header = ["atoms", "nlpbe: time, error", "ddX: time, error", "times faster"]
    report.table("ddx", [*header, "limits in kcal/mol"], rows)


def _ours(atoms: PointCharges, backend: str, spacing: float) -> Run:
    def solve() -> float:
        forget_tables()
        surface = MolecularSurface(atoms.coordinates, atoms.radii + _PROBE, probe=0, stern=0)
        grid, salt = Grid.around(surface, spacing=spacing), Electrolyte.salt(_SALT, linear=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NLPBEWarning)  # the coarse grids are meant
            medium = Medium(surface, salt, eps=_EPS, grid=grid, backend=backend)
            solution = solve_point_charges(
                medium, atoms.coordinates, atoms.charges, solver_tol=_OUR_TOLERANCE
            )
        return kcal(solution.energy)

    return Run(spacing, *timed(solve))


def _theirs(atoms: PointCharges, python: str, basis: tuple[int, int]) -> Run:
    job = {
        "centres": (atoms.coordinates / BOHR).tolist(),
        "radii": ((atoms.radii + _PROBE) / BOHR).tolist(),
        "charges": atoms.charges.tolist(),
        "eps": _EPS,
        "salt": _SALT,
        "degree": basis[0],
        "points": basis[1],
        "tolerance": _THEIR_TOLERANCE,
    }
    command = [python, str(Path(__file__).with_name("ddx_worker.py"))]
    answer = subprocess.check_output(command, input=json.dumps(job), text=True)
    seconds, hartree = json.loads(answer.splitlines()[-1])
    return Run(basis[0], seconds, kcal(hartree))
