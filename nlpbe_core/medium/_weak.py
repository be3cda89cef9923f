"""The response of a weak dielectric without ions, as a short series about the vacuum.

    reaction potential = (K[eps]^-1 - K[1]^-1) q = -T (1 + T)^-1 K[1]^-1 q
    T = K[1]^-1 (K[eps] - K[1])

T's eigenvalues lie between 0 and eps - 1, where a polynomial of low degree matches 1 / (1 + T). A
fixed polynomial, unlike a solve that is stopped early, is exactly linear and symmetric, so an
eigensolver converges on it to any tolerance. T ignores the cavity's inside, where the potential is
large, so single precision is enough.
"""

import math

import numpy as np

from nlpbe_core._arrays import Array, ArraySpace
from nlpbe_core.grid import GaussOperator, Grid, SpectralInverse, face_weights
from nlpbe_core.medium.discrete import Dielectric, SampledCavity
from nlpbe_core.model import Cavity

# The polynomial is fitted to eigenvalues from this share of eps - 1 up. Lower ones hold little of
# the energy: a multipole in a sphere has (l + 1) / (2 l + 1).
_LOWEST_SHARE = 0.3


class WeakResponse:
    """From a change of phi_sol on `grid` to that of dG/dphi_sol, with a relative `error`."""

    def __init__(
        self, space: ArraySpace, grid: Grid, cavity: Cavity, eps: float, error: float
    ) -> None:
        xp = self._xp = space.xp
        self._sampled = SampledCavity(space, grid, cavity)
        excess = [
            xp.astype(coupling - face_weights(space, grid, axis), xp.float32)
            for axis, coupling in enumerate(Dielectric(self._sampled, eps).gauss.couplings)
        ]
        self._excess = GaussOperator(space, grid, excess)
        self._green = SpectralInverse(space, grid, 0.0, xp.float32)
        self._series = _series(eps, error)

    def __call__(self, change: Array) -> Array:
        xp, sampled = self._xp, self._sampled
        source = sampled.source(change)
        # Brought into the range of single precision, however small the change is.
        scale = math.sqrt(sampled.space.scalar(sampled.space.dot(source, source))) or 1.0
        source *= 1 / scale
        term = self._green(xp.astype(source, xp.float32))
        total = xp.zeros_like(term)
        for coefficient in self._series:
            term = self._green(self._excess(term))
            total += coefficient * term
        reaction = xp.astype(total, xp.float64)
        reaction *= sampled.source_mask
        reaction *= -scale
        return sampled.vacuum(reaction)


def _series(eps: float, error: float) -> list[float]:
    """The coefficients, from the constant up, of a polynomial close to 1 / (1 + T)."""
    lowest = _LOWEST_SHARE * (eps - 1)
    root = math.sqrt(eps / (1 + lowest))
    rate = (root - 1) / (root + 1)
    if rate < error / 2:
        return [2 / (1 + eps)]
    degree = math.ceil(math.log(error / 2) / math.log(rate)) - 1
    chebyshev = np.polynomial.Chebyshev.interpolate(
        lambda t: 1 / (1 + t), degree, (lowest, eps - 1)
    )
    return [float(c) for c in chebyshev.convert(kind=np.polynomial.Polynomial).coef]
