"""The tables of docs/fixed-potential.md: `python -m validation.fixed_potential [SECTION ...]`."""

import argparse
import contextlib
import itertools
import math
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import gto

from nlpbe_core.pbe import NLPBE, at_charge, at_potential, pbe_for_scf
from nlpbe_core.units import BOHR, EV_PER_HARTREE, KCAL_PER_HARTREE
from tests.radial import radial_energy
from validation.report import ROOT, Report

WINDOW = np.linspace(-1.5, 1.5, 7)
SALTS = (0.001, 0.01, 0.1, 1.0)
# The charge about which the sphere's capacitance is taken, and the steps in e and in V.
_SPHERE_CHARGE, _CHARGE_STEP, _VOLT_STEP = 1.0, 0.02, 0.02


def _pyrene() -> list[tuple[str, Any]]:
    """Four rings of a honeycomb, with a hydrogen on each open corner."""
    turns = np.exp(1j * np.pi * (np.arange(6) / 3 + 1 / 6))
    rings = [-math.sqrt(3) / 2, math.sqrt(3) / 2, 1.5j, -1.5j]
    owners: dict[complex, list[complex]] = {}
    for ring, turn in itertools.product(rings, turns):
        owners.setdefault(np.round(ring + turn, 6), []).append(turn)
    places = [("C", 1.41 * z) for z in owners]
    places += [("H", 1.41 * z + 1.09 * out[0]) for z, out in owners.items() if len(out) == 1]
    return [(symbol, (z.real, z.imag, 0.0)) for symbol, z in places]


# The atoms in Å, the first guess of the unpaired electrons, and the basis. None is relaxed.
CLUSTERS: dict[str, tuple[Any, int, str]] = {
    "Au₄": ("Au 0 1.33 0; Au 0 -1.33 0; Au 2.38 0 0; Au -2.38 0 0", 0, "lanl2dz"),
    "Ni₃": ("Ni 0 0 0; Ni 2.22 0 0; Ni 1.0 1.96 0", 2, "lanl2dz"),
    "Al₆": ("Al 1.9 0 0; Al -1.9 0 0; Al 0 1.9 0; Al 0 -1.9 0; Al 0 0 2; Al 0 0 -2", 0, "lanl2dz"),
    "Pt₄": ("Pt 0 0 0; Pt 2.6 0 0; Pt 1.3 2.3 0; Pt 1.3 0.75 2.1", 2, "lanl2dz"),
    "pyrene": (_pyrene(), 0, "3-21g"),
}


def solvated_pbe(name: str, **options: Any) -> Any:
    """Return a cluster's density-fitted PBE in 1 M salt, unrestricted if it has a spin."""
    atoms, spin, basis = CLUSTERS[name]
    ecp = basis if basis == "lanl2dz" else None
    mol = gto.M(atom=atoms, basis=basis, ecp=ecp, spin=spin, verbose=0)
    mf = mol.KS(xc="pbe").density_fit().set(chkfile=None)
    mf.grids.level = 1
    return pbe_for_scf(mf, NLPBE(mol, cb=1.0, **options))


def scans(report: Report) -> None:
    """Cross the window, and compare the time of a point with PySCF's smeared SCF at zero charge."""
    rows = []
    for name in CLUSTERS:
        started = time.process_time()
        fixed = solvated_pbe(name).smearing(0.005).run(conv_check=False)
        unit = time.process_time() - started
        mf, points = at_potential(solvated_pbe(name), 0.0), []
        for volts in WINDOW:
            started = time.process_time()
            mf.run(volts=volts)
            points.append((mf.charge, mf.cycles, (time.process_time() - started) / unit))
        charges, cycles, costs = zip(*points, strict=True)
        report.require(f"{name}: the SCF at fixed charge converges", fixed.converged)
        report.require(f"{name}: a point costs up to {max(costs):.2f} SCFs", max(costs) <= 2.5)
        rows.append(
            [
                name,
                f"{charges[0]:+.2f} to {charges[-1]:+.2f}",
                f"{min(cycles)} to {max(cycles)}",
                f"{fixed.cycles}, {unit:.0f} s",
                f"{np.mean(costs):.2f}",
                f"{max(costs):.2f}",
            ]
        )
    header = ["", "charge", "cycles", "at fixed charge", "mean cost", "highest cost"]
    report.table("scans", header, rows)


