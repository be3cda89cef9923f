"""`Medium` and `Solution` around a `MolecularSurface`.

They have no `inner`. Whatever needs a soft cavity asks for that first, and so is refused.
"""

import copy
import functools
import math
import time
import warnings
from typing import Any, NoReturn, Self

from nlpbe_core import _checks
from nlpbe_core._arrays import Array, HostArray
from nlpbe_core.backend import Backend
from nlpbe_core.errors import InputError, NLPBEWarning, UnsupportedError
from nlpbe_core.grid import Grid, check_fit
from nlpbe_core.medium import _records
from nlpbe_core.medium._medium import (
    WATER_EPS,
    Medium,
    check_memory,
    check_type,
    checked_eps,
    checked_limits,
)
from nlpbe_core.medium._methods import SOLVERS
from nlpbe_core.medium._solution import Solution
from nlpbe_core.medium._space import array_space, check_precision
from nlpbe_core.medium.sharp import (
    BYTES_PER_POINT,
    SampledCharges,
    SampledSurface,
    SharpEquations,
    SharpSolved,
)
from nlpbe_core.model import Electrolyte, MolecularSurface
from nlpbe_core.units import BOHR, KCAL_PER_HARTREE

# An error is worth a warning beyond both: three times what the automatic grid aims at, and this.
_DOUBTFUL_SHARE, _DOUBTFUL_ENERGY = 0.015, 0.05 / KCAL_PER_HARTREE


class _NeedsSoftCavityError(UnsupportedError, AttributeError):
    """`hasattr` and debuggers can ask for what a molecular surface lacks."""


def _only_charges(_: object) -> NoReturn:
    raise _NeedsSoftCavityError(
        "A MolecularSurface takes point charges alone, through solve_point_charges. For a "
        "potential, a density or dipoles, make the Medium around a Cavity."
    )


def _no_forces(_: object) -> NoReturn:
    raise _NeedsSoftCavityError(
        "The molecular surface has no forces: it jumps as gaps open and close between atoms. Its "
        "only derivatives are charge_gradient and reaction_potential. For the others, take a soft "
        "cavity: Cavity, or cavity='sas'."
    )


class SharpMedium(Medium):
    """What `Medium` makes of a `MolecularSurface`."""

    takes = MolecularSurface
    inner = property(_only_charges)

    def __init__(
        self,
        cavity: MolecularSurface,
        electrolyte: Electrolyte | None = None,
        *,
        eps: float = WATER_EPS,
        eps_solute: float = 1.0,
        surface_tension: float = 0.0,
        pressure: float = 0.0,
        grid: Grid | None = None,
        solver: str = SOLVERS[0],
        preconditioner: str | None = None,
        backend: str | Backend | None = None,
        xp: Any = None,
        device: Any = None,
    ) -> None:
        check_sharp_options(surface_tension, pressure, solver, preconditioner)
        permittivities = checked_eps(eps_solute, "eps_solute"), checked_eps(eps)
        electrolyte = Electrolyte() if electrolyte is None else electrolyte
        check_type("electrolyte", electrolyte, Electrolyte)
        grid = Grid.around(cavity) if grid is None else grid
        check_type("grid", grid, Grid)
        space, needed = array_space(backend, xp, device), math.prod(grid.shape) * BYTES_PER_POINT
        check_memory(grid, needed, space.memory_bytes(), "this device has")
        check_fit(grid, cavity)
        sampled = SampledSurface(space, grid, cavity)
        self._sharp = SharpEquations(sampled, *permittivities, electrolyte)

    @property
    def _described(self) -> SharpEquations:
        return self._sharp

    def replace(
        self, *, eps: float | None = None, electrolyte: Electrolyte | None = None
    ) -> "SharpMedium":
        """Another medium around the same surface. It shares the geometry's set-up with this one."""
        electrolyte = self.electrolyte if electrolyte is None else electrolyte
        check_type("electrolyte", electrolyte, Electrolyte)
        other: SharpMedium = copy.copy(self)
        other._sharp = self._sharp.replace(
            checked_eps(self.eps if eps is None else eps), electrolyte
        )
        return other

    def solve_charges(
        self, centres: HostArray, charges: HostArray, guess: Solution | None, *limits: Any
    ) -> "SharpSolution":
        """`solve_point_charges`, for checked charges at `centres` in bohr."""
        checked, equations = checked_limits(*limits), self._sharp
        if guess:
            check_type("guess", guess, Solution)
        check_precision(equations.space)
        earlier = guess.solved if isinstance(guess, SharpSolution) else None
        started = time.perf_counter()
        sampled = equations.sample(centres, charges, earlier)
        ready = time.perf_counter()
        solved = equations.solve(sampled, earlier, checked)
        timings = {"potential": ready - started, "solve": time.perf_counter() - ready}
        solution = SharpSolution(equations, solved, timings)
        if doubt := solution.doubt():
            warnings.warn(doubt, NLPBEWarning, stacklevel=3)
        return solution

    def __getstate__(self) -> dict[str, Any]:
        return _records.of_sharp(self._sharp)

    def __setstate__(self, record: dict[str, Any]) -> None:
        self._sharp = _records.to_sharp(record)


