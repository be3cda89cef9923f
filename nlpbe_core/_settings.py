"""The options of a solvent: their defaults, their checks and the model that they describe.

`NLPBE`'s attributes and the command line's flags both come from the table here.
"""

import copy
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._presets import (
    CAVITIES,
    CAVITY_RADII,
    brine_of,
    check_calibrated,
    check_molecular,
    check_soft_sphere,
    default_spacing,
    ions_of,
    ions_reach,
    preset_value,
    salt_of,
)
from nlpbe_core._solvents import named_solvent
from nlpbe_core.backend import Backend, get_backend
from nlpbe_core.errors import InputError
from nlpbe_core.grid import DEFAULT_MARGIN, Grid, checked_layout, padding_for
from nlpbe_core.medium import (
    DEFAULT_MAX_STEPS,
    MAX_EPS,
    PRECONDITIONERS,
    SOLVERS,
    WATER_EPS,
    Medium,
    check_memory,
    memory_needed,
)
from nlpbe_core.model import (
    DEFAULT_DELTA,
    DEFAULT_ION_RADIUS,
    DEFAULT_STERN,
    DEFAULT_TEMPERATURE,
    MODELS,
    PAPER,
    Brine,
    Cavity,
    Electrolyte,
    Ion,
    MolecularSurface,
    Parameters,
    atomic_radii,
    checked_ions,
    checked_overrides,
    model_name,
    named_ions,
    parameters_named,
)
from nlpbe_core.solutes import POTENTIALS

# PySCF treats max_memory as advice, and people set it low to force direct algorithms. A grid
# smaller than this is therefore never refused on its account.
_ALWAYS_ALLOWED_MB = 500

WATER_EPS_OPTICAL = 1.78


class UnknownOptionError(InputError, TypeError):
    """A misspelt option. Python raises TypeError for an unknown keyword, so this is one too."""


def _option(default: Any, meaning: str, check: Callable[[str, Any], Any], **flag: Any) -> Any:
    """A field. `flag` holds what argparse needs to know beyond the name and the meaning."""
    metadata = {"meaning": meaning, "check": check, "flag": flag}
    return dataclasses.field(default=default, metadata=metadata)


def _number(default: float | None, meaning: str, unit: str = "", **bounds: Any) -> Any:
    check = functools.partial(_checks.number, unit=unit, **bounds)
    return _option(default, meaning, check, type=float, metavar=unit or "X")


def _count(default: int | None, meaning: str) -> Any:
    check = functools.partial(_checks.whole_number, at_least=1)
    return _option(default, meaning, check, type=int, metavar="N")


def _choice(default: str | None, meaning: str, *known: str) -> Any:
    check = functools.partial(_checks.choice, known=known)
    return _option(default, meaning, check, metavar="|".join(known))


def _is_liquid_water(eps: float) -> bool:
    return 55 <= eps <= 88


def _checked_backend(_: str, backend: str | Backend) -> Backend:
    return get_backend(backend)


def _checked_salt(_: str, salt: Any) -> str:
    named_ions(salt)
    return salt.strip()


