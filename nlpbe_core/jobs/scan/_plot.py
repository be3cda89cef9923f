"""A scan's curves as a picture."""

import os
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from nlpbe_core._settings import OPTIONS
from nlpbe_core.io import FilePath, new_figure, save_figure
from nlpbe_core.jobs.scan._table import ScanRow
from nlpbe_core.units import KCAL_PER_HARTREE

_MOST_LABELS = 20
_STYLES = ("o-", "s--", "^:", "d-.")


def plot_scan(path: FilePath, rows: Sequence[ScanRow]) -> None:
    """The energies, and their changes, along the last option that takes several values."""
    varied = [name for name in rows[0].point if len({row.point[name] for row in rows}) > 1]
    done = [row for row in rows if row.e_solvent is not None]
    short = {row.file: os.path.basename(row.file) for row in rows}
    names = short if len(set(short.values())) == len(short) else {file: file for file in short}
    curves: dict[str, list[tuple[Any, float]]] = defaultdict(list)
    for row in done:
        energy = row.e_solvent if row.dg_solvation is None else row.dg_solvation
        assert energy is not None
        label = ", ".join([names[row.file], *(f"{n} = {row.point[n]}" for n in varied[:-1])])
        x = row.point[varied[-1]] if varied else names[row.file]
        curves[label].append((x, energy * KCAL_PER_HARTREE))

    figure = new_figure(11 if varied else 6, 4)
    plots = figure.subplots(1, 2 if varied else 1, squeeze=False)[0]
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


def _axis_label(name: str) -> str:
    unit = OPTIONS[name].metadata["flag"]["metavar"] if name in OPTIONS else "X"
    return name if unit in ("X", "N", "NAME") else f"{name} ({unit})"


def _literal(text: str) -> str:
    """Matplotlib reads text between dollar signs as a formula."""
    return text.replace("$", r"\$")
