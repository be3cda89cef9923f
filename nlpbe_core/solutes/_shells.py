"""The potential of nuclei and Gaussian shells of electrons, as separable Gaussians.

    phi_sol = sum_A Z_A / |r - R_A| - sum_P c_P (potential of the function P)

The map from the coefficients c to the grid is linear, and the Fock term is its exact transpose.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace, HostArray
from nlpbe_core.grid import Grid
from nlpbe_core.solutes._radial import GaussianLadder
from nlpbe_core.solutes._separable import SeparableGaussians


class Shell(NamedTuple):
    """The 2l + 1 functions S_lm(r) sum_k coefficient_k exp(-exponent_k r^2) on one atom."""

    atom: int
    momentum: int
    exponents: tuple[float, ...]
    coefficients: tuple[float, ...]


class ShellPotential:
    """From the coefficients of `shells` to the potential on the grid, and back.

    `harmonics[l]` holds the S_lm as columns over the monomials x^l, x^(l-1) y, ..., z^l.
    """

    def __init__(
        self,
        space: ArraySpace,
        grid: Grid,
        ladder: GaussianLadder,
        centres: HostArray,
        charges: HostArray,
        shells: Sequence[Shell],
        harmonics: Sequence[HostArray],
    ) -> None:
        self._space = space
        powers = len(harmonics)
        self._shape = (len(centres), len(ladder.exponents), powers, powers, powers)
        self._gaussians = SeparableGaussians(
            space, grid.axes, centres, ladder.exponents, max_power=powers - 1
        )
        self._monomials = space.upload(_monomial_table(harmonics))
        self._electrons = _electron_multipoles(ladder, shells, len(centres), powers**2)
        nuclei = np.zeros((*self._shape[:2], powers**2))
        nuclei[:, :, 0] = np.outer(charges, ladder.point_charge()) / harmonics[0].item()
        self._nuclei = nuclei.ravel()

    def evaluate(self, coefficients: HostArray, *, nuclei: bool) -> Array:
        """The potential of the electrons, with or without that of the nuclei."""
        return self._gaussians.evaluate(self._cartesian(coefficients, nuclei))

    def transpose(self, charges: Array) -> HostArray:
        """The derivative of `charges . phi_sol` by the coefficients."""
        return self._by_coefficients(self._gaussians.moments(charges))

    def derivatives(self, coefficients: HostArray, charges: Array) -> tuple[HostArray, HostArray]:
        """Return `transpose`, and the derivative by the atoms' positions at fixed coefficients."""
        cartesian = self._cartesian(coefficients, True)
        moments, by_centres = self._gaussians.derivatives(cartesian, charges)
        return self._by_coefficients(moments), self._space.to_host(by_centres)

    def _by_coefficients(self, moments: Array) -> HostArray:
        multipoles = self._space.xp.reshape(moments, (-1, self._monomials.shape[1]))
        return self._electrons.T @ self._space.to_host(multipoles @ self._monomials.mT).ravel()

    def _cartesian(self, coefficients: HostArray, nuclei: bool) -> Array:
        multipoles = self._electrons @ coefficients
        if nuclei:
            multipoles += self._nuclei
        multipoles = self._space.upload(multipoles.reshape(-1, self._monomials.shape[0]))
        return self._space.xp.reshape(multipoles @ self._monomials, self._shape)


def _monomial_table(harmonics: Sequence[HostArray]) -> HostArray:
    """All S_lm as rows over a full cube of powers of x, y and z."""
    powers = len(harmonics)
    table = np.zeros((powers**2, powers, powers, powers))
    for momentum, columns in enumerate(harmonics):
        rows = slice(momentum**2, (momentum + 1) ** 2)
        xy = [(i, j) for i in range(momentum, -1, -1) for j in range(momentum - i, -1, -1)]
        for (i, j), weights in zip(xy, columns, strict=True):
            table[rows, i, j, momentum - i - j] = weights
    return table.reshape(powers**2, -1)


def _electron_multipoles(
    ladder: GaussianLadder, shells: Sequence[Shell], atoms: int, harmonics: int
) -> Any:
    """The sparse matrix from shell coefficients to those of (atom, exponent, harmonic)."""
    from scipy.sparse import csc_array

    rungs = len(ladder.exponents)
    firsts: list[int] = []
    values = []
    for atom, momentum, exponents, coefficients in shells:
        firsts += (atom * rungs * harmonics + k for k in range(momentum**2, (momentum + 1) ** 2))
        values += [_radial(ladder, momentum, exponents, coefficients)] * (2 * momentum + 1)
    rows = np.add.outer(firsts, harmonics * np.arange(rungs))
    starts = rungs * np.arange(len(values) + 1)
    return csc_array(
        (-np.concatenate(values), rows.ravel(), starts),
        shape=(atoms * rungs * harmonics, len(values)),
    )


@functools.lru_cache(maxsize=4096)
def _radial(
    ladder: GaussianLadder,
    momentum: int,
    exponents: tuple[float, ...],
    coefficients: tuple[float, ...],
) -> HostArray:
    return ladder.shells(momentum, np.array(exponents)) @ coefficients
