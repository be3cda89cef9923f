"""The dielectric on the grid.

    eps = 1 + (eps_bulk - 1) S,       f = 1 / eps,       f on a face <- f - d8(f) / 256

Across the cavity's edge the potential falls by a sum of f over the faces. f is much steeper than S,
and that sum would change by 0.03 kcal/mol for an ion as the edge moves between two lattice planes.
d8 is the eighth difference in half steps along the face's normal. It removes the wave of f that has
the lattice's period, and so cuts that error tenfold. Of lower order, it would bias a tight cavity.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace, Block, HostArray, add_to_block, multiply_block
from nlpbe_core.grid import Banded, GaussOperator, block_around, face_axes, face_block, face_weights
from nlpbe_core.medium.discrete._sampled import SampledCavity
from nlpbe_core.model import REACH

# On a grid far too coarse, the filter would make f negative. It may take off at most this share.
_LARGEST_CUT = 0.8


class Dielectric:
    """The operator for one bulk permittivity. Its parts are computed on first use."""

    def __init__(self, sampled: SampledCavity, eps: float) -> None:
        self.sampled, self.eps = sampled, eps
        # Beyond this block, and on its outermost faces, eps is exactly the bulk's.
        reach = REACH * sampled.cavity.delta_bohr
        self._edge = block_around(sampled.grid, sampled.cavity, reach, extra=2)

    @functools.cached_property
    def gauss(self) -> GaussOperator:
        """K[eps] / 4 pi."""
        space, grid, couplings = self.sampled.space, self.sampled.grid, []
        for axis, each in enumerate(self._filters()):
            faces, bulk = face_block(self._edge, axis), self.eps * face_weights(space, grid, axis)
            couplings.append(multiply_block(bulk, faces, 1 / self.eps / each.filtered))
        return GaussOperator(space, grid, couplings)

    @functools.cached_property
    def interior(self) -> Array:
        """1 / eps - 1 / eps_bulk: roughly the share of the solute's potential that gets through."""
        excess = self._inverse(self.sampled.share[self._edge]) - 1 / self.eps
        return add_to_block(
            self.sampled.space.full(self.sampled.grid.shape, 0.0), self._edge, excess
        )

    def by_log_shares(self, phi: Array) -> Iterator[tuple[list[HostArray], Array]]:
        """The derivatives of -phi . K phi / 8 pi by ln S, each with its points' coordinates."""
        sampled, space, by_nodes = self.sampled, self.sampled.space, 0.0

        def by_log_share(by_inverse: Array, share: Array) -> Array:
            by_inverse *= self._log_slope(share)
            return by_inverse

        for axis, each in enumerate(self._filters()):
            faces = face_block(self._edge, axis)
            by_filtered = space.pointwise(
                lambda fall, coupling, filtered: fall**2 * (0.5 * coupling / filtered),
                self.gauss.differences.to_faces(phi, axis)[faces],
                self.gauss.couplings[axis][faces],
                each.filtered,
            )
            by_faces, part = each.pull_back(by_filtered)
            by_nodes += part
            by_faces = space.pointwise(by_log_share, by_faces, sampled.face_shares[axis][faces])
            yield _within(face_axes(sampled.grid, axis), faces), by_faces
        by_nodes = space.pointwise(by_log_share, by_nodes, sampled.share[self._edge])
        yield _within(sampled.grid.axes, self._edge), by_nodes

    def _filters(self) -> Iterator["_Filter"]:
        space = self.sampled.space
        nodes = space.pointwise(self._inverse, self.sampled.share[self._edge])
        for axis, share in enumerate(self.sampled.face_shares):
            faces = space.pointwise(self._inverse, share[face_block(self._edge, axis)])
            yield _Filter(space, axis, faces, nodes)

    def _inverse(self, share: Array) -> Array:
        """f."""
        return 1.0 / (1.0 + (self.eps - 1) * share)

    def _log_slope(self, share: Array) -> Array:
        """df / d ln S."""
        return (1 - self.eps) * share * self._inverse(share) ** 2


class _Filter:
    """f (1 + x limiter(x)) on the faces across one axis, where f x = -d8(f) / 256."""

    def __init__(self, space: ArraySpace, axis: int, faces: Array, nodes: Array) -> None:
        self._space, self._axis = space, axis
        self._matrices = _eighth_difference(nodes.shape[axis])
        of_faces, of_nodes = (Banded(space, matrix, axis) for matrix in self._matrices)

        def limited(x: Array, from_nodes: Array, faces: Array) -> tuple[Array, ...]:
            x += from_nodes
            x /= faces
            limiter = _limiter(space.xp, x)
            filtered = x * limiter
            filtered += 1.0
            filtered *= faces
            return x, limiter, filtered

        self._x, self._limiter, self.filtered = space.pointwise(
            limited, of_faces(faces), of_nodes(nodes), faces
        )

    def pull_back(self, by_filtered: Array) -> tuple[Array, Array]:
        """From derivatives by the filtered values to those by f on the faces and on the nodes."""

        def chain(by_filtered: Array, x: Array, limiter: Array) -> tuple[Array, Array]:
            slope = limiter**5  # of x limiter(x)
            return by_filtered * (1.0 + x * (limiter - slope)), by_filtered * slope

        to_faces, to_nodes = (Banded(self._space, m.T, self._axis) for m in self._matrices)
        direct, by_difference = self._space.pointwise(chain, by_filtered, self._x, self._limiter)
        return direct + to_faces(by_difference), to_nodes(by_difference)


def _within(axes: Sequence[HostArray], block: Block) -> list[HostArray]:
    return [points[part] for points, part in zip(axes, block, strict=True)]


def _limiter(xp: Any, x: Array) -> Array:
    """(1 + (x / cut)^4)^-1/4 for negative x, else 1."""
    excess = xp.abs(x)
    excess -= x
    excess *= 0.5 / _LARGEST_CUT
    excess *= excess
    excess *= excess
    excess += 1.0
    return 1.0 / xp.sqrt(xp.sqrt(excess))


def _eighth_difference(count: int) -> tuple[HostArray, HostArray]:
    """-d8 / 256 on the faces of `count` nodes, as its parts for faces and for nodes."""
    size = 2 * count + 1  # faces and nodes in turn
    bands = [(-1) ** k * math.comb(8, 4 + k) * np.eye(size, k=k) for k in range(-4, 5)]
    matrix = np.sum(bands, axis=0) / -256
    matrix[:4] = matrix[-4:] = 0.0
    return matrix[::2, ::2], matrix[::2, 1::2]
