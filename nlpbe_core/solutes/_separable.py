"""Sums of atom-centred Gaussians on a grid, by matrix products.

    field(x, y, z) = sum over A, t, i, j, k of  c[A, t, i, j, k] g_Ati(x) g_Atj(y) g_Atk(z)
    g_Ati(x)       = (x - X_A)^i exp(-t (x - X_A)^2)

The exponents are split into bands, and no band is evaluated on the whole grid. Tight Gaussians
reach only a window around their atom. Diffuse ones are smooth, so those of all atoms share a short
basis along each axis. The work then grows about linearly with the number of atoms.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace, HostArray
from nlpbe_core.grid import along

# What a window or a basis may leave out, relative to a Gaussian's peak. This keeps the energy
# smooth enough for finite differences.
_TRUNCATION = 1e-10
_BAND_SIZE = 6
_TERMS_PER_ADDITION = 60
# Atoms are taken in groups whose work arrays have about this many numbers, to stay in the cache.
_GROUP_ELEMENTS = 2**18


class SeparableGaussians:
    """The linear map from coefficients c to the field, and its exact transpose."""

    def __init__(
        self,
        space: ArraySpace,
        axes: Sequence[HostArray],
        centres: HostArray,
        exponents: HostArray,
        max_power: int,
    ) -> None:
        self._space = space
        self._shape = tuple(len(nodes) for nodes in axes)
        self._exponents = exponents
        self._makers = [
            _cheaper_band(space, axes, centres, exponents[band], max_power)
            for band in _slices(len(exponents), _BAND_SIZE)
        ]
        self._bands = [make(max_power) for make in self._makers]

    def evaluate(self, coefficients: Array) -> Array:
        """The field of the coefficients, shaped (atoms, exponents, powers, powers, powers)."""
        field = self._space.full(self._shape, 0.0)
        for exponents, band in zip(
            _slices(len(self._exponents), _BAND_SIZE), self._bands, strict=True
        ):
            field = band.add_to(field, coefficients[:, exponents, ...])
        return field

    def moments(self, charges: Array) -> Array:
        """The transpose of `evaluate`: each Gaussian summed over `charges` on the grid."""
        return self._space.xp.concat([band.moments(charges) for band in self._bands], axis=1)

    def derivatives(self, coefficients: Array, charges: Array) -> tuple[Array, Array]:
        """Return `moments`, and the (atoms, 3) derivative of `charges . field` by the centres."""
        space, xp, powers = self._space, self._space.xp, coefficients.shape[-1]
        # dg_i/dX = 2 t g_(i+1) - i g_(i-1), so the moments with one more power serve all axes.
        moments = xp.concat([make(powers).moments(charges) for make in self._makers], axis=1)
        twice, orders = space.upload_all([2 * self._exponents, np.arange(1.0, powers)])
        columns = []
        for axis in range(3):
            weights, rows = (xp.moveaxis(each, 2 + axis, -1) for each in (coefficients, moments))
            rows = rows[:, :, :powers, :powers, :]
            raised = xp.sum(weights * rows[..., 1:], axis=(2, 3, 4))
            lowered = weights[..., 1:] * rows[..., : powers - 1] * orders
            columns.append(xp.sum(raised * twice, axis=1) - xp.sum(lowered, axis=(1, 2, 3, 4)))
        return moments[:, :, :powers, :powers, :powers], xp.stack(columns, axis=1)


class _Band:
    """The one-dimensional factors of a few exponents."""

    def __init__(self, space: ArraySpace, factors: Sequence[HostArray]) -> None:
        self._space, self._xp = space, space.xp
        self._x, self._y, self._z = space.upload_all(factors)
        self._points = tuple(factor.shape[-1] for factor in factors)
        count = max(1, space.batch_elements(_GROUP_ELEMENTS) // self._per_atom())
        self._groups = list(_slices(self._x.shape[0], count))

    def _per_atom(self) -> int:
        """The size of one atom's largest work array."""
        return math.prod(self._x.shape[1:3]) * math.prod(self._points[1:])

    def _planes(self, coefficients: Array, atoms: slice) -> Array:
        """Sum over the powers of y and z: (atoms, exponents * powers of x, y-z points)."""
        xp, block = self._xp, coefficients[atoms, ...]
        count, exponents, powers = block.shape[:3]
        block = xp.reshape(block, (count, exponents, powers * powers, powers))
        lines = self._space.small_products(block, self._z[atoms, ...])
        lines = xp.reshape(lines, (count, exponents, powers, powers, -1))
        y = self._y[atoms, :, None, :, :].mT
        # NumPy is slow at products whose inner dimension is 1.
        planes = y * lines if powers == 1 else self._space.small_products(y, lines)
        return xp.reshape(planes, (count, exponents * powers, -1))

    def _plane_moments(self, planes: Array, atoms: slice) -> Array:
        """The transpose of `_planes`."""
        xp, y = self._xp, self._y[atoms, :, None, :, :]
        count, exponents, _, powers, _ = y.shape
        planes = xp.reshape(planes, (count, exponents, powers, *self._points[1:]))
        lines = self._space.small_products(y, planes)
        lines = xp.reshape(lines, (count, exponents, powers * powers, -1))
        moments = self._space.small_products(lines, self._z[atoms, ...].mT)
        return xp.reshape(moments, (count, exponents, powers, powers, powers))

    def _joined(self, parts: Sequence[Array]) -> Array:
        return parts[0] if len(parts) == 1 else self._xp.concat(parts)


