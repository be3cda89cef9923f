"""How a job computes its free energies: the solution, the level of theory and the effort."""

import dataclasses
import functools
import importlib.util
import math
from collections.abc import Mapping
from typing import Any, Self

from nlpbe_core import _checks
from nlpbe_core.errors import BackendError, InputError
from nlpbe_core.io import Request, has_xtb
from nlpbe_core.jobs._chemistry import CHEMISTRY, Chemistry, check_can_optimize
from nlpbe_core.jobs._salt_effect import SALT_OPTIONS, without_salt
from nlpbe_core.model import DEFAULT_TEMPERATURE
from nlpbe_core.options import OPTIONS, Role, named_solvent, options_with
from nlpbe_core.solvation import Settings, checked_settings, lasting_model
from nlpbe_core.units import HARTREE_PER_KELVIN

MOST_CONFORMERS = 50

# xTB's solvents, by their permittivities. Ours takes the nearest one of its kind.
_PROTIC = {"water": 78.4, "methanol": 32.6, "octanol": 9.9}
_APROTIC = {"dmso": 46.8, "acetonitrile": 35.7, "acetone": 20.5, "ch2cl2": 8.9, "thf": 7.4}
_APROTIC |= {"chcl3": 4.7, "toluene": 2.4, "hexane": 1.9}
_PROTIC_ACIDITY = 0.2


@dataclasses.dataclass(frozen=True)
class Method:
    """A job's checked keywords.

    Attributes:
        options: those of `NLPBE`, with a model's lasting name.
        scf: those of the SCF that were given, charge and spin included.
        max_conformers: the most SCFs of one species.
    """

    options: Mapping[str, Any]
    scf: Mapping[str, Any]
    max_conformers: int
    optimize: bool

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Check a job's keywords, and that the extras which they need are installed."""
        given = {name: value for name, value in keywords.items() if value is not None}
        count = _checks.whole_number("max_conformers", given.pop("max_conformers", 3), at_least=1)
        _checks.number("max_conformers", count, at_most=MOST_CONFORMERS)
        optimize = _checks.flag("optimize", given.pop("optimize", False))
        given["model"] = lasting_model(given.get("model", "calibrated"))
        scf = {name: given.pop(name) for name in CHEMISTRY if name in given}
        method = cls(given, scf, count, optimize)
        method.settings.check_for_electrons()
        method.chemistry(scf.get("charge", 0), scf.get("spin", 0))
        if not importlib.util.find_spec("rdkit") or not has_xtb():
            raise BackendError(
                "Conformers and frequencies need RDKit and tblite: run `pip install rdkit tblite`, "
                "or install nlpbe with the extra structures."
            )
        if optimize:
            check_can_optimize()
        return method

    @functools.cached_property
    def settings(self) -> Settings:
        """The solution's checked options."""
        return checked_settings(self.options)

    @property
    def request(self) -> Request:
        """The charge and the spin that were given."""
        return Request(self.scf.get("charge"), self.scf.get("spin"))

    @property
    def kt(self) -> float:
        """kT in hartree."""
        return self.settings.T * HARTREE_PER_KELVIN

    @property
    def per_pk(self) -> float:
        """The hartrees in a factor of ten."""
        return self.kt * math.log(10)

    @property
    def has_salt(self) -> bool:
        """Whether the solution holds ions."""
        return any(ion.concentration for ion in self.settings.electrolyte().ions)

    @property
    def is_protic(self) -> bool:
        """Whether the solvent gives hydrogen bonds, as water and the alcohols do."""
        name = self.settings.solvent
        return named_solvent(name).acidity > _PROTIC_ACIDITY if name else self.settings.is_water()

    @property
    def xtb_solvent(self) -> str:
        """The one of xTB's implicit solvents that is most like ours."""
        settings = self.settings
        if settings.is_water():
            return "water"
        known = _PROTIC if self.is_protic else _APROTIC
        return min(known, key=lambda name: abs(math.log(known[name] / settings.eps)))

    @property
    def is_at_reference_level(self) -> bool:
        """Whether nothing but solvent, salt and temperature differs from the model's own choice."""
        free = {"model", "solvent", "T", "backend", *SALT_OPTIONS, *options_with(Role.UNFELT)}
        # Compared as settings, since these change the defaults of others.
        plain = {name: value for name, value in self.options.items() if name in free}
        reference = Chemistry.from_flags(plain)
        return (
            self.settings == checked_settings(plain)
            and _level(self.chemistry(0, 0)) == _level(reference)
            and not self.optimize
        )

    def chemistry(self, charge: int, spin: int) -> Chemistry:
        """Return the SCF's settings for one species."""
        own = {"model": self.options["model"], "charge": charge, "spin": spin}
        return Chemistry.from_flags({**self.scf, **own})

    def with_options(self, options: Mapping[str, Any]) -> Self:
        """Return this method in another solution."""
        checked_settings(options)
        return dataclasses.replace(self, options=options)

    def without_salt(self) -> Self:
        """Return this method in the pure solvent."""
        return self.with_options(without_salt(self.options))

    def identity(self) -> list[Any]:
        """Return all that an SCF's energy depends on, but for the molecule, in one spelling."""
        settings = self.settings
        names = [name for name in OPTIONS if name not in ("model", "backend", "solver_max_steps")]
        values = [settings.model.name, *(getattr(settings, name) for name in names)]
        return [*values, *_level(self.chemistry(0, 0)), self.optimize]

    def temperature_warnings(self, what: str) -> list[str]:
        """Return a warning, unless it is 25 °C, that `what` has its value of that temperature."""
        message = (
            f"{what} has its value of 25 °C, and the model knows little of an ion's entropy of "
            "solvation. Do not take the change with temperature for real."
        )
        return [message] * (abs(self.settings.T - DEFAULT_TEMPERATURE) > 5.5)


def _level(chemistry: Chemistry) -> list[Any]:
    names = chemistry.xc, chemistry.basis, chemistry.ecp or ""
    if not all(isinstance(name, str) for name in names):
        raise InputError("xc, basis and ecp must be names, such as 'b3lyp' and 'def2-svpd'.")
    return [
        *(name.strip().lower().replace("def2-", "def2") for name in names),
        chemistry.density_fit,
    ]
