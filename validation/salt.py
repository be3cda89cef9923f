"""The effect of salt, G(c) - G(0), on two neutral solutes."""

from typing import Any

import numpy as np

from nlpbe_core.pbe import NLPBE
from validation import solutes
from validation.report import Report, new_figure
from validation.solutes import PAPER_BOX, Frozen, kcal

_CONCENTRATIONS = (0.25, 0.5, 1.0, 1.5)
_BOX = PAPER_BOX | {"ngrids": 65}
_PAPER_METHOD = {"solver": "mdinmh", "preconditioner": "spectral"}
_AXES = {"xlabel": "concentration (mol/L)", "ylabel": "G(c) - G(0) (kcal/mol)"}


def acetic_acid(report: Report) -> None:
    """The salt curve."""
    solute = solutes.acetic_acid()
    curves = {"mdinmh": _curve(solute, **_PAPER_METHOD), "newton-cg": _curve(solute)}
    _compare(report, "acetic acid", *curves.values())
    slopes = np.diff([0, *curves["mdinmh"]]) / np.diff([0, *_CONCENTRATIONS])
    report.require("acetic acid: the curve bends upwards", bool(np.all(np.diff(slopes) > 0)))
    _tabulate(report, "acetic-acid", "solver", curves)


def octanone(report: Report) -> None:
    """Salt curves for several Stern layers."""
    solute, curves = solutes.octanone(), {}
    for stern in (0.0, 0.44, 0.88):
        curves[f"{stern:g} Å"] = curve = _curve(solute, stern_mol=stern, **_PAPER_METHOD)
        _compare(report, f"2-octanone, {stern} Å", curve, _curve(solute, stern_mol=stern))
    rising = np.all(np.diff(list(curves.values()), axis=0) > 0)
    report.require("2-octanone: a thicker Stern layer salts out more", bool(rising))
    _tabulate(report, "octanone", "Stern layer", curves)


def _curve(solute: Frozen, **options: Any) -> list[float]:
    solvent = NLPBE(solute.mol, **_BOX, **options)
    pure, *salted = (solvent.set(cb=c).kernel(solute.dm)[0] for c in (0, *_CONCENTRATIONS))
    return [kcal(energy - pure) for energy in salted]


def _compare(report: Report, name: str, curve: list[float], default: list[float]) -> None:
    report.require(f"{name}: the effect grows with salt", bool(np.all(np.diff([0, *curve]) > 0)))
    gap = float(np.abs(np.subtract(curve, default)).max())
    report.close(f"{name}: largest gap between the two operators", gap, 0.0, 0.005)


def _tabulate(report: Report, name: str, varied: str, curves: dict[str, list[float]]) -> None:
    header = [varied, *(f"{concentration:g} M" for concentration in _CONCENTRATIONS)]
    report.table(name, header, [[label, *curve] for label, curve in curves.items()])
    figure, plot = new_figure(1)
    for (label, curve), style in zip(curves.items(), ("o-", "x--", "s-."), strict=False):
        plot.plot([0, *_CONCENTRATIONS], [0, *curve], style, label=label)
    plot.set(**_AXES, title=name.replace("-", " ").replace("octanone", "2-octanone"))
    plot.legend(title=varied)
    report.picture(name, figure)
