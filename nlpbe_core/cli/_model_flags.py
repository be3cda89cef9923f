"""The solvent's options as flags: `stern_mol` is `--stern-mol`."""

import argparse
from typing import Any

from nlpbe_core._settings import OPTIONS, Settings
from nlpbe_core.errors import InputError
from nlpbe_core.model._electrolyte import Ion
from nlpbe_core.model._salts import salt_ions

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
        elif field.default is not None and field.default is not False:
            text += f" (default: {field.default})"
        spellings = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
        group.add_argument(*spellings, dest=name, default=None, help=text, **details)
    group.add_argument(
        "--salt",
        action="append",
        metavar="FORMULA:mol/L",
        help="a salt with the radii of its hydrated ions, as in MgCl2:0.1; may be repeated",
    )


def model_options(flags: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `NLPBE`, checked."""
    given = {name: getattr(flags, name) for name in OPTIONS if getattr(flags, name) is not None}
    if "ions" in given:
        given["ions"] = [_ion(item) for item in _items(given["ions"])]
    if flags.salt:
        if given.get("cb"):
            raise InputError("Give either --cb or --salt. --salt can be repeated for a mixture.")
        named = [ion for item in _items(flags.salt) for ion in _salt(item)]
        given["ions"] = [*given.get("ions", []), *named]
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


def _salt(text: str) -> list[Ion]:
    formula, _, amount = text.partition(":")
    try:
        concentration = float(amount)
    except ValueError:
        raise InputError(
            f"--salt cannot read {text!r}. Give a formula and mol/L, as in MgCl2:0.1."
        ) from None
    return salt_ions(formula, concentration)


def _radius(text: str) -> tuple[str | int, float]:
    atom, _, radius = text.partition("=")
    try:
        return int(atom) if atom.strip().isdecimal() else atom, float(radius)
    except ValueError:
        raise InputError(f"--radii cannot read {text!r}. Write it {_LISTS['radii'][1]}.") from None
