"""The array-level interface as a force field uses it: the cost of forces, and their consistency."""

from typing import Any

import numpy as np

from benchmarks.common import Inputs, point_charges, timed
from nlpbe_core import Cavity, Electrolyte, Medium, Solution, grid_for_charges, solve_point_charges
from nlpbe_core.medium import WATER_EPS
from nlpbe_core.model import DEFAULT_STERN
from nlpbe_core.units import BOHR, KCAL_PER_HARTREE
from validation.report import Report

_SALT = Electrolyte([(2, 0.1, 4.3), (-1, 0.2, 3.3)])
_PROBE, _REPEATS = 1.4, 3
_GRADIENTS = ("position_gradient", "charge_gradient", "centre_gradient", "radius_gradient")

# An anion of three beads on springs, in Å, e, u and kcal/mol.
_START = np.array([[0, 0, 0], [1.5, 0.1, 0], [-0.5, 1.4, 0.2]])
_CHARGES, _RADII = np.array([0.4, -0.9, -0.5]), np.array([1.9, 1.6, 1.7])
_CAVITIES = {
    "3.0 to 3.3 Å": (_RADII + _PROBE, DEFAULT_STERN),
    "1.6 to 1.9 Å": (_RADII, DEFAULT_STERN),
    "1.6 to 1.9 Å, `stern=1`": (_RADII, 1.0),
}
_MASS, _STIFFNESS = 32.0, 200.0
_STEP_FS, _STEPS, _KINETIC_ENERGY = 2.0, 500, 2.0
# kcal/mol in u Å^2 / fs^2.
_KCAL = 4.184e-4


def charge_gradient(report: Report, inputs: Inputs) -> None:
    """All four gradients of 1,000 charges, against their solve."""
    atoms, rows = point_charges(1000), []
    solute, cavity = (
        (atoms.coordinates, atoms.charges),
        Cavity(atoms.coordinates, atoms.radii + _PROBE),
    )
    grids = {"`grid_for_charges`": grid_for_charges(cavity, *solute, eps=WATER_EPS), "usual": None}
    for name, grid in grids.items():

        def solve(grid: Any = grid) -> Solution:
            medium = Medium(cavity, Electrolyte.salt(0.15), grid=grid, backend=inputs.backend)
            return solve_point_charges(medium, *solute)

        turns = []
        for _ in range(_REPEATS):
            seconds, solution = timed(solve)
            turns.append(
                (seconds, timed(lambda s=solution: [getattr(s, g) for g in _GRADIENTS])[0])
            )
        solving, forces = np.median(turns, axis=0)
        report.require(f"{name}: gradients take {forces / solving:.2f} solves", forces <= solving)
        grid_name = f"{name}, {solution.grid.spacing_angstrom:.2f} Å"
        rows.append([grid_name, f"{solving:.2f} s", f"{forces:.2f} s", f"{forces / solving:.2f}"])
    report.table("charge-gradient", ["grid", "solve", "all gradients", "ratio"], rows)


def dynamics(report: Report, inputs: Inputs) -> None:
    """1 ps at constant energy, on a new automatic grid at every step."""
    rows = []
    for name, (radii, stern) in _CAVITIES.items():
        totals, solvation, shapes = _trajectory(radii, stern, inputs.backend)
        drift = np.abs(totals - totals[0]).max()
        report.require(f"{name}: the energy drifts by {drift:.3f} kcal/mol", drift < 0.05)
        rows.append([name, f"{np.ptp(solvation):.2f}", f"{drift:.4f}", shapes])
    header = ["radii", "range of G", "largest change of the total", "shapes of grid"]
    report.table("dynamics", header, rows)


def _trajectory(radii: Any, stern: float, backend: str) -> tuple[Any, Any, int]:
    """Velocity Verlet. The total and the solvent's energies, and how many shapes the grid took."""
    positions, solution, energies, shapes = _START.copy(), None, [], set()
    velocities = np.random.default_rng(0).normal(size=positions.shape)
    velocities *= np.sqrt(2 * _KINETIC_ENERGY * _KCAL / _MASS) / np.linalg.norm(velocities)
    for step in range(_STEPS + 1):
        medium = Medium(Cavity(positions, radii, stern=stern), _SALT, backend=backend)
        solution = solve_point_charges(medium, positions, _CHARGES, guess=solution)
        gradient = (solution.position_gradient + solution.centre_gradient) * KCAL_PER_HARTREE / BOHR
        springs, of_springs = _springs(positions)
        # The automatic grid follows the centroid, and so takes up the net force.
        kick = (gradient - gradient.mean(axis=0) + of_springs) * (-_STEP_FS / 2 * _KCAL / _MASS)
        velocities += kick * (step > 0)
        solvation = solution.energy * KCAL_PER_HARTREE
        energies.append(
            (solvation + springs + _MASS / 2 * (velocities**2).sum() / _KCAL, solvation)
        )
        shapes.add(medium.grid.shape)
        velocities += kick
        positions = positions + _STEP_FS * velocities
    totals, solvations = np.transpose(energies)
    return totals, solvations, len(shapes)


def _springs(positions: Any) -> tuple[float, Any]:
    """One between each bead and the next, at rest at the start."""
    arrows, at_start = (each - np.roll(each, 1, axis=0) for each in (positions, _START))
    lengths = np.linalg.norm(arrows, axis=1, keepdims=True)
    stretches = lengths - np.linalg.norm(at_start, axis=1, keepdims=True)
    pulls = _STIFFNESS * stretches * arrows / lengths
    return _STIFFNESS / 2 * (stretches**2).sum(), pulls - np.roll(pulls, -1, axis=0)
