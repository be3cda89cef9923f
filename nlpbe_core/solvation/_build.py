"""The way from atoms and settings to a `Medium`, for every model and every kind of solute."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core.backend import Backend
from nlpbe_core.errors import InputError, NLPBEWarning
from nlpbe_core.grid import DEFAULT_MARGIN, Grid, following
from nlpbe_core.medium import Medium, check_memory, memory_needed, with_extra_terms
from nlpbe_core.model import ATOMIC_NUMBERS, DEFAULT_TEMPERATURE, SYMBOLS, Cavity, MolecularSurface
from nlpbe_core.options import Solvent
from nlpbe_core.solvation._choice import checked_settings
from nlpbe_core.solvation._model import ModelAtoms, Settings
from nlpbe_core.solvation.calibrated import CalibratedModel

# In Å; half the shortest bond.
_CLOSEST = 0.37
# PySCF treats max_memory as advice, and people set it low to force direct algorithms. A grid
# smaller than this is therefore never refused on its account.
_ALWAYS_ALLOWED_MB = 500


def build_medium(
    settings: Settings,
    symbols: Sequence[str | None],
    positions: HostArray,
    *,
    cover: HostArray,
    charge: float | None,
    max_memory: float | None = None,
    grid: Grid | None = None,
    made_for: Cavity | None = None,
) -> tuple[Medium, ModelAtoms]:
    """Return the medium that the settings' model makes around atoms, and its view of the atoms.

    Args:
        symbols: of all atoms; None marks a ghost atom.
        positions: (n, 3), in Å, of the atoms that are not ghosts.
        cover: points, in Å, that a new grid's core must hold.
        charge: the solute's, in e; None for one grid that serves any charge in any salt.
        max_memory: the MB that the grid may take.
        grid: one to use in place of a new one.
        made_for: the cavity that `grid` was made for, if it should move with the atoms.
    """
    atoms = settings.model.atoms(symbols, positions, settings)
    cavity = spheres_of(settings, positions, atoms.radii)
    if grid is None:
        names = "spacing", "margin", "length", "ngrids", "boundary", "eps"
        layout = {name: getattr(settings, name) for name in names}
        layout |= {"cavity": cavity, "cover": cover}
        if charge is None:  # the finest padding, for what a dilute salt adds to the capacitance
            layout["eps"], charge = 1.0, 1.0
        hints = settings.model.grid_hints(settings, cavity, cover, charge)
        grid = Grid.around(**layout | hints)
    elif made_for:
        grid = following(grid, made_for, cavity)
    medium = medium_around(settings, cavity, grid, max_memory)
    return with_extra_terms(medium, atoms.extra_terms(settings)), atoms


def update_medium(medium: Medium, atoms: ModelAtoms, settings: Settings) -> Medium:
    """Return `build_medium`'s medium for other settings that have the same `geometry_key`."""
    bare = with_extra_terms(medium, None)
    bare = bare.replace(eps=settings.eps, electrolyte=settings.electrolyte())
    return with_extra_terms(bare, atoms.extra_terms(settings))


def spheres_of(settings: Settings, centres: HostArray, atomic_radii: HostArray) -> Cavity:
    """Return the cavity around atoms of the given radii, all in ångström."""
    radii = settings.radii_scale * atomic_radii + settings.probe
    return Cavity(centres, radii, delta=settings.delta, stern=settings.stern_mol)


def medium_around(
    settings: Settings, cavity: Cavity | MolecularSurface, grid: Grid, max_memory: float | None
) -> Medium:
    """Return the medium around a finished cavity, unless it needs more than `max_memory` MB."""
    if max_memory is not None:
        limit = 1e6 * max(max_memory, _ALWAYS_ALLOWED_MB)
        check_memory(grid, host_memory_needed(settings, grid), limit, "max_memory allows")
    names = "eps", "eps_solute", "surface_tension", "pressure", "solver", "preconditioner"
    options = {name: getattr(settings, name) for name in names}
    options |= {"grid": grid, "backend": settings.backend}
    if settings.eps != settings.eps_optical or not isinstance(cavity, Cavity):
        return Medium(cavity, settings.electrolyte(), **options)
    # PySCF's copy for a vertical excitation keeps the ions, which must not be warned of as paired.
    medium = Medium(cavity, **options)
    medium.equations = medium.equations.replace(settings.eps, settings.electrolyte())
    return medium


def host_memory_needed(settings: Settings, grid: Grid) -> int:
    """Return the bytes of the host's memory that the chosen solver takes on `grid`."""
    needed = memory_needed(grid, settings.solver, settings.preconditioner)
    if settings.backend.fields_on_host:
        return needed
    # Only multigrid is set up here. `Medium` holds the fields against the device's memory.
    return needed - memory_needed(grid, settings.solver, "spectral")


def calibrated_medium(
    elements: Sequence[str | int],
    positions: Any,
    *,
    solvent: str | Solvent | None = None,
    salt: str | None = None,
    temperature: float = DEFAULT_TEMPERATURE,
    radii: Mapping[str | int, float] | None = None,
    model: str = "calibrated",
    spacing: float | None = None,
    margin: float = DEFAULT_MARGIN,
    grid: Grid | None = None,
    backend: str | Backend = "cpu",
) -> Medium:
    """Build the calibrated model's `Medium` for a molecule in a solvent.

    A solution's energy has the model's other terms too, and its `centre_gradient` follows the
    radii and tensions as the atoms move. The model was fitted to electron densities; point charges
    need not give its accuracy.

    Args:
        elements: symbols or atomic numbers, hydrogens included.
        positions: (n, 3), in Å.
        solvent: a name or a `Solvent`; by default water.
        salt: by formula, as in "NaCl:0.15".
        temperature: in kelvin.
        radii: one's own, in Å, by element or index.
        model: "calibrated" is the newest set of parameters. Name one, as "calibrated-1", to
            keep it.
        spacing, margin: as for `Grid.around`; or give a `grid`, such as an earlier medium's.
        backend: a registered name or a `Backend`.

    Returns:
        The medium, for `solve_density`, `Coupling` or `solve_point_charges`.

    Raises:
        InputError: for an unknown element, solvent, salt or model, for atoms that overlap, for a
            solvent that the model does not serve, or for a temperature at which water is no
            liquid. What the fit never saw gives an `NLPBEWarning`.
    """
    positions = _checks.positions("positions", positions)
    symbols = _symbols(elements, len(positions))
    options: dict[str, Any] = {"model": model, "salt": salt, "T": temperature, "radii": radii}
    options |= {"solvent": solvent, "spacing": spacing, "margin": margin, "backend": backend}
    settings = checked_settings(options)
    if not isinstance(settings.model, CalibratedModel):
        raise InputError("The paper's model has no parameters to find. Use Cavity and Medium.")
    _check_apart(positions)
    # The solute is not known yet, so the grid is the one that serves an ion.
    medium, atoms = build_medium(settings, symbols, positions, cover=positions, charge=1, grid=grid)
    for warning in atoms.warnings(settings):
        warnings.warn(warning, NLPBEWarning, stacklevel=2)
    return medium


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
    """Refuse overlapping atoms: a wrong unit would pass for a molecule with other bonds."""
    from scipy.spatial import KDTree

    distances = KDTree(positions).query(positions, k=[2])[0][:, 0]
    if distances.min() < _CLOSEST:
        raise InputError(
            f"Atom {distances.argmin()} is {distances.min():.2g} Å from another. Check that "
            "positions are in ångström, and that no atom is listed twice."
        )
