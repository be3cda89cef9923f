"""The outcome of a run, for people and for programs."""

import argparse
import collections
import dataclasses
import sys
from collections.abc import Callable, Sequence
from typing import Any

from nlpbe_core import __version__
from nlpbe_core.grid import Grid
from nlpbe_core.jobs import Identity, Outcome, SaltEffect
from nlpbe_core.options import ELECTRODES
from nlpbe_core.solvation import Settings
from nlpbe_core.units import KCAL_PER_HARTREE

JSON_FORMAT_VERSION = 1

_SOURCES = {
    "flag": "from the flag",
    "input": "from the input",
    "inferred": "inferred",
    "default": "by default",
}
_TERM_LABELS = {
    "reaction_field": "reaction field of solvent and ions",
    "ions": "ions in the total potential",
    "osmotic": "osmotic pressure of the ions",
    "exclusion": "pushing the ions from the cavity",
    "surface": "area of the cavity",
    "volume": "volume of the cavity",
    "sites": "offsets of the atoms",
}


def add_report_flags(
    parser: argparse.ArgumentParser, json_help: str = "print one JSON object, in hartree"
) -> None:
    """Add the flags that choose what is printed."""
    parser.add_argument("--json", action="store_true", help=json_help)
    parser.add_argument("--quiet", "-q", action="store_true", help="show no progress")


def progress_of(flags: argparse.Namespace) -> Callable[[str], None]:
    """Return a function that prints a line of progress, unless --quiet was given."""

    def show(line: str) -> None:
        if not flags.quiet:
            print(line, file=sys.stderr, flush=True)

    return show


def record_head() -> dict[str, Any]:
    """The first keys of every JSON record."""
    return {"format_version": JSON_FORMAT_VERSION, "nlpbe_version": __version__}


def record_of_options(settings: Settings, backend: str) -> dict[str, Any]:
    """The options, with the model and the backend by name."""
    return {"settings": vars(settings) | {"model": settings.model.name, "backend": backend}}


def record_of_setting(settings: Settings, grid: Grid, backend: str) -> dict[str, Any]:
    """The options, and the grid that they led to."""
    return {
        **record_of_options(settings, backend),
        "grid": {"shape": grid.shape, "spacing": grid.spacing_angstrom, "boundary": grid.boundary},
    }


def describe_setting(notes: Sequence[str], settings: Settings, grid: Grid) -> list[str]:
    """The lines of a report between the solute and its energies."""
    return [
        *(f"Note      {note}" for note in notes),
        f"Model     {settings.model.describe(settings)}",
        f"Solution  {describe_solution(settings)}",
        f"Grid      {repr(grid).removeprefix('<Grid ').removesuffix('>')}",
    ]


def energy_line(label: str, hartree: float) -> str:
    """A row of a report, in kcal/mol."""
    return f"{label:<42}{hartree * KCAL_PER_HARTREE + 0:10.3f} kcal/mol"


def json_record(
    path: str,
    identity: Identity,
    outcome: Outcome,
    effect: SaltEffect | None,
    notes: Sequence[str],
    backend: str,
) -> dict[str, Any]:
    """Everything about the run, with energies in hartree. Later versions only add keys."""
    solution, scf, is_of_charges = outcome.solution, outcome.scf, outcome.is_of_charges
    electrode, any_scf = outcome.electrode, outcome.any_scf
    return {
        **record_head(),
        "file": path,
        "model": outcome.settings.model.name,
        "charge": outcome.charge,
        **identity._asdict(),
        "n_electrons": outcome.n_electrons,
        "e_solvent": solution.energy,
        "e_polar": outcome.polar_energy if is_of_charges else None,
        "dg_solvation": scf and scf.dg_solvation,
        "dg_uncertainty": solution.dg_uncertainty,
        "e_gas": scf and scf.e_gas,
        "e_solvated": scf and scf.e_solvated,
        "volts": electrode and electrode.volts,
        "reference": electrode and electrode.reference.name,
        "reference_volts": electrode and electrode.reference.volts,
        "smearing": electrode and electrode.smearing,
        "grand_potential": electrode and electrode.grand_potential,
        "e_free": electrode and electrode.e_free,
        "terms": solution.terms,
        "salt_effect": effect and effect._asdict(),
        "chemistry": any_scf and dataclasses.asdict(any_scf.chemistry),
        **record_of_setting(outcome.settings, solution.grid, backend),
        "residuals": solution.residuals,
        "geometries": any_scf and any_scf.geometries,
        "notes": notes,
        "warnings": outcome.warnings,
        "atom_energies": outcome.atom_energies().tolist() if is_of_charges else None,
        "atom_potentials": solution.charge_gradient.tolist() if is_of_charges else None,
    }


