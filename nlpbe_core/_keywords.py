"""The options' names and types, as editors and type checkers need them: written out.

`_settings.py` has their meanings and checks, and tests/test_keywords.py keeps the two in step.
"""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

from nlpbe_core._settings import OPTIONS
from nlpbe_core.backend import Backend


class SolventKeywords(TypedDict, total=False):
    """Those of `NLPBE` after `cb`."""

    model: str
    salt: str | None
    cation_rad: float
    anion_rad: float
    ions: Iterable[Sequence[float]] | None
    linear: bool
    eps: float
    eps_optical: float | None
    eps_solute: float
    solvent: str | None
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


class ScanKeywords(SolventKeywords, total=False):
    """Those of `scan`."""

    cb: float
    charge: int | Iterable[int | None] | None
    spin: int | Iterable[int | None] | None
    basis: str | None
    ecp: str | None
    xc: str | None
    density_fit: bool | None
    max_cycle: int | None
    max_memory: float | None
    cores: Mapping[Any, int] | None
    density: str | None


class SolventAttributes:
    """The same as attributes, which a `TypedDict` cannot declare. It holds no values."""

    cb: float
    model: str
    salt: str | None
    solvent: str | None
    ions: Iterable[Sequence[float]] | None
    cation_rad: float
    anion_rad: float
    T: float
    linear: bool
    eps: float
    eps_solute: float
    eps_optical: float | None
    cavity: str
    radii: Mapping[Any, float] | None
    radii_scale: float
    probe: float
    stern_mol: float
    delta: float
    pressure: float
    surface_tension: float
    boundary: str | None
    spacing: float | None
    length: float | None
    ngrids: int | None
    margin: float
    backend: str | Backend
    potential: str
    auxbasis: Any
    solver: str
    solver_tol: float | None
    solver_max_steps: int
    preconditioner: str | None


def spelt_out(function: Any) -> inspect.Signature:
    """Its signature with `SolventKeywords` before the `**options`, for notebooks and `help`."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    options = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=OPTIONS[name].default, annotation=kind)
        for name, kind in SolventKeywords.__annotations__.items()
    ]
    return signature.replace(parameters=[*named, *options, rest])
