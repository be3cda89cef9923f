"""A table whose rows for a large PQR file came from the grid of small molecules goes on with that.

Such rows differ from those on the grid for point charges by up to 0.5 %, which would swamp the
effect of a salt. The settings of the latter say which grid they had.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from nlpbe_core._settings import Settings
from nlpbe_core.errors import InputError
from nlpbe_core.grid import resolving_spacing
from nlpbe_core.io import PointCharges
from nlpbe_core.jobs._charges import cavity_of, has_wide_grid
from nlpbe_core.jobs.scan._solutes import Solute
from nlpbe_core.model import Cavity
from nlpbe_core.units import BOHR

_MARK = {"grid": "for charges"}


def with_grid_marked(
    solute: Solute, earlier: str | None, solutions: Iterable[Mapping[str, Any]]
) -> Solute:
    """As the `earlier` settings of its rows have it, or else if any of the `solutions` needs it."""
    if not isinstance(solute.early, PointCharges):
        return solute
    marked = solute._replace(settings=json.dumps(json.loads(solute.settings) | _MARK))
    if earlier is not None:
        return marked if earlier.lower() == marked.settings.lower() else solute
    return marked if any(_former_spacing(solute.early, each) for each in solutions) else solute


def on_its_grid(solute: Solute, options: dict[str, Any]) -> dict[str, Any]:
    """The `options` of one of its rows, with the former spacing unless it is marked."""
    if not isinstance(solute.early, PointCharges) or "grid" in json.loads(solute.settings):
        return options
    spacing = _former_spacing(solute.early, options)
    return options | {"spacing": spacing} if spacing else options


def _former_spacing(atoms: PointCharges, options: Mapping[str, Any]) -> float | None:
    """None where the two grids are the same."""
    settings = Settings.from_options(options)
    try:
        cavity = cavity_of(atoms, settings)
    except InputError:  # the row will say so
        return None
    if not isinstance(cavity, Cavity) or not has_wide_grid(cavity, settings):
        return None
    return resolving_spacing(cavity) * BOHR
