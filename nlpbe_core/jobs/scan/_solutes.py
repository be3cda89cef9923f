"""A scan's solutes: one for each molecule of each file, with what identifies its results."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from nlpbe_core.errors import BackendError, InputError, NLPBEError
from nlpbe_core.io import FORMATS, Frame, Geometry, detect_format, smiles_frame
from nlpbe_core.jobs._chemistry import CHEMISTRY, Chemistry
from nlpbe_core.jobs._input import READING, Source, read_frame, read_source, with_stated
from nlpbe_core.jobs._workers import describe
from nlpbe_core.jobs.scan._table import ScanRow
from nlpbe_core.options import OPTIONS
from nlpbe_core.solvation import preset_options

# They decide whether and where a row is computed, not what it holds. A scan may resume with others.
_NOT_RECORDED = ("max_memory", "max_cycle", "solver_max_steps", "backend")


class Solute(NamedTuple):
    """A molecule, and what was asked for it.

    Attributes:
        frame: its index, in a file that holds several.
        early: what was read of it already, or why that failed. A density is read only when it
            is needed.
        checksum: empty if there is no such file; its earlier results then count as they are.
    """

    path: str
    name: str
    frame: int | None
    title: str
    options: Mapping[str, Any]
    early: Source | str | None
    settings: str
    checksum: str

    @property
    def chemistry(self) -> Chemistry:
        """The functional and basis set of this solute's SCF."""
        return Chemistry.from_flags(self.options)

    def blank_row(self, point: Mapping[str, Any]) -> ScanRow:
        """Return this solute's row for one solution, without results."""
        labels: dict[str, Any] = {"file": self.name, "frame": self.frame, "title": self.title}
        return ScanRow(point=dict(point), settings=self.settings, checksum=self.checksum, **labels)

    def source(self) -> Source | str:
        """Return what the solute's file holds, or the message of why it cannot be read."""
        try:
            return self.early or read_source(self.path, self.options)
        except NLPBEError as error:
            return describe(error)


def solutes_in(path: str, options: Mapping[str, Any]) -> list[Solute]:
    """Return a file's solutes. A file that cannot be read gives one, whose rows say why."""
    # A name that the file system's encoding cannot decode must still fit into a text file.
    name, checksum = path.encode(errors="backslashreplace").decode(), _checksum(path)
    try:
        form = FORMATS[detect_format(path)]
        frames = form.frames(path) if form.frames else []
    except InputError as error:
        reason = describe(error)
        return [Solute(path, name, None, "", options, reason, _settings(options), checksum)]
    if not frames:
        settings = _settings(options, set(form.options) & set(READING))
        return [Solute(path, name, None, "", options, None, settings, checksum)]
    return [
        _of_frame(name, index if frames[1:] else None, frame, options, checksum)._replace(path=path)
        for index, frame in enumerate(frames)
    ]


def solute_of_smiles(smiles: str, options: Mapping[str, Any]) -> Solute:
    """Return the solute of a SMILES. Its name in the table is "smiles:" and the text."""
    frame, text = smiles_frame(smiles), smiles.strip().encode(errors="backslashreplace")
    return _of_frame(f"smiles:{text.decode()}", None, frame, options, _short(hashlib.sha256(text)))


def _of_frame(
    name: str, index: int | None, frame: Frame, options: Mapping[str, Any], checksum: str
) -> Solute:
    source: Source | str
    Chemistry.from_flags(options)  # a bad option stops the scan, and not only this solute
    try:
        source = read_frame(name, frame, options)
        if isinstance(source, Geometry):
            source, options = with_stated(source, options)
    except BackendError:  # a missing extra would fail every row
        raise
    except NLPBEError as error:
        source = describe(error)
    settings = _settings(options, CHEMISTRY if isinstance(source, Geometry) else ())
    title = "" if index is None else frame.title[:200]
    return Solute(name, name, index, title, options, source, settings, checksum)


def _settings(options: Mapping[str, Any], own: Iterable[str] = ()) -> str:
    """Return, as JSON, only the options that bear on a solute, so that it resumes among others."""
    Chemistry.from_flags(options)
    foreign = {*CHEMISTRY, *READING} - {*own}
    asked = {
        name: value
        for name, value in options.items()
        if value is not None
        and name not in (*_NOT_RECORDED, *foreign)
        and _plain(value) != _plain(_default(name, options))
    }
    return json.dumps(_plain(asked))


def _default(name: str, options: Mapping[str, Any]) -> Any:
    """Return what the option would be if it were not given; None if another can change that."""
    if name in CHEMISTRY:
        return getattr(Chemistry.from_flags({"model": options.get("model")}), name)
    is_fixed = name in OPTIONS and name not in preset_options(options)
    return OPTIONS[name].default if is_fixed else None


def _plain(value: Any) -> Any:
    """Return the value in one spelling, so that equal settings give equal text."""
    if isinstance(value, Mapping):
        return dict(sorted((str(key), _plain(item)) for key, item in value.items()))
    if isinstance(value, str):
        return value.strip().lower()
    if isinstance(value, Iterable):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, bool) else float(value)


def _checksum(path: str) -> str:
    """Return a file's checksum, or nothing if it cannot be read, which its reader will report."""
    if not os.path.isfile(path):
        return ""
    try:
        with open(path, "rb") as stream:
            return _short(hashlib.file_digest(stream, "sha256"))
    except OSError:
        return ""


def _short(digest: Any) -> str:
    return f"sha256:{digest.hexdigest()[:16]}"
