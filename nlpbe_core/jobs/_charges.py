"""The energy of the point charges of a PQR file. It needs no PySCF."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from nlpbe_core._settings import Settings
from nlpbe_core.errors import InputError
from nlpbe_core.grid import near_wall_warning
from nlpbe_core.io import PointCharges
from nlpbe_core.jobs._outcome import Outcome, Progress
from nlpbe_core.medium import Medium, Solution
from nlpbe_core.solutes import solve_point_charges


class _Solve(NamedTuple):
    settings: Settings
    medium: Medium
    solution: Solution


class ChargesJob:
    """The spheres have the file's radii, scaled and with the probe added like any others."""

    def __init__(self, atoms: PointCharges, max_memory: float | None) -> None:
        self._atoms, self._max_memory = atoms, max_memory
        self._last: _Solve | None = None

    def solve(self, options: Mapping[str, Any], show: Progress) -> Outcome:
        """The cavity and the last potential are kept where they still hold."""
        atoms, settings = self._atoms, Settings.from_options(options)
        if settings.parameters:
            raise InputError(
                "The calibrated model needs elements and an electron density, and a PQR file has "
                "neither. Give an XYZ or Molden file, or take the paper's model."
            )
        medium = self._medium(settings)
        show(f"Point charges: {len(atoms.charges)} atoms")
        solution = solve_point_charges(
            medium,
            atoms.coordinates,
            atoms.charges,
            guess=self._last.solution if self._last else None,
            solver_tol=settings.solver_tol,
            solver_max_steps=settings.solver_max_steps,
        )
        charge = round(float(atoms.charges.sum()), 9) + 0.0
        doubt = near_wall_warning(medium.grid, medium.eps, charge)
        self._last = _Solve(settings, medium, solution)
        return Outcome(settings, solution, atoms, charge, (doubt,) if doubt else ())

    def _medium(self, settings: Settings) -> Medium:
        last = self._last
        if last and last.settings.geometry_key() == settings.geometry_key():
            return last.medium.replace(eps=settings.eps, electrolyte=settings.electrolyte())
        radii = self._atoms.radii.copy()
        for atom, radius in (settings.radii or {}).items():
            if not isinstance(atom, int) or atom >= len(radii):
                raise InputError(
                    f"radii names {atom!r}, but a PQR file has no elements, only atoms numbered "
                    f"0 to {len(radii) - 1}. Give those numbers, or edit the file's radii."
                )
            radii[atom] = radius
        # Force fields give a radius of 0 to a hydrogen that lies in its neighbour's sphere.
        if not (has_sphere := radii > 0).any():
            raise InputError("All radii are 0, so there is no cavity. Check the last column.")
        cavity = settings.spheres(self._atoms.coordinates[has_sphere], radii[has_sphere].tolist())
        return settings.medium(cavity, max_memory=self._max_memory)