def text_report(
    path: str, identity: Identity, outcome: Outcome, effect: SaltEffect | None, notes: Sequence[str]
) -> str:
    """A short report in kcal/mol."""
    solution, scf = outcome.solution, outcome.scf
    lines = [
        f"Solute    {path}: charge {outcome.charge:+g}, {_describe_solute(outcome)}",
        *_describe_identity(identity, outcome.charge),
        *describe_setting(notes, outcome.settings, solution.grid),
    ]
    if scf:
        lines.append(
            f"Energy    {scf.e_gas:.8f} hartree in the gas phase, {scf.e_solvated:.8f} in solution"
        )
        changes = "relaxing" if scf.geometries else "polarising"
        rows = [
            ("Solvation free energy (dg_solvation)", scf.dg_solvation),
            (f"  cost of {changes} the solute", scf.dg_solvation - solution.energy),
            ("  solvent's energy (e_solvent)", solution.energy),
        ]
    elif electrode := outcome.electrode:
        reference = electrode.reference
        absolute = f" ({reference.volts:g} V absolute)" * (reference.name in ELECTRODES)
        lines += [
            f"Electrode {electrode.volts:+g} V against {reference.name}{absolute}, "
            f"smearing {electrode.smearing:g} hartree",
            "",
            f"{'Charge':<42}{outcome.charge:+10.4f} e",
            f"{'Grand potential (grand_potential)':<35}{electrode.grand_potential:17.8f} hartree",
        ]
        rows = [("  solvent's energy (e_solvent)", solution.energy)]
    else:
        rows = [("Solvation energy, frozen (e_solvent)", solution.energy)]
    rows += [(f"    {_TERM_LABELS[name]}", value) for name, value in solution.terms.items()]
    if "exclusion" in solution.terms:
        rows.append(("Polar energy, as in APBS (e_polar)", outcome.polar_energy))
    if solution.dg_uncertainty is not None:
        rows.append(("Error bar (dg_uncertainty)", solution.dg_uncertainty))
    lines += [*[""] * (not outcome.electrode), *(energy_line(*row) for row in rows)]
    if effect:
        lines += ["", *_describe_effect(effect)]
    if geometries := outcome.any_scf and outcome.any_scf.geometries:
        lines += ["", "Geometry in solution (Å)"]
        lines += [f"{s:<2} {x:13.6f} {y:13.6f} {z:13.6f}" for s, x, y, z in geometries["solution"]]
    return "\n".join(lines)


def _describe_identity(identity: Identity, charge: float) -> list[str]:
    if identity.formula is None:
        return []
    values = {
        "formula": identity.formula,
        "charge": f"{charge:+g}",
        "multiplicity": identity.multiplicity,
    }
    parts = (
        f"{name} {values[name]} ({_SOURCES[source]})"
        for name, source in identity.sources.items()
        if source
    )
    return [f"Molecule  {', '.join(parts).removeprefix('formula ')}"]


def _describe_effect(effect: SaltEffect) -> list[str]:
    gamma = effect.activity_coefficient
    lines = [
        energy_line("Transfer from the pure solvent", effect.dg_transfer),
        f"{'Activity coefficient':<42}{f'{gamma:#.4g}' if gamma else 'off scale':>10} "
        f"(ln = {effect.ln_gamma:.4f})",
    ]
    if effect.k_s is not None:
        measure = f"at {effect.concentration:.4g} M {effect.concentration_of}"
        lines.append(f"{'Setschenow constant (k_s)':<42}{effect.k_s:10.3f} L/mol, {measure}")
    return lines


def _describe_solute(outcome: Outcome) -> str:
    if outcome.is_of_charges:
        return f"{len(outcome.atoms.charges)} point charges"
    chemistry = outcome.any_scf and outcome.any_scf.chemistry
    method = f"{chemistry.xc}/{chemistry.basis}" if chemistry else "the file's density"
    return f"{outcome.n_electrons:g} electrons, {method}"


def describe_solution(settings: Settings) -> str:
    """Return the solvent, the temperature and the salt in a line."""
    ions = settings.electrolyte().ions
    if not ions:
        salt = "no salt"
    elif settings.cb:
        salt = f"{settings.cb:g} M {settings.model.cb_salt}"
    else:
        by_charge: dict[float, float] = collections.defaultdict(float)
        for ion in settings.ions or ():
            by_charge[ion.charge] += ion.concentration
        parts = [f"{c:g} M of charge {charge:+g}" for charge, c in by_charge.items() if c]
        salt = " and ".join(filter(None, [settings.salt, *parts]))
    linear = ", linearised" if ions and settings.linear else ""
    name = f"{settings.solvent}, " if settings.solvent else ""
    return f"{name}eps {settings.eps:g}, {settings.T:g} K, {salt}{linear}"