class _WindowedBand(_Band):
    """Tight Gaussians, each atom's on a block of its own, which starts at its row of `corners`."""

    def __init__(self, space: ArraySpace, factors: Sequence[HostArray], corners: Any) -> None:
        super().__init__(space, factors)
        self._windows = [space.windows(corners[atoms], self._points) for atoms in self._groups]

    def _per_atom(self) -> int:
        return max(super()._per_atom(), math.prod(self._points))

    def add_to(self, field: Array, coefficients: Array) -> Array:
        for atoms, windows in zip(self._groups, self._windows, strict=True):
            blocks = self._x_rows(atoms).mT @ self._planes(coefficients, atoms)
            field = windows.add_to(field, self._xp.reshape(blocks, (-1, *self._points)))
        return field

    def moments(self, charges: Array) -> Array:
        parts = []
        for atoms, windows in zip(self._groups, self._windows, strict=True):
            blocks = windows.take(charges)
            planes = self._x_rows(atoms) @ self._xp.reshape(blocks, (*blocks.shape[:2], -1))
            parts.append(self._plane_moments(planes, atoms))
        return self._joined(parts)

    def _x_rows(self, atoms: slice) -> Array:
        rows = self._x[atoms, ...]
        return self._xp.reshape(rows, (rows.shape[0], -1, self._points[0]))


class _CompressedBand(_Band):
    """Diffuse Gaussians, summed in the orthonormal `bases` and then expanded once."""

    def __init__(
        self, space: ArraySpace, factors: Sequence[HostArray], bases: Sequence[Array]
    ) -> None:
        super().__init__(space, factors)
        self._bases = bases

    def add_to(self, field: Array, coefficients: Array) -> Array:
        xp, core = self._xp, self._space.full((self._points[0], math.prod(self._points[1:])), 0.0)
        for atoms in self._groups:
            planes = self._planes(coefficients, atoms)
            core += self._x_rows(atoms).mT @ xp.reshape(planes, (-1, planes.shape[-1]))
        core = xp.reshape(core, self._points)
        for axis in (2, 1, 0):
            core = along(xp, self._bases[axis], core, axis)
        field += core
        return field

    def moments(self, charges: Array) -> Array:
        xp = self._xp
        for axis in (0, 1, 2):
            charges = along(xp, self._bases[axis].mT, charges, axis)
        core = xp.reshape(charges, (self._points[0], -1))
        return self._joined([self._plane_moments(self._x_rows(a) @ core, a) for a in self._groups])

    def _x_rows(self, atoms: slice) -> Array:
        return self._xp.reshape(self._x[atoms, ...], (-1, self._points[0]))


