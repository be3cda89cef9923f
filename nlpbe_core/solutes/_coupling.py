"""The interface for hosts that can give their potential at points, as PCM asks them to.

Least squares with Gaussian shells take the potential from those points to the grid:

    N c = A^T W v,        N = A^T W A + ridge,        phi_sol = sum_f c_f (potential of f)

The map is linear. With z = N^-1 dG/dc, the charges at the points are q = dG/dv = W A z, and

    dG = (dA z) . W r - q . dA c + (A z) . dW r,        r = v - A c

is what the fit adds to the forces. To first order the energy feels the potential in the cavity's
edge alone, so the shells need not hold the solute's true charge, and can stay within the core.
"""

import dataclasses
import functools
import time
import warnings
from typing import Any, Unpack

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._arrays import Array, ArraySpace, HostArray
from nlpbe_core.errors import InputError, NLPBEWarning
from nlpbe_core.medium import (
    Equations,
    Medium,
    Solution,
    SolveOptions,
    Source,
    check_type,
    solve_unchecked,
    with_solute,
)
from nlpbe_core.solutes._harmonics import shell_potentials, shell_slopes, solid_harmonics
from nlpbe_core.solutes._host_points import HostPoints, lebedev
from nlpbe_core.solutes._point_charges import checked_size
from nlpbe_core.solutes._radial import ladder_for, vacuum_radius
from nlpbe_core.solutes._shells import Shell, ShellPotential
from nlpbe_core.units import BOHR

# Where each momentum's exponents lie between the tightest, 0, and the most diffuse, 1.
_RUNGS = ((0.0, 0.4, 0.7, 1.0), (0.0, 0.5, 0.9), (0.0, 0.7), (0.0,))
# a r^2 of the tightest inside the edge, and of the most diffuse where the core may end.
_TIGHTEST, _MOST_DIFFUSE = 25.0, 5.0
_INSIDE, _OUTSIDE = -1.5, 5.0
# Against a function's own weight on its sphere. It settles the shells of buried atoms.
_RIDGE = 1e-8
# A molecule's potential is fitted far better than to this share of it, or to this in hartree/e.
_POOR_SHARE, _POOR_MISFIT = 0.1, 1e-5
# At most a exp(-R / b) electrons of a neutral atom lie beyond a sphere of radius R, with b in Å;
# an anion has more. The least that is worth a warning, in e.
_TAIL, _TAIL_LENGTH, _LEAST_ESCAPED = 30.0, 0.5, 0.15


class PointFit:
    """The map and its transpose for one medium."""

    def __init__(self, equations: Equations) -> None:
        from scipy.linalg import cho_factor

        grid, centres = equations.grid, equations.cavity.centres_bohr
        ladder = ladder_for(grid, vacuum_radius(equations.cavity, centres))
        self.host = host = HostPoints(equations.cavity)
        self._exponents = [_exponents(radius, host.edge) for radius in host.radii]
        shells = [
            Shell(sphere, momentum, (exponent,), (-1.0,))  # ShellPotential takes them for electrons
            for sphere, exponents in enumerate(self._exponents)
            for momentum, each in enumerate(exponents)
            for exponent in each.tolist()
        ]
        count = sum(2 * shell.momentum + 1 for shell in shells)
        _check_size(len(host.points), count)
        harmonics = [solid_harmonics(momentum) for momentum in range(len(_RUNGS))]
        self._shells = ShellPotential(
            equations.space, grid, ladder, centres, np.zeros(len(centres)), shells, harmonics
        )
        # W^1/2 A, so that the normal matrix is one symmetric product.
        self._roots, self._design = np.sqrt(host.weights), np.empty((len(host.points), count))
        ridge, (directions, shares) = [], lebedev(7)
        blocks = np.split(self._design, len(centres), axis=1)
        for block, centre, radius, exponents in zip(
            blocks, centres, host.radii, self._exponents, strict=True
        ):
            block[:] = self._roots[:, None] * shell_potentials(host.points - centre, exponents)
            ridge.append(_RIDGE * shares @ shell_potentials(radius * directions, exponents) ** 2)
        normal = self._design.T @ self._design
        normal[np.diag_indices(count)] += np.concatenate(ridge)
        self._factor = cho_factor(normal.T, overwrite_a=True, check_finite=False)

    def coefficients(self, potential: HostArray) -> HostArray:
        """c."""
        return self._solved((self._roots * potential) @ self._design)

    def on_grid(self, coefficients: HostArray) -> Array:
        """phi_sol."""
        return self._shells.evaluate(coefficients, nuclei=False)

    def misfit(self, potential: HostArray, coefficients: HostArray) -> tuple[float, float]:
        """The weighted root mean squares of r and of v."""
        given, total = self._roots * potential, np.linalg.norm(self._roots)
        missed = given - self._design @ coefficients
        return float(np.linalg.norm(missed) / total), float(np.linalg.norm(given) / total)

    def charges(self, grid_charges: Array) -> HostArray:
        """q, from dG/dphi_sol."""
        return self._roots * (self._design @ self._solved(self._shells.transpose(grid_charges)))

    def gradient(self, potential: HostArray, grid_charges: Array) -> HostArray:
        """The (spheres, 3) derivative of `grid_charges . phi_sol` by the centres, with v held."""
        host, c = self.host, self.coefficients(potential)
        by_coefficients, by_centres = self._shells.derivatives(c, grid_charges)
        z = self._solved(by_coefficients)
        missed, adjoint = self._roots * potential - self._design @ c, self._design @ z
        gradient = by_centres + host.gradient(adjoint * missed)
        pulls, spheres = np.zeros(host.points.shape), len(host.centres)
        for sphere, own in enumerate(zip(np.split(z, spheres), np.split(c, spheres), strict=True)):
            slopes = shell_slopes(host.points - host.centres[sphere], self._exponents[sphere])
            pull = missed[:, None] * (slopes @ own[0]) - adjoint[:, None] * (slopes @ own[1])
            pull *= self._roots[:, None]
            pulls += pull
            gradient[sphere] -= pull.sum(axis=0)
        np.add.at(gradient, host.owners, pulls)
        return gradient

    def _solved(self, right_side: HostArray) -> HostArray:
        from scipy.linalg import cho_solve

        return cho_solve(self._factor, right_side, check_finite=False)


