"""Two permittivities and an electrolyte, on a sampled surface."""

import copy

from nlpbe_core._arrays import Array
from nlpbe_core.medium.discrete import IonState
from nlpbe_core.medium.sharp._lattice import SampledSurface
from nlpbe_core.model import Electrolyte, ion_model_for
from nlpbe_core.solvers import Multigrid


class SharpModel:
    """The parts of the equation that do not depend on the charges."""

    def __init__(
        self, sampled: SampledSurface, eps_solute: float, eps: float, electrolyte: Electrolyte
    ) -> None:
        self.space, self.sampled = sampled.space, sampled
        self.eps_solute, self.eps, self.contrast = eps_solute, eps, 1 / eps_solute - 1 / eps
        self.crossing_links = sampled.crossing_links(eps_solute, eps)
        self.network = sampled.network(eps_solute, eps)
        self._levels = sampled.coarsening.networks(self.network.astype(self.space.xp.float32))
        self.ion_model = ion_model_for(self.space.xp, electrolyte)

    @property
    def is_linear(self) -> bool:
        """Whether the response is proportional to the charges."""
        return self.ion_model is None or self.ion_model.is_linear

    def with_ions(self, electrolyte: Electrolyte) -> "SharpModel":
        """The same dielectric with other ions."""
        other = copy.copy(self)
        other.ion_model = ion_model_for(self.space.xp, electrolyte)
        return other

    def multigrid(self, stiffness: Array | None) -> Multigrid:
        """For the Jacobian, in which the ions' `stiffness` is a conductance to zero."""
        return Multigrid(self.sampled.coarsening, self._levels, stiffness)

    def ions(self, u: Array, screened: Array) -> IonState | None:
        """Their state at the potential u + screened. The stiffness is in single precision."""
        if (ion_model := self.ion_model) is None:
            return None
        space, xp, sampled = self.space, self.space.xp, self.sampled

        def in_cells(u: Array, screened: Array, access: Array, volumes: Array) -> tuple[Array, ...]:
            terms = ion_model.terms(u + screened, access)
            # The bound keeps a trial step that will be rejected from overflowing.
            stiffness = xp.astype(xp.clip(volumes * terms.stiffness, 0.0, 1e30), xp.float32)
            return terms.pressure, volumes * terms.density, stiffness

        fields, pieces = (u, screened, sampled.access, sampled.volumes), []
        for part in space.slabs((sampled.size,)):
            pressure, *rest = space.pointwise(in_cells, *(field[part] for field in fields))
            pieces.append(IonState(space.dot(sampled.volumes[part], pressure), *rest))
        return IonState.joined(xp, pieces)

    def exclusion(self) -> float:
        """The work of pushing the ions from the solute, were it uncharged."""
        nothing = self.space.full((self.sampled.size,), 0.0)
        ions = self.ions(nothing, nothing)
        return -self.space.scalar(ions.osmotic) if ions else 0.0
