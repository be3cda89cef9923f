"""mDINMH, the paper's Algorithm 1: damped inexact Newton with defect correction inside.

    F'[phi] v = -F[phi] + r,   until |r| < |F| and |r| <= C |F|^(1 + p)
    P         = -lap - (4 pi / eps) d rho_ions / d phi at phi = 0

P is symmetric and never changes, so one multigrid hierarchy serves all steps and all SCF cycles.
"""

from typing import NamedTuple

from nlpbe_core._arrays import Array
from nlpbe_core.medium.discrete import DiscreteModel, IonState, Limits, Solved
from nlpbe_core.medium.paper._operator import PaperGeometry, PaperMethod
from nlpbe_core.solvers import Operator, defect_correction, newton

_DEFAULT_TOLERANCE = 1e-9
_FORCING = 0.01  # C; p is 1
_MAX_CORRECTIONS = 1000
# The exact inverse of P overshoots at the cavity's edge; a V-cycle falls short by itself.
_DAMPING = {"spectral": 0.6, "amg": 1.0}


class Trial(NamedTuple):
    """-F and its norm at the potential `x`."""

    x: Array
    residual: float
    imbalance: Array
    ions: IonState | None


class PaperEquation:
    """F for one solute, in the form that the Newton loop takes."""

    def __init__(
        self, method: PaperMethod, source: Array, preconditioner: Operator, damping: float
    ) -> None:
        self._method, self._source = method, source
        self._preconditioner, self._damping = preconditioner, damping

    def at(self, x: Array) -> Trial:
        """Evaluate F."""
        ions = self._method.model.ions(x)
        imbalance = self._method.imbalance(x, self._source, ions)
        return Trial(x, self._method.geometry.norm(imbalance), imbalance, ions)

    def improves(self, trial: Trial, current: Trial) -> bool:
        """Whether |F| has fallen."""
        return trial.residual < current.residual

    def step(self, iterate: Trial, tolerance: float) -> tuple[Array, int]:
        """Correct the defect of the Newton equation until both conditions hold."""
        method = self._method
        stiffness = iterate.ions.stiffness * method.inverse_eps if iterate.ions else None

        def jacobian(change: Array) -> Array:
            charge = method.linear_part(change)
            if stiffness is not None:
                charge += stiffness * change
            return charge

        step, count, self._damping = defect_correction(
            method.space,
            jacobian,
            self._preconditioner,
            iterate.imbalance,
            method.geometry.norm,
            # Without the floor, the last step would ask for less than the rounding error.
            target=max(_FORCING * iterate.residual * iterate.residual, 0.5 * tolerance),
            damping=self._damping,
            max_steps=_MAX_CORRECTIONS,
        )
        return step, count


class Mdinmh(PaperMethod):
    """The paper's Newton method, with `preconditioner` "amg" or "spectral"."""

    def __init__(self, model: DiscreteModel, geometry: PaperGeometry, preconditioner: str) -> None:
        super().__init__(model, geometry)
        self._damping = _DAMPING[preconditioner]
        self._preconditioner: Operator
        if preconditioner == "amg":
            ions = model.ions(self.space.full(model.sampled.grid.shape, 0.0))
            screening = ions.stiffness * self.inverse_eps if ions else None
            self._preconditioner = geometry.multigrid(screening)
        else:
            self._preconditioner = geometry.spectral(self.kappa_squared, self.space.xp.float64)

    def solve(self, phi_sol: Array, guess: Solved | None, limits: Limits) -> Solved:
        """Find the root of F, from zero or from `guess` if that is nearer."""
        source = self.geometry.central.source(phi_sol)
        equation = PaperEquation(self, source, self._preconditioner, self._damping)
        first = equation.at(self.space.xp.zeros_like(phi_sol))
        if guess is not None:
            warm = equation.at(self.continued(guess, phi_sol))
            first = warm if equation.improves(warm, first) else first
        tolerance = limits.tolerance or _DEFAULT_TOLERANCE
        outcome = newton(
            equation,
            first,
            tolerance=tolerance,
            max_steps=limits.max_steps,
            progress=limits.progress,
        )
        phi = outcome.iterate.x
        terms = self.terms(phi, phi_sol, source)
        return Solved(phi, phi_sol, source, terms, outcome.residuals, outcome.inner_iterations)
