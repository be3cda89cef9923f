"""Proteins in the molecular surface, against APBS at equal error.

Both run as whole processes on one thread, and the clock is their CPU time. Each program's limit is
extrapolated with the square of the spacing. APBS's error is counted from the nearer
of the two limits, and ours from our own. The two grids of a row are then timed in turn.
"""

import functools
import math
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.apbs_program import solvation_energy
from benchmarks.common import Inputs, MissingInputError, cached_bytecode
from nlpbe_core.io import PointCharges, read_pqr
from validation.report import Report

_PROTEINS = ("1d7h-min", "1d7h-dmso-complex", "bx6_7_apo_apbs", "actin-dimer")
_SALT = 0.15
_MODEL = f"--cavity molecular --eps-solute 2 --cb {_SALT} --cation-rad 0 --anion-rad 0".split()
_OUR_SPACINGS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2)
# From the usual one to the finest, as far as 4 GB allow.
_THEIR_SPACINGS, _MOST_POINTS = (0.5, 0.4, 0.3), 1.5e7
_WALL_GAP = 6.0
# A short process is at the mercy of a shared machine, so there are more rounds while time lasts.
_FEWEST_ROUNDS, _MOST_ROUNDS, _SECONDS = 3, 11, 80
# APBS's quickest sound recipe: a small, wide grid gives the walls of the one that counts.
# With sdens 10, its default, the surface is too coarse and the limit 0.7 % off.
_ELEC = """elec name {name}
  mg-manual dime {dime} nlev 4 glen {box} gcent mol 1 mol 1 bcfl {walls}
  {equation} pdie 2 chgm spl0 srfm smol srad 1.4 swin 0.3 sdens 30 temp 298.15
  calcenergy total calcforce no
end
"""
_IONS = " ".join(f"ion charge {z} conc {_SALT} radius 2" for z in (1, -1))
_EQUATIONS = {"wet": f"npbe sdie 78.3553 {_IONS}", "dry": "lpbe sdie 2"}


class Cost(NamedTuple):
    """Of a process: its CPU time, its peak memory, and the time on the clock."""

    seconds: float
    gigabytes: float
    elapsed: float


class Run(NamedTuple):
    """The spacing is in Å, and the energy in kcal/mol."""

    spacing: float
    cost: Cost
    energy: float

    def error(self, limit: float) -> float:
        """Relative to the converged energy."""
        return abs(self.energy / limit - 1)

    def cell(self, error: float) -> str:
        """For a table."""
        return f"{self.spacing:.2f} Å, {error:.1%}, {self.cost.seconds:#.3g} s"


@cached_bytecode()
def against_apbs(report: Report, inputs: Inputs) -> None:
    """The given PQR files, or else four of APBS's examples."""
    races, automatics = [], []
    for path in inputs.pqr or _examples():
        _ours(path, inputs, *_MODEL, "--spacing=2")  # writes the bytecode
        atoms, automatic = read_pqr(path), _ours(path, inputs, *_MODEL)
        ours = [automatic, *(_ours(path, inputs, *_MODEL, f"--spacing={h}") for h in _OUR_SPACINGS)]
        spacings = _their_spacings(atoms)
        theirs = [_theirs(atoms, spacing) for spacing in spacings]
        print(path.stem, *ours, *theirs, sep="\n  ")
        limit, their_limit = _limit(ours[:3]), _limit(theirs)
        for label, index in (("usual", 0), ("fine", -1)):
            run = theirs[index]
            allowed = min(run.error(limit), run.error(their_limit))
            match = _coarsest_within(ours, limit, allowed)
            flags = [] if match is automatic else [f"--spacing={match.spacing}"]
            ratio, own, other, shared = _paired(
                functools.partial(_ours, path, inputs, *_MODEL, *flags),
                functools.partial(_theirs, atoms, spacings[index]),
            )
            report.require(f"{path.stem}, {label}: {ratio:.1f} times faster than APBS", ratio >= 10)
            cells = [
                run._replace(cost=other).cell(allowed),
                match._replace(cost=own).cell(match.error(limit)),
            ]
            races.append([path.stem, label, *cells, f"{ratio:.1f}", f"{shared:.2f} s"])
        plain = _ours(path, inputs).cost
        report.require(f"{path.stem} takes {plain.gigabytes:.1f} GB", plain.gigabytes < 4)
        report.close(path.stem, automatic.energy, their_limit, 0.02 * abs(their_limit))
        automatics.append(
            [
                path.stem,
                len(atoms.charges),
                f"{their_limit:.1f}",
                f"{automatic.energy:.1f}",
                f"{automatic.cell(automatic.error(limit))}, {automatic.cost.gigabytes:.1f} GB",
                f"{plain.seconds:.1f} s, {plain.gigabytes:.1f} GB",
            ]
        )
    header = ["file", "APBS's grid", "APBS: spacing, error, time", "nlpbe", "times faster"]
    header.append("nlpbe on all cores")
    report.rows("proteins", header, races, named_by=2)
    header = ["file", "atoms", "APBS's limit", "nlpbe", "its automatic grid", "with no flags"]
    report.rows("automatic", header, automatics, named_by=1)