def _checked_auxbasis(name: str, basis: Any) -> Any:
    if not isinstance(basis, str | dict | list | tuple) or not basis:
        raise InputError(f"{name} must be a basis as PySCF takes it, or None, not {basis!r}.")
    return copy.deepcopy(basis)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Checked values of all options, in the interface's units. None means automatic."""

    model: str | Parameters = _option(
        PAPER,
        "the paper's model, or the one that is calibrated against experiment in water",
        lambda _, model: model_name(model),
        metavar="|".join(MODELS),
    )
    cb: float = _number(0.0, "concentration of a 1:1 salt", "mol/L", at_least=0, at_most=1e3)
    salt: str | None = _option(
        None,
        "salts by formula, as in MgCl2:0.1; commas join a mixture; or seawater, or PBS",
        _checked_salt,
        metavar="FORMULA:mol/L",
    )
    cation_rad: float = _number(
        DEFAULT_ION_RADIUS, "radius of its cation", "Å", at_least=0, at_most=1e3
    )
    anion_rad: float = _number(
        DEFAULT_ION_RADIUS, "radius of its anion", "Å", at_least=0, at_most=1e3
    )
    ions: tuple[Ion, ...] | None = _option(
        None, "any neutral mixture of ions, in place of cb", lambda _, ions: checked_ions(ions)
    )
    linear: bool = _option(False, "use the linearised equation", _checks.flag, action="store_true")
    eps: float = _number(WATER_EPS, "bulk permittivity", at_least=1, at_most=MAX_EPS)
    eps_optical: float | None = _number(
        None, "permittivity that a vertical excitation feels", at_least=1, at_most=MAX_EPS
    )
    eps_solute: float = _number(
        1.0, "permittivity inside the cavity, for point charges", at_least=1, at_most=MAX_EPS
    )
    solvent: str | None = _option(
        None,
        "a solvent by name, which sets eps and eps_optical",
        lambda _, name: named_solvent(name).name,
        metavar="NAME",
    )
    T: float = _number(DEFAULT_TEMPERATURE, "temperature", "K", at_least=1)

    cavity: str = _choice("sas", "kind of cavity; molecular is for point charges", *CAVITIES)
    probe: float = _number(1.4, "probe radius, added to each atom's", "Å", at_least=0)
    radii_scale: float = _number(1.0, "factor on the atomic radii", above=0)
    radii: dict[str | int, float] | None = _option(
        None, "atomic radii by element or index", lambda _, radii: checked_overrides(radii)
    )
    delta: float = _number(DEFAULT_DELTA, "width of the cavity's edge", "Å", above=0)
    stern_mol: float = _number(DEFAULT_STERN, "thickness of the Stern layer", "Å", at_least=0)
    surface_tension: float = _number(0.0, "weight of the cavity's area", "dyn/cm")
    pressure: float = _number(0.0, "weight of the cavity's volume", "GPa")

    spacing: float | None = _number(None, "grid spacing", "Å", above=0)
    margin: float = _number(DEFAULT_MARGIN, "room around the solute in the grid", "Å", at_least=0)
    length: float | None = _number(None, "edge of a cubic box", "Å", above=0)
    ngrids: int | None = _count(None, "points along each edge of a cubic box")
    boundary: str | None = _choice(None, "open space, or a grounded box", "open", "dirichlet")

    solver: str = _choice(SOLVERS[0], "non-linear solver", *SOLVERS)
    preconditioner: str | None = _choice(None, "its preconditioner", *PRECONDITIONERS)
    solver_tol: float | None = _number(None, "residual at which the solver stops", above=0)
    solver_max_steps: int = _count(DEFAULT_MAX_STEPS, "most steps that the solver may take")
    potential: str = _choice("df", "how the solute's potential is computed", *POTENTIALS)
    auxbasis: Any = _option(None, "fitting set for it", _checked_auxbasis, metavar="NAME")
    backend: Backend = _option("cpu", "where the work is done", _checked_backend, metavar="NAME")

    @classmethod
    def from_options(cls, given: Mapping[str, Any], is_optical: bool = False) -> Self:
        """Check the options that a user gave, and fill in the rest.

        If `is_optical`, they describe the electrons of a solvent that has passed its checks.
        """
        for name in given:
            check_option_name(name)
        values: dict[str, Any] = {}
        for name, field in OPTIONS.items():
            value = option_value(name, given)
            automatic = value is None and field.default is None
            values[name] = None if automatic else field.metadata["check"](name, value)
        settings = cls(**values)
        # PySCF sets eps to eps_optical for a vertical excitation; the solvent is still the same.
        looks_optical = settings.eps == settings.eps_optical and settings.solvent in (None, "water")
        if settings.parameters:
            is_water = settings.is_water() and _is_liquid_water(settings.eps)
            is_water |= looks_optical and abs(settings.eps - WATER_EPS_OPTICAL) < 0.01
            check_calibrated(values, is_water or is_optical)
        elif settings.cavity == "soft-sphere" and not settings.is_water() and not looks_optical:
            check_soft_sphere(given)
        elif settings.cavity == "molecular":
            check_molecular(values)
        return settings

    def __post_init__(self) -> None:
        if self.ions is not None and self.cb:
            raise InputError(
                f"Both cb={self.cb:g} and ions are set. Put every species into ions and set cb=0, "
                "or set ions=None."
            )
        if self.salt is not None and self.cb:
            raise InputError(
                f"Both cb={self.cb:g} and salt are set. A salt may be a mixture, as in "
                "'NaCl:0.1,MgCl2:0.01': put all into it and set cb=0, or set salt=None."
            )
        has_species = self.ions is not None or self.salt is not None
        if has_species and {self.cation_rad, self.anion_rad} != {DEFAULT_ION_RADIUS}:
            raise InputError(
                "cation_rad and anion_rad are those of cb's salt, and do not apply to ions or a "
                "named salt. Give each species its radius in ions."
            )
        checked_layout(self.spacing, self.length, self.ngrids, self.boundary)
        self.electrolyte()

    def is_water(self) -> bool:
        """Whether the solvent is water, at any temperature at which that is a liquid."""
        return self.solvent == "water" if self.solvent else _is_liquid_water(self.eps)

    @property
    def parameters(self) -> Parameters | None:
        """Those of the calibrated model, if it is chosen."""
        return parameters_named(self.model)

    def brine(self) -> Brine:
        """What the salt does to the calibrated model's cavity."""
        assert self.parameters is not None
        return brine_of(self.parameters, vars(self))

    def electrolyte(self) -> Electrolyte:
        """The ions."""
        ions = list(self.ions or ())
        if self.parameters:
            # Their size is in the surface that keeps them out; a lattice would count it twice.
            ions += [each.ion._replace(radius=0.0) for each in salt_of(vars(self))]
        elif self.salt is not None:
            ions += [each.ion for each in named_ions(self.salt)]
        else:
            ions += [Ion(1, self.cb, self.cation_rad), Ion(-1, self.cb, self.anion_rad)]
        return Electrolyte(ions, temperature=self.T, linear=self.linear)

    def atomic_radii(self, symbols: Sequence[str | None]) -> list[float]:
        """The radii of the atoms that are not ghosts, before scale and probe."""
        return atomic_radii(symbols, self.radii or {}, CAVITY_RADII[self.cavity])

    def spheres(self, centres: Any, atomic_radii: Sequence[float]) -> Cavity:
        """The cavity around atoms of the given radii, all in ångström."""
        radii = [self.radii_scale * radius + self.probe for radius in atomic_radii]
        return Cavity(centres, radii, delta=self.delta, stern=self.stern_mol)

    def medium(
        self,
        cavity: Cavity | MolecularSurface,
        cover: Any = None,
        max_memory: float | None = None,
        grid: Grid | None = None,
        charge: float = 0.0,
    ) -> Medium:
        """The medium around `cavity`, on a grid that needs at most `max_memory` MB."""
        spacing = self.spacing
        if not spacing and not (self.length and self.ngrids):
            spacing = default_spacing(self.parameters, self.radii or {})
        if self.parameters and isinstance(cavity, Cavity):
            cover = np.vstack([cover, ions_reach(cavity)])
        grid = grid or Grid.around(
            cavity,
            spacing=spacing,
            margin=self.margin,
            length=self.length,
            ngrids=self.ngrids,
            boundary=self.boundary,
            cover=cover,
            # The finest padding: water's own errs by 6 % of an ion's ln gamma at 1 mM.
            eps=1.0 if self.parameters and charge else self.eps,
        )
        if max_memory is not None:
            limit = 1e6 * max(max_memory, _ALWAYS_ALLOWED_MB)
            check_memory(grid, self.memory_needed(grid), limit, "max_memory allows")
        return Medium(
            cavity,
            self.electrolyte(),
            eps=self.eps,
            eps_solute=self.eps_solute,
            surface_tension=self.surface_tension,
            pressure=self.pressure,
            grid=grid,
            solver=self.solver,
            preconditioner=self.preconditioner,
            backend=self.backend,
        )

    def memory_needed(self, grid: Grid) -> int:
        """The bytes of the host's memory that the chosen solver takes on `grid`."""
        needed = memory_needed(grid, self.solver, self.preconditioner)
        if self.backend.fields_on_host:
            return needed
        # Only multigrid is set up here. `Medium` holds the fields against the device's memory.
        return needed - memory_needed(grid, self.solver, "spectral")

    def geometry_key(self) -> tuple[Any, ...]:
        """Settings with equal keys differ only in what `Medium.replace` or a solve can change."""
        free = {"cb", "cation_rad", "anion_rad", "salt", "ions", "linear", "eps", "T"}
        free |= {"eps_optical", "solvent"}
        free |= {"solver_tol", "solver_max_steps", "potential", "auxbasis"}
        return padding_for(self.eps), *(getattr(self, name) for name in OPTIONS if name not in free)


