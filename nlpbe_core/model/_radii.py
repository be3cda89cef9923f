"""The radius of each atom: the user's choice by index, else by element, else the table's."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.model._elements import ATOMIC_NUMBERS


def checked_overrides(radii: Any) -> dict[str | int, float]:
    """The `radii` option with its symbols in standard case."""
    if not isinstance(radii, Mapping):
        raise InputError(
            "radii must map element symbols or atom indices to radii in Å, "
            f"such as {{'Fe': 2.0, 0: 1.6}}, not {radii!r}."
        )
    overrides: dict[str | int, float] = {}
    for key, radius in radii.items():
        if isinstance(key, str) and key.strip().capitalize() in ATOMIC_NUMBERS:
            atom: str | int = key.strip().capitalize()
        elif isinstance(key, numbers.Integral) and not isinstance(key, bool) and int(key) >= 0:
            atom = int(key)
        else:
            raise InputError(
                f"radii has the key {key!r}, which is neither an element symbol nor an atom "
                "index (counted from 0)."
            )
        overrides[atom] = _checks.number(f"radii[{key!r}]", radius, at_least=0, unit="Å")
    return overrides


def atomic_radii(
    symbols: Sequence[str | None], overrides: Mapping[str | int, float], table: Mapping[str, float]
) -> list[float]:
    """The radii, in ångström, of the atoms that have one. A symbol of None marks a ghost atom."""
    for key in overrides:
        if isinstance(key, int) and key >= len(symbols):
            raise InputError(
                f"radii names atom {key}, but the atoms are numbered 0 to {len(symbols) - 1}."
            )
        if isinstance(key, int) and symbols[key] is None:
            raise InputError(f"radii names atom {key}, a ghost atom, which has no sphere.")
    radii = []
    for index, symbol in enumerate(symbols):
        if symbol is None:
            continue
        radius = overrides.get(index, overrides.get(symbol, table.get(symbol)))
        if radius is None:
            raise InputError(
                f"No radius is tabulated for {symbol} (atom {index}). Give one in Å with the "
                f"option radii={{'{symbol}': 2.0}}, or --radii {symbol}=2.0 on the command line."
            )
        radii.append(radius)
    return radii