def _cheaper_band(
    space: ArraySpace,
    axes: Sequence[HostArray],
    centres: HostArray,
    exponents: HostArray,
    max_power: int,
) -> Callable[[int], _WindowedBand | _CompressedBand]:
    """What makes the band, up to `max_power` or one more, in the form that takes less time."""
    reach = math.sqrt((1.5 * max_power - math.log(_TRUNCATION)) / exponents.min())
    lines = list(zip(axes, centres.T, strict=True))
    windows = [_windows(nodes, c, reach) for nodes, c in lines]
    # Adding a window into the field costs as much a point as this many terms of a product.
    terms = len(exponents) * (max_power + 1)
    window_cost = math.prod(window.shape[1] for window in windows) * (terms + _TERMS_PER_ADDITION)
    if window_cost > 30**3 * terms:  # no basis of a tight band would be smaller than that
        bases = [_shared_basis(*line, exponents, max_power) for line in lines]
        if math.prod(basis.shape[1] for basis in bases) * terms <= window_cost:
            on_device = space.upload_all(bases)

            def compressed(power: int) -> _CompressedBand:
                factors = []
                for (nodes, c), basis in zip(lines, bases, strict=True):
                    g = _factors(nodes - c[:, None], exponents, power)
                    factors.append((g.reshape(-1, len(nodes)) @ basis).reshape(*g.shape[:3], -1))
                return _CompressedBand(space, factors, on_device)

            return compressed

    def windowed(power: int) -> _WindowedBand:
        factors = [
            _factors(nodes[window] - c[:, None], exponents, power)
            for (nodes, c), window in zip(lines, windows, strict=True)
        ]
        return _WindowedBand(space, factors, np.column_stack([each[:, 0] for each in windows]))

    return windowed


def _factors(offsets: HostArray, exponents: HostArray, max_power: int) -> HostArray:
    """g for offsets shaped (atoms, points)."""
    offsets = offsets[:, None, :]
    argument = -exponents[:, None] * offsets**2
    g = np.zeros((*argument.shape[:2], max_power + 1, argument.shape[2]))
    # Cut off where the products of three factors would become subnormal, and so slow.
    np.exp(argument, out=g[:, :, 0], where=argument > -100)
    for power in range(max_power):
        np.multiply(g[:, :, power], offsets, out=g[:, :, power + 1])
    return g


def _windows(nodes: HostArray, centres: HostArray, reach: float) -> Any:
    """Return equally many consecutive node indices for each centre, which cover its reach."""
    first, last = np.searchsorted(nodes, [centres - reach, centres + reach])
    width = max(int((last - first).max()), 1)
    return np.minimum(first, len(nodes) - width)[:, None] + np.arange(width)


def _shared_basis(
    nodes: HostArray, centres: HostArray, exponents: HostArray, max_power: int
) -> HostArray:
    """Orthonormal columns that span the factors of all centres, and their first derivatives."""
    import scipy.linalg

    enough = 12 + math.ceil(4 * np.ptp(centres) * math.sqrt(exponents.max()))
    if len(centres) > enough:
        angles = np.linspace(0, math.pi, enough)
        centres = centres.min() + np.ptp(centres) * (1 - np.cos(angles)) / 2
    rows = _factors(nodes - centres[:, None], exponents, max_power + 1)
    rows *= (np.sqrt(exponents)[:, None] ** np.arange(max_power + 2))[:, :, None]
    rows = rows.reshape(-1, len(nodes))
    # A few more random mixtures of the rows than there are nodes span the same space.
    mixtures = np.random.default_rng(0).random((min(len(nodes), len(rows)) + 8, len(rows))) - 0.5
    basis, triangle, _ = scipy.linalg.qr((mixtures @ rows).T, mode="economic", pivoting=True)
    sizes = np.abs(triangle.diagonal())
    return basis[:, sizes > _TRUNCATION * sizes[0]]


def _slices(count: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
