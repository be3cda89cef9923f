"""Point charges in a soft cavity, against APBS's non-linear multigrid solver.

Each program is run on ever finer grids, to find the coarsest from which on its energy stays within
0.5 % of its own on the finest. APBS gets the faster of two kinds of surface. The two are then timed
on those grids in turns, since a machine's speed drifts. Both run with their default tolerances, and
again with loose ones, which that accuracy allows.
"""

import dataclasses
import math
import statistics
import subprocess
import warnings
from collections.abc import Callable

import numpy as np

from benchmarks.apbs_program import solvation_energy
from benchmarks.common import (
    SALT,
    Inputs,
    forget_tables,
    kcal,
    point_charges,
    timed,
)
from benchmarks.equal_accuracy import Entry, Run, coarsest
from nlpbe_core import Cavity, Electrolyte, Grid, Medium, NLPBEWarning, solve_point_charges
from nlpbe_core.io import PointCharges, read_pqr
from validation.report import Report

_PROBE, _STERN = 1.4, 0.44
# Large solutes often pass on coarser grids still, but by the luck of where the lattice falls.
_OUR_SPACINGS = (1.4, 1.2, 1.1, 1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)
# The numbers between these leave APBS too few multigrid levels, and take longer than the next.
_THEIR_POINTS = (33, 49, 65, 97, 129, 161, 193)
_LOOSE, _TURNS = 1e-3, 15
_WALL_GAP = 6.0  # two Debye lengths; the wall has Debye-Hückel values
_ELEC = """elec name {name}
  mg-manual dime {n} {n} {n} nlev 3 glen {box[0]} {box[1]} {box[2]} gcent mol 1 mol 1
  {equation} bcfl sdh pdie 1 sdie {eps} chgm spl2 srfm {surface} srad 0 swin 0.4 sdens 10
  {stop} temp 298.15 calcenergy total calcforce no
  {ions}
end
"""


def against_apbs(report: Report, inputs: Inputs) -> None:
    """100 and 1,000 atoms, or the given PQR files."""
    rows = []
    for atoms in list(map(read_pqr, inputs.pqr)) or map(point_charges, (100, 1000)):
        count, limits = len(atoms.charges), {}
        for label, tolerance in (("default", None), ("loose", _LOOSE)):
            entries = _entries(atoms, inputs.backend, tolerance, limits)
            turns = [[entry.solve().seconds for entry in entries] for _ in range(_TURNS)]
            low, ratio, high = statistics.quantiles(theirs / ours for ours, theirs in turns)
            report.require(
                f"{count} atoms, {label}: {ratio:.1f} times faster than APBS", ratio >= 5
            )
            cells = [
                f"{seconds:.3f} s at {entry.first.resolution:.2f} Å, {entry.error:.2%}"
                for entry, seconds in zip(entries, np.median(turns, axis=0), strict=True)
            ]
            speed = f"{ratio:.1f} ({low:.1f} to {high:.1f})"
            rows.append([count, label, *cells, speed])
    header = ["atoms", "tolerances", "nlpbe: time, error", "APBS: time, error"]
    report.table("apbs", [*header, "times faster (quartiles)"], rows)


def _entries(
    atoms: PointCharges, backend: str, tolerance: float | None, limits: dict[str, float]
) -> tuple[Entry, Entry]:
    """Ours and theirs. `limits` keeps the converged energies from one call to the next."""
    programs = {s: (_theirs(atoms, s, tolerance), _THEIR_POINTS) for s in ("smol", "spl2")}
    programs["nlpbe"] = _ours(atoms, backend, tolerance), _OUR_SPACINGS
    found = {}
    for name, (solve, grids) in programs.items():
        # The two finest grids only serve to find the limit.
        runs = [solve(grid) for grid in grids[: -2 if name in limits else None]]
        if entry := coarsest(name, solve, grids, runs, limits.setdefault(name, runs[-1].energy)):
            found[name] = entry
    return found.pop("nlpbe"), min(found.values(), key=lambda entry: entry.first.seconds)


def _ours(atoms: PointCharges, backend: str, tolerance: float | None) -> Callable[[float], Run]:
    def solve(spacing: float) -> float:
        forget_tables()
        cavity = Cavity(atoms.coordinates, atoms.radii + _PROBE)
        grid = Grid.around(cavity, spacing=spacing, eps=78)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NLPBEWarning)  # the coarse grids are meant
            medium = Medium(cavity, Electrolyte.salt(SALT), grid=grid, backend=backend)
        solution = solve_point_charges(
            medium, atoms.coordinates, atoms.charges, solver_tol=tolerance
        )
        return kcal(solution.energy)

    return lambda spacing: Run(spacing, *timed(lambda: solve(spacing)))


def _theirs(atoms: PointCharges, surface: str, tolerance: float | None) -> Callable[[int], Run]:
    box = np.ptp(atoms.coordinates, axis=0) + 2 * (atoms.radii.max() + _PROBE + _WALL_GAP)
    spheres = dataclasses.replace(atoms, radii=atoms.radii + _PROBE)
    ions = "\n".join(f"ion charge {z} conc {SALT} radius {_STERN}" for z in (1, -1))

    def solve(points: int) -> Run:
        common = {"n": points, "box": box, "surface": surface}
        common["stop"] = f"etol {tolerance}" if tolerance else ""
        wet = _ELEC.format(name="wet", equation="npbe", eps=78.3553, ions=ions, **common)
        # The run in vacuum takes off the charges' self-energy on the grid.
        dry = _ELEC.format(name="dry", equation="lpbe", eps=1, ions="", **common)
        spacing = math.prod(box) ** (1 / 3) / (points - 1)
        return Run(spacing, *solvation_energy(spheres, wet + dry, _launch))

    return solve


def _launch(command: list[str], folder: str) -> tuple[float, str]:
    options = {"cwd": folder, "capture_output": True, "text": True, "check": True}
    return timed(lambda: subprocess.run(command, **options).stdout)
