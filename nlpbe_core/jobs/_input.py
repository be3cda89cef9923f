"""From a file of any kind that we read to the job that solvates it."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from nlpbe_core.errors import InputError
from nlpbe_core.io import (
    FORMATS,
    FilePath,
    Geometry,
    PointCharges,
    Wavefunction,
    detect_format,
    file_name,
)
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.jobs._outcome import Job

Source: TypeAlias = Geometry | Wavefunction | PointCharges

# The charges in a PQR file are rounded.
_CHARGE_ROUNDING = 0.05


def read_source(
    path: FilePath, charge: int | None, cores: Mapping[Any, int] | None, kind: str = ""
) -> Source:
    """What the file holds. One that fixes its own charge must have the `charge` given."""
    form, given = FORMATS[kind or detect_format(path)], {"cores": cores, "charge": charge}
    source: Source = form.read(path, **{name: given[name] for name in form.options})
    if isinstance(source, Geometry) or "charge" in form.options:
        return source
    found = source.charges.sum() if isinstance(source, PointCharges) else source.mol.charge
    if charge is not None and abs(found - charge) > _CHARGE_ROUNDING:
        raise InputError(
            f"{file_name(path)}: its net charge is {found:+g}, not the {charge:+d} that was given. "
            "Leave the charge out, or check the file."
        )
    return source


def job_for(source: Source, chemistry: Chemistry, *, optimize: bool = False) -> Job:
    """A geometry gets two SCFs; a density or point charges, one solve."""
    # Imported here, since two of the three bring in PySCF.
    if isinstance(source, PointCharges):
        from nlpbe_core.jobs._charges import ChargesJob

        return ChargesJob(source, chemistry.max_memory)
    if isinstance(source, Wavefunction):
        from nlpbe_core.jobs._single_shot import SingleShotJob

        return SingleShotJob(source, chemistry.max_memory)
    from nlpbe_core.jobs._scf import ScfJob

    return ScfJob(source, chemistry, optimize)
