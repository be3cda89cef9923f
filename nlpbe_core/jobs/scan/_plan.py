"""What a scan is asked for, checked before any work: its solutes and its solutions."""

import dataclasses
import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from nlpbe_core._presets import preset_options
from nlpbe_core._settings import OPTIONS, Settings, check_option_name, with_salt
from nlpbe_core.errors import InputError
from nlpbe_core.io import FORMATS, FilePath, Geometry, detect_format, file_name
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.model import model_name

MAX_ROWS = 1_000_000

VARIABLE: dict[str, type] = {
    **{
        name: f.metadata["flag"]["type"]
        for name, f in OPTIONS.items()
        if "type" in f.metadata["flag"] and name != "eps_optical"
    },
    "cavity": str,
    "solvent": str,
    "salt": str,
}
"""The options that a scan can vary, and the type of their values."""

CHEMISTRY = [field.name for field in dataclasses.fields(Chemistry)]
_PER_SOLUTE = ("charge", "spin")
# They decide whether and where a row is computed, not what it holds. A scan may resume with others.
_NOT_RECORDED = ("max_memory", "max_cycle", "solver_max_steps", "backend")
# What these change is cheap to set up again, so they vary fastest.
_CHEAP = ("solvent", "eps", "T", "cation_rad", "anion_rad", "salt", "cb")


class Solute(NamedTuple):
    """A file, and what was asked for it.

    `kind` is its format, or empty if that is unknown. `charge` is None if none was given.
    """

    path: str
    kind: str
    name: str
    charge: int | None
    chemistry: Chemistry
    settings: str
    checksum: str


class Plan:
    """`points` holds the varied values of each solution, in the order of the work."""

    def __init__(
        self,
        files: FilePath | Iterable[FilePath],
        vary: Mapping[str, Iterable[Any]],
        options: Mapping[str, Any],
    ) -> None:
        for name in options:
            check_option_name(name, [*CHEMISTRY, "cores"])
        if "model" in options:
            options = {**options, "model": model_name(options["model"])}
        self.cores = options.get("cores")
        self._model = {k: v for k, v in options.items() if k in OPTIONS}
        paths = _paths(files)
        values = {name: _checked_values(name, given, options) for name, given in vary.items()}
        if (rows := len(paths) * math.prod(map(len, values.values()))) > MAX_ROWS:
            raise InputError(f"The scan has {rows:,} rows; the limit is {MAX_ROWS:,}. Split it.")
        if "solvent" in values and options.get("eps") is not None:
            raise InputError("eps would overrule every solvent of the scan. Leave one of them out.")
        order = [*(n for n in values if n not in _CHEAP), *(n for n in _CHEAP if n in values)]
        self.varied = {name: VARIABLE[name] for name in order}
        combinations = itertools.product(*(values[name] for name in order))
        self.points = [dict(zip(order, point, strict=True)) for point in combinations]
        for point in self.points:
            Settings.from_options(self.options_at(point))
        each = {name: _one_each(name, options.get(name), len(paths)) for name in _PER_SOLUTE}
        self.solutes = [
            _solute(path, {**options, **{name: each[name][index] for name in each}})
            for index, path in enumerate(paths)
        ]

    def options_at(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The keyword options of `NLPBE` for one solution."""
        options = {**self._model, **point}
        salt = options.pop("salt", None)
        return options if salt is None else with_salt(options, str(salt))


def _paths(files: Any) -> list[str]:
    is_one = isinstance(files, str | os.PathLike) or not isinstance(files, Iterable)
    paths = [file_name(path) for path in ([files] if is_one else files)]
    if not paths:
        raise InputError("The scan has no solutes. Give at least one file.")
    seen = set()
    for path in paths:
        if os.path.normpath(path) in seen:
            raise InputError(f"{path} is named twice. For two charges, make a copy of the file.")
        seen.add(os.path.normpath(path))
    return paths


def _checked_values(name: str, given: Any, fixed: Mapping[str, Any]) -> list[Any]:
    check_option_name(name)
    if name not in VARIABLE:
        raise InputError(f"A scan cannot vary {name}. It can vary: {', '.join(VARIABLE)}.")
    if name in fixed:
        raise InputError(f"{name} is both varied and fixed. Give it once.")
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    if not (values := list(itertools.islice(given, MAX_ROWS + 1)) if is_list else []):
        raise InputError(f"vary[{name!r}] must be a list of one or more values, not {given!r}.")
    if name == "salt":
        return list(dict.fromkeys(str(value).strip() for value in values))
    return list(dict.fromkeys(OPTIONS[name].metadata["check"](name, value) for value in values))


def _one_each(name: str, given: Any, count: int) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(values) not in (1, count):
        raise InputError(
            f"{name} has {len(values)} values for {count} files. Give one for all, or one each."
        )
    return values * (count // len(values))


def _solute(path: str, options: Mapping[str, Any]) -> Solute:
    chemistry = Chemistry.from_flags(options)
    try:
        kind = detect_format(path)
    except InputError:
        kind = ""  # its rows will say why
    form = FORMATS.get(kind)
    # Only what bears on this file's rows, so that a scan can resume among other files.
    asked = {
        name: value
        for name, value in options.items()
        if value is not None
        and name not in _NOT_RECORDED
        and (name not in CHEMISTRY or (form and form.holds is Geometry))
        and (name != "cores" or (form and "cores" in form.options))
        and _plain(value) != _plain(_default(name, options))
    }
    # A name that the file system's encoding cannot decode must still fit into a text file.
    name = path.encode(errors="backslashreplace").decode()
    charge = None if options["charge"] is None else chemistry.charge
    return Solute(path, kind, name, charge, chemistry, json.dumps(_plain(asked)), _checksum(path))


def _default(name: str, options: Mapping[str, Any]) -> Any:
    """What the option would be if it were not given; None if another can change that."""
    if name in CHEMISTRY:
        return getattr(Chemistry.from_flags({"model": options.get("model")}), name)
    is_fixed = name in OPTIONS and name not in preset_options(options)
    return OPTIONS[name].default if is_fixed else None


def _plain(value: Any) -> Any:
    """The value in one spelling, so that equal settings give equal text."""
    if isinstance(value, Mapping):
        return dict(sorted((str(key), _plain(item)) for key, item in value.items()))
    if isinstance(value, str):
        return value.strip().lower()
    if isinstance(value, Iterable):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, bool) else float(value)


def _checksum(path: str) -> str:
    """Empty if the file cannot be read, which its reader will report."""
    if not os.path.isfile(path):
        return ""
    try:
        with open(path, "rb") as stream:
            return f"sha256:{hashlib.file_digest(stream, 'sha256').hexdigest()[:16]}"
    except OSError:
        return ""
