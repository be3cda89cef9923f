"""Free energies, pKa values, potentials and log P, for people."""

from collections.abc import Iterator, Sequence
from typing import Any

from nlpbe_core.cli._report import describe_solution
from nlpbe_core.jobs import Failure, FreeEnergy, LogP, Pka, Redox, Result, table_of
from nlpbe_core.solvation import Settings
from nlpbe_core.units import KCAL_PER_HARTREE

_PARTS = {
    "electronic": "the solute's own energy",
    "solvent": "solvent",
    "salt": "salt",
    "zero_point": "zero-point energy",
    "thermal": "thermal terms at 1 atm",
    "standard_state": "from 1 atm to 1 mol/L",
    "conformers": "the other conformers",
}
# A table on the screen leaves these to the CSV file.
_HIDDEN = ("smiles", "model", "level", "notes", "warnings", "format_version", *_PARTS)


def text_report(result: Result, settings: Settings) -> str:
    """Return the report of one molecule."""
    understood = f", read as {result.smiles}" if result.smiles not in (None, result.name) else ""
    solution = describe_solution(settings)
    if isinstance(result, LogP):
        solution = f"{result.solvent}, and water: {solution}"
    lines = [
        f"Solute    {result.name}{understood}: charge {result.charge:+d}, spin {result.spin}",
        *(f"Note      {note}" for note in result.notes),
        f"Model     {result.model}, {result.level}",
        f"Solution  {solution}",
        "",
    ]
    writers: dict[type, Any] = {FreeEnergy: _free_energy, Pka: _pka, Redox: _redox, LogP: _logp}
    return "\n".join([*lines, *writers[type(result)](result)])


def table_report(results: Sequence[Result | Failure]) -> str:
    """Return a line for each molecule."""
    columns = [
        [name, *(_cell(name, each) for each in cells)]
        for name, *cells in zip(*table_of(results), strict=True)
        if name not in _HIDDEN and any(cell is not None for cell in cells)
    ]
    padded = ([cell.ljust(max(map(len, column))) for cell in column] for column in columns)
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _cell(name: str, value: Any) -> str:
    if isinstance(value, float):
        return (
            f"{value:.6f}"
            if name == "g"
            else f"{value:.2f}"
            if abs(value) > 0.01
            else f"{value:.2g}"
        )
    return "" if value is None else " ".join(str(value).split())


def _free_energy(result: FreeEnergy) -> Iterator[str]:
    bar = result.uncertainty * KCAL_PER_HARTREE
    yield f"{'Free energy at 1 mol/L (g)':<30}{result.g:16.6f} hartree ± {bar:.1f} kcal/mol"
    for name, value in result.parts.items():
        in_kcal = "" if name == "electronic" else f"{value * KCAL_PER_HARTREE + 0:12.2f} kcal/mol"
        yield f"  {_PARTS[name]:<28}{value:16.6f}{in_kcal}"
    yield "\nConformer  weight  kcal/mol"
    for number, each in enumerate(result.conformers, 1):
        above = (each.g - result.conformers[0].g) * KCAL_PER_HARTREE
        yield f"{number:9d}{each.weight:8.3f}{above:10.2f}{'' if each.has_scf else '  by GFN2-xTB'}"


def _pka(result: Pka) -> Iterator[str]:
    if not result.steps:
        yield "No pKa lies between {:g} and {:g}.".format(*result.range)
    for step in sorted(result.steps + result.outside_range, key=lambda step: -step.acid_charge):
        yield _step(step) + ("" if step in result.steps else ", outside the range")
    yield "\nCharge  share  microstate"
    for each in result.microstates:
        yield f"{each.charge:+6d}{each.share:7.3f}  {each.smiles}"


def _step(step: Any) -> str:
    charges = f"from charge {step.acid_charge:+d} to {step.acid_charge - 1:+d}"
    line = f"pKa {step.pka:6.2f} ± {step.uncertainty:.1f}  {charges}"
    line += f"; uncorrected {step.pka_raw:.2f}" * (step.pka_raw != step.pka)
    salted = f"; by a pH meter {step.pka_mixed:.2f}; without salt {step.pka_without_salt:.2f}"
    return line + salted * (step.pka != step.pka_without_salt)


def _redox(result: Redox) -> Iterator[str]:
    for each in result.couples:
        line = f"{each.way.capitalize()} {each.potential:+6.2f} ± {each.uncertainty:.2f} V"
        line += f" against {result.reference}, to charge {each.charge:+d} and spin {each.spin}"
        line += f"; uncorrected {each.potential_raw:+.2f}" * result.is_corrected
        yield line + "; the product falls apart" * each.falls_apart


def _logp(result: LogP) -> Iterator[str]:
    uncorrected = f"; uncorrected {result.logp_raw:.2f}" * (result.logp_raw != result.logp)
    yield f"log P {result.logp:6.2f} ± {result.uncertainty:.1f}{uncorrected}"
    if result.ph is not None:
        yield (
            f"log D {result.logd:6.2f} ± {result.logd_uncertainty:.1f}  at pH {result.ph:g}, where "
            f"the share without a net charge is {result.neutral_share:.2g}"
        )
    yield from map(_step, result.steps)
    yield "\nIn water  in the solvent  neutral form"
    for each in result.forms:
        yield f"{each.share_in_water:8.3f}{each.share_in_solvent:16.3f}  {each.smiles}"