def _paired(ours: Callable[..., Run], theirs: Callable[[], Run]) -> tuple[float, Cost, Cost, float]:
    """Medians: the ratio of the times, each program's cost, and our elapsed time on all cores."""
    rounds, end = [], time.monotonic() + _SECONDS
    while len(rounds) < (_MOST_ROUNDS if time.monotonic() < end else _FEWEST_ROUNDS):
        shared, before = ours(threads=None).cost, ours().cost
        other, after = theirs().cost, ours().cost
        rounds.append([np.mean([before, after], axis=0), other, shared])
    ratio = statistics.median(other[0] / own[0] for own, other, _ in rounds)
    own, other, shared = (Cost(*each) for each in np.median(rounds, axis=0))
    return ratio, own, other, shared.elapsed


def _examples() -> list[Path]:
    if not (folder := os.environ.get("NLPBE_PQR_DIR")):
        raise MissingInputError("neither --pqr nor NLPBE_PQR_DIR names any proteins")
    return [Path(folder, f"{name}.pqr") for name in _PROTEINS]


def _limit(runs: list[Run]) -> float:
    return np.polyfit([run.spacing**2 for run in runs], [run.energy for run in runs], 1)[1]


def _coarsest_within(runs: list[Run], limit: float, allowed: float) -> Run:
    """Of ever coarser runs, the last before one errs by more. Luck on a wider grid cannot count."""
    failed = (k for k, run in enumerate(runs) if run.error(limit) > allowed)
    return runs[max(next(failed, len(runs)) - 1, 0)]


def _ours(path: Path, inputs: Inputs, *flags: str, threads: int | None = 1) -> Run:
    command = [sys.executable, "-m", "nlpbe_core", "run", str(path), "--quiet"]
    cost, output = _launch([*command, "--backend", inputs.backend, *flags], ".", threads)
    # The JSON would add each atom's energy, which APBS is not asked for. The last is the polar one.
    energy = re.findall(r"\(e_\w+\) +(\S+)", output)[-1]
    return Run(float(re.search(r"spacing (\S+)", output)[1]), cost, float(energy))


def _box(atoms: PointCharges) -> np.ndarray:
    return np.ptp(atoms.coordinates, axis=0) + 2 * _WALL_GAP


def _their_spacings(atoms: PointCharges) -> list[float]:
    """All wider, by one factor, if the fine one would not fit."""
    finest = np.cbrt(math.prod(_box(atoms)) / _MOST_POINTS)
    return [max(finest / _THEIR_SPACINGS[-1], 1.0) * spacing for spacing in _THEIR_SPACINGS]


def _theirs(atoms: PointCharges, spacing: float) -> Run:
    box, blocks = _box(atoms), ""
    # Other numbers leave it too few multigrid levels.
    cells = 32 * np.maximum(np.round(box / spacing / 32), 1).astype(int)
    for name, equation in _EQUATIONS.items():
        levels = (f"{name}wide", [65] * 3, 2 * box, "sdh"), (name, cells + 1, box, "focus")
        for label, dime, edges, walls in levels:
            words = {"dime": " ".join(map(str, dime)), "box": " ".join(map(str, edges))}
            blocks += _ELEC.format(name=label, walls=walls, equation=equation, **words)
    return Run(np.cbrt(math.prod(box / cells)), *solvation_energy(atoms, blocks, _launch))


def _launch(command: list[str], folder: str, threads: int | None = 1) -> tuple[Cost, str]:
    limits = dict.fromkeys(
        ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"] if threads else [], str(threads)
    )
    started = time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, cwd=folder, env=os.environ | limits, **pipes) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command, output)
    seconds, elapsed = usage.ru_utime + usage.ru_stime, time.perf_counter() - started
    return Cost(seconds, usage.ru_maxrss * 1024 / 1e9, elapsed), output
