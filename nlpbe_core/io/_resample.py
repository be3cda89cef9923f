"""A field on the solver's stretched grid, brought onto an even one for a map file."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.grid import Grid
from nlpbe_core.units import BOHR

# A text map of 512^3 points already takes 1.8 GB.
MAX_MAP_POINTS = 512**3
_MAX_POINTS_PER_AXIS = 10_000
# In bohr: points this close are the same but for rounding.
_SAME_POINT = 1e-8


@dataclass(frozen=True, eq=False)
class EvenMap:
    """`values[i, j, k]` lies at `origin + spacing * (i, j, k)`, in bohr."""

    origin: HostArray
    spacing: HostArray
    values: HostArray


def resample(grid: Grid, field: Any, origin: Any, spacing: Any, shape: Any) -> EvenMap:
    """The field on an even grid given in ångström. What is None follows from the grid's core."""
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, such as result.grid, not a {type(grid).__name__}.")
    values = _checks.finite_array("field", field)
    if values.shape != grid.shape:
        raise InputError(f"field must have the grid's shape, {grid.shape}, not {values.shape}.")
    start, steps, counts = _layout(grid, origin, spacing, shape)
    # Shrinking axes go first, so that no step holds more points than the field or the map.
    for axis in np.argsort(np.array(counts) / grid.shape).tolist():
        nodes, points = grid.axes[axis], start[axis] + steps[axis] * np.arange(counts[axis])
        if points[0] < nodes[0] - _SAME_POINT or points[-1] > nodes[-1] + _SAME_POINT:
            raise InputError(
                f"Along {'xyz'[axis]} the map spans {points[0] * BOHR:.6g} to "
                f"{points[-1] * BOHR:.6g} Å, but the grid only {nodes[0] * BOHR:.6g} to "
                f"{nodes[-1] * BOHR:.6g} Å. Change origin, spacing or shape."
            )
        values = np.moveaxis(np.tensordot(_weights(nodes, points), values, (1, axis)), 0, axis)
    return EvenMap(start, steps, values)


def _layout(
    grid: Grid, origin: Any, spacing: Any, shape: Any
) -> tuple[HostArray, HostArray, list[int]]:
    step = grid.spacing_angstrom / BOHR
    low, high = np.array([_core_ends(nodes, step) for nodes in grid.axes]).T
    start = low if origin is None else _triple("origin", origin) / BOHR
    steps = np.full(3, step) if spacing is None else _triple("spacing", spacing) / BOHR
    if shape is None:
        if steps.min() > _SAME_POINT:
            counts = np.floor((high - start + _SAME_POINT) / steps) + 1
        else:
            counts = np.ones(3)
        if counts.min() < 1:
            raise InputError("origin lies beyond the grid's core. Move it, or give shape as well.")
    else:
        counts = _triple("shape", shape)
        if counts.min() < 1 or (counts % 1).any():
            raise InputError(f"shape must hold whole numbers of at least 1, not {shape!r}.")
        if spacing is None:
            steps = (high - start) / np.maximum(counts - 1, 1)
    if steps.min() <= _SAME_POINT:
        raise InputError(
            "spacing must be greater than 0 Å. Give one, or an origin inside the grid's core."
        )
    if counts.max() > _MAX_POINTS_PER_AXIS or math.prod(counts.tolist()) > MAX_MAP_POINTS:
        raise InputError(
            f"The map would have {' x '.join(f'{n:g}' for n in counts)} points; the limits are "
            f"{_MAX_POINTS_PER_AXIS} an axis and {MAX_MAP_POINTS} in all. Use a larger spacing."
        )
    return start, steps, [int(count) for count in counts]


def _core_ends(nodes: HostArray, step: float) -> tuple[float, float]:
    even = np.flatnonzero(np.abs(np.diff(nodes) - step) < _SAME_POINT)
    return nodes[even[0]], nodes[even[-1] + 1]


def _triple(name: str, value: Any) -> HostArray:
    array = _checks.finite_array(name, value)
    if array.shape not in ((), (3,)) or np.abs(array).max() > _checks.MAX_COORDINATE:
        raise InputError(f"{name} must be one number or three, each within ±1e6, not {value!r}.")
    return np.broadcast_to(array, 3).copy()


def _weights(nodes: HostArray, points: HostArray) -> HostArray:
    """The (points, nodes) matrix of linear interpolation.

    Higher orders would overshoot at nuclei and at the cavity's edge, and give a density of ions
    the wrong sign.
    """
    left = np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)
    share = (points - nodes[left]) / (nodes[left + 1] - nodes[left])
    share[points - nodes[left] < _SAME_POINT] = 0
    share[nodes[left + 1] - points < _SAME_POINT] = 1
    weights, rows = np.zeros((len(points), len(nodes))), np.arange(len(points))
    weights[rows, left], weights[rows, left + 1] = 1 - share, share
    return weights
