"""Solvents by name, from PySCF's table."""

from typing import Any, NamedTuple

from nlpbe_core import _checks
from nlpbe_core.errors import InputError


class NamedSolvent(NamedTuple):
    """A row of the table. The optical permittivity is the square of the refractive index."""

    name: str
    eps: float
    eps_optical: float


def named_solvent(name: Any) -> NamedSolvent:
    """Look a name or a common abbreviation up, in any letter case."""
    from pyscf.solvent import _solvent_data as table

    try:
        key = table.resolve_solvent_name(name)
    except RuntimeError:
        key = ""  # also the table's own row for "no solvent"
    if not key:
        hint = _checks.suggestion(str(name), [*filter(None, table.solvent_db), *table._alias])
        raise InputError(
            f"Unknown solvent {name!r}.{hint} The names are the keys of "
            "pyscf.solvent.smd.solvent_db; for any other solvent, set eps."
        )
    row = table.solvent_db[key]
    return NamedSolvent(key, eps=row[5], eps_optical=row[0] ** 2)
