"""The default method: the discrete equation as the maximum of a concave functional.

    G[phi] = q . phi - phi . K[eps] phi / 8 pi - sum(volumes Pi[phi]) - q . phi_sol / 2

q is the solute's charge in each cell. The gradient of G is the charge left unbalanced in each
cell, r, and the residual is r . M r with the preconditioner M: an energy, close to twice what G
still lacks of its maximum.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from nlpbe_core._arrays import Array, ArraySpace
from nlpbe_core.medium._dielectric import Dielectric
from nlpbe_core.medium._discrete import DiscreteModel, IonState, Limits, Solved
from nlpbe_core.solvers._cg import Operator, conjugate_gradients
from nlpbe_core.solvers._newton import newton

_DEFAULT_TOLERANCE = 1e-13
_RESPONSE_TOLERANCE = 1e-13
_MAX_RESPONSE_STEPS = 20
_MAX_CG_STEPS = 200
# What one CG solve in single precision can be trusted to take off the residual.
_BEST_REDUCTION = 1e-9
# Far from the solution the linear model is poor, and solving it well is wasted work.
_WORST_REDUCTION = 1e-3


@dataclass(frozen=True)
class Operators:
    """The parts of the equation that do not depend on the solute."""

    space: ArraySpace
    dielectric: Dielectric
    preconditioner: Operator
    ions: Callable[[Array], IonState | None]
    is_linear: bool


class Trial:
    """G and its gradient at one potential."""

    def __init__(self, operators: Operators, phi: Array, source: Array, phi_sol: Array) -> None:
        space = operators.space
        self._operators = operators
        self.x = phi
        self.imbalance = source - operators.dielectric.gauss(phi)
        # Arranged so that the solute's large self-energy cancels cell by cell, before the sums.
        energy = 0.5 * (space.dot(source, phi - phi_sol) + space.dot(self.imbalance, phi))
        self.ions = operators.ions(phi)
        if self.ions:
            energy = energy - self.ions.osmotic
            self.imbalance += self.ions.charge
        self.energy = space.scalar(energy)

    @functools.cached_property
    def scaled(self) -> tuple[float, Array, Array]:
        """A scale s, and r / s and M r / s, brought into the range of single precision."""
        space, xp = self._operators.space, self._operators.space.xp
        scale = math.sqrt(space.scalar(space.dot(self.imbalance, self.imbalance))) or 1.0
        imbalance = xp.astype(self.imbalance * (1 / scale), xp.float32)
        return scale, imbalance, self._operators.preconditioner(imbalance)

    @functools.cached_property
    def residual(self) -> float:
        """r . M r, in hartree."""
        space, (scale, imbalance, preconditioned) = self._operators.space, self.scaled
        return scale * scale * space.scalar(space.dot(imbalance, preconditioned))


class PoissonBoltzmann:
    """The equation for one solute, in the form that the Newton loop takes."""

    def __init__(self, operators: Operators, source: Array, phi_sol: Array) -> None:
        self._operators, self._source, self._phi_sol = operators, source, phi_sol
        self.self_energy = 0.5 * operators.space.scalar(operators.space.dot(source, phi_sol))

    def at(self, x: Array) -> Trial:
        """Evaluate G at the potential `x`."""
        return Trial(self._operators, x, self._source, self._phi_sol)

    def improves(self, trial: Trial, current: Trial) -> bool:
        """Whether G has risen, to within its rounding error."""
        rounding = 1e-13 * (abs(self.self_energy) + abs(current.energy))
        return trial.energy >= current.energy - rounding

    def step(self, iterate: Trial, tolerance: float) -> tuple[Array, int]:
        """Solve the linearised equation by CG, no better than the next step can use."""
        operators, xp = self._operators, self._operators.space.xp
        reduction = 0.0 if operators.is_linear else min(_WORST_REDUCTION, iterate.residual)
        target = max(0.7 * tolerance, max(reduction, _BEST_REDUCTION) * iterate.residual)
        scale, imbalance, preconditioned = iterate.scaled
        step, count = conjugate_gradients(
            operators.space,
            self._jacobian(iterate),
            operators.preconditioner,
            imbalance,
            preconditioned,
            target=target / (scale * scale),
            max_steps=_MAX_CG_STEPS,
        )
        step = xp.astype(step, xp.float64)
        step *= scale
        return step, count

    def _jacobian(self, iterate: Trial) -> Operator:
        gauss, xp = self._operators.dielectric.gauss_single, self._operators.space.xp
        if iterate.ions is None:
            return gauss
        stiffness = xp.astype(iterate.ions.stiffness, xp.float32)

        def apply(phi: Array) -> Array:
            charge = gauss(phi)
            charge += stiffness * phi
            return charge

        return apply


class NewtonCG:
    """Newton's method on G, with CG inside.

    `preconditioner` takes and returns single precision; by default it is the spectral one.
    """

    def __init__(self, model: DiscreteModel, preconditioner: Operator | None = None) -> None:
        boltzmann = model.boltzmann
        self._model = model
        self._operators = Operators(
            model.sampled.space,
            model.dielectric,
            preconditioner
            or model.dielectric.preconditioner(boltzmann.bulk_stiffness if boltzmann else 0.0),
            model.ions,
            is_linear=boltzmann is None or boltzmann.is_linear,
        )

    def solve(self, phi_sol: Array, guess: Solved | None, limits: Limits) -> Solved:
        """Maximise G."""
        source = self._model.sampled.source(phi_sol)
        equation = PoissonBoltzmann(self._operators, source, phi_sol)
        first = self._first_trial(equation, phi_sol, guess)
        tolerance = limits.target(_DEFAULT_TOLERANCE, first.residual)
        outcome = newton(equation, first, tolerance=tolerance, max_steps=limits.max_steps)
        final = outcome.iterate
        terms = self._terms(final)
        return Solved(final.x, phi_sol, source, terms, outcome.residuals, outcome.inner_iterations)

    def potential_derivative(self, solved: Solved) -> Array:
        """dG/dphi_sol: exact, since G is stationary in phi."""
        return self._model.sampled.potential_derivative(solved.phi, solved.phi_sol, solved.source)

    def polarisation_density(self, solved: Solved) -> Array:
        """All charge, less the free charge, per volume."""
        sampled, dielectric = self._model.sampled, self._model.dielectric
        return (sampled.vacuum(solved.phi) - dielectric.gauss(solved.phi)) / sampled.volumes

    def linearised(self, phi: Array | None) -> Operator:
        """From a small change of phi_sol to that of dG/dphi_sol, about the solution `phi`."""
        space, sampled = self._operators.space, self._model.sampled
        ions = None if phi is None else self._model.ions(phi)

        def linear_ions(change: Array) -> IonState | None:
            if ions is None:
                return None
            charge = -ions.stiffness * change
            return IonState(-0.5 * space.dot(charge, change), charge, ions.stiffness)

        operators = replace(self._operators, ions=linear_ions, is_linear=True)

        def respond(change: Array) -> Array:
            source = sampled.source(change)
            equation = PoissonBoltzmann(operators, source, change)
            first = self._first_trial(equation, change, None)
            # Relative, so that the map is linear however small the change is.
            tolerance = _RESPONSE_TOLERANCE * abs(equation.self_energy)
            outcome = newton(equation, first, tolerance=tolerance, max_steps=_MAX_RESPONSE_STEPS)
            return sampled.potential_derivative(outcome.iterate.x, change, source)

        return respond

    def _first_trial(
        self, equation: PoissonBoltzmann, phi_sol: Array, guess: Solved | None
    ) -> Trial:
        """The last potential, or none, plus the change of the solute's own inside the cavity."""
        interior = self._model.dielectric.interior
        if guess is None:
            phi = phi_sol * interior
        else:
            phi = phi_sol - guess.phi_sol
            phi *= interior
            phi += guess.phi
        trial = equation.at(phi)
        # G at phi = 0 is at least this. A guess can be far worse if it reaches into the ions.
        if trial.energy >= -equation.self_energy:
            return trial
        return equation.at(self._operators.space.xp.zeros_like(phi))

    def _terms(self, final: Trial) -> dict[str, float]:
        space, ions, osmotic = self._operators.space, 0.0, 0.0
        if final.ions:
            ions = -0.5 * space.scalar(space.dot(final.ions.charge, final.x))
            osmotic = -space.scalar(final.ions.osmotic)
        # Taken as the remainder, the first term shares G's error, which is of second order.
        return {"reaction_field": final.energy - ions - osmotic, "ions": ions, "osmotic": osmotic}
