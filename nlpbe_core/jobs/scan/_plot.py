"""A scan's curves as a picture."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nlpbe_core.io import FilePath, new_figure, save_figure
from nlpbe_core.jobs._salt_effect import SaltEffect
from nlpbe_core.jobs.scan._effects import SaltEffects, free_energy
from nlpbe_core.jobs.scan._table import ScanRow
from nlpbe_core.jobs.scan._voltages import voltage_curves
from nlpbe_core.options import OPTIONS
from nlpbe_core.units import KCAL_PER_HARTREE

_MOST_LABELS = 20
_STYLES = ("o-", "s--", "^:", "d-.")


def plot_scan(path: FilePath, rows: Sequence[ScanRow], effects: SaltEffects) -> None:
    """Draw the energies, and their changes, along the last option that takes several values.

    A third panel has the salt effects, if there are any.
    """
    varied, names = _varied(rows), _short_names(rows)
    done = [row for row in rows if row.e_solvent is not None]
    curves: dict[str, list[tuple[Any, float]]] = defaultdict(list)
    for row in done:
        label = ", ".join([_label(names, row), *(f"{n} = {row.point[n]}" for n in varied[:-1])])
        x = row.point[varied[-1]] if varied else _label(names, row)
        curves[label].append((x, free_energy(row) * KCAL_PER_HARTREE))

    salted = [(row, effect) for row in done if (effect := effects.of(row))]
    panels = 1 + bool(varied) + bool(salted)
    figure = new_figure(1 + 5 * panels, 4)
    plots = figure.subplots(1, panels, squeeze=False)[0]
    if salted:
        _plot_effects(plots[-1], salted, names, varied)
        plots = plots[:-1]
    is_named = not varied or isinstance(rows[0].point[varied[-1]], str)
    lines = []
    for index, points in enumerate(curves.values()):
        xs, energies = zip(*(points if is_named else sorted(points)), strict=True)
        xs = tuple(map(_literal, xs)) if is_named else xs
        style = _STYLES[index // 10 % len(_STYLES)][: 1 if is_named else None]
        for plot, zero in zip(plots, (0.0, energies[0]), strict=False):
            lines += plot.plot(xs, [energy - zero for energy in energies], style, markersize=4)
    kinds = {"e_solvent" if row.dg_solvation is None else "dg_solvation" for row in done}
    titles = " or ".join(sorted(kinds)) or "no row succeeded", "change from the first point"
    for plot, title in zip(plots, titles, strict=False):
        plot.set(title=title, ylabel="kcal/mol", xlabel=_axis_label(varied[-1]) if varied else "")
        plot.grid(alpha=0.3)
        if is_named:
            for tick in plot.get_xticklabels():
                tick.set(rotation=30, horizontalalignment="right")
    if varied and 0 < len(curves) <= _MOST_LABELS:
        labels = [f" {_literal(label)}" for label in curves]  # a leading _ would hide one
        figure.legend(lines[::2], labels, loc="outside right upper", fontsize="small")
    save_figure(path, figure)


def plot_voltages(path: FilePath, rows: Sequence[ScanRow], voltage_unit: str) -> None:
    """Draw charge, grand potential and capacitance against the voltage, and mark each pzc."""
    others, names = [name for name in _varied(rows) if name != "volts"], _short_names(rows)
    figure, curves = new_figure(16, 4), voltage_curves(rows)
    plots = figure.subplots(1, 3)
    for index, curve in enumerate(curves):
        first, style = curve[0], _STYLES[index // 10 % len(_STYLES)]
        columns = [(r.point["volts"], r.charge, r.grand_potential, r.capacitance) for r in curve]
        volts, charges, energies, capacitances = np.array(columns, dtype=float).T
        energies = (energies - energies.max()) * KCAL_PER_HARTREE
        for plot, values in zip(plots, (charges, energies, capacitances), strict=True):
            (line,) = plot.plot(volts, values, style, markersize=4, color=f"C{index % 10}")
        parts = [_label(names, first), *(f"{name} = {first.point[name]}" for name in others)]
        if first.pzc is not None:
            plots[0].plot(first.pzc, 0, "x", color=line.get_color())
            parts.append(f"pzc {first.pzc:+.2f} V")
        line.set_label(f" {_literal(', '.join(parts))}")
    titles = "charge", "grand potential, less its highest", "differential capacitance"
    for plot, title, unit in zip(plots, titles, ("e", "kcal/mol", "e/V"), strict=True):
        plot.set(title=title, ylabel=unit, xlabel=voltage_unit)
        plot.grid(alpha=0.3)
    if 0 < len(curves) <= _MOST_LABELS:
        figure.legend(loc="outside right upper", fontsize="small")
    save_figure(path, figure)


def _varied(rows: Sequence[ScanRow]) -> list[str]:
    return [name for name in rows[0].point if len({row.point[name] for row in rows}) > 1]


def _short_names(rows: Sequence[ScanRow]) -> dict[str, str]:
    """Return each file's name without its folder, unless two would then be alike."""
    short = {
        row.file: row.file if row.file.startswith("smiles:") else os.path.basename(row.file)
        for row in rows
    }
    return short if len(set(short.values())) == len(short) else {file: file for file in short}


def _plot_effects(
    plot: Any,
    salted: Sequence[tuple[ScanRow, SaltEffect]],
    names: Mapping[str, str],
    varied: Sequence[str],
) -> None:
    """Draw ln gamma against concentration, a curve for each solute and kind of salt."""
    curves: dict[str, list[tuple[float, float]]] = defaultdict(lambda: [(0.0, 0.0)])
    spellings: dict[str, str] = {}
    for row, effect in salted:
        others = [f"{n} = {row.point[n]}" for n in varied if n not in ("cb", "salt")]
        formulas = [re.sub(r":[^,]*", "", row.point["salt"])] if "salt" in row.point else []
        formulas = [spellings.setdefault(each.lower(), each) for each in formulas]
        label = ", ".join([_label(names, row), *others, *formulas])
        curves[f" {_literal(label)}"].append((effect.concentration, effect.ln_gamma))
    for index, (label, points) in enumerate(curves.items()):
        style = _STYLES[index // 10 % len(_STYLES)]
        plot.plot(*zip(*sorted(points), strict=True), style, markersize=4, label=label)
    measures = " or ".join(sorted({effect.concentration_of for _, effect in salted}, reverse=True))
    plot.set(title="activity coefficient", ylabel=r"ln $\gamma$", xlabel=f"{measures} (mol/L)")
    plot.grid(alpha=0.3)
    if len(curves) <= _MOST_LABELS:
        plot.legend(fontsize="small")


def _label(names: Mapping[str, str], row: ScanRow) -> str:
    return names[row.file] + ("" if row.frame is None else f" #{row.frame}")


def _axis_label(name: str) -> str:
    unit = OPTIONS[name].flag["metavar"] if name in OPTIONS else "X"
    return name if unit in ("X", "N", "NAME") or name == "salt" else f"{name} ({unit})"


def _literal(text: str) -> str:
    """Escape dollar signs, between which Matplotlib would read a formula."""
    return text.replace("$", r"\$")
