"""The linear corrections for the level of theory, which calibration/equilibria/ fits.

A microstate of charge Q has the level X = (G - Q G(H+)) / (kT ln 10), so that a pKa is the base's X
less the acid's. Correcting X gives the microstates' shares and the pKa alike:

    X' = X + a (X + 7 Q) + b (X_xTB + 7 Q) + sum_k w_k n_k
    pKa' = X'(base) - X'(acid) + (pKa - 7) sum_k s_k |change of n_k|

n_k counts the groups of a kind. a turns every pKa about 7, and s_k those of one kind a little more.
"""

import collections
import functools
import importlib.resources
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nlpbe_core.jobs.equilibria._method import Method
from nlpbe_core.jobs.equilibria._sites import groups_of
from nlpbe_core.jobs.equilibria._species import boltzmann

PIVOT = 7.0
LEVEL_BAR = 1.0
"""What the level of theory adds to the bar of a pKa that nothing corrects."""


class Level(NamedTuple):
    """A microstate's X by its SCFs and by GFN2-xTB, and the solvent's `bar` of the former."""

    smiles: str
    charge: int
    level: float
    xtb: float
    bar: float = 0.0


class StepTerms(NamedTuple):
    """What a step changes, as means over the microstates by their shares.

    Attributes:
        difference: of X'.
        raw, xtb: of X, and of X_xTB.
        groups: of each n_k.
    """

    difference: float
    raw: float
    xtb: float
    groups: Mapping[str, float]
    solvent_bar: float


class Correction(NamedTuple):
    """a, b, and the w_k and s_k by kind; and the bar's floor and its share of the solvent's."""

    slope: float = 0.0
    xtb_slope: float = 0.0
    weights: Mapping[str, float] = {}
    own_slopes: Mapping[str, float] = {}
    least_bar: float = LEVEL_BAR
    bar_share: float = 1.0

    def of(self, state: Level) -> float:
        """Return a microstate's X'."""
        groups = groups_of(state.smiles).items()
        turn = PIVOT * state.charge
        slopes = self.slope * (state.level + turn) + self.xtb_slope * (state.xtb + turn)
        return state.level + slopes + sum(self.weights.get(kind, 0.0) * n for kind, n in groups)

    def terms(self, bases: Sequence[Level], acids: Sequence[Level]) -> StepTerms:
        """Return the terms of the step between these microstates."""
        difference = raw = xtb = variance = 0.0
        groups: dict[str, float] = collections.defaultdict(float)
        for sign, states in (1, bases), (-1, acids):
            level, shares = summed([self.of(each) for each in states])
            difference += sign * level
            for state, share in zip(states, shares, strict=True):
                raw, xtb = raw + sign * share * state.level, xtb + sign * share * state.xtb
                variance += share * state.bar**2
                for kind, count in groups_of(state.smiles).items():
                    groups[kind] += sign * share * count
        return StepTerms(difference, raw, xtb, dict(groups), math.sqrt(variance))

    def pka(self, terms: StepTerms) -> float:
        """Return a step's pKa'."""
        own = sum(self.own_slopes.get(kind, 0.0) * abs(n) for kind, n in terms.groups.items())
        return terms.difference + own * (terms.raw - PIVOT)

    def bar(self, terms: StepTerms) -> float:
        """Return one standard deviation of it. A kind of group that a fit never saw widens it."""
        unseen = (
            n for kind, n in terms.groups.items() if self.weights and kind not in self.weights
        )
        parts = self.least_bar, self.bar_share * terms.solvent_bar, *(LEVEL_BAR * n for n in unseen)
        return math.hypot(*parts)


def summed(levels: Sequence[float]) -> tuple[float, list[float]]:
    """Return the X of some states together, and their shares."""
    return boltzmann(levels, 1 / math.log(10))


def screening() -> Correction:
    """Return the correction that makes GFN2-xTB's levels in water good enough to choose by."""
    return Correction(**shipped()["screening"])


def fit_for(method: Method, what: str) -> Mapping[str, Any] | None:
    """Return the numbers for "pka", "redox" or "logp", if the method is the one that they fit."""
    fits = shipped().get(method.settings.model.name, {})
    return fits.get(what) if method.is_at_reference_level else None


@functools.cache
def shipped() -> Mapping[str, Any]:
    """Return the content of corrections.json."""
    path = importlib.resources.files(__package__) / "corrections.json"
    return json.loads(path.read_text("utf-8"))
