"""The solvent's options as flags: `stern_mol` is `--stern-mol`."""

import argparse
from typing import Any

from nlpbe_core._settings import OPTIONS, Settings
from nlpbe_core.errors import InputError

_LISTS = {
    "ions": ("Z:C:R", "charge, mol/L and radius in Å of each, as in 2:0.1:4.3,-1:0.2:3.3"),
    "radii": ("ATOM=Å", "as in Fe=2.0,0=1.6; atoms count from 0"),
}


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    """Add a flag for every option. One that is not given stays None."""
    group = parser.add_argument_group("solvent, cavity and grid")
    for name, field in OPTIONS.items():
        text, details = field.metadata["meaning"], dict(field.metadata["flag"])
        if name in _LISTS:
            details = {"action": "append", "metavar": f"{_LISTS[name][0]},..."}
            text += f": {_LISTS[name][1]}"
        elif field.default not in (None, False) or field.default == 0.0:
            text += f" (default: {field.default})"
        spellings = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
        group.add_argument(*spellings, dest=name, default=None, help=text, **details)


def model_options(flags: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `NLPBE`, checked."""
    given = {name: getattr(flags, name) for name in OPTIONS if getattr(flags, name) is not None}
    if "ions" in given:
        given["ions"] = [_ion(item) for item in _items(given["ions"])]
    if "radii" in given:
        given["radii"] = dict(_radius(item) for item in _items(given["radii"]))
    Settings.from_options(given)
    return given


def _items(values: list[str]) -> list[str]:
    return [item.strip() for value in values for item in value.split(",") if item.strip()]


def _ion(text: str) -> tuple[float, float, float]:
    try:
        charge, concentration, radius = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--ions cannot read {text!r}. Give the {_LISTS['ions'][1]}.") from None
    return charge, concentration, radius


def _radius(text: str) -> tuple[str | int, float]:
    atom, _, radius = text.partition("=")
    try:
        return int(atom) if atom.strip().isdecimal() else atom, float(radius)
    except ValueError:
        raise InputError(f"--radii cannot read {text!r}. Write it {_LISTS['radii'][1]}.") from None
