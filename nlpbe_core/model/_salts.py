"""Salts by formula, as mixtures of hydrated ions."""

import math
from collections.abc import Mapping
from typing import Any

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.model._electrolyte import Ion

# (charge, hydrated radius in Å). All from Nightingale, J. Phys. Chem. 63, 1381 (1959).
CATIONS = {
    "H": (1, 2.82), "Li": (1, 3.82), "Na": (1, 3.58), "K": (1, 3.31), "Rb": (1, 3.29),
    "Cs": (1, 3.29), "NH4": (1, 3.31), "Ag": (1, 3.41), "Mg": (2, 4.28), "Ca": (2, 4.12),
    "Sr": (2, 4.12), "Ba": (2, 4.04), "Cu": (2, 4.19), "Zn": (2, 4.30), "Al": (3, 4.75),
    "La": (3, 4.52),
}  # fmt: skip
ANIONS = {
    "F": (-1, 3.52), "Cl": (-1, 3.32), "Br": (-1, 3.30), "I": (-1, 3.31), "OH": (-1, 3.00),
    "NO3": (-1, 3.35), "ClO4": (-1, 3.38), "SO4": (-2, 3.79), "CO3": (-2, 3.94),
}  # fmt: skip


def with_salt(options: Mapping[str, Any], salt: str, prefix: str = "") -> dict[str, Any]:
    """The solvent's `options` with the ions of `salt` added. `prefix` marks names as flags."""
    if options.get("cb"):
        raise InputError(f"Give either {prefix}cb or {prefix}salt. A salt may be a mixture.")
    return {**options, "ions": [*(options.get("ions") or ()), *mixture_ions(salt)]}


def mixture_ions(text: str) -> list[Ion]:
    """The ions of salts written as "NaCl:0.15,MgCl2:0.01", in mol/L."""
    ions = []
    for item in str(text).split(","):
        formula, _, amount = item.partition(":")
        try:
            concentration = float(amount)
        except ValueError:
            raise InputError(
                f"The salt {text!r} cannot be read. Give a formula and mol/L, as in MgCl2:0.1."
            ) from None
        ions += salt_ions(formula, concentration)
    return ions


def salt_ions(formula: str, concentration: float) -> list[Ion]:
    """The two ions of a fully dissociated salt such as "MgCl2" or "(NH4)2SO4"."""
    concentration = _checks.number(f"The concentration of {formula}", concentration, at_least=0)
    salts = _salts()
    by_lower_case = {name.lower(): name for name in salts}
    if formula.strip().lower() not in by_lower_case:
        raise InputError(
            f"Unknown salt {formula!r}.{_checks.suggestion(formula, salts)} A salt joins one of "
            f"{', '.join(CATIONS)} with one of {', '.join(ANIONS)}; give any other as ions."
        )
    unit = salts[by_lower_case[formula.strip().lower()]]
    return [ion._replace(concentration=ion.concentration * concentration) for ion in unit]


def _salts() -> dict[str, tuple[Ion, Ion]]:
    """Every formula, with its ions at 1 mol/L."""
    salts = {}
    for cation, (plus, cation_radius) in CATIONS.items():
        for anion, (minus, anion_radius) in ANIONS.items():
            common = math.gcd(plus, minus)
            cations, anions = -minus // common, plus // common
            salts[_group(cation, cations) + _group(anion, anions)] = (
                Ion(plus, cations, cation_radius),
                Ion(minus, anions, anion_radius),
            )
    return salts


def _group(ion: str, count: int) -> str:
    if count == 1:
        return ion
    return f"{ion}{count}" if ion.istitle() and ion.isalpha() else f"({ion}){count}"
