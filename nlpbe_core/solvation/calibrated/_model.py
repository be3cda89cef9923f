"""What the forms of the calibrated model share: solvents, salts, and the files of parameters.

    G = G_PB[spheres of radius d_A] + sum_A sigma_A area_A + p V + sum_A e_A,       area_A = dV/dd_A

    stern = sum_i c_i a_i / sum_i c_i,     sigma_A += sum_i c_i (t_i + s_A),     p += sum_i c_i q

A form says how d_A, sigma_A, s_A and e_A follow from the geometry. Ion i, at the concentration c_i,
comes within a_i of the cavity and adds the tension t_i. s_A is how the atom A differs from the
average in any salt. That t_i and s_A add is Schumpe's rule. q keeps the salting out of large
solutes from growing with their volume. The t_i, s_A, q and a_i of single ions were fitted in water,
and hold in no other solvent.

A parameter set is a file calibrated-N.json beside this one, and never changes once released.
"""

import abc
import copy
import dataclasses
import functools
import importlib.resources
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.medium import WATER_EPS, ExtraTerms, SphereTensions
from nlpbe_core.model import (
    BULKY_IONS,
    DEFAULT_TEMPERATURE,
    NON_METALS,
    Cavity,
    Ion,
    NamedIon,
    named_ions,
    pairing_warning,
)
from nlpbe_core.options import OPTIONS, WATER_EPS_OPTICAL, Solvent, is_liquid_water, named_solvent
from nlpbe_core.solvation._model import Electrons, Settings, SolvationModel, unnamed_ions
from nlpbe_core.units import BOHR

FITTED_AT, _COOLEST, _HOTTEST, _FAR_KELVIN = 298.15, 273.15, 373.15, 15.0
# d ln eps / dT and half its slope, fitted to the IAPWS formulation at 1 atm.
_LOG_SLOPES = -4.579e-3, -2.9e-7
# The options that every fit holds fixed. With other values its parameters mean nothing.
_OF_CAVITY = "cavity", "probe", "radii_scale", "delta", "surface_tension", "pressure"
_OF_IONS = "cation_rad", "anion_rad"
# In Å. No salt of small ions keeps them further from the cavity.
_FURTHEST_IONS = 1.5
# In Å: chloride's sphere, measured as the bulky ions are. They stay further out by their excess.
_ORDINARY_ION = 2.2
# In mol/L: twice the 5 of a 1:1 salt, and a little.
_MOST_IONS = 10.5
# An exponent below these is diffuse: def2-SVPD and 6-31+G have one, def2-QZVP has none.
_DIFFUSE = {"C": 0.075, "N": 0.1, "O": 0.1, "F": 0.115, "P": 0.066, "S": 0.07, "Cl": 0.08}
_DIFFUSE |= {"Br": 0.07, "I": 0.06}


class IonEffect(NamedTuple):
    """How far an ion stays from the cavity, in Å, and its tension in dyn/cm for each mol/L."""

    approach: float
    tension: float


class Brine(NamedTuple):
    """What a mixture of salts does to a cavity: the sums above. The fields are a stored format.

    Attributes:
        stern: in Å.
        tension: sum c_i t_i, in dyn/cm.
        pressure: the whole p, in GPa.
        concentration: sum c_i over the ions that have parameters, in mol/L.
        unknown: the names or charges of the ions that have none.
        solvent: None for water. In any other, the salt adds nothing to tension, pressure and
            concentration, and the form replaces the pressure, which is pure water's.
    """

    stern: float
    tension: float
    pressure: float
    concentration: float
    unknown: tuple[str, ...]
    solvent: Solvent | None = None


