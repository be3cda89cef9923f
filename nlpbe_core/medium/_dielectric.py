"""The dielectric on the grid: eps = 1 + (eps_bulk - 1) S on the faces of the cells."""

import functools

from nlpbe_core._arrays import Array, add_to_block
from nlpbe_core.grid._stencil import GaussOperator, face_block, face_weights
from nlpbe_core.medium._sampled import SampledCavity


class Dielectric:
    """The operator for one bulk permittivity. Its parts are computed on first use."""

    def __init__(self, sampled: SampledCavity, eps: float) -> None:
        self.sampled, self.eps = sampled, eps

    @functools.cached_property
    def gauss(self) -> GaussOperator:
        """K[eps] / 4 pi."""
        space, grid, couplings = self.sampled.space, self.sampled.grid, []
        for axis, share in enumerate(self.sampled.face_shares):
            coupling = (self.eps - 1) * share
            coupling += 1.0
            coupling *= face_weights(space, grid, axis)
            couplings.append(coupling)
        return GaussOperator(space, grid, couplings)

    @functools.cached_property
    def interior(self) -> Array:
        """1 / eps - 1 / eps_bulk: roughly the share of the solute's potential that gets through.

        eps is here the geometric mean over the six faces of a cell.
        """
        space, block = self.sampled.space, self.sampled.surroundings
        x, y, z = (
            1.0 + (self.eps - 1) * share[face_block(block, axis)]
            for axis, share in enumerate(self.sampled.face_shares)
        )
        product = x[1:, :, :] * x[:-1, :, :]
        product *= y[:, 1:, :] * y[:, :-1, :]
        product *= z[:, :, 1:] * z[:, :, :-1]
        share = space.xp.exp(space.xp.log(product) * (-1 / 6)) - 1 / self.eps
        return add_to_block(space.full(self.sampled.grid.shape, 0.0), block, share)
