"""The salt effects of a scan's rows, from those of its rows that have no salt."""

import dataclasses
import os
from collections.abc import Collection
from typing import Any

from nlpbe_core._settings import Settings
from nlpbe_core.jobs._salt_effect import SALT_OPTIONS, SaltEffect
from nlpbe_core.jobs.scan._plan import Plan
from nlpbe_core.jobs.scan._table import ScanRow, row_key


def salt_effects(plan: Plan, rows: Collection[ScanRow]) -> dict[tuple[Any, ...], SaltEffect]:
    """By `row_key`, for the plan's files. An earlier run's row may be the one without salt."""
    if not plan.varied.keys() & {"cb", "salt"}:
        return {}
    files = {os.path.normpath(solute.name) for solute in plan.solutes if solute.checksum}
    done = [r for r in rows if r.e_solvent is not None and os.path.normpath(r.file) in files]
    points = {row_key(row)[1:]: row.point for row in done}
    ions = {k: Settings.from_options(plan.options_at(p)).electrolyte() for k, p in points.items()}
    pure = {_curve(row): free_energy(row) for row in done if not ions[row_key(row)[1:]].ions}
    return {
        row_key(row): SaltEffect.of(free_energy(row) - pure[curve], row.charge or 0.0, electrolyte)
        for row in done
        if (electrolyte := ions[row_key(row)[1:]]).ions and (curve := _curve(row)) in pure
    }


def with_effect(row: ScanRow, effect: SaltEffect) -> ScanRow:
    """The row with its three columns filled in."""
    return dataclasses.replace(
        row,
        dg_transfer=effect.dg_transfer,
        activity_coefficient=effect.activity_coefficient,
        k_s=effect.k_s,
    )


def free_energy(row: ScanRow) -> float:
    """That of a row that succeeded, with the solute's polarisation if it has an SCF."""
    energy = row.e_solvent if row.dg_solvation is None else row.dg_solvation
    assert energy is not None
    return energy


def _curve(row: ScanRow) -> tuple[Any, ...]:
    rest = {name: value for name, value in row.point.items() if name not in SALT_OPTIONS}
    return row_key(dataclasses.replace(row, point=rest))
