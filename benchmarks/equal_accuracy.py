"""The coarsest setting at which a program is within 0.5 % of its own limit."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

_ALLOWED = 0.005


class Run(NamedTuple):
    """A grid's spacing in Å or a basis's degree, the seconds, and the energy in kcal/mol."""

    resolution: float
    seconds: float
    energy: float


class Entry(NamedTuple):
    """A program at the coarsest setting that is accurate enough, and its relative error there."""

    solve: Callable[[], Run]
    first: Run
    error: float


def coarsest(
    name: str, solve: Callable[[Any], Run], settings: Sequence[Any], runs: list[Run], limit: float
) -> Entry | None:
    """Of `runs` at ever finer `settings`, the first from which on all are accurate enough."""
    print(name, *(f"{r.resolution:.2f}: {r.seconds:.2f} s {r.energy:.2f}" for r in runs), sep=" | ")
    errors = [abs(run.energy / limit - 1) for run in runs]
    for k, run in enumerate(runs):
        if max(errors[k:]) <= _ALLOWED:
            return Entry(functools.partial(solve, settings[k]), run, errors[k])
    return None
