"""The tables and the picture of docs/free-energies.md."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.equilibria.judge import Judge
from calibration.equilibria.tables import FURTHER_KINDS, Partition, Potential, Shift, Step
from validation.report import Report, new_figure


class Case(NamedTuple):
    """A measurement beside the command's corrected value, raw value and error bar."""

    name: str
    measured: float
    value: float
    raw: float
    bar: float | None = None

    @property
    def error(self) -> float:
        """Computed less measured."""
        return self.value - self.measured


class Group(NamedTuple):
    """A row of the table, and the mean error that it is to stay within."""

    title: str
    cases: Sequence[Case]
    target: float | None = None


def pka_cases(report: Report, judge: Judge, steps: Sequence[Step]) -> list[Case]:
    """Return the steps that the command finds, which is to be all of them."""
    cases = []
    for step, found in zip(steps, judge.pka(steps), strict=True):
        report.require(f"nlpbe pka finds the step of {step.smiles}", found is not None)
        if found:
            values = found["pka"], found["pka_raw"], found["uncertainty"]
            cases.append(Case(step.smiles, step.pka, *values))
    return cases


def pka_groups(
    report: Report, judge: Judge, steps: Sequence[Step], sampl: Sequence[Step]
) -> list[Group]:
    """Return the rows of the pKa values."""
    cases = pka_cases(report, judge, steps)
    further = {step.smiles for step in steps if step.kind in FURTHER_KINDS}
    return [
        Group("pKa in water", cases, 0.8),
        Group(
            "of those, zwitterions and charges of 2 or more",
            [c for c in cases if c.name in further],
        ),
        Group("pKa of the smallest SAMPL molecules", pka_cases(report, judge, sampl), 1.0),
    ]


def shift_group(judge: Judge, rows: Sequence[Shift]) -> Group:
    """Return the row of the shifts in salt, which no correction touches."""
    cases = [
        Case(f"{row.name}, charge {row.acid_charge:+d}, {row.salt}", row.shift, shift, shift)
        for row, shift in zip(rows, judge.shifts(rows), strict=True)
    ]
    return Group("shifts of a pKa in up to 1 M salt", cases, 0.15)


def redox_group(judge: Judge, title: str, rows: Sequence[Potential], target: float) -> Group:
    """Return a row of potentials."""
    cases = [
        Case(row.smiles, row.volts, each["potential"], each["potential_raw"], each["uncertainty"])
        for row, each in zip(rows, judge.potentials(rows), strict=True)
    ]
    return Group(title, cases, target)


def rival_group(rows: Sequence[Potential]) -> Group:
    """Return the row of the published errors of B3LYP-D3 in C-PCM."""
    values = [row.volts + row.rival_error for row in rows]
    cases = [Case(row.smiles, row.volts, x, x) for row, x in zip(rows, values, strict=True)]
    return Group("the same by B3LYP-D3 in C-PCM, as published", cases)


def logp_groups(judge: Judge, rows: Sequence[Partition]) -> list[Group]:
    """Return the rows of log P."""
    cases = [
        Case(row.smiles, row.logp, each["logp"], each["logp_raw"], each["uncertainty"])
        for row, each in zip(rows, judge.partitions(rows), strict=True)
    ]
    flexible = [case for case, row in zip(cases, rows, strict=True) if row.is_flexible]
    return [Group("log P", cases, 0.4), Group("of those, with 3 or more rotatable bonds", flexible)]


def write(report: Report, groups: Sequence[Group]) -> None:
    """Write the errors, the worst cases and the picture."""
    rows = []
    for title, cases, target in groups:
        errors = np.array([each.error for each in cases])
        mean, raw = np.abs(errors).mean(), np.mean([abs(c.raw - c.measured) for c in cases])
        if target:
            report.require(f"{title}: {mean:.3f} is to be within {target}", mean <= target)
        covered = ""
        if cases[0].bar:
            covered = f"{100 * np.mean([abs(c.error) <= 2 * c.bar for c in cases]):.0f} %"
        figures = f"{errors.mean():+.2f}", f"{np.median(np.abs(errors)):.2f}"
        uncorrected = f"{raw:.2f}" if any(each.raw != each.value for each in cases) else ""
        rows.append([title, len(cases), f"**{mean:.2f}**", *figures, uncorrected, covered])
    header = ["", "cases", "mean error", "its signed mean", "median", "uncorrected"]
    report.table("errors", [*header, "within two bars"], rows)
    judged = [group for group in groups if group.target]
    report.table("worst", ["", "largest errors"], [[e.title, _worst(e.cases)] for e in judged])
    figure, plots = new_figure(3)
    for plot, word in zip(plots, ("pKa ", "potentials", "log P"), strict=True):
        for title, cases, _ in (group for group in judged if group.title.startswith(word)):
            plot.plot([c.measured for c in cases], [c.value for c in cases], ".", label=title)
        plot.axline((0, 0), slope=1, color="grey", linewidth=0.5)
        plot.set(xlabel="measured", ylabel="computed")
        plot.legend(fontsize="small", loc="upper left")
    report.picture("parity", figure)


def _worst(cases: Sequence[Case]) -> str:
    worst = sorted(cases, key=lambda each: -abs(each.error))[:4]
    names = (each.name if " " in each.name else f"`{each.name}`" for each in worst)
    return "; ".join(f"{name} {each.error:+.2f}" for name, each in zip(names, worst, strict=True))
