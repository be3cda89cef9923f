"""The values that an option takes from another: from the solvent, the cavity or the model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core._solvents import named_solvent
from nlpbe_core.errors import InputError
from nlpbe_core.medium import WATER_EPS, check_sharp_options
from nlpbe_core.model import (
    BONDI_RADII,
    DEFAULT_DELTA,
    DEFAULT_ION_GAP,
    DEFAULT_ION_RADIUS,
    DEFAULT_TEMPERATURE,
    PAPER,
    SPACING,
    UFF_RADII,
    Brine,
    Cavity,
    Ion,
    NamedIon,
    Parameters,
    checked_ions,
    named_ions,
    parameters_named,
    water_permittivity,
)
from nlpbe_core.units import BOHR

# The soft-sphere values are those for water of Fisicaro et al., JCTC 13, 3829 (2017).
CAVITIES: dict[str, dict[str, float]] = {
    "sas": {},
    "soft-sphere": {
        "probe": 0.0,
        "radii_scale": 1.12,
        "delta": 0.5 * BOHR,
        "surface_tension": 50.0,
        "pressure": -0.35,
    },
    "molecular": {"stern_mol": DEFAULT_ION_GAP},
}
# Bondi left out most metals. For those he has, his radii are near UFF's.
CAVITY_RADII = {"sas": UFF_RADII | BONDI_RADII, "soft-sphere": UFF_RADII}

# What the fit held fixed. With other values its parameters mean nothing.
_CALIBRATED_WITH: dict[str, Any] = {
    "cavity": "sas",
    "probe": 0.0,
    "radii_scale": 1.0,
    "delta": DEFAULT_DELTA,
    "surface_tension": 0.0,
    "pressure": 0.0,
    "cation_rad": DEFAULT_ION_RADIUS,
    "anion_rad": DEFAULT_ION_RADIUS,
}

# In Å. No salt keeps its ions further from the calibrated cavity.
_FURTHEST_IONS = 1.5

SET_BY_SOLVENT = ("eps", "eps_optical")


def preset_value(name: str, given: Mapping[str, Any], default: Any) -> Any:
    """The value of an option that is not among those `given`."""
    if name != "model" and (parameters := parameters_named(given.get("model", PAPER))):
        if name == "eps" and _is_water_or_unnamed(given.get("solvent")):
            temperature = _checks.number("T", given.get("T", DEFAULT_TEMPERATURE), unit="K")
            return water_permittivity(temperature, WATER_EPS)
        if name == "stern_mol":
            return brine_of(parameters, given).stern
        if name in _CALIBRATED_WITH:
            return _CALIBRATED_WITH[name]
    if name in SET_BY_SOLVENT and given.get("solvent") is not None:
        return getattr(named_solvent(given["solvent"]), name)
    return _cavity_presets(given).get(name, default)


def preset_options(given: Mapping[str, Any]) -> set[str]:
    """The options whose defaults another can change, in the model that is `given`."""
    names = {*SET_BY_SOLVENT, *CAVITIES["soft-sphere"]}
    names |= _cavity_presets(given).keys()
    return names | {"stern_mol"} if parameters_named(given.get("model", PAPER)) else names


def borrowed_radii_note(cavity: str, symbols: Sequence[str], overrides: Mapping[Any, float]) -> str:
    """A sentence on the atoms whose radii are not from the cavity's own set, if there are any."""
    borrowed = {
        symbol: f"{symbol} {UFF_RADII[symbol]:.2f} Å"
        for index, symbol in enumerate(symbols)
        if symbol in UFF_RADII.keys() - BONDI_RADII and not {index, symbol} & overrides.keys()
    }
    if cavity != "sas" or not borrowed:
        return ""
    return (
        f"Bondi's set lacks a radius for some elements, so the Universal Force Field's was taken: "
        f"{', '.join(borrowed.values())}. The option radii overrules that."
    )


