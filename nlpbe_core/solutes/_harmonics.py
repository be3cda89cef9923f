"""Real solid harmonics S_lm, and the potentials of Gaussian shells at scattered points.

The charge density S_lm(r) exp(-a r^2) has the potential (2 pi / a) F_l(a r^2) S_lm(r), with the
Boys function F_l, whose derivative is -F_(l+1).
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.solutes._host_points import lebedev

# Beyond this a r^2, a shell has the potential of a point multipole, to the last digit.
_POINTLIKE = 50.0


@functools.cache
def solid_harmonics(momentum: int) -> HostArray:
    """Orthonormal S_lm, as columns over the monomials x^l, x^(l-1) y, ..., z^l."""
    from scipy.linalg import null_space

    directions, shares = lebedev(2 * momentum + 3)
    monomials = _monomials(directions, _powers(momentum))
    columns = np.eye(monomials.shape[1])
    if momentum >= 2:
        # On the sphere, they are the polynomials that are orthogonal to all of lower degree.
        columns = null_space((shares * _monomials(directions, _powers(momentum - 2)).T) @ monomials)
    values = monomials @ columns
    return columns @ np.linalg.inv(np.linalg.cholesky((shares * values.T) @ values)).T


def shell_potentials(offsets: HostArray, exponents: Sequence[HostArray]) -> HostArray:
    """(points, functions), for shells with `exponents[l]` at the origin; m runs fastest."""
    squares, blocks = (offsets**2).sum(axis=1), []
    for momentum, each in enumerate(exponents):
        angular = _monomials(offsets, _powers(momentum)) @ solid_harmonics(momentum)
        radial = 2 * math.pi / each * _boys(momentum, np.outer(squares, each))
        blocks.append((radial[:, :, None] * angular[:, None, :]).reshape(len(offsets), -1))
    return np.hstack(blocks)


def shell_slopes(offsets: HostArray, exponents: Sequence[HostArray]) -> HostArray:
    """Their gradients: (points, 3, functions)."""
    squares, blocks = (offsets**2).sum(axis=1), []
    for momentum, each in enumerate(exponents):
        powers, harmonics = _powers(momentum), solid_harmonics(momentum)
        lowered = [
            _monomials(offsets, np.maximum(powers - unit, 0)) * (powers @ unit)
            for unit in np.eye(3, dtype=int)
        ]
        turning = np.stack(lowered, axis=1) @ harmonics
        outward = offsets[:, :, None] * (_monomials(offsets, powers) @ harmonics)[:, None, :]
        x = np.outer(squares, each)[:, None, :, None]
        slopes = 2 * math.pi / each[:, None] * _boys(momentum, x) * turning[:, :, None, :]
        slopes -= 4 * math.pi * _boys(momentum + 1, x) * outward[:, :, None, :]
        blocks.append(slopes.reshape(len(offsets), 3, -1))
    return np.concatenate(blocks, axis=2)


def _powers(degree: int) -> np.ndarray:
    pairs = [(i, j) for i in range(degree, -1, -1) for j in range(degree - i, -1, -1)]
    return np.array([(i, j, degree - i - j) for i, j in pairs])


def _monomials(points: HostArray, powers: np.ndarray) -> HostArray:
    x, y, z = (np.vander(column, powers.max() + 1, increasing=True) for column in points.T)
    return x[:, powers[:, 0]] * y[:, powers[:, 1]] * z[:, powers[:, 2]]


def _boys(order: int, x: HostArray) -> HostArray:
    from scipy.special import gammainc

    x, half = np.maximum(x, 1e-20), order + 0.5
    # Most of a large molecule's points are far from any one shell.
    is_near, values = x < _POINTLIKE, math.gamma(half) / (2 * np.sqrt(x) * x**order)
    values[is_near] *= gammainc(half, x[is_near])
    return values
