"""The potential of many point charges on a grid, by matrix products.

    phi(r) = sum over charges A and exponents t of  q_A w_t exp(-t |r - R_A|^2)

Each term is a product of three one-dimensional factors. The tight ones are summed directly, cluster
by cluster, on the nodes that a cluster reaches. A diffuse factor is smooth in R_A, and so a short
series of Chebyshev polynomials T_a(X_A). One set of moments, sum_A q_A T_a(X_A) T_b(Y_A) T_c(Z_A),
then serves all diffuse exponents, and the work for each does not grow with the number of charges.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from nlpbe_core._arrays import Array, ArraySpace, Block, HostArray, add_to_block
from nlpbe_core.grid import along

# What a window or a series may leave out, relative to a Gaussian's peak.
_TRUNCATION = 1e-6
_DECAY = math.sqrt(-math.log(_TRUNCATION))
# A cluster with fewer products than this gains less from being halved than the calls cost.
_SMALLEST_CLUSTER = 8e6
# Work arrays of this many numbers stay in the cache.
_CACHED_ELEMENTS = 2**17


def charge_sum(
    space: ArraySpace,
    axes: Sequence[HostArray],
    centres: HostArray,
    charges: HostArray,
    exponents: HostArray,
    weights: HostArray,
) -> Array:
    """The field above, on the product of `axes`. The `exponents` are in falling order."""
    split = _cheapest_split(axes, centres, exponents)
    field = _diffuse_part(space, axes, centres, charges, exponents[split:], weights[split:])
    if not split:
        return field
    tight = exponents[:split, None]
    for members, window in _clusters(axes, centres, np.arange(len(centres)), exponents[:split]):
        x, y, z = (
            _gaussians(tight, nodes[part, None, None] - middles)
            for nodes, part, middles in zip(axes, window, centres[members].T, strict=True)
        )
        z *= weights[:split, None] * charges[members]
        factors = (factor.reshape(len(factor), -1) for factor in (x, y, z))
        field = add_to_block(field, window, _sum_of_products(space, *factors))
    return field


def _diffuse_part(
    space: ArraySpace,
    axes: Sequence[HostArray],
    centres: HostArray,
    charges: HostArray,
    exponents: HostArray,
    weights: HostArray,
) -> Array:
    xp = space.xp
    (x, along_x), (y, along_y), (z, along_z) = (
        _series(nodes, middles, exponents) for nodes, middles in zip(axes, centres.T, strict=True)
    )
    moments, planes = _sum_of_products(space, x, y, z * charges), []
    of_z = space.upload_all([weight * each for weight, each in zip(weights, along_z, strict=True)])
    for of_x, of_y, weighted in zip(along_x, space.upload_all(along_y), of_z, strict=True):
        used = moments[: of_x.shape[1], : of_y.shape[1], : weighted.shape[1]]
        planes.append(along(xp, of_y, along(xp, weighted, used, 2), 1))
    # Stacked, the exponents are summed by the last product, which writes the grid only once.
    return along(xp, space.upload(np.hstack(along_x)), xp.concat(planes), 0)


def _series(
    nodes: HostArray, centres: HostArray, exponents: HostArray
) -> tuple[HostArray, list[HostArray]]:
    """T_a as (terms, centres), and each exponent's factors as (nodes, as many terms as needed)."""
    middle, half = (centres.max() + centres.min()) / 2, np.ptp(centres) / 2
    count = int(_series_length(half, exponents[0]))
    samples = chebyshev.chebpts1(count)
    transform = _polynomials(samples, count).T * (2 / count)
    transform[:, 0] /= 2
    values = _gaussians(exponents[:, None, None], nodes[:, None] - (middle + half * samples))
    coefficients = values @ transform
    is_needed = np.abs(coefficients).max(axis=1) > _TRUNCATION
    lengths = np.where(is_needed, np.arange(1, count + 1), 1).max(axis=1)
    polynomials = _polynomials((centres - middle) / (half or 1.0), lengths.max())
    return polynomials, [each[:, :n] for each, n in zip(coefficients, lengths, strict=True)]


def _series_length(half_widths: Any, exponents: HostArray) -> HostArray:
    """Enough terms for a Gaussian whose centre is anywhere in an interval."""
    return np.ceil(2 * _DECAY * half_widths * np.sqrt(exponents)) + 6


def _polynomials(points: HostArray, count: int) -> HostArray:
    return np.asarray(chebyshev.chebvander(points, count - 1), dtype=float).T


def _gaussians(exponents: HostArray, offsets: HostArray) -> HostArray:
    argument = -exponents * offsets**2
    # Cut off where the products of three factors would become subnormal, and so slow.
    np.maximum(argument, -100.0, out=argument)
    return np.exp(argument, out=argument)


def _sum_of_products(space: ArraySpace, x: HostArray, y: HostArray, z: HostArray) -> Array:
    """sum_n x[i, n] y[j, n] z[k, n]. With n last, the pointwise products run in long loops."""
    xp, plane = space.xp, len(y) * len(z)
    step = max(space.batch_elements(_CACHED_ELEMENTS) // plane, 128)

    def from_column(start: int) -> Array:
        a, b, c = space.upload_all([factor[:, start : start + step] for factor in (x, y, z)])
        return a @ xp.reshape(b[:, None, :] * c, (plane, -1)).mT

    total = from_column(0)
    for start in range(step, x.shape[1], step):
        total += from_column(start)
    return xp.reshape(total, (len(x), len(y), len(z)))


def _clusters(
    axes: Sequence[HostArray], centres: HostArray, members: np.ndarray, exponents: HostArray
) -> Iterator[tuple[np.ndarray, Block]]:
    """Groups of nearby charges, by halving, each with the nodes that its Gaussians reach."""
    reach, points = _DECAY / math.sqrt(exponents[-1]), centres[members]
    lows, highs = points.min(axis=0), points.max(axis=0)
    window = tuple(
        slice(*np.searchsorted(nodes, [low - reach, high + reach]).tolist())
        for nodes, low, high in zip(axes, lows, highs, strict=True)
    )
    size, longest = math.prod(part.stop - part.start for part in window), np.argmax(highs - lows)
    is_compact = highs[longest] - lows[longest] < reach / 2
    if is_compact or size * len(members) * len(exponents) < _SMALLEST_CLUSTER:
        if size:
            yield members, window
        return
    for half in np.array_split(members[np.argsort(points[:, longest])], 2):
        yield from _clusters(axes, centres, half, exponents)


def _cheapest_split(axes: Sequence[HostArray], centres: HostArray, exponents: HostArray) -> int:
    """How many of the exponents to sum directly, by a count of the products either way."""
    count, step = len(centres), np.diff(axes[0]).min()
    shape = np.array([len(nodes) for nodes in axes])
    lengths = _series_length(np.ptp(centres, axis=0) / 2, exponents[:, None])
    # The three products that take an exponent's moments to the grid, z first.
    sizes = [lengths[:, : k + 1].prod(axis=1) * shape[k:].prod() for k in range(3)]
    diffuse = count * lengths.prod(axis=1) + np.cumsum(np.sum(sizes, axis=0)[::-1])[::-1]
    windows = np.minimum(3 * _DECAY / (step * np.sqrt(exponents[:-1, None])), shape).prod(axis=1)
    direct = count * np.arange(len(exponents)) * np.append(0.0, windows)
    return int(np.argmin(diffuse + direct))