OPTIONS = {field.name: field for field in dataclasses.fields(Settings)}


def option_value(name: str, given: Mapping[str, Any]) -> Any:
    """The value that the user gave, else that of the solvent, cavity or model, else the default."""
    return given[name] if name in given else preset_value(name, given, OPTIONS[name].default)


def with_salt(options: Mapping[str, Any], salt: str, prefix: str = "") -> dict[str, Any]:
    """The solvent's `options` with `salt` added. `prefix` marks names as flags."""
    if options.get("cb"):
        raise InputError(f"Give either {prefix}cb or {prefix}salt. A salt may be a mixture.")
    if parameters_named(options.get("model", PAPER)):
        return {**options, "salt": salt}
    # The paper's model makes nothing of the names, and its reports list the ions.
    ions = [each.ion for each in named_ions(salt)]
    return {**options, "ions": [*ions_of(options), *ions]}


def check_option_name(name: str, also_known: Sequence[str] = ()) -> None:
    """Refuse a misspelt option, which would otherwise be ignored."""
    if name not in OPTIONS and name not in also_known:
        raise UnknownOptionError(
            f"Unknown option {name!r}.{_checks.suggestion(name, [*OPTIONS, *also_known])} "
            f"The options are: {', '.join(OPTIONS)}."
        )
