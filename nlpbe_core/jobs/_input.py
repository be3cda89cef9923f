"""From a file of any kind that we read to the job that solvates it."""

import collections
import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.io import (
    FORMATS,
    LOWEST_SPIN_NOTE,
    CubeSolute,
    FilePath,
    Frame,
    Geometry,
    PointCharges,
    Request,
    Wavefunction,
    chosen_frame,
    detect_format,
    file_name,
    geometry_problem,
    with_defaults,
    with_flags,
)
from nlpbe_core.jobs._charges import ChargesJob
from nlpbe_core.jobs._chemistry import Chemistry, named_shells
from nlpbe_core.jobs._cube import CubeJob
from nlpbe_core.jobs._outcome import Job
from nlpbe_core.units import BOHR

if TYPE_CHECKING:
    from nlpbe_core.jobs._scf import ElectrodeJob

Source: TypeAlias = Geometry | Wavefunction | CubeSolute | PointCharges

# The charges in a PQR file are rounded.
_CHARGE_ROUNDING = 0.05


READING = ("cores", "density")
"""The options that only a reader takes."""


class Identity(NamedTuple):
    """Which molecule was solvated. What the input cannot tell is None.

    Attributes:
        formula: in Hill's order, without the charge.
        sources: for "formula", "charge" and "multiplicity", one of "flag", "input", "inferred" and
            "default".
    """

    formula: str | None
    multiplicity: int | None
    sources: dict[str, str | None]


def read_source(path: FilePath, flags: Mapping[str, Any]) -> Source:
    """Read what the file holds, for the `frame`, the SCF's and the `READING` options in `flags`."""
    form = FORMATS[detect_format(path)]
    if form.frames:
        return read_frame(path, chosen_frame(path, form.frames(path), flags.get("frame")), flags)
    chosen_frame(path, [Frame("", id)], flags.get("frame"))
    source = form.read(path, **{name: flags.get(name) for name in form.options})
    if isinstance(source, Wavefunction):
        source = _with_geometry_note(source)
    return source if "charge" in form.options else _with_charge(path, source, flags.get("charge"))


def read_frame(path: FilePath, frame: Frame, flags: Mapping[str, Any]) -> Source:
    """Read one molecule of a file. The `flags` are tried on it before any conformer is sought."""

    def vet(geometry: Geometry) -> None:
        chemistry = Chemistry.from_flags(with_stated(geometry, flags)[1])
        chemistry.scf(chemistry.molecule(geometry.symbols, geometry.coordinates))
        for element in set(geometry.symbols) if isinstance(flags.get("auxbasis"), str) else ():
            named_shells(flags["auxbasis"], element, "auxbasis")

    request = Request(flags.get("charge"), flags.get("spin"), vet)
    if isinstance(source := frame.read(request), Geometry):
        return with_flags(source, request)
    return _with_charge(path, source, request.charge)


def with_stated(geometry: Geometry, flags: Mapping[str, Any]) -> tuple[Geometry, dict[str, Any]]:
    """Return a geometry that `read_frame` gave, and the `flags`, with charge and spin settled."""
    geometry = with_defaults(geometry)
    return geometry, {**flags, "charge": geometry.charge, "spin": geometry.spin}


def identity_of(source: Source, flags: Mapping[str, Any]) -> Identity:
    """Return the formula and the multiplicity of a source that is ready for its job."""
    origins: tuple[str | None, ...]
    if isinstance(source, Geometry):
        symbols, multiplicity = source.symbols, (source.spin or 0) + 1
        origins = source.formula_source, source.charge_source, source.spin_source
    elif isinstance(source, Wavefunction):
        symbols, multiplicity = _real_atoms(source)[0], abs(source.mol.spin) + 1
        origins = "input", "input", "default" if LOWEST_SPIN_NOTE in source.notes else "input"
    elif isinstance(source, CubeSolute):
        symbols, multiplicity = source.symbols, None
        origins = "input", "inferred" if flags.get("charge") is None else "flag", None
    else:
        symbols, multiplicity, origins = (), None, (None, "input", None)
    counts = collections.Counter(symbols)
    first = ("C", "H") if "C" in counts else ()
    order = dict.fromkeys([*(each for each in first if each in counts), *sorted(counts)])
    formula = "".join(f"{each}{counts[each] if counts[each] > 1 else ''}" for each in order)
    names = "formula", "charge", "multiplicity"
    return Identity(formula or None, multiplicity, dict(zip(names, origins, strict=True)))


def _real_atoms(wavefunction: Wavefunction) -> tuple[tuple[str, ...], HostArray]:
    """Return the elements and the positions in Å of the atoms that are no ghosts."""
    mol = wavefunction.mol
    real = np.flatnonzero(mol.atom_charges())
    return tuple(map(mol.atom_pure_symbol, real)), mol.atom_coords()[real] * BOHR


def _with_geometry_note(wavefunction: Wavefunction) -> Wavefunction:
    """Note a geometry that would be refused. Its density fits it, and so is solvated even so."""
    if not (problem := geometry_problem(*_real_atoms(wavefunction))):
        return wavefunction
    note = f"The calculation's geometry looks wrong: {problem}"
    return dataclasses.replace(wavefunction, notes=(*wavefunction.notes, note))


def _with_charge(path: FilePath, source: Source, charge: int | None) -> Source:
    """Return the source, unless it fixes its own charge and that is not the `charge` given."""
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
    """Return the source's job: two SCFs for a geometry, one solve for a density or charges."""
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


def electrode_job_for(
    source: Source, chemistry: Chemistry, *, optimize: bool = False
) -> "ElectrodeJob":
    """Return the job of a geometry at a fixed potential, and refuse any other source."""
    if not isinstance(source, Geometry):
        raise InputError(
            "A fixed potential needs an SCF, and this file holds a finished density or point "
            "charges. Give a geometry, or leave the volts out."
        )
    from nlpbe_core.jobs._scf import ElectrodeJob

    return ElectrodeJob(source, chemistry, optimize)
