"""The options as keyword arguments, for editors and type checkers.

No static type can be derived from the table, so the names are written out once more here.
tests/test_keywords.py keeps the two in step.
"""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

from nlpbe_core.backend import Backend
from nlpbe_core.options._solvents import Solvent
from nlpbe_core.options._table import OPTIONS


class SolventKeywords(TypedDict, total=False):
    """The keyword arguments of `NLPBE` after `cb`."""

    model: str
    salt: str | None
    cation_rad: float
    anion_rad: float
    ions: Iterable[Sequence[float]] | None
    linear: bool
    eps: float
    eps_optical: float | None
    eps_solute: float
    solvent: str | Solvent | None
    T: float
    cavity: str
    probe: float
    radii_scale: float
    radii: Mapping[Any, float] | None
    delta: float
    stern_mol: float
    surface_tension: float
    pressure: float
    spacing: float | None
    margin: float
    length: float | None
    ngrids: int | None
    boundary: str | None
    solver: str
    preconditioner: str | None
    solver_tol: float | None
    solver_max_steps: int
    potential: str
    auxbasis: Any
    backend: str | Backend


class ScfKeywords(SolventKeywords, total=False):
    """The keyword arguments of every job that runs its own SCFs, but for charge and spin."""

    cb: float
    basis: str | None
    ecp: str | None
    xc: str | None
    density_fit: bool | None
    max_cycle: int | None
    max_memory: float | None


class ScanKeywords(ScfKeywords, total=False):
    """The keyword arguments of `scan`."""

    charge: int | Iterable[int | None] | None
    spin: int | Iterable[int | None] | None
    cores: Mapping[Any, int] | None
    density: str | None


def spelt_out(function: Any) -> inspect.Signature:
    """Return a signature with `SolventKeywords` before the `**options`, for `help`."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    options = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=OPTIONS[name].default, annotation=kind)
        for name, kind in SolventKeywords.__annotations__.items()
    ]
    return signature.replace(parameters=[*named, *options, rest])