def _exponents(radius: float, edge: float) -> list[HostArray]:
    tightest = _TIGHTEST / max(radius + _INSIDE * edge, radius / 2) ** 2
    most_diffuse = _MOST_DIFFUSE / (radius + _OUTSIDE * edge) ** 2
    return [tightest * (most_diffuse / tightest) ** np.array(rungs) for rungs in _RUNGS]


def _check_size(points: int, functions: int) -> None:
    needed, limit = 8 * functions * (points + functions), ArraySpace().memory_bytes() / 2
    if needed > limit:
        raise InputError(
            f"A coupling with {points:,} points and {functions:,} functions needs "
            f"{needed / 1e6:,.0f} MB, more than half of the host's memory. For a solute this "
            "large, use solve_point_charges, solve_density or Medium.solve."
        )


@dataclasses.dataclass
class PotentialAtPoints(Source):
    """A host's `values`. Out of a pickle, the fit is made again when it is needed."""

    kind = "potential at points"
    values: HostArray
    fit: PointFit | None = dataclasses.field(default=None, compare=False)

    def derivatives(self, equations: Equations, charges: Array, phi_pol: Array) -> dict[str, Any]:
        """The fit's transpose."""
        return {"coupling_charges": self._fit_for(equations).charges(charges)}

    def by_centres(self, equations: Equations, charges: Array) -> HostArray:
        """The fitting functions and the points move with the spheres."""
        return self._fit_for(equations).gradient(self.values, charges)

    def _fit_for(self, equations: Equations) -> PointFit:
        self.fit = self.fit or PointFit(equations)
        return self.fit


class Coupling:
    """A medium that needs the solute's potential at a few hundred points an atom, not on its grid.

    The host's Fock term is the potential of the solution's `coupling_charges` at `points`. Its
    forces are those of these charges, held fixed and moving with their `owners`, plus those of the
    solution's `centre_gradient`.
    """

    def __init__(self, medium: Medium) -> None:
        check_type("medium", medium, Medium)
        self._medium, self._fit = medium, PointFit(medium.equations)

    @property
    def medium(self) -> Medium:
        """The medium that the coupling was made for."""
        return self._medium

    @functools.cached_property
    def points(self) -> HostArray:
        """Where `solve` takes the potential: (n, 3), in Å. Another geometry may have another n."""
        return self._fit.host.points * BOHR

    @functools.cached_property
    def owners(self) -> Any:
        """The index of the sphere that each point moves with."""
        return self._fit.host.owners.copy()

    def solve(self, potential: Any, **options: Unpack[SolveOptions]) -> Solution:
        """Solve for a solute whose potential in vacuum is known at `points`.

        Args:
            potential: that of nuclei and electrons, in hartree/e, one value a point. One that no
                solute in the cavity can have gives an `NLPBEWarning`.
            options: as for `Medium.solve`, which also lists the errors.

        Returns:
            A solution that also has the `coupling_charges`.
        """
        started, fit = time.perf_counter(), self._fit
        values = _checks.one_per_point("potential", potential, len(fit.host.points))
        coefficients = fit.coefficients(checked_size("potential", values))
        phi_sol = fit.on_grid(coefficients)
        if flaw := self._flaw(values, coefficients, phi_sol):
            warnings.warn(
                f"{flaw}, so the energy is unreliable. Check that the host took the points as "
                "ångström and in their order, and that every atom has a sphere.",
                NLPBEWarning,
                stacklevel=2,
            )
        timings = {"potential": time.perf_counter() - started}
        solution = solve_unchecked(self._medium, phi_sol, **options)
        return with_solute(solution, None, timings, PotentialAtPoints(values, fit))

    def _flaw(self, values: HostArray, coefficients: HostArray, phi_sol: Array) -> str | None:
        """Return why these values cannot be those of a solute in the cavity, if they cannot.

        Points taken for bohr give the potential of a solute 1.89 times as large and as charged,
        which the fit may explain well.
        """
        missed, size = self._fit.misfit(values, coefficients)
        if missed > max(_POOR_SHARE * size, _POOR_MISFIT):
            return f"No charges on the spheres explain {missed / size:.0%} of the potential"
        sampled, host = self._medium.equations.model.sampled, self._fit.host
        space, source = sampled.space, sampled.source(phi_sol)
        charge, escaped = map(
            space.scalar, (space.xp.sum(source), space.dot(source, sampled.share))
        )
        tails = _TAIL * float(host.exposure @ np.exp(-host.radii * BOHR / _TAIL_LENGTH))
        if abs(escaped) > max(tails, _LEAST_ESCAPED) * (1 + max(-charge, 0)):
            return f"The potential is that of a solute with {abs(escaped):.2g} e outside the cavity"
        if abs(charge - round(charge)) > 0.05 and abs(charge * BOHR - round(charge * BOHR)) < 0.01:
            return f"The potential is that of a charge of {charge:+.2f} e, a whole one times Å/bohr"
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._medium,)
