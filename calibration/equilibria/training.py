"""The uncorrected free energies that the corrections are fitted to."""

import collections
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from calibration import work
from calibration.equilibria.tables import Partition, Potential, Step
from calibration.store import Table
from nlpbe_core import NLPBEError, NLPBEWarning
from nlpbe_core.io import smiles_atoms
from nlpbe_core.jobs import logp, redox
from nlpbe_core.jobs.equilibria._calculations import Species
from nlpbe_core.jobs.equilibria._method import Method
from nlpbe_core.jobs.equilibria._microstates import microstates_of, starting_state
from nlpbe_core.jobs.equilibria._tasks import Cache, Plan, carry_out
from nlpbe_core.jobs.equilibria._titration import MARGIN, Titration, proton_free_energy


def microstate_levels(
    results: Path, steps: Sequence[Step], model: str, workers: int
) -> Mapping[str, Any]:
    """Return, by family, the `states` of the charges that its steps join, or an `error`."""
    by_family = collections.defaultdict(list)
    for step in steps:
        by_family[step.family].append(step)
    table = Table(results / "pka_training.jsonl")
    tasks = {family: (own, model) for family, own in by_family.items()}
    work.fill(table, "microstates", _levels, tasks, workers)
    return table


def raw_potentials(
    results: Path, rows: Sequence[Potential], model: str, workers: int
) -> Mapping[str, Any]:
    """Return, by a row's `key`, its uncorrected `potential` and the solvent's `bar`, in V."""
    table = Table(results / "redox_training.jsonl")
    work.fill(table, "potentials", _potential, {row.key: (row, model) for row in rows}, workers)
    return table


def raw_partitions(
    results: Path, rows: Sequence[Partition], model: str, workers: int
) -> Mapping[str, Any]:
    """Return the uncorrected `logp` by SMILES."""
    table = Table(results / "logp_training.jsonl")
    work.fill(table, "log P", _partition, {row.smiles: (row, model) for row in rows}, workers)
    return table


def _potential(row: Potential, model: str) -> dict[str, Any]:
    warnings.simplefilter("ignore", NLPBEWarning)  # hard cases count like any others
    way = {row.way: True, "solvent": row.solvent, "reference": row.reference}
    (couple,) = redox(smiles=row.smiles, model=model, **way).couples
    return {"potential": round(couple.potential_raw, 3), "bar": round(couple.solvent_bar, 3)}


def _partition(row: Partition, model: str) -> dict[str, Any]:
    warnings.simplefilter("ignore", NLPBEWarning)
    return {"logp": round(logp(smiles=row.smiles, model=model).logp_raw, 3)}


def _levels(steps: Sequence[Step], model: str) -> dict[str, Any]:
    ((_, record),) = carry_out([_plan(steps, model)], Cache(True), None, lambda _: None)
    return {"error": str(record)} if isinstance(record, NLPBEError) else record


def _plan(steps: Sequence[Step], model: str) -> Plan[dict[str, Any]]:
    method, values = Method.of({"model": model}), [step.pka for step in steps]
    low, high = min(values) - MARGIN, max(values) + MARGIN
    drawn = Species(smiles_atoms(steps[0].smiles)[0], steps[0].acid_charge, 0)
    found = yield from microstates_of(starting_state(drawn, low, high), low, high)
    titration = Titration(found, 0, method, proton_free_energy(method.settings, None))
    charges = {step.acid_charge - lost for step in steps for lost in (0, 1)}
    yield from titration.compute(charges & found.by_charge.keys())
    levels = (each for charge in titration.energies for each in titration.levels(charge))
    digits = {"level": 3, "xtb": 3, "bar": 2}
    rounded = (
        e._replace(**{k: round(getattr(e, k), n) for k, n in digits.items()}) for e in levels
    )
    return {"states": [each._asdict() for each in rounded]}
