"""The densities in a formatted checkpoint: choosing one, and proving it."""

import re
from typing import Any

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.io._shells import Basis
from nlpbe_core.io.fchk._fields import Fields

SCF = "SCF"
_NAME = re.compile(r"total (.+) density", re.I)
# How far natural occupations may lie outside 0 to 2. Those of a relaxed density overshoot.
_OVERSHOOT, _RELAXED_OVERSHOOT = 1e-4, 0.2
_SAME = 1e-5


def chosen_density(fields: Fields, wanted: Any) -> tuple[str, list[str]]:
    """Its name, such as "MP2", and a note that lists the others."""
    stored = [match[1] for name in fields.spellings() if (match := _NAME.fullmatch(name))]
    names = {name.lower(): name for name in [SCF, *stored]} | {SCF.lower(): SCF}
    word = " ".join(str(SCF if wanted is None else wanted).lower().split())
    word = re.sub(r"^total | density$", "", word)
    fitting = [word] if word in names else [key for key in names if word and key.startswith(word)]
    if len(fitting) != 1:
        raise InputError(
            f"{fields.file.name} has no density {wanted!r}. Choose from: "
            f"{', '.join(names.values())}."
        )
    name = names.pop(fitting[0])
    if not names:
        return name, []
    others = ", ".join(map(repr, names.values()))
    return name, [f"The {name} density was read. The file also has {others}; --density picks one."]


def proved_density(
    fields: Fields, name: str, basis: Basis, orbitals: list[HostArray], spins: tuple[int, int]
) -> tuple[HostArray, list[str]]:
    """The total density in the functions of `basis.mol`, and notes.

    `orbitals` holds the file's coefficients for one spin or for both.
    """
    field, functions = f"total {name.lower()} density", basis.expansion.shape[1]
    occupied = np.hstack([orbitals[0][:, : spins[0]], orbitals[-1][:, : spins[1]]])
    occupied = basis.expansion @ occupied
    of_orbitals = occupied @ occupied.T
    if field not in fields:
        return of_orbitals, ["The file has no SCF density, so its orbitals' was taken."]
    packed = np.zeros((functions, functions))
    packed[np.tril_indices(functions)] = fields.reals(field, functions * (functions + 1) // 2)
    stored = basis.expansion @ (packed + np.tril(packed, -1).T) @ basis.expansion.T
    # In the orbitals, where an error of the density is one of occupations.
    to_orbitals = basis.overlap @ (basis.expansion @ orbitals[0])
    occupations = to_orbitals.T @ stored @ to_orbitals
    # Large coefficients magnify the rounding of the file's nine digits.
    slack = 1 + 1e-3 * np.abs(stored).max()
    if name == SCF:
        difference = np.abs(occupations - to_orbitals.T @ of_orbitals @ to_orbitals).max()
        if difference < _SAME * slack:
            return of_orbitals, []
        if (
            spins[0] != spins[1]
            and (len(orbitals) == 1 or fields.method.startswith("ro"))
            and "cas" not in fields.method
        ):
            return of_orbitals, [
                "The file's ROHF density disagrees with its orbitals, as Gaussian's does; the "
                "orbitals' was taken."
            ]
    overshoot = _OVERSHOOT * slack if name == SCF else _RELAXED_OVERSHOOT
    count = np.vdot(stored, basis.overlap)
    is_whole = abs(count - sum(spins)) < 1e-4 * slack and np.isfinite(occupations).all()
    if not is_whole or np.abs(np.linalg.eigvalsh(occupations) - 1).max() > 1 + overshoot:
        raise fields.error(
            field,
            f"is no density of {sum(spins)} electrons: it holds {count:.4f}, or has occupations "
            "outside 0 to 2",
        )
    differs = "The SCF density is not that of the lowest orbitals, as after CASSCF; it was kept."
    return stored, [differs] if name == SCF else []