class CalibratedModel(SolvationModel):
    """A parameter set. Each form is a frozen dataclass whose fields are the keys of its files.

    Attributes:
        form: the value of "form" in those files.
        spacing: of the grid, in Å. Radii may move with the bonds, so it must not depend on them.
        fixed_options: what the fit held fixed, where that is not the option's default.
        pressure: in GPa.
        ions: by name.
        approach: in Å, for an ion that is not among those.
        salt_pressure: q, in GPa for each mol/L of any named ion.
    """

    forms: ClassVar[dict[str, type["CalibratedModel"]]] = {}
    form: ClassVar[str]
    cb_salt = "NaCl"
    fixed_options: Mapping[str, Any] = {"probe": 0.0}
    spacing: float
    pressure: float
    ions: Mapping[str, IonEffect]
    approach: float
    salt_pressure: float

    def __init_subclass__(cls) -> None:
        CalibratedModel.forms[cls.form] = cls

    @staticmethod
    def from_json(text: str) -> "CalibratedModel":
        """Return the model in the text of a file. Without a "form", that is the bonding form."""
        record = json.loads(text)
        if (form := record.pop("form", "bonding")) not in CalibratedModel.forms:
            raise InputError(f"This version of nlpbe lacks the model form {form!r}. Upgrade nlpbe.")
        record["ions"] = {name: IonEffect(**effect) for name, effect in record["ions"].items()}
        return CalibratedModel.forms[form](**record)

    def to_json(self) -> str:
        """Return the text of a file. Sets become sorted lists."""
        ions = {name: effect._asdict() for name, effect in self.ions.items()}
        form = {} if self.form == "bonding" else {"form": self.form}
        return json.dumps(form | vars(self) | {"ions": ions}, indent=1, default=sorted) + "\n"

    def serves(self, solvent: Solvent) -> bool:
        """Whether the model has parameters for this solvent. Every form has water's."""
        return str(solvent) == "water"

    def measurements(self, solvent_name: str) -> int:
        """Return how many measurements in a solvent, named as by `str`, the fit rests on."""
        return 0

    def brine(self, given: Mapping[str, Any]) -> Brine:
        """Return what the solvent and the salts in these options do to a cavity."""
        solvent = _other_solvent(given)
        fitted = {} if solvent else self.ions
        present = [(name, ion.concentration) for name, ion in _named_ions(given)]
        present += [(f"charge {ion.charge:+g}", ion.concentration) for ion in unnamed_ions(given)]
        known = [(fitted[name], c) for name, c in present if name in fitted]
        further = {name: radius - _ORDINARY_ION for name, (_, radius) in BULKY_IONS.items()}
        further |= {name: effect.approach - self.approach for name, effect in fitted.items()}
        beyond = sum(c * further[name] for name, c in present if name in further)
        return Brine(
            round(self.approach + (beyond and beyond / sum(c for _, c in present)), 9),
            sum(c * effect.tension for effect, c in known),
            self.pressure + self.salt_pressure * sum(c for _, c in known),
            sum(c for _, c in known),
            tuple(dict.fromkeys(name for name, c in present if c and name not in fitted)),
            solvent,
        )

    def presets(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        return {
            **self.fixed_options,
            "eps": lambda: _permittivity(given),
            "stern_mol": lambda: self.brine(given).stern,
        }

    def check(self, settings: Settings, given: Mapping[str, Any], is_optical: bool) -> None:
        self._check_solvent(settings, is_optical)
        for name in (*_OF_CAVITY, *_OF_IONS):
            value, is_ion = getattr(settings, name), name in _OF_IONS
            if value != self.fixed_options.get(name, OPTIONS[name].default):
                remedy = "name a salt, or give ions" if is_ion else "change single atoms with radii"
                raise InputError(
                    f"The calibrated model has its own {'ions' if is_ion else 'cavity'}, so "
                    f"{name}={value!r} does not apply. Leave it out and {remedy}, or take "
                    "model='paper'."
                )

    def _check_solvent(self, settings: Settings, is_optical: bool) -> None:
        solvent, eps = _other_solvent(vars(settings)), settings.eps
        if solvent and not self.serves(solvent):
            raise InputError(
                f"The model {self.name} is water's, and does not serve {solvent.name}. Take "
                "model='calibrated', the newest set of parameters, or model='paper'."
            )
        # PySCF sets eps to eps_optical for a vertical excitation.
        optical = solvent.eps_optical if solvent else WATER_EPS_OPTICAL
        is_optical |= eps == settings.eps_optical and abs(eps - optical) < 0.01
        if not is_optical and not (eps == solvent.eps if solvent else is_liquid_water(eps)):
            raise InputError(f"{_other_eps(solvent, eps)} With model='paper', eps alone will do.")

    def check_for_charges(self) -> None:
        raise InputError(
            "The calibrated model needs elements and an electron density, and a PQR file has "
            "neither. Give an XYZ or Molden file, or take the paper's model."
        )

    def with_salt(self, given: Mapping[str, Any], salt: str) -> dict[str, Any]:
        return {**given, "salt": salt}

    def salt_ions(self, settings: Settings) -> list[Ion]:
        # Their size is in the surface that keeps them out; a lattice would count it twice.
        return [each.ion._replace(radius=0.0) for each in _named_ions(vars(settings))]

    def atoms(
        self, symbols: Sequence[str | None], positions: HostArray, settings: Settings
    ) -> "CalibratedAtoms":
        return self.place(symbols, positions, settings.radii or {})

    @abc.abstractmethod
    def place(
        self, symbols: Sequence[str | None], positions: HostArray, overrides: Mapping[Any, float]
    ) -> "CalibratedAtoms":
        """Return this form's `CalibratedAtoms`, which explains the arguments."""

    def grid_hints(
        self, settings: Settings, cavity: Cavity, cover: HostArray, charge: float
    ) -> dict[str, Any]:
        # All salts and pure water share a grid, whose error would swamp the effect of a dilute one.
        reach = (cavity.radii_bohr * BOHR + _FURTHEST_IONS)[:, None]
        ions = [cavity.centres_bohr * BOHR + sign * reach for sign in (-1, 1)]
        hints: dict[str, Any] = {"cover": np.vstack([cover, *ions])}
        if _FURTHEST_IONS < settings.stern_mol == self.brine(vars(settings)).stern:
            # Bulky ions stop in the first cells beyond the core. That costs less than a new grid.
            hints["cavity"] = copy.copy(cavity)
            hints["cavity"].stern_bohr = 0.0
        if charge:  # the finest padding: water's own errs by 6 % of an ion's ln gamma at 1 mM
            hints["eps"] = 1.0
        has_spacing = settings.spacing or (settings.length and settings.ngrids)
        # A user's tiny sphere leaves the choice to the grid.
        if not has_spacing and all(radius >= 1.0 for radius in (settings.radii or {}).values()):
            hints["spacing"] = self.spacing
        return hints

    def describe(self, settings: Settings) -> str:
        return self.name

    def notes(self, settings: Settings, symbols: Sequence[str], is_frozen: bool) -> list[str]:
        notes = []
        if is_frozen:
            notes.append(
                "The file's density is frozen. If it is the gas phase's, the energy lacks the "
                "solute's polarisation, which the calibrated model counts on; give the geometry "
                "alone to have it."
            )
        brine = self.brine(vars(settings))
        if brine.solvent and not self.measurements(str(brine.solvent)):
            notes.append(
                f"The fit saw no measurement in {brine.solvent.name}. The model's parameters there "
                "are extrapolated from its descriptors."
            )
        if brine.unknown:
            cause = "The model has no parameters for these ions"
            if brine.solvent:
                cause = "The salting-out terms were fitted in water, and do not apply to these ions"
            notes.append(
                f"{cause}: {', '.join(brine.unknown)}. They act by electrostatics and exclusion "
                "alone."
            )
        return notes


class CalibratedAtoms(abc.ABC):
    """What a form makes of one geometry. Lengths are in Å, and tensions in dyn/cm.

    Args:
        symbols: of all atoms; None marks a ghost atom.
        positions: of the atoms that are not ghosts.
        overrides: the user's radii, by element or index.

    Attributes:
        symbols, indices: of the atoms that are not ghosts.
        bonding_at: from positions near theirs to their `Bonding`.
    """

    def __init__(
        self,
        model: CalibratedModel,
        symbols: Sequence[str | None],
        positions: HostArray,
        overrides: Mapping[Any, float],
    ) -> None:
        self.model, self.positions = model, positions
        self.given: dict[str, Any] = {"symbols": list(symbols), "overrides": dict(overrides)}
        self.indices = [index for index, symbol in enumerate(symbols) if symbol]
        self.symbols = [symbol for symbol in symbols if symbol]
        # Imported here, since the paper's model should not wait for autograd.
        from nlpbe_core.solvation.calibrated._bonding import Bonding, neighbour_table

        neighbours = neighbour_table(self.symbols, positions)
        self.bonding_at = functools.partial(Bonding, self.symbols, neighbours=neighbours)

    @property
    @abc.abstractmethod
    def radii(self) -> HostArray:
        """The radii d_A."""

    @abc.abstractmethod
    def tensions(self, brine: Brine) -> HostArray:
        """Return the tensions sigma_A, with what the salt adds."""

    @abc.abstractmethod
    def offset(self, brine: Brine) -> float:
        """Return the sum of the offsets e_A, in hartree."""

    @abc.abstractmethod
    def form_warnings(self, electrons: Electrons | None = None) -> list[str]:
        """Return a sentence for each thing about this solute that the form's fit has not seen."""

    @abc.abstractmethod
    def in_brine(self, brine: Brine) -> "CalibratedTerms":
        """Return the extra terms in a solution, with this form's chain rule."""

    def extra_terms(self, settings: Settings) -> ExtraTerms:
        return self.in_brine(self.model.brine(vars(settings)))

    def warnings(self, settings: Settings, electrons: Electrons | None = None) -> list[str]:
        warnings = self.form_warnings(electrons)
        if electrons and electrons.charge <= -0.5 and self._lacks_diffuse_functions(electrons):
            warnings.append(
                "The solute is an anion, and its basis has no diffuse functions. The calibrated "
                "model then solvates it too strongly, by several kcal/mol. Use def2-SVPD or "
                "def2-TZVPD."
            )
        if electrons and electrons.is_open and len(metals := self._metals_without_radius()) > 1:
            warnings.append(
                f"The calibrated model knows metals only as ions. Around {metals[0]} in a cluster, "
                "its small sphere lets the solvent into the electrons, which favours a high "
                "charge. Give the metal a radius of 2.5 Å or more in `radii`, or take "
                "model='paper'."
            )
        brine = self.model.brine(vars(settings))
        if abs(settings.T - FITTED_AT) > _FAR_KELVIN:
            following = "the permittivity and the ions' distribution follow"
            if brine.solvent:
                following = "the ions' distribution, and not the permittivity, follows"
            warnings.append(
                f"The calibrated model's radii and tensions are those of 25 °C. At {settings.T:g} "
                f"K only {following} the temperature, so do not take an entropy from it."
            )
        # `Medium` warns of all other ions. It gets the named ones as points, without their size.
        if named := [ion for _, ion in _named_ions(vars(settings)) if ion.concentration]:
            ions = (*named, *(settings.ions or ()))
            warnings += filter(None, [pairing_warning(ions, settings.eps, settings.T)])
        if (total := brine.concentration) > _MOST_IONS:
            warnings.append(
                f"The named ions add up to {total:g} mol/L. The calibrated model's salt effects "
                "are extrapolated beyond those of 5 mol/L of a 1:1 salt."
            )
        return warnings

    def _metals_without_radius(self) -> list[str]:
        """Return the symbol of each metal atom whose radius the user has left to the model."""
        own, atoms = self.given["overrides"], zip(self.indices, self.symbols, strict=True)
        return [s for i, s in atoms if s not in NON_METALS and s not in own and i not in own]

    def _lacks_diffuse_functions(self, electrons: Electrons) -> bool:
        if electrons.smallest_exponents is None:
            return False
        pairs = zip(self.symbols, electrons.smallest_exponents[self.indices], strict=True)
        found = [exponent < _DIFFUSE[symbol] for symbol, exponent in pairs if symbol in _DIFFUSE]
        return bool(found) and not any(found)


class CalibratedTerms(SphereTensions):
    """The tensions, pressure and offsets of atoms in a brine, which follow the geometry."""

    key = "atoms"

    def __init__(self, atoms: CalibratedAtoms, brine: Brine) -> None:
        super().__init__(atoms.tensions(brine), brine.pressure, atoms.offset(brine))
        self.atoms, self.brine = atoms, brine

    def check_replace(self, eps: float | None, has_other_ions: bool) -> None:
        bare = "For the electrostatics alone, use Medium(medium.cavity, ..., grid=medium.grid)."
        if has_other_ions:
            raise InputError(
                "The calibrated model's tensions and Stern layer follow the ions' names, which an "
                "Electrolyte lacks. Call calibrated_medium again, with salt, temperature and "
                f"grid=medium.grid. {bare}"
            )
        if eps is not None and (self.brine.solvent or not is_liquid_water(eps)):
            raise InputError(f"{_other_eps(self.brine.solvent, eps)} {bare}")

    def to_record(self) -> dict[str, Any]:
        # The model's whole file, which names its form.
        geometry = {"positions": self.atoms.positions, "numbers": self.atoms.model.to_json()}
        # The descriptors too, since a name's could be mended in a later release.
        solvent = {"solvent": self.brine.solvent and dataclasses.asdict(self.brine.solvent)}
        return {"atoms": self.atoms.given | geometry, "brine": self.brine._asdict() | solvent}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> ExtraTerms:
        given = record["atoms"]
        model = CalibratedModel.from_json(given["numbers"])
        atoms = model.place(given["symbols"], given["positions"], given["overrides"])
        brine = dict(record["brine"])
        if brine.get("solvent"):
            brine["solvent"] = Solvent(**brine["solvent"])
        return atoms.in_brine(Brine(**brine))


@functools.cache
def parameter_set_names() -> tuple[str, ...]:
    """Return the names of the parameter sets that have a file here, the newest last."""
    files = (file.name for file in importlib.resources.files(__package__).iterdir())
    found = filter(None, (re.fullmatch(r"calibrated-(\d+)\.json", name) for name in files))
    return tuple(f"calibrated-{number}" for number in sorted(int(match[1]) for match in found))


@functools.cache
def parameter_set(name: str) -> CalibratedModel:
    """Return the model in the file of that name."""
    file = importlib.resources.files(__package__) / f"{name}.json"
    return CalibratedModel.from_json(file.read_text("utf-8"))


def _named_ions(given: Mapping[str, Any]) -> list[NamedIon]:
    if given.get("salt") is not None:
        return named_ions(given["salt"])
    return named_ions(f"NaCl:{_checks.number('cb', given.get('cb', 0.0), at_least=0)!r}")


def _other_solvent(given: Mapping[str, Any]) -> Solvent | None:
    """Return the solvent that the options name, unless it is water."""
    if given.get("solvent") is None or str(solvent := named_solvent(given["solvent"])) == "water":
        return None
    return solvent


def _permittivity(given: Mapping[str, Any]) -> float:
    """Return liquid water's at the given temperature, or another solvent's own."""
    if solvent := _other_solvent(given):
        return solvent.eps
    temperature = _checks.number("T", given.get("T", DEFAULT_TEMPERATURE), unit="K")
    if not _COOLEST - 0.2 <= temperature <= _HOTTEST + 0.2:
        raise InputError(
            f"The calibrated model is of liquid water, from {_COOLEST} to {_HOTTEST} K, and T is "
            f"{temperature:g}. Give T in kelvin, or take model='paper' with your own eps."
        )
    rise = temperature - FITTED_AT
    return WATER_EPS * math.exp(rise * (_LOG_SLOPES[0] + rise * _LOG_SLOPES[1]))


def _other_eps(solvent: Solvent | None, eps: float) -> str:
    """Return why a permittivity cannot be set apart from its solvent, and what to do."""
    whose = f"{solvent.name}'s eps is {solvent.eps:g}" if solvent else "water's eps is 55 to 88"
    return (
        f"The calibrated model's parameters follow the solvent, and {whose}, not {eps:g}. For "
        f"another liquid, set solvent to its name, or to a nlpbe_core.Solvent with eps={eps:g} and "
        "its other descriptors."
    )
