"""A kernel's derivatives by its centre: the potential of dipoles, and the field at the charges.

    k(r - R) = sum_t w_t g_t,        g_t = exp(-t |r - R|^2)
    dg_t/dR_a = 2 t x_a g_t,         d2g_t/dR_a dR_b = (4 t^2 x_a x_b - 2 t delta_ab) g_t

with x = r - R. All are separable Gaussians with low powers of x.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace, HostArray
from nlpbe_core.solutes._separable import SeparableGaussians

# This bounds the tables of one-dimensional factors, at about 100 MB.
_CENTRES_AT_ONCE = 1024
_UNIT = np.eye(3, dtype=int)


class Kernel(NamedTuple):
    """The exponents t, in falling order, and the weights w_t."""

    exponents: HostArray
    weights: HostArray


def dipole_sum(
    space: ArraySpace,
    axes: Sequence[HostArray],
    centres: HostArray,
    dipoles: HostArray,
    kernel: Kernel,
) -> Array:
    """sum_A mu_A . dk/dR_A on the product of `axes`."""
    field, slopes = 0.0, 2 * kernel.exponents * kernel.weights
    for group in _groups(centres, np.arange(len(centres))):
        coefficients = np.zeros((len(group), len(slopes), 2, 2, 2))
        coefficients[:, :, *_UNIT] = slopes[:, None] * dipoles[group, None, :]
        gaussians = SeparableGaussians(space, axes, centres[group], kernel.exponents, max_power=1)
        field += gaussians.evaluate(space.upload(coefficients))
    return field


def potentials_at(
    space: ArraySpace,
    axes: Sequence[HostArray],
    centres: HostArray,
    dipoles: HostArray,
    kernel: Kernel,
    charges: Array,
) -> tuple[HostArray, HostArray, HostArray]:
    """v = sum_r charges(r) k(r - R) at each centre, its gradient, and that of mu . grad v."""
    t, w = kernel
    values, slopes = np.zeros(len(centres)), np.zeros(centres.shape)
    of_dipoles = np.zeros(centres.shape)
    for group in _groups(centres, np.arange(len(centres))):
        gaussians = SeparableGaussians(space, axes, centres[group], t, max_power=2)
        moments = space.to_host(gaussians.moments(charges))
        values[group] = moments[:, :, 0, 0, 0] @ w
        slopes[group] = (2 * t * w) @ moments[:, :, *_UNIT]
        second = moments[:, :, *(_UNIT[:, :, None] + _UNIT[:, None, :])]
        of_dipoles[group] = np.einsum("t,ntab,nb->na", 4 * t * t * w, second, dipoles[group])
        of_dipoles[group] -= (moments[:, :, 0, 0, 0] @ (2 * t * w))[:, None] * dipoles[group]
    return values, slopes, of_dipoles


def _groups(centres: HostArray, members: np.ndarray) -> Iterator[np.ndarray]:
    """Compact ones, by halving, since neighbours share most of their Gaussians' basis."""
    if len(members) <= _CENTRES_AT_ONCE:
        yield members
        return
    points = centres[members]
    order = np.argsort(points[:, np.ptp(points, axis=0).argmax()])
    for half in np.array_split(members[order], 2):
        yield from _groups(centres, half)
