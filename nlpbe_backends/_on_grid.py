"""The potentials of Gaussian functions at many points, from libcint, within a memory limit.

The points are taken in blocks. Those that fit in memory are kept; the rest are recomputed. They are
contracted on the device, so that no field has to leave it.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pyscf import gto

from nlpbe_core.backend import Array, ArraySpace, HostArray

# Larger blocks are no faster, since they leave the cache.
_LARGEST_BLOCK_MB = 32.0
_FEWEST_POINTS = 8


class BlockedIntegrals:
    """The integrals that `block(points)` returns, shaped (points, *shape)."""

    def __init__(
        self,
        space: ArraySpace,
        block: Callable[[HostArray], HostArray],
        shape: tuple[int, ...],
        points: HostArray,
        max_memory: float,
    ) -> None:
        self._space, self._block, self._shape, self._points = space, block, shape, points
        per_point = 8e-6 * math.prod(shape)
        self._size = max(int(min(max_memory / 4, _LARGEST_BLOCK_MB) / per_point), _FEWEST_POINTS)
        self._capacity = 0.9 * max_memory / (self._size * per_point) - 3
        self._kept: dict[int, Array] = {}

    def evaluate(self, coefficients: HostArray) -> Array:
        """The potential at each point."""
        # libcint's first index runs fastest, so the others are flattened in reverse.
        rows = self._space.upload(coefficients.reshape((len(coefficients), -1), order="F"))
        return self._space.xp.concat([rows @ integrals for _, integrals in self._blocks()], axis=1)

    def transpose(self, charges: Array) -> HostArray:
        """Each function's energy with the charges."""
        total = self._space.full((charges.shape[0], math.prod(self._shape)), 0.0)
        for part, integrals in self._blocks():
            total += charges[:, part] @ integrals.mT
        return self._space.to_host(total).reshape((-1, *self._shape), order="F")

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        for start in range(0, len(self._points), self._size):
            part = slice(start, min(start + self._size, len(self._points)))
            integrals = self._kept.get(start)
            if integrals is None:
                points = self._points[part]
                on_host = self._block(points).reshape((len(points), -1), order="F")
                integrals = self._space.upload(on_host.T)
                if len(self._kept) + 1 <= self._capacity:
                    self._kept[start] = integrals
            yield part, integrals


def of_functions(
    space: ArraySpace, auxmol: Any, points: HostArray, max_memory: float
) -> BlockedIntegrals:
    """(r|P). Pairing P with a constant is three times as fast as a sharp Gaussian at r."""
    constant = gto.fakemol_for_charges(np.zeros((1, 3)))
    constant._env[constant._bas[0, gto.PTR_EXP]] = 0.0
    constant._env[constant._bas[0, gto.PTR_COEFF]] = 2 * math.sqrt(math.pi)  # 1 / Y_00
    joined, shells = auxmol + constant, (0, auxmol.nbas, auxmol.nbas, auxmol.nbas + 1)

    def block(points: HostArray) -> HostArray:
        return joined.intor("int1e_grids", grids=points, shls_slice=shells)

    return BlockedIntegrals(space, block, (auxmol.nao_nr(),), points, max_memory)


def of_pairs(space: ArraySpace, mol: Any, points: HostArray, max_memory: float) -> BlockedIntegrals:
    """(r|ij)."""

    def block(points: HostArray) -> HostArray:
        return mol.intor("int1e_grids", grids=points, hermi=1)

    return BlockedIntegrals(space, block, (mol.nao_nr(),) * 2, points, max_memory)
