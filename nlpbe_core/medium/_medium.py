"""A solvent with its salt around one cavity: the heart of the array-level interface."""

import copy
import functools
import math
import time
import warnings
from typing import Any, Self

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._arrays import Array, ArraySpace
from nlpbe_core.backend import Backend, get_backend
from nlpbe_core.errors import InputError, NLPBEWarning
from nlpbe_core.grid._grid import Grid, check_fit
from nlpbe_core.medium._dielectric import Dielectric
from nlpbe_core.medium._equation import IonState, Operators, PoissonBoltzmann, Trial
from nlpbe_core.medium._sampled import SampledCavity
from nlpbe_core.medium._solution import Solution
from nlpbe_core.model._cavity import Cavity
from nlpbe_core.model._electrolyte import Boltzmann, Electrolyte
from nlpbe_core.solvers._newton import newton

WATER_EPS = 78.3553
MAX_EPS = 1e6
DEFAULT_TOLERANCE = 1e-13
DEFAULT_MAX_STEPS = 100

BYTES_PER_POINT = 340
"""The peak memory of a warm-started solve in salt."""


class Medium:
    """A dielectric and an electrolyte around a cavity, ready to solve for any solute in it.

    Args:
        cavity: the spheres.
        electrolyte: the ions; by default none.
        eps: the bulk permittivity.
        grid: by default `Grid.around(cavity, eps=eps)`.
        backend: a registered name or a `Backend`; by default "cpu".
        xp, device: an Array API namespace and its device, in place of a backend.
    """

    def __init__(
        self,
        cavity: Cavity,
        electrolyte: Electrolyte | None = None,
        *,
        eps: float = WATER_EPS,
        grid: Grid | None = None,
        backend: str | Backend | None = None,
        xp: Any = None,
        device: Any = None,
    ) -> None:
        _check_type("cavity", cavity, Cavity)
        grid = Grid.around(cavity, eps=eps) if grid is None else grid
        _check_type("grid", grid, Grid)
        space = _array_space(backend, xp, device)
        check_memory(grid, space.memory_bytes(), "this device has")
        check_fit(grid, cavity)
        self._sampled = SampledCavity(space, grid, cavity)
        self._dielectric = Dielectric(self._sampled, checked_eps(eps))
        self._set_electrolyte(Electrolyte() if electrolyte is None else electrolyte)

    @property
    def grid(self) -> Grid:
        """The points on which `solve` takes the solute's potential."""
        return self._sampled.grid

    @property
    def cavity(self) -> Cavity:
        """The spheres."""
        return self._sampled.cavity

    @property
    def eps(self) -> float:
        """The bulk permittivity."""
        return self._dielectric.eps

    @property
    def electrolyte(self) -> Electrolyte:
        """The ions."""
        return self._electrolyte

    def replace(self, *, eps: float | None = None, electrolyte: Electrolyte | None = None) -> Self:
        """Another medium around the same cavity. It shares the geometry's set-up with this one."""
        other = copy.copy(self)
        if eps is not None and eps != self.eps:
            other._dielectric = Dielectric(self._sampled, checked_eps(eps))
        other._set_electrolyte(self.electrolyte if electrolyte is None else electrolyte)
        return other

    def solve(
        self,
        phi_sol: Array,
        *,
        guess: Solution | None = None,
        solver_tol: float = DEFAULT_TOLERANCE,
        solver_max_steps: int = DEFAULT_MAX_STEPS,
    ) -> Solution:
        """Solve for a solute whose potential in vacuum, in atomic units, is `phi_sol`.

        Args:
            phi_sol: an array of the grid's shape. Around the nuclei, where eps is 1, any moderate
                values will do.
            guess: an earlier solution to start from; ignored if its grid has another shape.
            solver_tol: the residual at which to stop, about twice the energy's error in hartree.
            solver_max_steps: the most Newton steps before `ConvergenceError` is raised.
        """
        solution = self._solve(
            self._checked_potential(phi_sol), guess, *checked_limits(solver_tol, solver_max_steps)
        )
        warn_of_near_wall(self, solution.solute_charge)
        return solution

    def _solve(
        self,
        phi_sol: Array,
        guess: Solution | None,
        tolerance: float,
        max_steps: int,
        reduction: float = 0.0,
    ) -> Solution:
        """`solve` for checked input. It may stop once the residual has fallen by `reduction`."""
        started = time.perf_counter()
        source = self._sampled.source(phi_sol)
        equation = PoissonBoltzmann(self._operators, source, phi_sol)
        first = self._first_trial(equation, phi_sol, guess)
        tolerance = max(tolerance, reduction * first.residual)
        outcome = newton(equation, first, tolerance=tolerance, max_steps=max_steps)
        return Solution(
            terms=self._terms(outcome.iterate),
            residuals=outcome.residuals,
            inner_iterations=outcome.inner_iterations,
            timings={"solve": time.perf_counter() - started},
            _medium=self,
            _phi=outcome.iterate.x,
            _phi_sol=phi_sol,
            _source=source,
        )

    def _set_electrolyte(self, electrolyte: Electrolyte) -> None:
        _check_type("electrolyte", electrolyte, Electrolyte)
        space = self._sampled.space
        self._electrolyte = electrolyte
        self._boltzmann = boltzmann = Boltzmann(space.xp, electrolyte) if electrolyte.ions else None
        self._operators = Operators(
            space,
            self._dielectric,
            self._dielectric.preconditioner(boltzmann.bulk_stiffness if boltzmann else 0.0),
            functools.partial(_ion_state, self._sampled, boltzmann) if boltzmann else None,
            is_linear=boltzmann is None or boltzmann.is_linear,
        )

    def _first_trial(
        self, equation: PoissonBoltzmann, phi_sol: Array, guess: Solution | None
    ) -> Trial:
        """The last potential, or none, plus the change of the solute's own inside the cavity."""
        space = self._sampled.space
        if guess is not None:
            _check_type("guess", guess, Solution)
        if guess and guess.grid.shape == self.grid.shape and guess._medium._shares_arrays(self):
            phi = phi_sol - guess._phi_sol
            phi *= self._dielectric.interior
            phi += guess._phi
        else:
            phi = phi_sol * self._dielectric.interior
        trial = equation.at(phi)
        # G at phi = 0 is at least this. A guess can be far worse if it reaches into the ions.
        if trial.energy >= -equation.self_energy:
            return trial
        return equation.at(space.full(self.grid.shape, 0.0))

    def _shares_arrays(self, other: "Medium") -> bool:
        ours, theirs = self._sampled.space, other._sampled.space
        return ours.xp is theirs.xp and ours.device == theirs.device

    def _terms(self, final: Trial) -> dict[str, float]:
        space, ions, osmotic = self._sampled.space, 0.0, 0.0
        if final.ions:
            ions = -0.5 * space.scalar(space.dot(final.ions.charge, final.x))
            osmotic = -space.scalar(final.ions.osmotic)
        # Taken as the remainder, the first term shares G's error, which is of second order.
        return {"reaction_field": final.energy - ions - osmotic, "ions": ions, "osmotic": osmotic}

    def _checked_potential(self, phi_sol: Any) -> Array:
        space, xp = self._sampled.space, self._sampled.space.xp
        if isinstance(phi_sol, type(self._sampled.volumes)) and phi_sol.dtype == xp.float64:
            phi_sol = xp.asarray(phi_sol, device=space.device, copy=True)
        else:
            phi_sol = space.upload(_checks.finite_array("phi_sol", phi_sol))
        if tuple(phi_sol.shape) != self.grid.shape:
            raise InputError(
                f"phi_sol has the shape {tuple(phi_sol.shape)}, but the grid's is "
                f"{self.grid.shape}. Evaluate the potential on the product of grid.axes."
            )
        # Larger values would drown the energy in the rounding error of the self-energy.
        if not space.scalar(xp.max(xp.abs(phi_sol))) <= 1e4:
            raise InputError(
                "phi_sol contains NaN, infinite or huge values. Where a nucleus lies on or beside "
                "a grid point, cap its potential: the value there does not affect the result."
            )
        return phi_sol


