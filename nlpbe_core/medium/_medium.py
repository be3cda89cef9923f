"""A solvent with its salt around one cavity: the heart of the array-level interface."""

import copy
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
from nlpbe_core.medium._methods import PRECONDITIONERS, SOLVERS, bytes_per_point, make_method
from nlpbe_core.medium._solution import Solution
from nlpbe_core.medium.discrete._cavitation import Cavitation
from nlpbe_core.medium.discrete._dielectric import Dielectric
from nlpbe_core.medium.discrete._model import DiscreteModel, Limits, Method
from nlpbe_core.medium.discrete._sampled import SampledCavity
from nlpbe_core.model._cavity import Cavity
from nlpbe_core.model._electrolyte import Boltzmann, Electrolyte

WATER_EPS = 78.3553
MAX_EPS = 1e6
DEFAULT_MAX_STEPS = 200


class Medium:
    """A dielectric and an electrolyte around a cavity, ready to solve for any solute in it.

    Args:
        cavity: the spheres.
        electrolyte: the ions; by default none.
        eps: the bulk permittivity.
        surface_tension, pressure: in dyn/cm and GPa. They add the cavity's area and volume,
            so weighted, to the energy.
        grid: by default `Grid.around(cavity, eps=eps)`.
        solver, preconditioner: the method; by default Newton-CG with the spectral preconditioner.
        backend: a registered name or a `Backend`; by default "cpu".
        xp, device: an Array API namespace and its device, in place of a backend.
    """

    def __init__(
        self,
        cavity: Cavity,
        electrolyte: Electrolyte | None = None,
        *,
        eps: float = WATER_EPS,
        surface_tension: float = 0.0,
        pressure: float = 0.0,
        grid: Grid | None = None,
        solver: str = SOLVERS[0],
        preconditioner: str | None = None,
        backend: str | Backend | None = None,
        xp: Any = None,
        device: Any = None,
    ) -> None:
        _check_type("cavity", cavity, Cavity)
        grid = Grid.around(cavity, eps=eps) if grid is None else grid
        _check_type("grid", grid, Grid)
        space = _array_space(backend, xp, device)
        self._solver = _checks.choice("solver", solver, SOLVERS)
        self._preconditioner = preconditioner and _checks.choice(
            "preconditioner", preconditioner, PRECONDITIONERS
        )
        needed = memory_needed(grid, self._solver, self._preconditioner)
        check_memory(grid, needed, space.memory_bytes(), "this device has")
        check_fit(grid, cavity)
        self._sampled = SampledCavity(space, grid, cavity)
        weights = (
            _checks.number("surface_tension", surface_tension),
            _checks.number("pressure", pressure),
        )
        self._cavitation = Cavitation(self._sampled, *weights) if any(weights) else None
        electrolyte = Electrolyte() if electrolyte is None else electrolyte
        self._assemble(Dielectric(self._sampled, checked_eps(eps)), electrolyte, None)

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
        return self._model.dielectric.eps

    @property
    def electrolyte(self) -> Electrolyte:
        """The ions."""
        return self._electrolyte

    def replace(self, *, eps: float | None = None, electrolyte: Electrolyte | None = None) -> Self:
        """Another medium around the same cavity. It shares the geometry's set-up with this one."""
        other, dielectric = copy.copy(self), self._model.dielectric
        if eps is not None and eps != self.eps:
            dielectric = Dielectric(self._sampled, checked_eps(eps))
        electrolyte = self.electrolyte if electrolyte is None else electrolyte
        if dielectric is not self._model.dielectric or electrolyte != self.electrolyte:
            other._assemble(dielectric, electrolyte, self._method)
        return other

    def solve(
        self,
        phi_sol: Array,
        *,
        guess: Solution | None = None,
        solver_tol: float | None = None,
        solver_max_steps: int = DEFAULT_MAX_STEPS,
    ) -> Solution:
        """Solve for a solute whose potential in vacuum, in atomic units, is `phi_sol`.

        Args:
            phi_sol: an array of the grid's shape. Around the nuclei, where eps is 1, any moderate
                values will do.
            guess: an earlier solution to start from; ignored if its grid has another shape.
            solver_tol: the residual at which to stop. By default 1e-13, which for Newton-CG is
                about twice the energy's error in hartree.
            solver_max_steps: the most Newton steps before `ConvergenceError` is raised.
        """
        solution = self._solve(
            self._checked_potential(phi_sol), guess, _checked_limits(solver_tol, solver_max_steps)
        )
        if doubt := near_wall_warning(self, solution.solute_charge):
            warnings.warn(doubt, NLPBEWarning, stacklevel=2)
        return solution

    def _solve(self, phi_sol: Array, guess: Solution | None, limits: Limits) -> Solution:
        """`solve` for checked input, without its warnings."""
        started = time.perf_counter()
        start = guess._solved if guess and self._can_start_from(guess) else None
        solved = self._method.solve(phi_sol, start, limits)
        terms = solved.terms | (self._cavitation.terms if self._cavitation else {})
        return Solution(terms, {"solve": time.perf_counter() - started}, self, solved)

    def _assemble(
        self, dielectric: Dielectric, electrolyte: Electrolyte, previous: Method | None
    ) -> None:
        _check_type("electrolyte", electrolyte, Electrolyte)
        boltzmann = Boltzmann(self._sampled.space.xp, electrolyte) if electrolyte.ions else None
        self._electrolyte = electrolyte
        self._model = DiscreteModel(self._sampled, dielectric, boltzmann)
        self._method = make_method(self._model, self._solver, self._preconditioner, previous)

    def _can_start_from(self, guess: Solution) -> bool:
        _check_type("guess", guess, Solution)
        ours, theirs = self._sampled.space, guess._medium._sampled.space
        same_arrays = ours.xp is theirs.xp and ours.device == theirs.device
        return same_arrays and guess.grid.shape == self.grid.shape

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


def checked_eps(eps: Any) -> float:
    """A permittivity."""
    return _checks.number("eps", eps, at_least=1, at_most=MAX_EPS)


def _checked_limits(tolerance: Any, max_steps: Any) -> Limits:
    return Limits(
        None if tolerance is None else _checks.number("solver_tol", tolerance, above=0),
        _checks.whole_number("solver_max_steps", max_steps, at_least=1),
    )


def memory_needed(grid: Grid, solver: str, preconditioner: str | None) -> int:
    """The bytes that solving on `grid` takes."""
    return math.prod(grid.shape) * bytes_per_point(solver, preconditioner)


def check_memory(grid: Grid, needed: float, limit: float, limit_name: str) -> None:
    """Refuse a grid that needs more bytes than the limit, before anything is allocated on it."""
    if needed > limit:
        raise InputError(
            f"A grid of {' x '.join(map(str, grid.shape))} points needs about {needed / 1e6:,.0f} "
            f"MB of memory, more than the {limit / 1e6:,.0f} MB that {limit_name}. "
            "Use a larger spacing or a smaller ngrids, or provide more memory."
        )


def near_wall_warning(medium: Medium, charge: float) -> str | None:
    """What to tell the user if the grid ends too soon for the field of a charged solute."""
    if abs(charge) < 0.5:
        return None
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
        return None
    return f"The solute has a charge of {charge:+.0f} e, and {problem}."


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
        raise InputError(f"{name} must be of the type {kind.__name__}, not {type(value).__name__}.")
