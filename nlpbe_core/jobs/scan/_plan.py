"""What a scan is asked for, checked before any work: its solutes and its solutions."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from nlpbe_core.errors import InputError
from nlpbe_core.io import FilePath, file_name, plain_text
from nlpbe_core.jobs._chemistry import CHEMISTRY
from nlpbe_core.jobs._input import READING
from nlpbe_core.jobs.scan._solutes import Solute, solute_of_smiles, solutes_in
from nlpbe_core.options import (
    OPEN_MAX_CYCLE,
    OPTIONS,
    Solvent,
    Voltage,
    check_option_name,
    checked_volts,
)
from nlpbe_core.solvation import checked_settings, lasting_model, with_salt

MAX_ROWS = 1_000_000

VARIABLE: dict[str, type] = {
    **{name: f.flag["type"] for name, f in OPTIONS.items() if "type" in f.flag},
    "cavity": str,
    "solvent": str,
    "salt": str,
}
"""The solvent's options that a scan can vary, and the type of their values."""

_PER_SOLUTE = ("charge", "spin")
# What these change is cheap to set up again, so they vary fastest.
_CHEAP = ("solvent", "eps", "T", "cation_rad", "anion_rad", "salt", "cb", "volts")


class Plan:
    """A scan's solutes, and in `points` each solution's varied values, in the order of the work."""

    def __init__(
        self,
        files: FilePath | Iterable[FilePath],
        smiles: Any,
        vary: Mapping[str, Iterable[Any]],
        options: Mapping[str, Any],
    ) -> None:
        for name in options:
            check_option_name(name, [*CHEMISTRY, *READING, *Voltage._fields])
        options = dict(options)
        if (volts := options.pop("volts", None)) is not None:
            if "volts" in vary:
                raise InputError("volts is both varied and fixed. Give it once.")
            vary = {**vary, "volts": volts if isinstance(volts, Iterable) else [volts]}
        self._voltage = Voltage.from_flags(options | {"volts": 0.0 if "volts" in vary else None})
        if self._voltage:  # in full, so that a table's settings outlast a change of the defaults
            options |= {"reference": self._voltage.reference, "smearing": self._voltage.smearing}
            if options.get("max_cycle") is None:
                options["max_cycle"] = OPEN_MAX_CYCLE
        if "model" in options:
            options = {**options, "model": lasting_model(options["model"])}
        if isinstance(options.get("solvent"), Solvent):  # a table holds it as text
            options = {**options, "solvent": str(options["solvent"])}
        self._model = {k: v for k, v in options.items() if k in OPTIONS}
        paths = _paths(files)
        several = isinstance(smiles, Iterable) and not isinstance(smiles, str)
        if not (names := [*paths, *dict.fromkeys(smiles if several else [smiles])]):
            raise InputError("The scan has no solutes. Give at least one file or SMILES.")
        values = {name: _checked_values(name, given, options) for name, given in vary.items()}
        _check_size(len(names) * math.prod(map(len, values.values())))
        if "solvent" in values and options.get("eps") is not None:
            raise InputError("eps would overrule every solvent of the scan. Leave one of them out.")
        order = [*(n for n in values if n not in _CHEAP), *(n for n in _CHEAP if n in values)]
        self.varied = {name: VARIABLE.get(name, float) for name in order}
        combinations = itertools.product(*(values[name] for name in order))
        self.points = [dict(zip(order, point, strict=True)) for point in combinations]
        for point in self.points:
            settings = checked_settings(self.options_at(point))
            if self._voltage:
                settings.electrode_or_aqueous(self._voltage.reference)
        each = {name: _one_each(name, options.get(name), len(names)) for name in _PER_SOLUTE}
        self.solutes: list[Solute] = []
        for index, name in enumerate(names):
            own = {**options, **{key: values[index] for key, values in each.items()}}
            is_file = index < len(paths)
            self.solutes += solutes_in(name, own) if is_file else [solute_of_smiles(name, own)]
        _check_size(len(self.solutes) * len(self.points))

    def options_at(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The keyword options of `NLPBE` for one solution."""
        options = {**self._model, **point}
        options.pop("volts", None)
        salt = options.pop("salt", None)
        return options if salt is None else with_salt(options, str(salt))

    def voltage_at(self, point: Mapping[str, Any]) -> Voltage | None:
        """The arguments of `at_potential` for one point, if the scan has volts."""
        return self._voltage and self._voltage._replace(volts=point["volts"])


def _check_size(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"The scan has {rows:,} rows; the limit is {MAX_ROWS:,}. Split it.")


def _paths(files: Any) -> list[str]:
    is_one = isinstance(files, str | os.PathLike) or not isinstance(files, Iterable)
    paths = [file_name(path) for path in ([files] if is_one else files)]
    seen = set()
    for path in paths:
        if os.path.normpath(path) in seen:
            raise InputError(f"{path} is named twice. For two charges, make a copy of the file.")
        seen.add(os.path.normpath(path))
    return paths


def _checked_values(name: str, given: Any, fixed: Mapping[str, Any]) -> list[Any]:
    check_option_name(name, Voltage._fields)
    if name not in (*VARIABLE, "volts"):
        raise InputError(f"A scan cannot vary {name}. It can vary: {', '.join(VARIABLE)}, volts.")
    if name in fixed:
        raise InputError(f"{name} is both varied and fixed. Give it once.")
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    if not (values := list(itertools.islice(given, MAX_ROWS + 1)) if is_list else []):
        raise InputError(f"vary[{name!r}] must be a list of one or more values, not {given!r}.")
    if name == "volts":
        return list(dict.fromkeys(map(checked_volts, values)))
    if name == "salt":
        return list(dict.fromkeys(plain_text(str(value)).strip() for value in values))
    return list(dict.fromkeys(OPTIONS[name].check(name, value) for value in values))


def _one_each(name: str, given: Any, count: int) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(values) not in (1, count):
        raise InputError(
            f"{name} has {len(values)} values for {count} files. Give one for all, or one each."
        )
    return values * (count // len(values))
