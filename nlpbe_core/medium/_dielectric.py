"""The dielectric on the grid, and the preconditioner that goes with it.

    K[eps] + ions  ~  eps^1/2 (K[1] + kappa^2 volumes) eps^1/2

The right side is exact wherever eps is constant and the ions are as in the bulk, and its inverse
is cheap. It and the CG steps run in single precision, where matrix products are twice as fast;
the Newton loop forms its residuals in double precision, so the result loses nothing.
"""

import math

from nlpbe_core._arrays import Array
from nlpbe_core.grid._spectral import SpectralInverse
from nlpbe_core.grid._stencil import GaussOperator, face_weights
from nlpbe_core.medium._sampled import SampledCavity
from nlpbe_core.solvers._cg import Operator


class Dielectric:
    """K[eps] / 4 pi for one bulk permittivity, in both precisions."""

    def __init__(self, sampled: SampledCavity, eps: float) -> None:
        space, grid, xp = sampled.space, sampled.grid, sampled.space.xp
        self._sampled = sampled
        self.eps = eps
        couplings = []
        for axis, share in enumerate(sampled.face_shares):
            coupling = (eps - 1) * share
            coupling += 1.0
            coupling *= face_weights(space, grid, axis)
            couplings.append(coupling)
        self.gauss = GaussOperator(space, grid, couplings)
        self.gauss_single = GaussOperator(
            space, grid, [xp.astype(c, xp.float32) for c in couplings]
        )
        node_eps = self._node_permittivity()
        self._inverse_root = xp.astype(1.0 / xp.sqrt(node_eps), xp.float32)
        self.interior = 1.0 / node_eps - 1 / eps
        """Roughly the share of a change in the solute's potential that the solvent lets through."""

    def preconditioner(self, bulk_stiffness: float) -> Operator:
        """The approximate inverse, for ions whose d2Pi/dphi2 in the bulk is `bulk_stiffness`."""
        space, grid = self._sampled.space, self._sampled.grid
        kappa_squared = 4 * math.pi * bulk_stiffness / self.eps
        inverse = SpectralInverse(space, grid, kappa_squared, space.xp.float32)
        scale = self._inverse_root

        def apply(charge: Array) -> Array:
            potential = inverse(charge * scale)
            potential *= scale
            return potential

        return apply

    def _node_permittivity(self) -> Array:
        """The geometric mean of eps over the six faces of each cell."""
        x, y, z = (1.0 + (self.eps - 1) * share for share in self._sampled.face_shares)
        product = x[1:, :, :] * x[:-1, :, :]
        product *= y[:, 1:, :] * y[:, :-1, :]
        product *= z[:, :, 1:] * z[:, :, :-1]
        return product ** (1 / 6)
