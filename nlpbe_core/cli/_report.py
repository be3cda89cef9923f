"""The outcome of a run, for people and for programs."""

import dataclasses
from typing import Any

from nlpbe_core import __version__
from nlpbe_core._settings import OPTIONS, Settings
from nlpbe_core.jobs._outcome import Outcome
from nlpbe_core.units import KCAL_PER_HARTREE

JSON_FORMAT_VERSION = 1

_TERM_LABELS = {
    "reaction_field": "reaction field of solvent and ions",
    "ions": "ions in the total potential",
    "osmotic": "osmotic pressure of the ions",
    "surface": "area of the cavity",
    "volume": "volume of the cavity",
}


def json_record(path: str, outcome: Outcome) -> dict[str, Any]:
    """Everything about the run, with energies in hartree. Later versions only add keys."""
    solution, grid = outcome.solution, outcome.solution.grid
    settings = {name: getattr(outcome.settings, name) for name in OPTIONS}
    return {
        "format_version": JSON_FORMAT_VERSION,
        "nlpbe_version": __version__,
        "file": path,
        "charge": outcome.charge,
        "n_electrons": outcome.n_electrons,
        "e_solvent": solution.energy,
        "dg_solvation": outcome.dg_solvation,
        "e_gas": outcome.e_gas,
        "e_solvated": outcome.e_solvated,
        "terms": solution.terms,
        "chemistry": dataclasses.asdict(outcome.chemistry),
        "settings": {**settings, "backend": outcome.backend},
        "grid": {"shape": grid.shape, "spacing": grid.spacing_angstrom, "boundary": grid.boundary},
        "geometries": outcome.geometries,
        "warnings": outcome.warnings,
    }


def text_report(path: str, outcome: Outcome) -> str:
    """A short report in kcal/mol."""
    solution, chemistry = outcome.solution, outcome.chemistry
    changes = "relaxing" if outcome.geometries else "polarising"
    rows = [
        ("Solvation free energy (dg_solvation)", outcome.dg_solvation),
        (f"  cost of {changes} the solute", outcome.dg_solvation - solution.energy),
        ("  solvent's energy (e_solvent)", solution.energy),
        *((f"    {_TERM_LABELS[name]}", value) for name, value in solution.terms.items()),
    ]
    return "\n".join(
        [
            f"Solute    {path}: charge {outcome.charge:+g}, {outcome.n_electrons:g} electrons, "
            f"{chemistry.xc}/{chemistry.basis}",
            f"Solution  {_describe_solution(outcome.settings)}",
            f"Grid      {repr(solution.grid).removeprefix('<Grid ').removesuffix('>')}",
            f"Energy    {outcome.e_gas:.8f} hartree in the gas phase, "
            f"{outcome.e_solvated:.8f} in solution",
            "",
            *(f"{label:<42}{value * KCAL_PER_HARTREE + 0:10.3f} kcal/mol" for label, value in rows),
            *_geometry_lines(outcome),
        ]
    )


def _geometry_lines(outcome: Outcome) -> list[str]:
    if not outcome.geometries:
        return []
    atoms = outcome.geometries["solution"]
    lines = [f"{symbol:<2} {x:13.6f} {y:13.6f} {z:13.6f}" for symbol, x, y, z in atoms]
    return ["", "Geometry in solution (Å)", *lines]


def _describe_solution(settings: Settings) -> str:
    ions = settings.electrolyte().ions
    if not ions:
        salt = "no salt"
    elif settings.ions is None:
        salt = f"{settings.cb:g} M of a 1:1 salt"
    else:
        salt = " and ".join(f"{ion.concentration:g} M of charge {ion.charge:+g}" for ion in ions)
    linear = ", linearised" if ions and settings.linear else ""
    name = f"{settings.solvent}, " if settings.solvent else ""
    return f"{name}eps {settings.eps:g}, {settings.T:g} K, {salt}{linear}"
