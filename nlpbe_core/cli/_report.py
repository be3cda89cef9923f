"""The outcome of a run, for people and for programs."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

from nlpbe_core import __version__
from nlpbe_core._settings import OPTIONS, Settings
from nlpbe_core.jobs import Outcome, SaltEffect
from nlpbe_core.units import KCAL_PER_HARTREE

JSON_FORMAT_VERSION = 1

_TERM_LABELS = {
    "reaction_field": "reaction field of solvent and ions",
    "ions": "ions in the total potential",
    "osmotic": "osmotic pressure of the ions",
    "surface": "area of the cavity",
    "volume": "volume of the cavity",
    "sites": "offsets of the atoms",
}


def json_record(
    path: str, outcome: Outcome, effect: SaltEffect | None, notes: Sequence[str], backend: str
) -> dict[str, Any]:
    """Everything about the run, with energies in hartree. Later versions only add keys."""
    solution, grid, scf = outcome.solution, outcome.solution.grid, outcome.scf
    settings = {name: getattr(outcome.settings, name) for name in OPTIONS}
    return {
        "format_version": JSON_FORMAT_VERSION,
        "nlpbe_version": __version__,
        "file": path,
        "model": outcome.settings.model,
        "charge": outcome.charge,
        "n_electrons": outcome.n_electrons,
        "e_solvent": solution.energy,
        "dg_solvation": scf and scf.dg_solvation,
        "e_gas": scf and scf.e_gas,
        "e_solvated": scf and scf.e_solvated,
        "terms": solution.terms,
        "salt_effect": effect and effect._asdict(),
        "chemistry": scf and dataclasses.asdict(scf.chemistry),
        "settings": {**settings, "backend": backend},
        "grid": {"shape": grid.shape, "spacing": grid.spacing_angstrom, "boundary": grid.boundary},
        "residuals": solution.residuals,
        "geometries": scf and scf.geometries,
        "notes": notes,
        "warnings": outcome.warnings,
    }


def text_report(
    path: str, outcome: Outcome, effect: SaltEffect | None, notes: Sequence[str]
) -> str:
    """A short report in kcal/mol."""
    solution, scf = outcome.solution, outcome.scf
    lines = [
        f"Solute    {path}: charge {outcome.charge:+g}, {_describe_solute(outcome)}",
        *(f"Note      {note}" for note in notes),
        f"Model     {_describe_model(outcome.settings)}",
        f"Solution  {_describe_solution(outcome.settings)}",
        f"Grid      {repr(solution.grid).removeprefix('<Grid ').removesuffix('>')}",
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
    else:
        rows = [("Solvation energy, frozen (e_solvent)", solution.energy)]
    rows += [(f"    {_TERM_LABELS[name]}", value) for name, value in solution.terms.items()]
    lines.append("")
    lines += [f"{label:<42}{value * KCAL_PER_HARTREE + 0:10.3f} kcal/mol" for label, value in rows]
    if effect:
        lines += ["", *_describe_effect(effect)]
    if scf and scf.geometries:
        lines += ["", "Geometry in solution (Å)"]
        lines += [
            f"{s:<2} {x:13.6f} {y:13.6f} {z:13.6f}" for s, x, y, z in scf.geometries["solution"]
        ]
    return "\n".join(lines)


def _describe_effect(effect: SaltEffect) -> list[str]:
    transfer, gamma = effect.dg_transfer * KCAL_PER_HARTREE, effect.activity_coefficient
    lines = [
        f"{'Transfer from the pure solvent':<42}{transfer:10.3f} kcal/mol",
        f"{'Activity coefficient':<42}{f'{gamma:#.4g}' if gamma else 'off scale':>10} "
        f"(ln = {effect.ln_gamma:.4f})",
    ]
    if effect.k_s is not None:
        measure = f"at {effect.concentration:.4g} M {effect.concentration_of}"
        lines.append(f"{'Setschenow constant (k_s)':<42}{effect.k_s:10.3f} L/mol, {measure}")
    return lines


def _describe_model(settings: Settings) -> str:
    if settings.parameters:
        return settings.parameters.name
    if settings.cavity == "soft-sphere":
        return "paper, soft-sphere cavity: in water, --model calibrated is closer to experiment"
    return "paper: not for comparing with experiment; in water, --model calibrated is"


def _describe_solute(outcome: Outcome) -> str:
    if outcome.n_electrons is None:
        return f"{len(outcome.atoms.charges)} point charges"
    chemistry = outcome.scf and outcome.scf.chemistry
    method = f"{chemistry.xc}/{chemistry.basis}" if chemistry else "the file's density"
    return f"{outcome.n_electrons:g} electrons, {method}"


def _describe_solution(settings: Settings) -> str:
    ions = settings.electrolyte().ions
    if not ions:
        salt = "no salt"
    elif settings.cb:
        salt = f"{settings.cb:g} M {'NaCl' if settings.parameters else 'of a 1:1 salt'}"
    else:
        by_charge: dict[float, float] = collections.defaultdict(float)
        for ion in settings.ions or ():
            by_charge[ion.charge] += ion.concentration
        parts = [f"{c:g} M of charge {charge:+g}" for charge, c in by_charge.items() if c]
        salt = " and ".join(filter(None, [settings.salt, *parts]))
    linear = ", linearised" if ions and settings.linear else ""
    name = f"{settings.solvent}, " if settings.solvent else ""
    return f"{name}eps {settings.eps:g}, {settings.T:g} K, {salt}{linear}"
