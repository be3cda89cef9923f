"""The protocol of a solvation model, and the checked settings that it is asked about."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from nlpbe_core._arrays import HostArray
from nlpbe_core.backend import Backend
from nlpbe_core.errors import InputError
from nlpbe_core.grid import padding_for
from nlpbe_core.medium import ExtraTerms
from nlpbe_core.model import Cavity, Electrolyte, Ion, checked_ions
from nlpbe_core.options import (
    OPTIONS,
    Electrode,
    Role,
    SolventAttributes,
    is_liquid_water,
    options_with,
    reference_electrode,
)


class Settings(SolventAttributes):
    """The checked values of all options, from `checked_settings`. Nothing changes them."""

    model: "SolvationModel"  # type: ignore[assignment]
    solvent: str | None
    ions: tuple[Ion, ...] | None
    backend: Backend

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and vars(self) == vars(other)

    def is_water(self) -> bool:
        """Whether the solvent is water, at any temperature at which that is a liquid."""
        return self.solvent == "water" if self.solvent else is_liquid_water(self.eps)

    def electrode(self, reference: Any) -> Electrode:
        """Return a reference electrode in this solvent, by its name or its absolute potential."""
        return reference_electrode(reference, "water" if self.is_water() else self.solvent)

    def electrode_or_aqueous(self, reference: Any) -> tuple[Electrode, str | None]:
        """Return `electrode`; or where this solvent lacks it, the aqueous one and a warning."""
        aqueous = reference_electrode(reference, "water")
        try:
            return self.electrode(reference), None
        except InputError:
            if aqueous.name == "Fc":  # it is in the solvent itself
                raise
        return aqueous, (
            f"The liquid junction of {aqueous.name} to {self.solvent or 'this solvent'} is not "
            f"known, so the electrode is taken at its {aqueous.volts:g} V of water, which may be "
            "off by 0.2 V. Give the reference as an absolute potential to choose another."
        )

    def looks_optical(self) -> bool:
        """Whether PySCF may have set eps to eps_optical, as it does for a vertical excitation."""
        return self.eps == self.eps_optical and self.solvent in (None, "water")

    def electrolyte(self) -> Electrolyte:
        """Return the ions, as the model makes them of `cb`, `salt` and `ions`."""
        ions = [*(self.ions or ()), *self.model.salt_ions(self)]
        return Electrolyte(ions, temperature=self.T, linear=self.linear)

    def geometry_key(self) -> tuple[Any, ...]:
        """Return a key that is equal for settings that can share a cavity and a grid."""
        cheap = options_with(Role.CHEAP)
        return padding_for(self.eps), *(vars(self)[name] for name in OPTIONS if name not in cheap)

    def check_for_electrons(self) -> None:
        """Refuse the options that only point charges have."""
        if self.cavity == "molecular":
            raise InputError(
                "cavity='molecular' is for point charges, as in a PQR file: electrons reach "
                "through a sharp surface, and it has no forces. Take cavity='sas', or "
                "model='calibrated'."
            )
        if self.eps_solute != 1:
            raise InputError(
                "eps_solute is for point charges, as in a PQR file, where it stands for the "
                "electrons' polarisation. This solute has its own electrons, so leave it out."
            )


class Electrons(NamedTuple):
    """What a model's warnings may know of a solute's electrons.

    Attributes:
        spin: the number of unpaired electrons.
        smallest_exponents: of each atom's Gaussians, ghost atoms included, per bohr^2; None for a
            density without a basis set.
        is_open: whether they come and go, as at an electrode, so that `charge` is a result.
    """

    charge: float
    spin: int = 0
    smallest_exponents: HostArray | None = None
    is_open: bool = False


class ModelAtoms(Protocol):
    """What a model makes of one geometry."""

    @property
    def radii(self) -> HostArray:
        """The radius of each atom that is no ghost, in Å, before `radii_scale` and `probe`."""

    def extra_terms(self, settings: Settings) -> ExtraTerms | None:
        """Return the energy beyond the electrostatics in this solution, with its chain rule."""

    def warnings(self, settings: Settings, electrons: Electrons | None = None) -> list[str]:
        """Return a sentence for each reason to distrust the model here."""


class SolvationModel(abc.ABC):
    """All that differs from one model to another. The option `model` takes one, or its name.

    `given` holds the options as the user gave them, unchecked.

    Attributes:
        name: the name that means this model in every release.
        level_of_theory: the defaults that it gives a job's SCF, such as `xc` and `basis`.
        cb_salt: what `cb` is a concentration of, in a report's words.
    """

    name: str
    level_of_theory: Mapping[str, Any]
    cb_salt: str

    @abc.abstractmethod
    def presets(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the model's own defaults by option. One that is a function is called if needed."""

    @abc.abstractmethod
    def check(self, settings: Settings, given: Mapping[str, Any], is_optical: bool) -> None:
        """Refuse options that do not suit the model; `is_optical` as in `checked_settings`."""

    @abc.abstractmethod
    def check_for_charges(self) -> None:
        """Refuse a solute of point charges with their own radii, if the model cannot take one."""

    @abc.abstractmethod
    def with_salt(self, given: Mapping[str, Any], salt: str) -> dict[str, Any]:
        """Return the options with a named salt added."""

    @abc.abstractmethod
    def salt_ions(self, settings: Settings) -> list[Ion]:
        """Return the ions of `cb` or `salt`."""

    @abc.abstractmethod
    def atoms(
        self, symbols: Sequence[str | None], positions: HostArray, settings: Settings
    ) -> ModelAtoms:
        """Return what the model makes of a geometry. The arguments are `build_medium`'s."""

    def grid_hints(
        self, settings: Settings, cavity: Cavity, cover: HostArray, charge: float
    ) -> dict[str, Any]:
        """Return the arguments of `Grid.around` that the model chooses for this solute."""
        return {}

    @abc.abstractmethod
    def describe(self, settings: Settings) -> str:
        """Return the model's line in a report."""

    @abc.abstractmethod
    def notes(self, settings: Settings, symbols: Sequence[str], is_frozen: bool) -> list[str]:
        """Return what a report should say that the model borrowed or left out.

        `is_frozen` marks a density that was not polarised by the solvent.
        """


def unnamed_ions(given: Mapping[str, Any]) -> tuple[Ion, ...]:
    """Return the ions that the options give by charge and radius."""
    return () if given.get("ions") is None else checked_ions(given["ions"])
