"""A medium as the other packages use it: its model on the grid, and the method that solves it."""

import copy
from typing import Protocol, Self

from nlpbe_core._arrays import Array, ArraySpace
from nlpbe_core.errors import InputError
from nlpbe_core.grid import Grid
from nlpbe_core.medium.discrete import (
    Dielectric,
    DiscreteModel,
    ExtraTerms,
    FieldTension,
    Limits,
    Method,
    SampledCavity,
    Solved,
)
from nlpbe_core.medium.newton_cg import Derivatives, NewtonCG, multigrid_jacobian
from nlpbe_core.medium.paper import Mdinmh, PaperGeometry, PaperMethod, SelfConsistent
from nlpbe_core.model import Cavity, Electrolyte, MolecularSurface, ion_model_for

SOLVERS = ("newton-cg", "mdinmh", "sc")
PRECONDITIONERS = ("spectral", "amg")
_BYTES_PER_POINT = {
    ("newton-cg", "spectral"): 440,
    ("newton-cg", "amg"): 800,
    ("mdinmh", "spectral"): 400,
    ("mdinmh", "amg"): 2000,
    ("sc", "spectral"): 360,
    ("sc", "amg"): 2000,
}


class AnyEquations(Protocol):
    """What a `Medium` holds: `Equations` around a soft cavity, or else `SharpEquations`."""

    space: ArraySpace
    grid: Grid
    eps: float
    eps_solute: float
    electrolyte: Electrolyte

    @property
    def cavity(self) -> Cavity | MolecularSurface: ...

    def replace(self, eps: float, electrolyte: Electrolyte) -> Self:
        """Return the equations of another solution around this cavity, sharing what holds."""


class Equations:
    """`Medium.equations`. It takes checked values, warns of nothing, and never changes once made.

    With a permittivity in the solute, the `model` is that of G / eps_solute, which has the same
    potential: eps, phi_sol and the ions' pressure are all divided by eps_solute.
    """

    def __init__(
        self,
        sampled: SampledCavity,
        eps: float,
        electrolyte: Electrolyte,
        extra_terms: ExtraTerms | None,
        solver: str,
        preconditioner: str | None,
        eps_solute: float = 1.0,
    ) -> None:
        self.eps, self.eps_solute = eps, eps_solute
        self.space: ArraySpace = sampled.space
        self.grid: Grid = sampled.grid
        self.cavity: Cavity = sampled.cavity
        self.extra_terms, self.solver, self.preconditioner = extra_terms, solver, preconditioner
        self._assemble(self._dielectric(sampled), electrolyte, None)

    def replace(self, eps: float, electrolyte: Electrolyte) -> "Equations":
        other: Equations = copy.copy(self)
        model, other.eps = self.model, eps
        dielectric = model.dielectric if eps == self.eps else other._dielectric(model.sampled)
        if dielectric is not model.dielectric or electrolyte != self.electrolyte:
            other._assemble(dielectric, electrolyte, self._method)
        return other

    def on_grid(self, grid: Grid) -> "Equations":
        """Return the same model on another grid, for the default method."""
        sampled, terms = SampledCavity(self.space, grid, self.cavity), copy.copy(self.extra_terms)
        method = SOLVERS[0], None
        return Equations(sampled, self.eps, self.electrolyte, terms, *method, self.eps_solute)

    def solve(self, phi_sol: Array, start: Solved | None, limits: Limits) -> Solved:
        """Solve for the potential, or raise `ConvergenceError`."""
        return self._method.solve(self.screened(phi_sol), start, limits)

    def screened(self, phi_sol: Array) -> Array:
        """A potential in vacuum, as it would be in a uniform `eps_solute`."""
        return phi_sol if self.eps_solute == 1 else phi_sol / self.eps_solute

    def terms(self, solved: Solved) -> dict[str, float]:
        """The parts of the energy: the electrostatic ones, then the extra terms."""
        terms = {name: self.eps_solute * value for name, value in solved.terms.items()}
        terms |= self.extra_terms.energies(self.model.sampled) if self.extra_terms else {}
        if self.field_tension:
            terms["surface"] += self.field_tension.energy(solved.phi_sol)
        return terms

    @property
    def field_tension(self) -> FieldTension | None:
        """The extra term that depends on the solute's potential, if there is one."""
        return self.extra_terms.field_tension(self.model.sampled) if self.extra_terms else None

    @property
    def is_linear(self) -> bool:
        """Whether the response is the same about every solute."""
        return not self.electrolyte.ions and not self.field_tension

    def exclusion(self) -> float:
        """The work of pushing the ions from the cavity: "osmotic", were the solute uncharged."""
        ions = self.model.ions(self.space.full(self.grid.shape, 0.0))
        return -self.eps_solute * self.space.scalar(ions.osmotic) if ions else 0.0

    def potential_derivative(self, solved: Solved) -> Array:
        """dG/dphi_sol at each point."""
        charges, tension = self._method.potential_derivative(solved), self.field_tension
        return tension.add_derivative(charges, solved.phi_sol) if tension else charges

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
        parts = self.model, self._method, self.extra_terms, self.eps_solute
        return Derivatives(*parts, solved, tolerance)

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


def make_method(
    model: DiscreteModel, solver: str, preconditioner: str | None, previous: Method | None
) -> Method:
    """The method for checked names. `previous` is the same method around the same cavity."""
    preconditioner = _paired(solver, preconditioner)
    if solver == "newton-cg":
        return NewtonCG(model, multigrid_jacobian(model) if preconditioner == "amg" else None)
    geometry = (
        previous.geometry if isinstance(previous, PaperMethod) else PaperGeometry(model.sampled)
    )
    return (Mdinmh if solver == "mdinmh" else SelfConsistent)(model, geometry, preconditioner)


def bytes_per_point(solver: str, preconditioner: str | None) -> int:
    """The peak memory of a warm-started solve in salt."""
    return _BYTES_PER_POINT[solver, _paired(solver, preconditioner)]


def _paired(solver: str, preconditioner: str | None) -> str:
    return preconditioner or ("spectral" if solver == "newton-cg" else "amg")