def derivatives(report: Report) -> None:
    """Compare charge and forces with central differences, at the SCF's default tolerance."""
    rows = []
    cases = [("Au₄", "paper", -0.8), ("Ni₃", "paper", 0.3), ("Al₆", "calibrated", -0.5)]
    for name, model, volts in cases:
        mf = at_potential(solvated_pbe(name, model=model, radii={"Al": 2.8}), volts).run()
        charge, gradient, mol = mf.charge, mf.Gradients().kernel(), mf.mol
        ahead, behind = (mf.copy().run(volts=volts + h).e_tot for h in (2e-3, -2e-3))
        by_charge = abs((ahead - behind) / 4e-3 * EV_PER_HARTREE + charge)
        scanner, by_forces = mf.as_scanner(), 0.0
        for step in np.random.default_rng(0).normal(size=(2, mol.natm, 3)):
            step /= np.linalg.norm(step)
            places = (mol.atom_coords() + h * step for h in (3e-3, -3e-3))
            ahead, behind = (scanner(mol.set_geom_(p, "Bohr", inplace=False)) for p in places)
            by_forces = max(by_forces, abs((ahead - behind) / 6e-3 - np.vdot(gradient, step)))
        report.require(f"{name}: the charge is off by {by_charge:.0e}", by_charge < 1e-3)
        report.require(f"{name}: the forces are off by {by_forces:.0e}", by_forces < 1e-5)
        rows.append(
            [name, model, f"{volts:+g}", f"{charge:+.3f}", f"{by_charge:.0e}", f"{by_forces:.0e}"]
        )
    header = ["", "model", "V", "charge", "its error in e", "error of forces in hartree/bohr"]
    report.table("derivatives", header, rows)


def _sphere() -> Any:
    mol = gto.M(atom="Mg 0 0 0", basis="6-31g", verbose=0)
    mf = mol.RKS(xc="lda").set(conv_tol=1e-12, conv_tol_grad=1e-7, chkfile=None)
    mf.grids.level = 1
    return pbe_for_scf(mf, NLPBE(mol))


def added_elastance(salts: Sequence[float]) -> tuple[float, list[float]]:
    """Return 1/C of a magnesium atom in pure water, and what each salt adds to that, in V/e."""
    mf, elastances = _sphere(), []
    for cb in (0.0, *salts):
        mf.with_solvent.cb = cb
        mf = at_charge(mf, _SPHERE_CHARGE).run()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The solution has no salt")
            steps = _VOLT_STEP, -_VOLT_STEP
            ahead, behind = (at_potential(mf, mf.volts + h).run().charge for h in steps)
        elastances.append(2 * _VOLT_STEP / (ahead - behind))
    return elastances[0], [each - elastances[0] for each in elastances[1:]]


def radial_elastance(salts: Sequence[float]) -> list[float]:
    """Return what each salt adds to 1/C of a point charge in that atom's cavity, in V/e."""
    solvent = _sphere().with_solvent
    radius = solvent.state.setup().medium.cavity.radii_bohr[0] * BOHR

    def curvature(cb: float) -> float:
        ions = [(1, cb, solvent.cation_rad), (-1, cb, solvent.anion_rad)] if cb else []
        charges = _SPHERE_CHARGE + _CHARGE_STEP * np.array([-1, 0, 1])
        energies = [radial_energy(charge, radius, ions=ions) for charge in charges]
        return np.diff(energies, 2)[0] / _CHARGE_STEP**2 / KCAL_PER_HARTREE * EV_PER_HARTREE

    return [curvature(cb) - curvature(0.0) for cb in salts]


def capacitance(report: Report) -> None:
    """Compare the capacitance that salt adds to a sphere with the radial solver's."""
    (pure, added), rows = added_elastance(SALTS), []
    for cb, *both in zip(SALTS, added, radial_elastance(SALTS), strict=True):
        ours, radial = (1e3 * (1 / (pure + each) - 1 / pure) for each in both)
        report.close(f"The capacitance that {cb:g} M adds", ours, radial, 0.02 * radial)
        rows.append([f"{cb:g}", f"{ours:.4f}", f"{radial:.4f}", f"{ours / radial - 1:+.2%}"])
    header = ["salt in mol/L", "added, in 0.001 e/V", "radial solver", "difference"]
    report.table("capacitance", header, rows)


def binding(report: Report) -> None:
    """Run the page's own example at more voltages, in two salts."""
    page = (ROOT / "docs" / "fixed-potential.md").read_text("utf-8")
    example: dict[str, Any] = {}
    with contextlib.chdir(ROOT):
        exec(page.split("```python\n")[1].split("```")[0], example)
    rows = []
    for volts in (-1.0, -0.5, 0.0, 0.5, 1.0):
        energies = [f"{example['binding'](volts, cb):.2f}" for cb in (0.001, 1.0)]
        charges = [f"{example[name].charge:+.2f}" for name in ("bare", "covered")]
        rows.append([f"{volts:+g}", *energies, *charges])
    header = ["V", "binding in 1 mM", "in 1 M", "charge of Pd₃ in 1 M", "with CO"]
    report.table("binding", header, rows)


SECTIONS = {
    "binding": binding,
    "derivatives": derivatives,
    "capacitance": capacitance,
    "scans": scans,
}


def main() -> int:
    """The status is 1 if a target was missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    report = Report("fixed-potential")
    for name in parser.parse_args().sections or SECTIONS:
        if name not in SECTIONS:
            parser.error(f"unknown section {name!r}")
        SECTIONS[name](report)
    return report.summary()


if __name__ == "__main__":
    sys.exit(main())
