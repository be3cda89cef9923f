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
# A series is differentiated term by term, which magnifies what it leaves out, most at the ends of
# its interval. For slopes it is longer, and its interval wider by a share and by a length in bohr.
_SLOPE_TRUNCATION, _SLOPE_SHARE, _SLOPE_MARGIN = 1e-8, 0.02, 0.5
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


def sums_at(
    space: ArraySpace,
    axes: Sequence[HostArray],
    centres: HostArray,
    charges: Array,
    exponents: HostArray,
    weights: HostArray,
) -> HostArray:
    """The transpose: the potential of the grid's `charges` and its slopes, as (centres, 4)."""
    split = _cheapest_split(axes, centres, exponents)
    everyone = np.arange(len(centres))
    parts = _diffuse_sums(space, axes, centres, charges, exponents[split:], weights[split:])
    owners, factors, tight = [everyone], [np.ones(len(centres))], exponents[:split, None]
    for members, window in _clusters(axes, centres, everyone, exponents[:split]) if split else ():
        tables = []
        for nodes, part, middles in zip(axes, window, centres[members].T, strict=True):
            offsets = nodes[part] - middles[:, None]
            values = _gaussians(tight[..., None], offsets)
            pair = np.stack([values, 2 * tight[..., None] * offsets * values], axis=2)
            tables.append(pair.reshape(-1, *pair.shape[2:]))
        parts += _contracted(space, charges[window], *tables)
        owners.append(np.tile(members, split))
        factors.append(np.repeat(weights[:split], len(members)))
    table, sums = space.to_host(space.xp.concat(parts)), np.zeros((len(centres), 4))
    rows = table[:, [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]] * np.concatenate(factors)[:, None]
    np.add.at(sums, np.concatenate(owners), rows)
    return sums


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


def _diffuse_sums(
    space: ArraySpace,
    axes: Sequence[HostArray],
    centres: HostArray,
    charges: Array,
    exponents: HostArray,
    weights: HostArray,
) -> list[Array]:
    """The transpose of `_diffuse_part`, as `_contracted` gives it."""
    xp, tables, factors = space.xp, [], []
    for nodes, middles in zip(axes, centres.T, strict=True):
        half = (1 + _SLOPE_SHARE) * np.ptp(middles) / 2 + _SLOPE_MARGIN
        values, of_axis = _series(nodes, middles, exponents, half, _SLOPE_TRUNCATION)
        derivative = chebyshev.chebder(np.eye(len(values)), scl=1 / half)
        tables.append(np.stack([values.T, values[: len(derivative)].T @ derivative], axis=1))
        factors.append(of_axis)
    along_x, along_y, along_z = factors
    planes, start = along(xp, space.upload(np.hstack(along_x).T), charges, 0), 0
    moments = space.full(tuple(table.shape[-1] for table in tables), 0.0)
    of_y = space.upload_all([each.T for each in along_y])
    of_z = space.upload_all(
        [weight * each.T for weight, each in zip(weights, along_z, strict=True)]
    )
    for x, y, z in zip(along_x, of_y, of_z, strict=True):
        part = along(xp, z, along(xp, y, planes[start : start + x.shape[1], ...], 1), 2)
        moments = add_to_block(moments, tuple(slice(0, count) for count in part.shape), part)
        start += x.shape[1]
    return _contracted(space, moments, *tables)


def _series(
    nodes: HostArray,
    centres: HostArray,
    exponents: HostArray,
    half: float | None = None,
    truncation: float = _TRUNCATION,
) -> tuple[HostArray, list[HostArray]]:
    """T_a as (terms, centres), and each exponent's factors as (nodes, as many terms as needed)."""
    middle, half = (centres.max() + centres.min()) / 2, half or np.ptp(centres) / 2
    count = int(_series_length(half, exponents[0], truncation))
    samples = chebyshev.chebpts1(count)
    transform = _polynomials(samples, count).T * (2 / count)
    transform[:, 0] /= 2
    values = _gaussians(exponents[:, None, None], nodes[:, None] - (middle + half * samples))
    coefficients = values @ transform
    is_needed = np.abs(coefficients).max(axis=1) > truncation
    lengths = np.where(is_needed, np.arange(1, count + 1), 1).max(axis=1)
    polynomials = _polynomials((centres - middle) / (half or 1.0), lengths.max())
    return polynomials, [each[:, :n] for each, n in zip(coefficients, lengths, strict=True)]


def _series_length(
    half_widths: Any, exponents: HostArray, truncation: float = _TRUNCATION
) -> HostArray:
    """Enough terms for a Gaussian whose centre is anywhere in an interval."""
    return np.ceil(2 * half_widths * np.sqrt(-math.log(truncation) * exponents)) + 6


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


def _contracted(
    space: ArraySpace, block: Array, x: HostArray, y: HostArray, z: HostArray
) -> list[Array]:
    """sum_ijk block[i, j, k] x[n, a, i] y[n, b, j] z[n, c, k], as (n, 2, 2, 2), in pieces of n."""
    xp, parts, (_, ny, nz) = space.xp, [], block.shape
    rows = xp.reshape(block, (-1, ny * nz))
    step = max(space.batch_elements(_CACHED_ELEMENTS) // (2 * ny * nz), 64)
    for start in range(0, len(x), step):
        a, b, c = space.upload_all([table[start : start + step] for table in (x, y, z)])
        planes = xp.reshape(xp.reshape(a, (-1, a.shape[2])) @ rows, (-1, 2, ny, nz))
        parts.append(b[:, None, ...] @ planes @ c[:, None, ...].mT)
    return parts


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
