"""A converged solve in the molecular surface, and the fields that follow from it."""

import functools
from dataclasses import dataclass

import numpy as np

from nlpbe_core._arrays import Array, HostArray
from nlpbe_core.medium.sharp._charges import SampledCharges
from nlpbe_core.medium.sharp._model import SharpModel

# The part of the sum in `error` that the energy lacks, measured on proteins. Smaller solutes are
# better than that says.
_ERROR_SHARE = 0.35


@dataclass(frozen=True, eq=False)
class SharpSolved:
    """`u` is the unknown of the functional, and `energy` the maximum of that. Fields are flat."""

    model: SharpModel
    charges: SampledCharges
    u: Array
    energy: float
    residuals: tuple[float, ...]
    inner_iterations: int

    def terms(self) -> dict[str, float]:
        """The parts of the energy."""
        model, space = self.model, self.model.space
        ions = osmotic = 0.0
        if state := model.ions(self.u, self._screened()):
            ions = -0.5 * space.scalar(space.dot(state.charge, self.u + self._screened()))
            osmotic = -space.scalar(state.osmotic)
        exclusion = model.exclusion()
        return {
            "reaction_field": self.energy - ions - osmotic,
            "ions": ions,
            "osmotic": osmotic - exclusion,
            "exclusion": exclusion,
        }

    def charge_gradient(self) -> HostArray:
        """dG/dq: exact, since G is stationary in u. It is 0 for a point outside the solute."""
        model, charges, sampled = self.model, self.charges, self.model.sampled
        by_fluxes = -0.5 * model.contrast * charges.at_crossings
        by_nodes = sampled.outflow(sampled.vacuum_link * by_fluxes)
        by_nodes += self.ion_charge() * (1 / model.eps)
        by_crossings = -model.contrast * (0.5 * charges.fluxes + self._induced_fluxes)
        return charges.pull_back(by_crossings, by_nodes)

    def error(self) -> float:
        """An estimate of what the spacing costs the energy, in hartree.

        It is a share of the first-order change if the lattice's potential, interpolated along each
        line, stood in for the exact one at the crossings. Both vanish with the spacing's square.
        """
        charges, sampled = self.charges, self.model.sampled
        inner = sampled.values_at(charges.on_nodes, sampled.crossings.inner)
        interpolated = inner - sampled.crossings.shares * charges.fluxes / sampled.vacuum_link
        weights = self.model.contrast * (0.5 * charges.fluxes + self._induced_fluxes)
        return _ERROR_SHARE * abs(float(weights @ (charges.at_crossings - interpolated)))

    def reaction_potential(self) -> Array:
        """The potential less that of the charges in a uniform `eps_solute`."""
        is_outside = self.model.space.upload(~self.model.sampled.is_inside.ravel())
        return self.u - self.model.contrast * is_outside * self.charges.on_nodes

    def total_potential(self) -> Array:
        """Within a cell or two of a charge, this is the lattice's finite form of Coulomb's law."""
        return self.reaction_potential() + self.charges.on_nodes * (1 / self.model.eps_solute)

    def ion_charge(self) -> Array:
        """In each cell."""
        state = self.model.ions(self.u, self._screened())
        return state.charge if state else self.model.space.xp.zeros_like(self.u)

    def polarisation_charge(self) -> Array:
        """In each cell, beyond that of the solute's charges in a uniform `eps_solute`."""
        sampled, crossings = self.model.sampled, self.model.sampled.crossings
        surface = -self.model.contrast * (self.charges.fluxes + self._induced_fluxes)
        nodes = np.stack([crossings.inner, crossings.outer])
        shares = np.stack([1 - crossings.shares, crossings.shares])
        around_ions = (1 / self.model.eps - 1) * self.ion_charge()
        return sampled.on_nodes(nodes, shares * surface) + around_ions

    @functools.cached_property
    def _induced_fluxes(self) -> HostArray:
        """Through each crossing, beyond that of the charges in a uniform medium."""
        jumps = self.model.contrast * self.charges.at_crossings
        return self.model.crossing_links * (self.model.sampled.falls(self.u) + jumps)

    def _screened(self) -> Array:
        return self.charges.on_nodes * (1 / self.model.eps)