def default_spacing(parameters: Parameters | None, overrides: Mapping[Any, float]) -> float | None:
    """In Å, if the model has its own. A user's tiny sphere leaves the choice to the grid."""
    return SPACING if parameters and min(overrides.values(), default=2.0) >= 1.0 else None


def salt_of(given: Mapping[str, Any]) -> list[NamedIon]:
    """The named ions in the calibrated model, where `cb` is NaCl."""
    if given.get("salt") is not None:
        return named_ions(given["salt"])
    return named_ions(f"NaCl:{_checks.number('cb', given.get('cb', 0.0), at_least=0)!r}")


def brine_of(parameters: Parameters, given: Mapping[str, Any]) -> Brine:
    """What the salts that are `given` do to a cavity."""
    return Brine.of(parameters, salt_of(given), ions_of(given))


def ions_of(given: Mapping[str, Any]) -> tuple[Ion, ...]:
    """Those that are `given` by charge and radius."""
    return () if given.get("ions") is None else checked_ions(given["ions"])


def ions_reach(cavity: Cavity) -> HostArray:
    """Points, in Å, whose bounding box holds the surface of any salt's ions.

    All salts and pure water then share a grid. Its error would swamp the effect of a dilute one.
    """
    reach = (cavity.radii_bohr * BOHR + _FURTHEST_IONS)[:, None]
    return np.vstack([cavity.centres_bohr * BOHR + sign * reach for sign in (-1, 1)])


def check_soft_sphere(given: Mapping[str, Any]) -> None:
    """For a solvent other than water."""
    if not {"surface_tension", "pressure"} <= given.keys():
        raise InputError(
            "The parameters of the soft-sphere cavity were fitted for water. For another solvent, "
            "give its surface_tension (dyn/cm) and pressure (GPa), and its radii_scale if that "
            "differs. With both at 0, the energy is the electrostatic part alone."
        )


def check_molecular(values: Mapping[str, Any]) -> None:
    """Refuse the options that only a soft cavity has."""
    check_sharp_options(
        values["surface_tension"], values["pressure"], values["solver"], values["preconditioner"]
    )
    if values["delta"] != DEFAULT_DELTA:
        raise InputError("The molecular surface is sharp, and has no delta. Leave that out.")


def check_for_electrons(cavity: str, eps_solute: float) -> None:
    """Refuse the options that only point charges have."""
    if cavity == "molecular":
        raise InputError(
            "cavity='molecular' is for point charges, as in a PQR file: electrons reach through a "
            "sharp surface, and it has no forces. Take cavity='sas', or model='calibrated'."
        )
    if eps_solute != 1:
        raise InputError(
            "eps_solute is for point charges, as in a PQR file, where it stands for the electrons' "
            "polarisation. This solute has its own electrons, so leave it out."
        )


def check_calibrated(values: Mapping[str, Any], is_water: bool) -> None:
    """Refuse what would leave the calibrated model its name, but not its accuracy."""
    if not is_water:
        solvent = values["solvent"] if values["solvent"] != "water" else None
        raise InputError(
            f"The calibrated model is water's, and does not serve {solvent or 'this solvent'} "
            f"(eps={values['eps']:g}; water's is 55 to 88). Take model='paper', alone or with "
            "cavity='soft-sphere' and that solvent's parameters. Without salt, PySCF's SMD is "
            "fitted for other solvents."
        )
    for name, fitted in _CALIBRATED_WITH.items():
        if values[name] != fitted:
            is_ion = name.endswith("_rad")
            remedy = "name a salt, or give ions" if is_ion else "change single atoms with radii"
            raise InputError(
                f"The calibrated model has its own {'ions' if is_ion else 'cavity'}, so "
                f"{name}={values[name]!r} does not apply. Leave it out and {remedy}, or take "
                "model='paper'."
            )


def _cavity_presets(given: Mapping[str, Any]) -> dict[str, float]:
    return CAVITIES.get(str(given.get("cavity")).strip().lower(), {})


def _is_water_or_unnamed(solvent: Any) -> bool:
    return solvent is None or named_solvent(solvent).name == "water"
