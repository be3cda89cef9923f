"""Checks of users' values. Each returns the value in a plain form or raises `InputError`."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nlpbe_core._foreign import bare
from nlpbe_core.errors import InputError

# Beyond this, double precision no longer resolves a position to the 1e-9 Å that we rely on.
MAX_COORDINATE = 1e6


def number(
    name: str,
    value: Any,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
    unit: str = "",
) -> float:
    """A finite real number within the given bounds."""
    if not isinstance(value, list | tuple):
        value = bare(name, value, is_length=unit == "Å")
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    result, unit = float(value), f" {unit}".rstrip()
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {result}.")
    if result < at_least:
        sign = " (it cannot be negative)" if at_least == 0 else ""
        raise InputError(f"{name} must be at least {at_least:g}{unit}{sign}, not {result:g}.")
    if result <= above:
        raise InputError(f"{name} must be greater than {above:g}{unit}, not {result:g}.")
    if result > at_most:
        raise InputError(f"{name} must be at most {at_most:g}{unit}, not {result:g}.")
    return result


def whole_number(name: str, value: Any, *, at_least: int) -> int:
    """An integer no smaller than `at_least`."""
    result = number(name, value, at_least=at_least)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {result:g}.")
    return int(result)


def flag(name: str, value: Any) -> bool:
    """True or False. Text is refused, since "false" would count as true."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """One of the `known` words, given in any letter case."""
    known = list(known)
    for word in known:
        if isinstance(value, str) and value.strip().lower() == word.lower():
            return word
    raise InputError(
        f"Unknown {name} {value!r}.{suggestion(str(value), known)} Choose from: {', '.join(known)}."
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing if none is near."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def finite_array(name: str, values: Any, *, is_length: bool = False) -> NDArray[np.float64]:
    """A host copy of real, finite numbers, from a sequence or an array on any device.

    A length that carries a unit comes back in ångström.
    """
    values = bare(name, values, is_length=is_length)
    try:
        if hasattr(values, "__dlpack__") and not isinstance(values, np.ndarray):
            values = np.from_dlpack(values, device="cpu")
        array = np.asarray(values)
    except (BufferError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of numbers: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinite values; all must be finite.")
    return array.astype(np.float64)


def positions(name: str, values: Any) -> NDArray[np.float64]:
    """An (n, 3) array of points in ångström, n at least 1."""
    array = finite_array(name, values, is_length=True)
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise InputError(f"{name} must have the shape (n, 3) with n >= 1, not {array.shape}.")
    if np.abs(array).max() > MAX_COORDINATE:
        raise InputError(
            f"{name} reach beyond {MAX_COORDINATE:g} Å. Check the unit, or move the solute "
            "towards the origin."
        )
    return array


def one_per_point(
    name: str, values: Any, count: int, *, is_length: bool = False
) -> NDArray[np.float64]:
    """A vector of `count` numbers."""
    array = finite_array(name, values, is_length=is_length)
    if array.shape != (count,):
        raise InputError(f"{name} must have the shape ({count},), one a point, not {array.shape}.")
    return array
