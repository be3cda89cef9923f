"""A scan over an electrode's potential has curves of the charge q against the voltage U.

Their slope dq/dU is the differential capacitance.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from nlpbe_core.jobs.scan._table import ScanRow, row_key


def voltage_curves(rows: Iterable[ScanRow]) -> list[list[ScanRow]]:
    """Group the finished rows that differ in their voltage alone, each group by rising voltage."""
    curves: dict[tuple[Any, ...], list[ScanRow]] = defaultdict(list)
    for row in rows:
        if row.grand_potential is not None:
            curves[row_key(dataclasses.replace(row, point=row.point | {"volts": 0.0}))].append(row)
    return [sorted(curve, key=lambda row: row.point["volts"]) for curve in curves.values()]


def with_capacitances(rows: Iterable[ScanRow]) -> dict[tuple[Any, ...], ScanRow]:
    """Return the curves' rows by their keys, each with the slope through its neighbours."""
    filled = {}
    for curve in voltage_curves(rows):
        charges, volts = np.array([(row.charge, row.point["volts"]) for row in curve]).T
        slopes = np.gradient(charges, volts).tolist() if len(curve) > 1 else [None]
        for row, slope in zip(curve, slopes, strict=True):
            filled[row_key(row)] = dataclasses.replace(row, capacitance=slope)
    return filled
