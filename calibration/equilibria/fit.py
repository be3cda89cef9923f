"""The corrections' numbers. `nlpbe_core/jobs/equilibria/_corrections.py` has their form."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from calibration.equilibria.tables import Partition, Potential, Step
from calibration.regression import Problem
from nlpbe_core.jobs.equilibria._corrections import PIVOT, Correction, Level, StepTerms
from nlpbe_core.jobs.equilibria._sites import groups_of

# In pKa units: what a corrected value may be expected to miss a sound measurement by, at least and
# for each unit of the solvent's bar; and what xTB's may miss that by.
_SCATTER, _SCATTER_PER_BAR, _XTB_SCATTER = 0.4, 0.35, 1.5
# The priors' widths: of a, b and each s_k; of the w_k of any cation or anion, and of others.
_SLOPE, _XTB_SLOPE, _OWN_SLOPE = 0.5, 0.3, 0.15
_WEIGHTS, _XTB_WEIGHTS = (3.0, 1.0), (8.0, 2.5)
_SHARED = ("positive", "negative")
_ROUNDS = 4
# In V. A wave that the published DFT misses by more is taken to be shifted by a follow-up reaction.
_IRREVERSIBLE = 0.4


class PkaFit:
    """The pKa's `correction`, from the training `steps` and each family's computed `states`."""

    def __init__(self, steps: Sequence[Step], records: Mapping[str, Any]) -> None:
        self._states = {
            step.family: [Level(**each) for each in records[step.family].get("states", [])]
            for step in steps
        }
        self.steps = [step for step in steps if all(self._sides(step))]
        self.correction = Correction()
        for _ in range(_ROUNDS):  # the microstates' shares follow the correction
            kinds = self._kinds_with_data()
            problem, widths = self._problem(kinds)
            slopes, weights, own = np.split(problem.solve(widths), [2, 2 + len(kinds)])
            rounded = _by_kind(kinds, weights, 2), _by_kind(kinds, own, 3)
            self.correction = Correction(*slopes.round(3).tolist(), *rounded)
        self.cross_validated = problem.cross_validated(widths)
        self.correction = self._with_bar(self.cross_validated)

    def screening(self) -> dict[str, Any]:
        """Return the correction that takes xTB's levels to the corrected ones of the SCFs."""
        pairs = []
        for family, states in self._states.items():
            ranked = sorted(states, key=self.correction.of)
            lowest = {state.charge: state for state in reversed(ranked)}
            for state in ranked:
                # Each state against the lowest of its charge, and that against its acid.
                other = lowest.get(state.charge + (state is lowest[state.charge]))
                pairs += [(family, state, other)] * bool(other)
        kinds = sorted({kind for _, *two in pairs for s in two for kind in groups_of(s.smiles)})

        def row(state: Level) -> np.ndarray:
            groups = (groups_of(state.smiles).get(kind, 0) for kind in kinds)
            miss = self.correction.of(state) - state.xtb
            return np.array([miss, state.xtb + PIVOT * state.charge, *groups])

        rows = np.array([row(state) - row(other) for _, state, other in pairs])
        scatters, families = np.full(len(rows), _XTB_SCATTER), [pair[0] for pair in pairs]
        problem = Problem(rows[:, 1:], rows[:, 0], scatters, families)
        x = problem.solve(np.array([_SLOPE, *_widths(kinds, _XTB_WEIGHTS)]))
        return {"slope": round(float(x[0]), 3), "weights": _by_kind(kinds, x[1:], 2)}

    def _problem(self, kinds: Sequence[str]) -> tuple[Problem, np.ndarray]:
        """The regression at the present shares, and the widths of its priors."""
        now, design, values, scatters = self.correction, [], [], []
        present = [now.slope, now.xtb_slope]
        present += [each.get(kind, 0) for each in (now.weights, now.own_slopes) for kind in kinds]
        for step in self.steps:
            terms = self._terms(step)
            groups = np.array([terms.groups.get(kind, 0.0) for kind in kinds])
            turned = terms.raw - PIVOT
            design.append([turned, terms.xtb - PIVOT, *groups, *(np.abs(groups) * turned)])
            values.append(step.pka - now.pka(terms) + np.dot(design[-1], present))
            scatters.append(np.hypot(_SCATTER, _SCATTER_PER_BAR * terms.solvent_bar))
        widths = [_SLOPE, _XTB_SLOPE, *_widths(kinds, _WEIGHTS), *[_OWN_SLOPE] * len(kinds)]
        families = [step.family for step in self.steps]
        return Problem(*map(np.array, (design, values, scatters)), families), np.array(widths)

    def _with_bar(self, errors: np.ndarray) -> Correction:
        """The correction with the error bar that makes these errors likeliest."""
        terms = [self._terms(step) for step in self.steps]

        def with_bar(x: np.ndarray) -> Correction:
            return self.correction._replace(least_bar=abs(float(x[0])), bar_share=abs(float(x[1])))

        def misfit(x: np.ndarray) -> float:
            # Student's t of 5 degrees of freedom and unit variance, since some rows are wrong.
            bars = np.array([with_bar(x).bar(each) for each in terms])
            return float(np.sum(np.log(bars) + 3 * np.log1p((errors / bars) ** 2 / 3)))

        return with_bar(optimize.minimize(misfit, [0.5, 0.5], method="Nelder-Mead").x.round(2))

    def _sides(self, step: Step) -> list[list[Level]]:
        """The states of a step's base, and of its acid."""
        states = self._states[step.family]
        return [[s for s in states if s.charge == step.acid_charge - lost] for lost in (1, 0)]

    def _terms(self, step: Step) -> StepTerms:
        return self.correction.terms(*self._sides(step))

    def _kinds_with_data(self) -> list[str]:
        """The kinds that the steps of two or more families change."""
        families = collections.defaultdict(set)
        for step in self.steps:
            for kind, change in self._terms(step).groups.items():
                families[kind] |= {step.family} if abs(change) > 0.3 else set()
        return sorted(kind for kind, own in families.items() if len(own) > 1)


def _widths(kinds: Sequence[str], widths: Sequence[float]) -> list[float]:
    return [widths[kind not in _SHARED] for kind in kinds]


def _by_kind(kinds: Sequence[str], values: np.ndarray, digits: int) -> dict[str, float]:
    return dict(zip(kinds, (values.round(digits) + 0).tolist(), strict=True))


def redox_numbers(rows: Sequence[Potential], records: Mapping[str, Any]) -> dict[str, float]:
    """Return the shifts of the couples with a cation and with an anion, and the error bar."""
    rows = [row for row in rows if abs(row.rival_error) <= _IRREVERSIBLE]
    misses = np.array([row.volts - records[row.key]["potential"] for row in rows])
    is_cation = np.array([row.way == "oxidation" for row in rows])
    shifts = {"cations": np.median(misses[is_cation]), "anions": np.median(misses[~is_cation])}
    left = misses - np.where(is_cation, shifts["cations"], shifts["anions"])
    numbers = shifts | {"bar": np.sqrt(np.sum(left**2) / (len(rows) - len(shifts)))}
    numbers["solvent_bar"] = np.median([records[row.key]["bar"] for row in rows])
    return {name: round(float(value), 2) for name, value in numbers.items()}


def logp_numbers(rows: Sequence[Partition], records: Mapping[str, Any]) -> dict[str, float]:
    """Return the line from the computed log P in octanol to the measured one."""
    computed = [records[row.smiles]["logp"] for row in rows]
    slope, intercept = np.polyfit(computed, [row.logp for row in rows], 1).round(2).tolist()
    return {"slope": slope, "intercept": intercept}
