"""Fields as Gaussian cube and OpenDX files."""

import re
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.grid import Grid
from nlpbe_core.io._atoms import element_of
from nlpbe_core.io._resample import resample
from nlpbe_core.io._text import FilePath, atomic_write
from nlpbe_core.model import ATOMIC_NUMBERS, DEFAULT_TEMPERATURE
from nlpbe_core.units import BOHR, HARTREE_PER_KELVIN

MAP_UNITS = ("au", "kT/e")

# Fortran readers of cube files hold a title in 80 characters.
_TITLE_LENGTH = 80
# Many viewers keep single precision, and fixed columns have room for two-digit exponents only.
_SMALLEST, _LARGEST = 1e-37, 1e37


def write_cube(
    path: FilePath,
    grid: Grid,
    field: Any,
    *,
    atoms: Any = None,
    title: str = "",
    origin: Any = None,
    spacing: Any = None,
    shape: Any = None,
    unit: str = MAP_UNITS[0],
    temperature: float = DEFAULT_TEMPERATURE,
) -> None:
    """Write a field as a Gaussian cube file, with lengths in bohr.

    Args:
        field: an array of the grid's shape, in atomic units.
        atoms: a PySCF `Mole`, a `Geometry` or `PointCharges`, to be shown with the field. Ghost
            atoms are left out; point charges become dummy atoms. With none, a dummy atom marks the
            middle.
        title: the file's first line.
        origin, spacing, shape: the map's low corner and step, in ångström, and its point counts;
            each is one number or three. By default the map is the grid's evenly spaced core, with
            the values on its points. Elsewhere they are interpolated linearly.
        unit: "au" writes the values as they are. "kT/e" converts a potential, at `temperature`.
    """
    caption, rows = _caption(title), atom_rows(atoms)
    even = resample(grid, field, origin, spacing, shape)
    values, unit = _in_unit(even.values, unit, temperature)
    if not len(rows):  # viewers refuse a cube without atoms, or take it for one of orbitals
        rows = np.array([[0, 0, *(even.origin + even.spacing * (np.array(values.shape) - 1) / 2)]])
    with atomic_write(path) as stream:
        stream.write(f"{caption}\nLengths in bohr, values in {unit}; z runs fastest\n")
        stream.write(_cube_line(len(rows), even.origin))
        for count, step in zip(values.shape, np.diag(even.spacing), strict=True):
            stream.write(_cube_line(count, step))
        for number, *charge_and_position in rows.tolist():
            stream.write(_cube_line(int(number), charge_and_position))
        for row in (row for plane in values for row in plane):
            _write_values(stream, row, " %12.5E", per_line=6)


def write_dx(
    path: FilePath,
    grid: Grid,
    field: Any,
    *,
    title: str = "",
    origin: Any = None,
    spacing: Any = None,
    shape: Any = None,
    unit: str = MAP_UNITS[0],
    temperature: float = DEFAULT_TEMPERATURE,
) -> None:
    """Write a field as an OpenDX file, with lengths in ångström.

    The arguments are those of `write_cube`. The format has no place for atoms.
    """
    caption = _caption(title)
    even = resample(grid, field, origin, spacing, shape)
    values, unit = _in_unit(even.values.ravel(), unit, temperature)
    counts = " ".join(map(str, even.values.shape))
    vectors = [("origin", even.origin), *(("delta", step) for step in np.diag(even.spacing))]
    with atomic_write(path) as stream:
        stream.write(f"# {caption}\n# Lengths in angstrom, values in {unit}\n")
        stream.write(f"object 1 class gridpositions counts {counts}\n")
        for keyword, vector in vectors:
            stream.write(f"{keyword} {' '.join(f'{x * BOHR:.9e}' for x in vector)}\n")
        stream.write(f"object 2 class gridconnections counts {counts}\n")
        stream.write(f"object 3 class array type double rank 0 items {values.size} data follows\n")
        block = 3 * 4096
        for start in range(0, values.size, block):
            _write_values(stream, values[start : start + block], "%.6e ", per_line=3)
        stream.write(
            'attribute "dep" string "positions"\n'
            'object "regular positions regular connections" class field\n'
            'component "positions" value 1\n'
            'component "connections" value 2\n'
            'component "data" value 3\n'
        )


def _caption(title: Any) -> str:
    """One short line of printable ASCII, so that no title can pass for a part of the header."""
    if not isinstance(title, str):
        raise InputError(f"title must be text, not {title!r}.")
    return re.sub(r"[^ -~]", "?", " ".join(title.split()))[:_TITLE_LENGTH] or "Written by nlpbe"


def atom_rows(atoms: Any) -> HostArray:
    """Atomic number, charge and position in bohr of each atom."""
    if atoms is None:
        return np.zeros((0, 5))
    if hasattr(atoms, "atom_pure_symbol"):
        symbols = [atoms.atom_pure_symbol(index) for index in range(atoms.natm)]
        numbers = np.array([ATOMIC_NUMBERS.get(symbol, 0) for symbol in symbols])
        return np.column_stack([numbers, atoms.atom_charges(), atoms.atom_coords()])[numbers > 0]
    if not hasattr(atoms, "coordinates"):
        raise InputError(
            f"atoms must be a PySCF Mole, a Geometry or PointCharges, not a {type(atoms).__name__}."
        )
    bohr = _checks.positions("atoms.coordinates", atoms.coordinates) / BOHR
    if hasattr(atoms, "charges"):
        charges = _checks.one_per_point("atoms.charges", atoms.charges, len(bohr))
        return np.column_stack([np.zeros(len(bohr)), charges, bohr])
    elements = [element_of(str(symbol)) for symbol in getattr(atoms, "symbols", ())]
    if len(elements) != len(bohr) or None in elements:
        raise InputError("atoms.symbols must hold one element symbol for each position.")
    numbers = np.array([ATOMIC_NUMBERS[str(element)] for element in elements])
    return np.column_stack([numbers, numbers, bohr])


def _in_unit(values: HostArray, unit: Any, temperature: Any) -> tuple[HostArray, str]:
    """The values to print, and their unit in words."""
    if _checks.choice("unit", unit, MAP_UNITS) == "au":
        return _printable(values), "atomic units"
    kelvin = _checks.number("temperature", temperature, at_least=1, unit="K")
    return _printable(values / (kelvin * HARTREE_PER_KELVIN)), f"kT/e at {kelvin:g} K"


def _printable(values: HostArray) -> HostArray:
    sizes = np.abs(values)
    if sizes.max() > _LARGEST:
        raise InputError(f"field has values beyond {_LARGEST:g}, which viewers cannot read.")
    return np.where(sizes < _SMALLEST, 0.0, values)


def _cube_line(count: int, numbers: Iterable[float]) -> str:
    return f"{count:5d}{''.join(f' {number:11.6f}' for number in numbers)}\n"


def _write_values(stream: IO[str], values: HostArray, style: str, per_line: int) -> None:
    full, rest = divmod(len(values), per_line)
    lines = [style * per_line] * full + [style * rest] * bool(rest)
    stream.write("".join(f"{line.rstrip()}\n" for line in lines) % tuple(values.tolist()))
