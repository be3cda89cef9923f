"""From a file of any kind that we read to the job that solvates it."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from nlpbe_core.errors import InputError
from nlpbe_core.io import (
    FORMATS,
    CubeSolute,
    FilePath,
    Frame,
    Geometry,
    PointCharges,
    Wavefunction,
    chosen_frame,
    detect_format,
    file_name,
)
from nlpbe_core.jobs._charges import ChargesJob
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.jobs._cube import CubeJob
from nlpbe_core.jobs._outcome import Job

Source: TypeAlias = Geometry | Wavefunction | CubeSolute | PointCharges

# The charges in a PQR file are rounded.
_CHARGE_ROUNDING = 0.05


READING = ("cores", "density")
"""The options that only a reader takes."""


def read_source(path: FilePath, flags: Mapping[str, Any]) -> Source:
    """What the file holds, for the `frame`, `charge` and `READING` options among `flags`."""
    form, charge = FORMATS[detect_format(path)], flags.get("charge")
    if form.frames:
        return read_frame(path, chosen_frame(path, form.frames(path), flags.get("frame")), charge)
    source = form.read(path, **{name: flags.get(name) for name in form.options})
    chosen_frame(path, [Frame("", lambda _: source)], flags.get("frame"))
    return source if "charge" in form.options else _with_charge(path, source, charge)


def read_frame(path: FilePath, frame: Frame, charge: int | None) -> Source:
    """One molecule of a file."""
    return _with_charge(path, frame.read(charge), charge)


def _with_charge(path: FilePath, source: Source, charge: int | None) -> Source:
    """One that fixes its own charge must have the `charge` given."""
    if charge is None or isinstance(source, Geometry):
        return source
    assert not isinstance(source, CubeSolute)  # its reader takes the charge
    found = source.charges.sum() if isinstance(source, PointCharges) else source.mol.charge
    if abs(found - charge) > _CHARGE_ROUNDING:
        raise InputError(
            f"{file_name(path)}: its net charge is {found:+g}, not the {charge:+d} that was given. "
            "Leave the charge out, or check the file."
        )
    return source


def job_for(source: Source, chemistry: Chemistry, *, optimize: bool = False) -> Job:
    """A geometry gets two SCFs; a density or point charges, one solve."""
    if isinstance(source, PointCharges):
        return ChargesJob(source, chemistry.max_memory)
    # Imported here, since they bring in PySCF.
    if isinstance(source, Wavefunction):
        from nlpbe_core.jobs._single_shot import SingleShotJob

        return SingleShotJob(source, chemistry.max_memory)
    if isinstance(source, CubeSolute):
        return CubeJob(source, chemistry.max_memory)
    from nlpbe_core.jobs._scf import ScfJob

    return ScfJob(source, chemistry, optimize)
