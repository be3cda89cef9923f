"""What other libraries attach to numbers, and NumPy would drop without a word.

Units, masks and gradients are recognised by their attributes, so none of those libraries is needed.
"""

import sys
from typing import Any

import numpy as np

from nlpbe_core.errors import InputError

_PLAIN = (float, int)
_ANGSTROM = {"å", "a", "ang", "angstrom", "angstroms", "ångström"}
# No array of ours has more axes. This also ends the search in a list that holds itself.
_DEEPEST = 8


def bare(name: str, values: Any, *, is_length: bool = False, depth: int = 0) -> Any:
    """`values` with lengths converted to ångström. Whatever else they carry is refused."""
    if type(values) in _PLAIN or type(values) is np.ndarray:
        return values
    if (unit := _unit_of(values)) is not None:
        return _in_angstrom(name, values, unit) if is_length else _refuse_unit(name, unit)
    if isinstance(values, list | tuple) and depth < _DEEPEST:
        return [bare(name, value, is_length=is_length, depth=depth + 1) for value in values]
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Give them numbers, with its method filled().")
    if _is_differentiated(values):
        raise InputError(
            f"{name} asks for gradients or is being traced, and this function would cut it off "
            "from them. Use solvation_energy of nlpbe_backends.torch or nlpbe_backends.jax. Where "
            "no gradient is wanted, pass tensor.detach(), or call this outside jit and grad."
        )
    return values


def _unit_of(values: Any) -> Any:
    unit = getattr(values, "unit", None)
    return getattr(values, "units", None) if unit is None else unit


def _in_angstrom(name: str, values: Any, unit: Any) -> Any:
    try:
        if hasattr(values, "value_in_unit"):  # OpenMM, and ParmEd's copy of its units
            home = sys.modules[type(unit).__module__.rpartition(".")[0]]
            return bare(name, values.value_in_unit(home.angstrom))
        if hasattr(values, "m_as"):  # pint
            return bare(name, values.m_as("angstrom"))
        if hasattr(values, "to_value"):  # astropy and unyt
            return values.to_value("angstrom")
    except InputError:
        raise
    except Exception as error:  # the libraries' errors have no base in common
        raise InputError(f"{name} must be a length, but has the unit {unit}.") from error
    if isinstance(unit, str) and unit.lower() in _ANGSTROM:  # a label, as xarray keeps one
        return np.asarray(values)
    raise InputError(
        f"{name} has the unit {unit}, from a library that nlpbe does not know. Give plain numbers "
        "in ångström."
    )


def _refuse_unit(name: str, unit: Any) -> None:
    raise InputError(
        f"{name} carries the unit '{unit}', and nlpbe converts only the units of positions, radii "
        "and spacings. Give plain numbers: charges in e, potentials in hartree/e, and the rest in "
        "the unit that the manual names."
    )


def _is_differentiated(values: Any) -> bool:
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
    if torch and isinstance(values, torch.Tensor):
        tangent = torch.autograd.forward_ad.unpack_dual(values).tangent
        return values.requires_grad or tangent is not None
    return bool(jax and isinstance(values, jax.core.Tracer))
