"""The charge and spin of a geometry: the user's, else its file's, else none."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from nlpbe_core.io import Geometry


def with_stated(geometry: Geometry, flags: Mapping[str, Any]) -> tuple[Geometry, dict[str, Any]]:
    """The geometry with notes on where the two came from, and the `flags` with them filled in."""
    settled, notes, doubts = dict(flags), list(geometry.notes), geometry.doubts
    is_same_species = flags.get("charge") is None or geometry.charge in (None, flags["charge"])
    for name, meaning in (
        ("charge", "A charge of {:+d}"),
        ("spin", "A spin of {} (unpaired electrons)"),
    ):
        given, stated = flags.get(name), getattr(geometry, name)
        if given is not None:
            # A doubt names the flags that would settle it.
            doubts = tuple(doubt for doubt in doubts if f"--{name}" not in doubt)
            if stated not in (None, given):
                notes.append(f"{meaning.format(stated)} in the input was overruled by --{name}.")
        elif stated and is_same_species:
            settled[name] = stated
            notes.append(
                f"{meaning.format(stated)} was taken from the input; --{name} overrules it."
            )
    return dataclasses.replace(geometry, notes=tuple(notes), doubts=doubts), settled
