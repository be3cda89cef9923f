"""What the readers of structures return."""

import warnings
from dataclasses import dataclass

from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import NLPBEWarning


@dataclass(frozen=True, eq=False)
class Geometry:
    """Element `symbols`, and `coordinates` of shape (n, 3) in ångström.

    Attributes:
        charge, spin: the net charge and the unpaired electrons, or None if the file is silent.
        notes: one sentence for each thing that was taken from a title, inferred or made.
        doubts: one for each hint at a charge or spin that was too vague to be followed.
    """

    symbols: tuple[str, ...]
    coordinates: HostArray
    charge: int | None = None
    spin: int | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def with_warnings(geometry: Geometry) -> Geometry:
    """The geometry, after a warning of each doubt to whoever called the reader."""
    for doubt in geometry.doubts:
        warnings.warn(doubt, NLPBEWarning, stacklevel=3)
    return geometry
