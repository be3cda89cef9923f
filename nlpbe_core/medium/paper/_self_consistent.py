"""The self-consistent iteration: Poisson's equation in vacuum, with mixed charges.

    -lap phi / 4 pi = (rho_sol + rho_ions) / eps + rho_edge
    rho_edge       <- 0.6 grad ln eps . grad phi / 4 pi + 0.4 rho_edge
    rho_ions       <- 0.2 rho_ions[phi] + 0.8 rho_ions

rho_edge is the part of rho_pol that depends on phi. The iteration ends when neither density
differs from the one that phi implies, by 1e-5 for rho_pol and a tenth of that for rho_ions.
"""

import math

from nlpbe_core._arrays import Array, add_to_block
from nlpbe_core.errors import ConvergenceError
from nlpbe_core.medium.discrete import DiscreteModel, Limits, Solved
from nlpbe_core.medium.paper._operator import PaperGeometry, PaperMethod
from nlpbe_core.solvers import Operator, conjugate_gradients, paired

_DEFAULT_TOLERANCE = 1e-5
_ION_WEIGHT = 10.0
_EDGE_MIXING, _ION_MIXING = 0.6, 0.2
# Each Poisson solve starts from the last, and need only take its error down by this factor.
_POISSON_REDUCTION = 1e-2
_MAX_CG_STEPS = 200
_DIVERGED = 1e6


class SelfConsistent(PaperMethod):
    """The paper's reference method. Poisson's equation is solved by CG with AMG, or spectrally."""

    def __init__(self, model: DiscreteModel, geometry: PaperGeometry, preconditioner: str) -> None:
        super().__init__(model, geometry)
        # Mixing the ions diverges in a box of more than a few Debye lengths. There the bulk's
        # linear screening is added to both sides, which leaves the solution as it is.
        lowest = sum(
            (math.pi / float(nodes[-1] - nodes[0])) ** 2 for nodes in model.sampled.grid.axes
        )
        shift = self.kappa_squared if _ION_MIXING * self.kappa_squared > lowest else 0.0
        self._screening = model.sampled.volumes * (shift / (4 * math.pi)) if shift else None
        self._is_exact = preconditioner == "spectral"
        self._inverse: Operator = (
            geometry.spectral(shift, self.space.xp.float64)
            if self._is_exact
            else geometry.multigrid(self._screening)
        )

    def solve(self, phi_sol: Array, guess: Solved | None, limits: Limits) -> Solved:
        """Iterate until the charges stand still."""
        geometry = self.geometry
        source = geometry.central.source(phi_sol)
        screened_source = source * self.inverse_eps
        # Inside an SCF, what is left unconverged must not show in the orbital gradient.
        tolerance = limits.tolerance or min(_DEFAULT_TOLERANCE, 0.1 * math.sqrt(limits.ceiling))
        phi, edge, ions = self._start(phi_sol, guess)
        residuals: list[float] = []
        inner_iterations = 0
        while True:
            charge = add_to_block(screened_source + ions * self.inverse_eps, geometry.edge, edge)
            phi, count = self._poisson(charge, phi)
            inner_iterations += count
            edge_change, ion_change = self.edge_charge(phi) - edge, self._ions(phi) - ions
            residuals.append(self._residual(edge_change, ion_change))
            if residuals[-1] <= tolerance:
                break
            if len(residuals) > limits.max_steps or not residuals[-1] < _DIVERGED * residuals[0]:
                raise _failure(residuals, tolerance, limits.max_steps)
            if limits.progress:
                limits.progress(len(residuals) - 1, residuals[-1])
            edge += _EDGE_MIXING * edge_change
            ions += _ION_MIXING * ion_change
        terms = self.terms(phi, phi_sol, source)
        return Solved(phi, phi_sol, source, terms, tuple(residuals), inner_iterations)

    def _start(self, phi_sol: Array, guess: Solved | None) -> tuple[Array, Array, Array]:
        """A potential, and the two charges to begin with."""
        # The edge sees the solute's field divided by eps; around a sphere that is exact.
        eps = self.model.dielectric.eps
        if guess is None:
            edge = self.edge_charge(phi_sol) * self.inverse_eps[self.geometry.edge]
            return phi_sol / eps, edge, self.space.xp.zeros_like(phi_sol)
        edge = self.edge_charge(phi_sol - guess.phi_sol) * self.inverse_eps[self.geometry.edge]
        edge += self.edge_charge(guess.phi)
        return self.continued(guess, phi_sol), edge, self._ions(guess.phi)

    def _ions(self, phi: Array) -> Array:
        """The ions' charge in each cell, less the part that the left side accounts for."""
        ions = self.model.ions(phi)
        if ions is None:
            return self.space.xp.zeros_like(phi)
        if self._screening is None:
            return ions.charge
        return ions.charge + self._screening * phi / self.inverse_eps

    def _residual(self, edge_change: Array, ion_change: Array) -> float:
        geometry = self.geometry
        polarisation = add_to_block((self.inverse_eps - 1) * ion_change, geometry.edge, edge_change)
        largest = geometry.largest(polarisation), _ION_WEIGHT * geometry.largest(ion_change)
        return self.space.scalar(self.space.xp.maximum(*largest))

    def _left_side(self, phi: Array) -> Array:
        charge = self.vacuum(phi)
        if self._screening is not None:
            charge += self._screening * phi
        return charge

    def _poisson(self, charge: Array, last: Array) -> tuple[Array, int]:
        """The potential of `charge`, and the applications of the preconditioner that it took."""
        if self._is_exact:
            return self._inverse(charge), 1
        defect = charge - self._left_side(last)
        precondition = paired(self._left_side, self._inverse)
        first = precondition(defect)
        size = self.space.scalar(self.space.dot(defect, first.value))
        if not size > 0:
            return last, 1
        target = _POISSON_REDUCTION**2 * size
        (change,), steps = conjugate_gradients(
            self.space, precondition, defect, first, target=target, max_steps=_MAX_CG_STEPS
        )
        return last + change, steps + 1


def _failure(residuals: list[float], tolerance: float, max_steps: int) -> ConvergenceError:
    out_of_steps = len(residuals) > max_steps and residuals[-1] < residuals[0]
    return ConvergenceError(
        f"The self-consistent iteration did not converge in {len(residuals) - 1} steps: the "
        f"residual is {residuals[-1]:.3g} (from {residuals[0]:.3g}) and the tolerance "
        f"{tolerance:.3g}. "
        + ("Raise solver_max_steps or solver_tol, or use" if out_of_steps else "Use")
        + " solver='newton-cg', which does not depend on mixing.",
        tuple(residuals),
    )
