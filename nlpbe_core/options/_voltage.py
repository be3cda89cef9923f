"""The settings of a solute that exchanges electrons with an electrode."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.options._electrodes import ELECTRODES, reference_electrode

DEFAULT_SMEARING = 0.005
"""kT of the Fermi function, in hartree."""

OPEN_MAX_CYCLE = 300
"""The default limit of cycles. A magnetic cluster may pass several saddles on its way down."""

# Wider than any electrolyte lasts, and narrow enough to catch millivolts.
_MOST_VOLTS = 10.0
_NARROWEST, _WIDEST = 1e-4, 0.05


class Voltage(NamedTuple):
    """The arguments of `at_potential`, checked."""

    volts: float
    reference: str | float
    smearing: float

    @property
    def unit(self) -> str:
        """What a potential on this scale is counted in, such as "V against SHE"."""
        return f"V against {reference_electrode(self.reference, 'water').name}"

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self | None:
        """Return the voltage that `flags` give, with its defaults; None if they give no volts."""
        given = {name: flags[name] for name in cls._fields if flags.get(name) is not None}
        if "volts" in given:
            reference = checked_reference(given.get("reference", ELECTRODES[0]))
            smearing = checked_smearing(given.get("smearing", DEFAULT_SMEARING))
            return cls(checked_volts(given["volts"]), reference, smearing)
        for name in given:
            raise InputError(f"{name} applies only at a fixed potential. Give volts too.")
        return None


def checked_reference(reference: Any) -> str | float:
    """Return a reference electrode's own name, or the absolute potential that was given, in V."""
    electrode = reference_electrode(reference, "water")
    return electrode.name if electrode.name in ELECTRODES else electrode.volts


def checked_volts(volts: Any) -> float:
    """Return an electrode's potential against its reference, in V."""
    return _checks.number("volts", volts, at_least=-_MOST_VOLTS, at_most=_MOST_VOLTS, unit="V") + 0


def checked_smearing(smearing: Any) -> float:
    """Return a width of the Fermi function, in hartree."""
    width = _checks.number("smearing", smearing)
    if not _NARROWEST <= width <= _WIDEST:
        raise InputError(
            f"smearing must be from {_NARROWEST:g} to {_WIDEST:g} hartree, not {width:g}. It makes "
            "the charge a smooth function of the voltage; 0.1 eV is 0.0037 hartree."
        )
    return width