def checked_eps(eps: Any, name: str = "eps") -> float:
    """A permittivity."""
    return _checks.number(name, eps, at_least=1, at_most=MAX_EPS)


def checked_limits(tolerance: Any, max_steps: Any) -> tuple[float, int]:
    """The options `solver_tol` and `solver_max_steps`."""
    return (
        _checks.number("solver_tol", tolerance, above=0),
        _checks.whole_number("solver_max_steps", max_steps, at_least=1),
    )


def check_memory(grid: Grid, limit_bytes: float, limit_name: str) -> None:
    """Refuse a grid that needs more than the limit, before anything is allocated on it."""
    needed = math.prod(grid.shape) * BYTES_PER_POINT
    if needed > limit_bytes:
        raise InputError(
            f"A grid of {' x '.join(map(str, grid.shape))} points needs about {needed / 1e6:,.0f} "
            f"MB of memory, more than the {limit_bytes / 1e6:,.0f} MB that {limit_name}. "
            "Use a larger spacing or a smaller ngrids, or provide more memory."
        )


def warn_of_near_wall(medium: Medium, charge: float) -> None:
    """Warn if the grid does not reach far enough for the field of a charged solute."""
    if abs(charge) < 0.5:
        return
    if medium.grid.boundary == "dirichlet":
        problem = (
            "the grounded (Dirichlet) wall of the box screens it: the energy comes out too low and "
            "the effect of dilute salt is lost. Use boundary='open', or leave length and ngrids out"
        )
    elif medium.eps < medium.grid._lowest_eps:
        problem = (
            "the grid was made for a higher permittivity, which costs up to 0.08 q^2 / eps "
            f"kcal/mol. Make it with Grid.around(cavity, eps={medium.eps:g})"
        )
    else:
        return
    warnings.warn(
        f"The solute has a charge of {charge:+.0f} e, and {problem}.", NLPBEWarning, stacklevel=3
    )


def _ion_state(sampled: SampledCavity, boltzmann: Boltzmann, phi: Array) -> IonState:
    pressure, density, stiffness = boltzmann.terms(phi, sampled.access)
    density *= sampled.volumes
    stiffness *= sampled.volumes
    return IonState(sampled.space.dot(pressure, sampled.volumes), density, stiffness)


def _array_space(backend: str | Backend | None, xp: Any, device: Any) -> ArraySpace:
    if xp is None and device is None:
        return get_backend("cpu" if backend is None else backend)
    if xp is None or backend is not None:
        raise InputError("Give either a backend, or a namespace xp with an optional device.")
    if xp is not np:
        from array_api_compat import array_namespace

        # Plain CuPy and PyTorch lack parts of the standard; this finds their wrappers.
        xp = array_namespace(xp.asarray(0.0))
    return ArraySpace(xp, device)


def _check_type(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}.")
