"""The fitted numbers. Each set is a file beside this one, and never changes once released."""

import dataclasses
import functools
import importlib.resources
import json
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from nlpbe_core import _checks

PAPER = "paper"
_NEWEST = "calibrated-1"
MODELS = (PAPER, "calibrated", _NEWEST)

SPACING = 0.22
"""The grid's spacing, in Å. The radii move with the bonds, so it must not depend on them."""


class IonEffect(NamedTuple):
    """How far an ion stays from the cavity, in Å, and its tension in dyn/cm for each mol/L."""

    approach: float
    tension: float


@dataclasses.dataclass(frozen=True, eq=False)
class Parameters:
    """The weights of the terms in `_sites.py`, by name. A term that is left out weighs nothing.

    Attributes:
        radius: in Å.
        tension: in dyn/cm.
        offset: in kcal/mol.
        pressure: in GPa.
        seen: the kinds of bond that the fit saw.
        salt_tension: in dyn/cm for each mol/L of any named ion.
        ions: by name.
        approach: in Å, for an ion that is not among those.
        salt_pressure: in GPa for each mol/L of any named ion.
    """

    name: str
    radius: Mapping[str, float]
    tension: Mapping[str, float]
    offset: Mapping[str, float]
    pressure: float
    seen: frozenset[str]
    salt_tension: Mapping[str, float]
    ions: Mapping[str, IonEffect]
    approach: float
    salt_pressure: float = 0.0

    @classmethod
    def from_json(cls, text: str) -> Self:
        """The inverse of `to_json`."""
        record = json.loads(text)
        ions = {name: IonEffect(**effect) for name, effect in record["ions"].items()}
        return cls(**record | {"seen": frozenset(record["seen"]), "ions": ions})

    def to_json(self) -> str:
        """The text of a file."""
        ions = {name: effect._asdict() for name, effect in self.ions.items()}
        return json.dumps(vars(self) | {"seen": sorted(self.seen), "ions": ions}, indent=1) + "\n"


def model_name(model: Any) -> str | Parameters:
    """The lasting name of a model. A fit under way gives its trial parameters instead."""
    if isinstance(model, Parameters):
        return model
    name = _checks.choice("model", model, MODELS)
    return _NEWEST if name == "calibrated" else name


def parameters_named(model: Any) -> Parameters | None:
    """Those of a model; the paper's has none."""
    name = model_name(model)
    if isinstance(name, Parameters):
        return name
    return None if name == PAPER else _shipped(name)


@functools.cache
def _shipped(name: str) -> Parameters:
    file = importlib.resources.files(__package__) / f"{name}.json"
    return Parameters.from_json(file.read_text("utf-8"))
