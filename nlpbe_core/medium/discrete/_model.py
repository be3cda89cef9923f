"""The model on a grid: cavity, dielectric and ions together."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from nlpbe_core._arrays import Array
from nlpbe_core.medium.discrete._dielectric import Dielectric
from nlpbe_core.medium.discrete._sampled import SampledCavity
from nlpbe_core.model import IonModel


class IonState(NamedTuple):
    """sum(volumes Pi), the ions' charge in each cell, and minus its derivative by phi."""

    osmotic: Array
    charge: Array
    stiffness: Array

    @classmethod
    def joined(cls, xp: Any, pieces: Sequence["IonState"]) -> "IonState":
        """That of a whole field, from those of its slabs."""
        if len(pieces) == 1:
            return pieces[0]
        osmotic, *fields = zip(*pieces, strict=True)
        return cls(sum(osmotic), *map(xp.concat, fields))


@dataclasses.dataclass(frozen=True)
class DiscreteModel:
    """Cavity, dielectric and ions on the grid. `ion_model` is None in a pure solvent."""

    sampled: SampledCavity
    dielectric: Dielectric
    ion_model: IonModel | None

    def ions(self, phi: Array) -> IonState | None:
        """The ions at the potential `phi`."""
        if (ion_model := self.ion_model) is None:
            return None

        def in_cells(phi: Array, access: Array, volumes: Array) -> tuple[Array, ...]:
            terms = ion_model.terms(phi, access)
            return terms.pressure, terms.density * volumes, terms.stiffness * volumes

        sampled, space, pieces = self.sampled, self.sampled.space, []
        for rows in space.slabs(phi.shape):
            volumes = sampled.volumes[rows, ...]
            pressure, charge, stiffness = space.pointwise(
                in_cells, phi[rows, ...], sampled.access[rows, ...], volumes
            )
            pieces.append(IonState(space.dot(pressure, volumes), charge, stiffness))
        return IonState.joined(space.xp, pieces)
