"""The interface for hosts that can give their potential at points, as PCM asks them to."""

import dataclasses
import functools
import time
import warnings
from typing import Any, Unpack

from nlpbe_core import _checks
from nlpbe_core._arrays import Array, HostArray
from nlpbe_core.errors import NLPBEWarning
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
from nlpbe_core.solutes._point_charges import checked_size
from nlpbe_core.solutes._point_fit import PointFit
from nlpbe_core.units import BOHR

# A molecule's potential is fitted far better than to this share of it, or to this in hartree/e.
_POOR_SHARE, _POOR_MISFIT = 0.1, 1e-3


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
        self._medium, self._fit = medium, PointFit(medium.inner)

    @property
    def medium(self) -> Medium:
        """The one that it was made for."""
        return self._medium

    @functools.cached_property
    def points(self) -> HostArray:
        """Where `solve` takes the potential: (n, 3), in Å. Another geometry may have another n."""
        return self._fit.host.points * BOHR

    @functools.cached_property
    def owners(self) -> Any:
        """For each point, the index of the sphere that it moves with."""
        return self._fit.host.owners.copy()

    def solve(self, potential: Any, **options: Unpack[SolveOptions]) -> Solution:
        """`Medium.solve` for the `potential` of nuclei and electrons at `points`, in hartree/e."""
        started, fit = time.perf_counter(), self._fit
        values = _checks.one_per_point("potential", potential, len(fit.host.points))
        coefficients = fit.coefficients(checked_size("potential", values))
        missed, size = fit.misfit(values, coefficients)
        if missed > max(_POOR_SHARE * size, _POOR_MISFIT):
            warnings.warn(
                f"No charges on the spheres explain {missed / size:.0%} of the potential, so the "
                "energy is unreliable. Check that the host took the points as ångström and in "
                "their order, and that every atom has a sphere.",
                NLPBEWarning,
                stacklevel=2,
            )
        phi_sol = fit.on_grid(coefficients)
        timings = {"potential": time.perf_counter() - started}
        solution = solve_unchecked(self._medium, phi_sol, **options)
        return with_solute(solution, None, timings, PotentialAtPoints(values, fit))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._medium,)
