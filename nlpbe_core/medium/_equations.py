"""A medium as the other packages use it: its model on the grid, and the method that solves it."""

import copy

from nlpbe_core._arrays import Array, ArraySpace, HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.grid import Grid
from nlpbe_core.medium._methods import make_method
from nlpbe_core.medium.discrete import (
    Cavitation,
    Dielectric,
    DiscreteModel,
    Limits,
    Method,
    SampledCavity,
    Solved,
    SphereTensions,
)
from nlpbe_core.medium.newton_cg import Derivatives
from nlpbe_core.model import Atoms, Brine, Cavity, Electrolyte, ion_model_for
from nlpbe_core.units import BOHR, HARTREE_PER_BOHR2_PER_DYN_CM


class Equations:
    """`Medium.inner`. It takes checked values, warns of nothing, and never changes once made.

    With a permittivity in the solute, the `model` is that of G / eps_solute, which has the same
    potential: eps, phi_sol, the ions' pressure and the weights are all divided by eps_solute.

    Attributes:
        weights: the surface tension and the pressure.
        tensions: the arguments of `with_tensions`, if that has replaced those.
        bonding: the arguments of `with_atoms`, if the radii and tensions follow the geometry.
    """

    def __init__(
        self,
        sampled: SampledCavity,
        eps: float,
        electrolyte: Electrolyte,
        weights: tuple[float, float],
        solver: str,
        preconditioner: str | None,
        eps_solute: float = 1.0,
    ) -> None:
        self.eps, self.eps_solute = eps, eps_solute
        self.space: ArraySpace = sampled.space
        self.grid: Grid = sampled.grid
        self.cavity: Cavity = sampled.cavity
        self.weights, self.solver, self.preconditioner = weights, solver, preconditioner
        self.tensions: tuple[HostArray, float, float] | None = None
        self.bonding: tuple[Atoms, Brine] | None = None
        self._cavitation: Cavitation | SphereTensions | None = (
            Cavitation(sampled, *(w / eps_solute for w in weights)) if any(weights) else None
        )
        self._assemble(self._dielectric(sampled), electrolyte, None)

    def replace(self, eps: float, electrolyte: Electrolyte) -> "Equations":
        """Those of another solution around the same cavity, sharing all that still holds."""
        other: Equations = copy.copy(self)
        model, other.eps = self.model, eps
        dielectric = model.dielectric if eps == self.eps else other._dielectric(model.sampled)
        if dielectric is not model.dielectric or electrolyte != self.electrolyte:
            other._assemble(dielectric, electrolyte, self._method)
        return other

    def with_tensions(self, tensions: HostArray, pressure: float, offset: float) -> "Equations":
        """With these `SphereTensions` in place of any other terms of area and volume."""
        other: Equations = copy.copy(self)
        other._cavitation = SphereTensions(self.model.sampled, tensions, pressure, offset)
        other.tensions, other.bonding = (tensions, pressure, offset), None
        return other

    def with_atoms(self, atoms: Atoms, brine: Brine) -> "Equations":
        """With the calibrated model's terms for the `atoms` whose radii the spheres have."""
        other = self.with_tensions(atoms.tensions(brine), brine.pressure, atoms.offset)
        other.bonding = atoms, brine
        return other

    def through_bonding(self, by_radii: HostArray) -> HostArray | float:
        """What the calibrated radii and tensions add to dG/dcentres, given dG/dradii."""
        if self.bonding is None:
            return 0.0
        atoms, brine = self.bonding
        areas = self.model.sampled.sphere_areas * HARTREE_PER_BOHR2_PER_DYN_CM
        return BOHR * atoms.gradient(by_radii / BOHR, areas, brine)

    def solve(self, phi_sol: Array, start: Solved | None, limits: Limits) -> Solved:
        """Solve for the potential, or raise `ConvergenceError`."""
        return self._method.solve(self.screened(phi_sol), start, limits)

    def screened(self, phi_sol: Array) -> Array:
        """A potential in vacuum, as it would be in a uniform `eps_solute`."""
        return phi_sol if self.eps_solute == 1 else phi_sol / self.eps_solute

    def terms(self, solved: Solved) -> dict[str, float]:
        """The parts of the energy: the electrostatic ones, then area and volume."""
        terms = solved.terms | (self._cavitation.terms if self._cavitation else {})
        return {name: self.eps_solute * value for name, value in terms.items()}

    def exclusion(self) -> float:
        """The work of pushing the ions from the cavity: "osmotic", were the solute uncharged."""
        ions = self.model.ions(self.space.full(self.grid.shape, 0.0))
        return -self.eps_solute * self.space.scalar(ions.osmotic) if ions else 0.0

    def potential_derivative(self, solved: Solved) -> Array:
        """dG/dphi_sol at each point."""
        return self._method.potential_derivative(solved)

    def polarisation_density(self, solved: Solved) -> Array:
        """rho_pol at each point."""
        density = self._method.polarisation_density(solved)
        if self.eps_solute == 1:
            return density
        return density + (1 / self.eps_solute - 1) * self.ion_density(solved)

    def ion_density(self, solved: Solved) -> Array:
        """rho_ions at each point."""
        if self.model.ion_model is None:
            return self.space.full(self.grid.shape, 0.0)
        terms = self.model.ion_model.terms(solved.phi, self.model.sampled.access)
        return self.eps_solute * terms.density

    def derivatives(self, solved: Solved | None, tolerance: float | None = None) -> Derivatives:
        """The forces and the response at `solved`, polished to `tolerance` if one is given."""
        return Derivatives(self.model, self._method, self._cavitation, solved, tolerance)

    def _dielectric(self, sampled: SampledCavity) -> Dielectric:
        if self.eps < self.eps_solute:
            raise InputError(
                f"eps_solute={self.eps_solute:g} is above eps={self.eps:g}, which a soft cavity "
                "does not allow. Lower it, or take the molecular surface."
            )
        return Dielectric(sampled, self.eps / self.eps_solute)

    def _assemble(
        self, dielectric: Dielectric, electrolyte: Electrolyte, previous: Method | None
    ) -> None:
        self.electrolyte = electrolyte
        ion_model = ion_model_for(self.space.xp, _thinned(electrolyte, self.eps_solute))
        self.model = DiscreteModel(dielectric.sampled, dielectric, ion_model)
        self._method = make_method(self.model, self.solver, self.preconditioner, previous)


def _thinned(electrolyte: Electrolyte, factor: float) -> Electrolyte:
    """Fewer and larger ions that fill the same space, and so have 1 / `factor` of the pressure."""
    if factor == 1:
        return electrolyte
    ions = [(z, c / factor, radius * factor ** (1 / 3)) for z, c, radius in electrolyte.ions]
    return Electrolyte(ions, temperature=electrolyte.temperature, linear=electrolyte.linear)
