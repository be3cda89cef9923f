"""The solvent's options as flags: `stern_mol` is `--stern-mol`."""

import argparse
from collections.abc import Container, Mapping
from typing import Any

from nlpbe_core.errors import InputError
from nlpbe_core.options import OPTIONS
from nlpbe_core.solvation import with_salt


def add_model_flags(
    parser: argparse.ArgumentParser, several: Container[str] = (), model: str | None = None
) -> None:
    """Add a flag for every option. One that is not given stays None, but --model is `model`.

    Those in `several` take any number of words, and leave them unread.
    """
    group = parser.add_argument_group("solvent, cavity and grid")
    many: dict[str, Any] = {"action": "extend", "nargs": "+", "type": str}
    for name, option in OPTIONS.items():
        if not option.flag:
            continue
        text, details = option.meaning, dict(option.flag)
        default = model if name == "model" else None
        if "help" in details:
            text += f": {details.pop('help')}"
        elif option.default is not None and option.default is not False:
            text += f" (default: {default or option.default})"
        if name in several:
            details |= many
        spellings = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
        group.add_argument(*spellings, dest=name, default=default, help=text, **details)


def model_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments for `NLPBE`."""
    given = {name: flags[name] for name in OPTIONS if flags.get(name) is not None}
    if "ions" in given:
        given["ions"] = [_ion(item) for item in _items(given["ions"])]
    if salts := given.pop("salt", None):
        given = with_salt(given, ",".join(salts), prefix="--")
    if "radii" in given:
        given["radii"] = by_atom("--radii", given["radii"], float, "Fe=2.0,0=1.6")
    return given


def by_atom(flag: str, values: list[str], kind: type, example: str) -> dict[str | int, Any]:
    """Numbers by element or atom index, from the values of a flag."""
    result = {}
    for item in _items(values):
        atom, _, number = item.partition("=")
        try:
            result[int(atom) if atom.strip().isdecimal() else atom] = kind(number)
        except ValueError:
            raise InputError(
                f"{flag} cannot read {item!r}. Write it as in {example}; atoms count from 0."
            ) from None
    return result


def _items(values: list[str]) -> list[str]:
    return [item.strip() for value in values for item in value.split(",") if item.strip()]


def _ion(text: str) -> tuple[float, float, float]:
    try:
        charge, concentration, radius = map(float, text.split(":"))
    except ValueError:
        expected = OPTIONS["ions"].flag["help"]
        raise InputError(f"--ions cannot read {text!r}. Give the {expected}.") from None
    return charge, concentration, radius
