"""A medium from elements and coordinates alone, for hosts and files that have no basis set."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core._settings import Settings
from nlpbe_core.backend import Backend
from nlpbe_core.errors import InputError, NLPBEWarning
from nlpbe_core.grid import DEFAULT_MARGIN, Grid
from nlpbe_core.medium import Medium
from nlpbe_core.model import ATOMIC_NUMBERS, DEFAULT_TEMPERATURE, SYMBOLS, Atoms

# In Å; half the shortest bond.
_CLOSEST = 0.37


def calibrated_medium(
    elements: Sequence[str | int],
    positions: Any,
    *,
    salt: str | None = None,
    temperature: float = DEFAULT_TEMPERATURE,
    radii: Mapping[str | int, float] | None = None,
    model: str = "calibrated",
    spacing: float | None = None,
    margin: float = DEFAULT_MARGIN,
    grid: Grid | None = None,
    backend: str | Backend = "cpu",
) -> Medium:
    """Water around a molecule, with the radii and tensions that its bonding gives.

    A solution's energy has the model's other terms too, and its `centre_gradient` follows the
    radii and tensions as the atoms move. The model was fitted to electron densities; point charges
    need not give its accuracy.

    Args:
        elements: symbols or atomic numbers, hydrogens included.
        positions: (n, 3), in Å.
        salt: by formula, as in "NaCl:0.15".
        temperature: in kelvin.
        radii: one's own, in Å, by element or index.
        model: "calibrated" is the newest set of parameters. Name one, as "calibrated-1", to
            keep it.
        spacing, margin: as for `Grid.around`; or give a `grid`, such as an earlier medium's.
    """
    positions = _checks.positions("positions", positions)
    symbols = _symbols(elements, len(positions))
    options = {"model": model, "salt": salt, "T": temperature, "radii": radii}
    settings = Settings.from_options(
        options | {"spacing": spacing, "margin": margin, "backend": backend}
    )
    if settings.parameters is None:
        raise InputError("The paper's model has no parameters to find. Use Cavity and Medium.")
    _check_apart(positions)
    # The solute is not known yet, so the grid is the one that serves an ion.
    medium, doubts = medium_around(settings, symbols, positions, positions, grid=grid, charge=1.0)
    for doubt in doubts:
        warnings.warn(doubt, NLPBEWarning, stacklevel=2)
    return medium


def medium_around(
    settings: Settings,
    symbols: Sequence[str],
    positions: HostArray,
    cover: HostArray,
    *,
    max_memory: float | None = None,
    grid: Grid | None = None,
    charge: float,
) -> tuple[Medium, list[str]]:
    """`Settings.medium` for atoms, in either model, and what the model doubts about them."""
    if settings.parameters is None:
        cavity = settings.spheres(positions, settings.atomic_radii(symbols))
        return settings.medium(cavity, cover, max_memory, grid, charge), []
    atoms = Atoms(settings.parameters, symbols, positions, settings.radii or {})
    cavity = settings.spheres(positions, atoms.radii.tolist())
    medium = settings.medium(cavity, cover, max_memory, grid, charge)
    medium.inner = medium.inner.with_atoms(atoms, settings.brine())
    return medium, atoms.doubts


def _symbols(elements: Any, count: int) -> list[str]:
    if isinstance(elements, str) or not hasattr(elements, "__len__") or len(elements) != count:
        raise InputError(
            f"elements must be a list of {count} symbols or atomic numbers, one a position."
        )
    symbols = []
    for element in elements.tolist() if hasattr(elements, "tolist") else elements:
        if not isinstance(element, str):
            number = _checks.whole_number("An atomic number", element, at_least=1)
            element = SYMBOLS[number - 1] if number <= len(SYMBOLS) else str(number)
        if (symbol := element.strip().capitalize()) not in ATOMIC_NUMBERS:
            raise InputError(f"{element!r} is no element. Give symbols, and leave ghost atoms out.")
        symbols.append(symbol)
    return symbols


def _check_apart(positions: Any) -> None:
    """The bonding is read from distances, so a wrong unit would pass for another molecule."""
    from scipy.spatial import KDTree

    distances = KDTree(positions).query(positions, k=[2])[0][:, 0]
    if distances.min() < _CLOSEST:
        raise InputError(
            f"Atom {distances.argmin()} is {distances.min():.2g} Å from another. Check that "
            "positions are in ångström, and that no atom is listed twice."
        )
