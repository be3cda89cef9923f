"""A tension on each sphere's own share of the surface, and a pressure on the cavity's volume.

V = int (1 - S),        area_A = dV/dd_A = int S g_A,        g_A = d ln s_A / dr
"""

from nlpbe_core._arrays import Array, HostArray
from nlpbe_core.medium.discrete._sampled import SampledCavity
from nlpbe_core.model import SpherePoints, solvent_spheres
from nlpbe_core.units import HARTREE_PER_BOHR2_PER_DYN_CM, HARTREE_PER_BOHR3_PER_GPA


class SphereTensions:
    """The terms for one of the `tensions` a sphere, in dyn/cm, and a `pressure` in GPa.

    `offset` is a further energy, in hartree, that the spheres have no part in.
    """

    def __init__(
        self, sampled: SampledCavity, tensions: HostArray, pressure: float, offset: float
    ) -> None:
        self._sampled, self._offset = sampled, offset
        self._tensions = tensions * HARTREE_PER_BOHR2_PER_DYN_CM
        self._pressure = pressure * HARTREE_PER_BOHR3_PER_GPA

    @property
    def terms(self) -> dict[str, float]:
        """The energies."""
        return {
            "surface": float(self._tensions @ self._sampled.sphere_areas),
            "volume": self._pressure * self._sampled.cavity_volume,
            "sites": self._offset,
        }

    def gradient(self) -> Array:
        """Their (spheres, 4) derivative by centres and radii, with lattice and tensions held."""
        sampled, space = self._sampled, self._sampled.space
        # g is in units of 1 / delta, as the spheres give it.
        tensions = self._tensions / sampled.cavity.delta_bohr
        spheres = solvent_spheres(space, sampled.cavity, sampled.grid.axes)
        (density,) = spheres.add_to(
            [space.full(sampled.grid.shape, -self._pressure)],
            lambda sphere, tension: (tension * sphere.log_slope,),
            each=tensions,
        )

        def by_edge(sphere: SpherePoints, tension: Array, weight: Array, density: Array) -> Array:
            slope = sphere.log_slope
            # Moving the sphere's edge changes S, and its own g by g (2 depth - g).
            return weight * slope * (density + tension * (2.0 * sphere.depth - slope))

        return spheres.gradient(by_edge, sampled.share * sampled.volumes, density, each=tensions)
