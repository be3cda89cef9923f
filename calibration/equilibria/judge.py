"""The test parts, through the commands and from SMILES alone."""

import contextlib
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from calibration import work
from calibration.equilibria.tables import Partition, Potential, Shift, Step
from calibration.store import Table
from nlpbe_core.cli import main

# A step that the default range misses is sought in this one, so that no hard case drops out.
_WIDE = ("--range", "-10", "24")
_KEPT = ("couples", "logp", "logp_raw", "uncertainty")


class Judge:
    """Runs commands, and keeps what they print in `results`, for corrections with this `stamp`."""

    def __init__(self, results: Path, stamp: str, workers: int) -> None:
        self._table, self._workers = Table(results / "commands.jsonl", stamp), workers

    def pka(self, steps: Sequence[Step]) -> list[Mapping[str, Any] | None]:
        """Return each measured step as the command has it, or None if it finds no such step."""
        commands = [("pka", "--smiles", step.smiles) for step in steps]
        found = self._steps(commands, steps)
        again = [
            (*each, *_WIDE * (step is None)) for each, step in zip(commands, found, strict=True)
        ]
        return self._steps(again, steps)

    def shifts(self, rows: Sequence[Shift]) -> list[float]:
        """Return how far each salt moves its step."""
        first = {row.name: row.smiles for row in rows}
        pure = [("pka", "--smiles", first[row.name]) for row in rows]
        before = self._steps(pure, rows)
        salted = [(*each, "--salt", row.salt) for each, row in zip(pure, rows, strict=True)]
        pairs = zip(before, self._steps(salted, rows), strict=True)
        return [with_salt["pka"] - without["pka"] for without, with_salt in pairs]

    def potentials(self, rows: Sequence[Potential]) -> list[Mapping[str, Any]]:
        """Return each row's couple."""
        commands = [
            (
                "redox",
                "--smiles",
                smiles,
                f"--{way}",
                "--solvent",
                solvent,
                "--reference",
                reference,
            )
            for smiles, way, solvent, _, reference, _ in rows
        ]
        return [record["couples"][0] for record in self._run(commands)]

    def partitions(self, rows: Sequence[Partition]) -> list[Mapping[str, Any]]:
        """Return each row's `logp` and `uncertainty`."""
        return self._run([("logp", "--smiles", row.smiles) for row in rows])

    def _steps(self, commands: Sequence[Sequence[str]], rows: Iterable[Step | Shift]) -> list[Any]:
        return [
            next((s for s in record.get("steps", ()) if s["acid_charge"] == row.acid_charge), None)
            for record, row in zip(self._run(commands), rows, strict=True)
        ]

    def _run(self, commands: Sequence[Sequence[str]]) -> list[Mapping[str, Any]]:
        tasks = {" ".join(each): (each,) for each in commands}
        work.fill(self._table, commands[0][0], _command, tasks, self._workers)
        return [self._table[" ".join(each)] for each in commands]


def _command(arguments: Sequence[str]) -> dict[str, Any]:
    printed, said = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(said):
        if main([*arguments, "--json", "--quiet"]):
            return {"error": said.getvalue().strip()}
    record = json.loads(printed.getvalue(), parse_float=lambda text: round(float(text), 3))
    steps = {"steps": record["steps"] + record["outside_range"]} if "range" in record else {}
    return steps | {name: record[name] for name in _KEPT if name in record}
