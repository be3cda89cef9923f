"""What an even grid in a box misses of an electron density: the cusps, and the tails.

Around a nucleus the density is spherical, and ln rho is a smooth function of r that starts with
the slope -2 Z. That function is fitted to the nearest values. Under a window, its samples are then
taken out of the grid, and its exact integral is put on the nucleus. Lengths are in bohr.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from nlpbe_core._arrays import HostArray

# The window is exp(-(r / width)^4), with a width of so many steps, and ends at so many widths.
_WINDOW_STEPS, _WINDOW_END = 1.5, 1.7
_DEGREE = 5
# Z r within which Gaussian functions round the cusp off, each basis in its own way.
_ROUNDED = 0.15
# The weight of the cusp's slope, beside that of one value at the nucleus.
_SLOPE_WEIGHT = 0.1
# No bound density decays more slowly, per bohr; the tails are followed this far.
_SLOWEST_DECAY, _TAIL = 0.8, 4.0
# In electrons. A face that holds less needs no tail.
_NO_TAIL = 1e-5


def lift_cusp(
    density: HostArray, axes: Sequence[HostArray], centre: HostArray, number: int
) -> float:
    """Take one nucleus's cusp out of `density`, in place, and return the electrons it holds."""
    width = _WINDOW_STEPS * max(points[1] - points[0] for points in axes)
    block, radii = surroundings(axes, centre, _WINDOW_END * width)
    values, window = density[block], np.exp(-((radii / width) ** 4))
    is_used = (values > 0) & (radii < _WINDOW_END * width) & (number * radii > _ROUNDED)
    weights = np.sqrt((values * window)[is_used] / values[is_used].max())
    rows = np.vander(radii[is_used] / width, _DEGREE + 1, increasing=True)
    slope = _SLOPE_WEIGHT / (2 * number * width) * np.eye(_DEGREE + 1)[1]
    terms = np.linalg.lstsq(
        np.vstack([weights[:, None] * rows, slope]),
        np.append(weights * np.log(values[is_used]), -_SLOPE_WEIGHT),
    )[0]

    def cusp(r: HostArray) -> HostArray:
        x = np.minimum(r / width, _WINDOW_END)
        return np.exp(np.polyval(terms[::-1], x) - x**4) * (x < _WINDOW_END)

    counted = np.where(number * radii > _ROUNDED, cusp(radii), values)
    density[block] -= counted
    nodes, shares = legendre.leggauss(64)
    r = (nodes + 1) * _WINDOW_END * width / 2
    held = 2 * math.pi * _WINDOW_END * width * shares @ (r * r * cusp(r))
    return float(held)


def surroundings(
    axes: Sequence[HostArray], centre: HostArray, reach: float
) -> tuple[tuple[slice, ...], HostArray]:
    """The block of points within `reach` along each axis, and their distances."""
    block = tuple(
        slice(*np.searchsorted(points, [middle - reach, middle + reach]).tolist())
        for points, middle in zip(axes, centre, strict=True)
    )
    x, y, z = np.ix_(*(p[part] - m for p, part, m in zip(axes, block, centre, strict=True)))
    return block, np.sqrt(x * x + y * y + z * z)


def with_tails(density: HostArray, steps: HostArray) -> tuple[HostArray, HostArray]:
    """The density continued through the faces as it decays there, and the planes put before."""
    before = np.zeros(3)
    for axis, step in enumerate(steps):
        lines = np.moveaxis(density, axis, 0)
        low, high = (_tail(end[0], end[1], step, steps.prod()) for end in (lines, lines[::-1]))
        density, before[axis] = (
            np.moveaxis(np.concatenate([low[::-1], lines, high]), 0, axis),
            len(low),
        )
    return np.ascontiguousarray(density), before


def _tail(face: HostArray, inside: HostArray, step: float, volume: float) -> HostArray:
    ratios = np.divide(face, inside, where=inside > 0, out=np.zeros(face.shape))
    ratios = np.clip(ratios, 0.0, math.exp(-_SLOWEST_DECAY * step))
    planes: list[HostArray] = []
    while len(planes) * step < _TAIL and np.abs(face).sum() * volume / step > _NO_TAIL:
        planes.append(face := face * ratios)
    return np.reshape(planes, (len(planes), *face.shape))