class SharpSolution(Solution):
    """A `Solution` with the further term "exclusion", which is taken out of "osmotic"."""

    inner = centre_gradient = radius_gradient = property(_no_forces)
    position_gradient = dipole_gradient = property(_no_forces)
    solved: SharpSolved
    _equations: SharpEquations

    def __init__(
        self, equations: SharpEquations, solved: SharpSolved, timings: dict[str, float]
    ) -> None:
        vars(self).update(
            _equations=equations, solved=solved, terms=solved.terms(), timings=timings
        )

    @property
    def cavity(self) -> MolecularSurface:
        return self._equations.cavity

    @property
    def residuals(self) -> tuple[float, ...]:
        return self.solved.residuals

    @property
    def inner_iterations(self) -> int:
        return self.solved.inner_iterations

    @property
    def grid(self) -> Grid:
        return self._equations.grid

    @functools.cached_property
    def solute_charge(self) -> float:
        return float(self.solved.charges.fluxes.sum())

    @functools.cached_property
    def phi_pol(self) -> Array:
        return self._shaped(self.solved.reaction_potential())

    @functools.cached_property
    def phi_tot(self) -> Array:
        return self._shaped(self.solved.total_potential())

    @functools.cached_property
    def rho_pol(self) -> Array:
        return self._shaped(self.solved.polarisation_charge() / self.solved.model.sampled.volumes)

    @functools.cached_property
    def rho_ions(self) -> Array:
        return self._shaped(self.solved.ion_charge() / self.solved.model.sampled.volumes)

    @functools.cached_property
    def charge_gradient(self) -> HostArray:
        return self.solved.charge_gradient()

    def reaction_potential(self, points: Any) -> HostArray:
        return self.solved.reaction_potential_at(_checks.positions("points", points) / BOHR)

    def doubt(self) -> str | None:
        """What to tell the user if the grid is too coarse for these charges."""
        error, size = self.solved.error, abs(self.energy - self.terms["exclusion"])
        if error <= max(_DOUBTFUL_SHARE * size, _DOUBTFUL_ENERGY):
            return None
        step = self.grid.spacing_angstrom
        needed = step * math.sqrt(max(_DOUBTFUL_SHARE * size / 3, _DOUBTFUL_ENERGY / 3) / error)
        return (
            f"A spacing of {step:.3g} Å is too coarse for these charges: the energy may be off by "
            f"{error * KCAL_PER_HARTREE:.2g} kcal/mol. Lower spacing to about {needed:.2g} Å."
        )

    def _shaped(self, field: Array) -> Array:
        return self._equations.space.xp.reshape(field, self.grid.shape)

    def __copy__(self) -> Self:
        return type(self)(self._equations, self.solved, self.timings)

    def __getstate__(self) -> dict[str, Any]:
        solved = self.solved
        return _records.of_sharp(self._equations) | {
            "centres": solved.charges.centres,
            "charges": solved.charges.charges,
            "u": self._equations.space.to_host(solved.u),
            "figures": (solved.energy, solved.residuals, solved.inner_iterations),
            "terms": self.terms,
            "timings": self.timings,
        }

    def __setstate__(self, record: dict[str, Any]) -> None:
        equations = _records.to_sharp(record)
        model, u = equations.model, equations.space.upload(record["u"])
        charges = SampledCharges(model.sampled, record["centres"], record["charges"])
        solved = SharpSolved(model, charges, u, *record["figures"])
        figures = {name: record[name] for name in ("terms", "timings")}
        vars(self).update(figures, _equations=equations, solved=solved)


def check_sharp_options(
    surface_tension: Any, pressure: Any, solver: Any, preconditioner: Any
) -> None:
    """Refuse the options that only a soft cavity has."""
    if _checks.number("surface_tension", surface_tension) or _checks.number("pressure", pressure):
        raise InputError(
            "The molecular surface gives the polar energy alone. Leave surface_tension and "
            "pressure out, or take a soft cavity."
        )
    if _checks.choice("solver", solver, SOLVERS) != SOLVERS[0] or preconditioner:
        raise InputError(
            "The molecular surface has its own solver, Newton-CG with multigrid. Leave solver and "
            "preconditioner out."
        )
