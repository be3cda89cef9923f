"""The salt effects of a scan's rows, from those of its rows that have no salt."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

from nlpbe_core.jobs._salt_effect import SALT_OPTIONS, SaltEffect
from nlpbe_core.jobs.scan._plan import Plan
from nlpbe_core.jobs.scan._table import ScanRow, row_key
from nlpbe_core.model import Electrolyte
from nlpbe_core.solvation import checked_settings


class SaltEffects:
    """The salt effects of a plan's solutes. An earlier run's row may be the one without salt."""

    def __init__(self, plan: Plan, earlier: Iterable[ScanRow]) -> None:
        self._plan = plan
        varies = bool(plan.varied.keys() & {"cb", "salt"}) and "volts" not in plan.varied
        self._files = {os.path.normpath(s.name) for s in plan.solutes if s.checksum and varies}
        self._electrolytes: dict[tuple[Any, ...], Electrolyte] = {}
        self._pure: dict[tuple[Any, ...], float] = {}
        for row in earlier:
            self.of(row)
        has_ions = {bool(self._electrolyte(point).ions) for point in plan.points if varies}
        self.are_expected = True in has_ions and (False in has_ions or bool(self._pure))

    def of(self, row: ScanRow) -> SaltEffect | None:
        """Return a row's salt effect, if its row without salt has been here before it."""
        if row.e_solvent is None or os.path.normpath(row.file) not in self._files:
            return None
        electrolyte, curve = self._electrolyte(row.point), _curve(row)
        if not electrolyte.ions:
            self._pure.setdefault(curve, free_energy(row))
        if not electrolyte.ions or curve not in self._pure:
            return None
        return SaltEffect.of(free_energy(row) - self._pure[curve], row.charge or 0.0, electrolyte)

    def filled(self, row: ScanRow) -> ScanRow:
        """Return the row with the columns of its salt effect, as far as they are known."""
        if (effect := self.of(row)) is None:
            return row
        return dataclasses.replace(
            row,
            dg_transfer=effect.dg_transfer,
            activity_coefficient=effect.activity_coefficient,
            k_s=effect.k_s,
        )

    def _electrolyte(self, point: Mapping[str, Any]) -> Electrolyte:
        if (key := tuple(sorted(point.items()))) not in self._electrolytes:
            settings = checked_settings(self._plan.options_at(point))
            self._electrolytes[key] = settings.electrolyte()
        return self._electrolytes[key]


def free_energy(row: ScanRow) -> float:
    """Return the free energy of a finished row, with the solute's polarisation if it has an SCF."""
    energy = row.e_solvent if row.dg_solvation is None else row.dg_solvation
    assert energy is not None
    return energy


def _curve(row: ScanRow) -> tuple[Any, ...]:
    rest = {name: value for name, value in row.point.items() if name not in SALT_OPTIONS}
    return row_key(dataclasses.replace(row, point=rest))
