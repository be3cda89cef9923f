"""The non-electrostatic terms: a tension on the cavity's area and a pressure on its volume.

    area = int |grad S| = int S |u|,      volume = int (1 - S),      u = sum_A grad ln s_A

Both are taken from the analytic S, so that they vary smoothly as the atoms cross the lattice.
"""

import functools

from nlpbe_core._arrays import Array
from nlpbe_core.medium.discrete._sampled import SampledCavity
from nlpbe_core.model import SpherePoints, solvent_spheres
from nlpbe_core.units import HARTREE_PER_BOHR2_PER_DYN_CM, HARTREE_PER_BOHR3_PER_GPA


class Cavitation:
    """The two terms for a `surface_tension` in dyn/cm and a `pressure` in GPa."""

    def __init__(self, sampled: SampledCavity, surface_tension: float, pressure: float) -> None:
        self._sampled = sampled
        # u is in units of 1 / delta, as the spheres give it.
        self._tension = surface_tension * HARTREE_PER_BOHR2_PER_DYN_CM / sampled.cavity.delta_bohr
        self._pressure = pressure * HARTREE_PER_BOHR3_PER_GPA

    @functools.cached_property
    def terms(self) -> dict[str, float]:
        """The energies."""
        space, volumes = self._sampled.space, self._sampled.volumes
        share, _, steepness = self._fields()
        return {
            "surface": self._tension * space.scalar(space.dot(share * steepness, volumes)),
            "volume": self._pressure * space.scalar(space.dot(1.0 - share, volumes)),
        }

    def gradient(self) -> Array:
        """Their (spheres, 4) derivative by centres and radii, with the lattice held."""
        sampled = self._sampled
        share, u, steepness = self._fields()
        weight = share * sampled.volumes
        by_log_share = weight * (self._tension * steepness - self._pressure)
        by_u = [self._tension * weight / (steepness + 1e-100) * component for component in u]

        def of_sphere(sphere: SpherePoints, by_log_share: Array, *by_u: Array) -> tuple[Array, ...]:
            slope = sphere.log_slope
            # The sphere adds slope / r times the offset to u; differentiate both factors.
            ratio = slope / sphere.distance
            along = sum(by * x for by, x in zip(by_u, sphere.offsets, strict=True))
            along *= ratio
            by_edge = by_log_share * slope + along * (2.0 * sphere.depth - slope)
            return by_edge - along / sphere.distance, by_edge, *(by * ratio for by in by_u)

        spheres = solvent_spheres(sampled.space, sampled.cavity, sampled.grid.axes)
        return spheres.gradient(of_sphere, by_log_share, *by_u)

    def _fields(self) -> tuple[Array, list[Array], Array]:
        """S, the components of u, and |u|."""
        u = self._sampled.log_share_gradient()
        steepness = self._sampled.space.xp.sqrt(u[0] * u[0] + u[1] * u[1] + u[2] * u[2])
        return self._sampled.share, u, steepness
