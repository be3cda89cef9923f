"""The nuclear charges that the electrons see: ECP cores and ghosts, stated or inferred.

Whether an atom has its core shows in the occupation of a 1s-like Gaussian on its nucleus, which is
near 2 or near 0 in any basis. How large a missing core is follows from the Mulliken population,
which need only be right to a few electrons, since closed cores differ by eight or more.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.io._shells import Atom, Basis
from nlpbe_core.io._text import TextFile
from nlpbe_core.io._wavefunction import build_mol
from nlpbe_core.model import ATOMIC_NUMBERS

CLOSED_CORES = (2, 10, 18, 28, 36, 46, 54, 60, 68, 78, 86, 92)
"""The electron counts of the closed shells that an ECP may replace."""

# The Gaussian nearest to a hydrogen-like 1s orbital has this exponent, times Z^2.
_EXPONENT_OF_1S = 8 / (9 * math.pi)
_OCCUPIED = 0.5
_EMPTY = 0.1
# An all-electron basis spans this share of that Gaussian, and has an exponent above this times
# Z^2. Even STO-3G does; a valence basis that is contracted, or that is not, lacks one of the two.
_SPANNED_SHARE, _TIGHT_EXPONENT = 0.85, 1.5
# Mulliken charges lie within this many electrons of a slightly positive one.
_TYPICAL_CHARGE, _CHARGE_SPREAD = 0.7, 3.6
# The atomic numbers for which cores are in use, where not all heavier elements have them.
_ELEMENTS_WITH_CORE = {
    18: range(19, 31),
    36: range(37, 49),
    54: range(55, 58),
    60: range(72, 119),
    86: range(87, 90),
    92: range(104, 119),
}


def checked_cores(cores: Any, atoms: list[Atom]) -> dict[int, int]:
    """The user's option, as core electrons by atom index. An index overrules a symbol."""
    if cores is None:
        return {}
    if not isinstance(cores, Mapping):
        raise InputError(
            "cores must map element symbols or atom indices to numbers of core electrons, such "
            f"as {{'I': 28}}, not {cores!r}."
        )
    result = {}
    for key in sorted(cores, key=lambda key: not isinstance(key, str)):
        if isinstance(key, str):
            symbol = key.strip().capitalize()
            indices = [n for n, atom in enumerate(atoms) if atom.symbol == symbol and atom.charge]
            if symbol not in ATOMIC_NUMBERS:
                raise InputError(f"{key!r} in cores is not an element. Give a symbol or an index.")
        else:
            indices = [_checks.whole_number("An atom index in cores", key, at_least=0)]
            if indices[0] >= len(atoms):
                raise InputError(
                    f"cores names atom {key}, but the file's atoms are 0 to {len(atoms) - 1}."
                )
        count = _checks.whole_number(f"cores[{key!r}]", cores[key], at_least=0)
        for index in indices:
            if count > (full := ATOMIC_NUMBERS.get(atoms[index].symbol, 0)):
                raise InputError(f"cores[{key!r}] must be at most {full}, not {count}.")
            result[index] = count
    return result


def nuclear_charges(
    file: TextFile,
    centres: list[Atom],
    basis: Basis,
    dm: HostArray,
    in_file: dict[int, int],
    given: dict[int, int],
) -> tuple[list[int], list[str]]:
    """The charge of each atom of `basis.mol`, and notes on those that were inferred.

    `in_file` and `given` hold the cores that the file and the user state, by index of `centres`.
    """
    atoms = [centres[index] for index in basis.atoms]
    full = [ATOMIC_NUMBERS.get(atom.symbol, 0) for atom in atoms]
    known = in_file | given
    cores = {n: known[index] for n, index in enumerate(basis.atoms) if index in known}
    occupations, capacities = _innermost_shells(basis, dm, full)
    by_function = np.einsum("ij,ji->i", dm, basis.overlap)
    populations = [by_function[start:stop].sum() for *_, start, stop in basis.mol.aoslice_by_atom()]

    ghosts, valence_only = [], dict[str, list[int]]()
    for n, atom in enumerate(atoms):
        if n in cores:
            stated = basis.atoms[n] not in given and 0 < cores[n] < full[n]
            if stated and occupations[n] > _OCCUPIED:
                raise file.error(
                    f"the file gives this {atom.symbol} atom a core of {cores[n]} electrons, but "
                    "its 1s shell is occupied. Correct the nuclear charge, or give cores.",
                    atom.line,
                )
        elif full[n] > 2 and all(angular for angular, *_ in basis.shells[n]):
            continue  # every valence basis has s shells, so this empty 1s shell shows no core
        elif full[n] <= 2 or _is_all_electron(basis.shells[n], full[n], capacities[n]):
            if occupations[n] < _EMPTY and abs(populations[n]) < _OCCUPIED:
                ghosts.append(n)
            elif full[n] > 2 and occupations[n] < _OCCUPIED:
                raise file.error(
                    f"this {atom.symbol} atom has an all-electron basis but no 1s electrons, so "
                    "the orbitals are not the whole density. Write all occupied orbitals; if the "
                    f"atom has an ECP, state its core, as in cores={{'{atom.symbol}': 2}}.",
                    atom.line,
                )
        elif occupations[n] < _OCCUPIED:
            # Atoms that share a basis share an ECP, and together they give a steadier population.
            valence_only.setdefault(f"{atom.symbol} {basis.shells[n]}", []).append(n)

    # Hydrogen alone is no proof: a stretched ion has bare protons too.
    if any(full[n] > 1 for n in ghosts):
        raise file.error(
            "this atom has a nucleus but no electrons. If the file lacks orbitals, write it "
            "again. If it has ghost atoms, set their nuclear charge to 0, or give cores="
            f"{ {basis.atoms[n]: full[n] for n in ghosts} }.",
            next(atoms[n].line for n in ghosts if full[n] > 1),
        )
    notes = [
        f"The hydrogen on line {atoms[n].line} has no electrons; it was taken for a proton."
        for n in ghosts
    ]
    for members in valence_only.values():
        atom = atoms[members[0]]
        population = float(np.median([populations[n] for n in members]))
        core = _inferred_core(file, atom, population)
        cores.update(dict.fromkeys(members, core))
        notes.append(
            f"The file states no ECP core for {atom.symbol}. A core of {core} electrons was "
            f"inferred from its valence basis and its population of {population:.1f}; the option "
            "cores overrules that."
        )
    return [z - cores.get(n, 0) for n, z in enumerate(full)], notes


def _is_all_electron(shells: list[Any], z: int, capacity: float) -> bool:
    tightest = max(exponent for _, *primitives in shells for exponent, _ in primitives)
    return capacity > _SPANNED_SHARE and tightest > _TIGHT_EXPONENT * z**2


def _innermost_shells(basis: Basis, dm: HostArray, full: list[int]) -> tuple[HostArray, HostArray]:
    """The electrons in each atom's 1s Gaussian, and the share of it that the atom's basis spans."""
    from pyscf import gto

    shells = [[[0, [_EXPONENT_OF_1S * max(z, 1) ** 2, 1.0]]] for z in full]
    probes = build_mol(["H"] * len(full), basis.mol.atom_coords(), shells, cart=basis.mol.cart)
    overlaps = gto.intor_cross("int1e_ovlp", probes, basis.mol)
    capacities = []
    for row, (*_, start, stop) in zip(overlaps, basis.mol.aoslice_by_atom(), strict=True):
        own = slice(start, stop)
        inverse = np.linalg.pinv(basis.overlap[own, own], rcond=1e-10, hermitian=True)
        capacities.append(row[own] @ inverse @ row[own])
    return np.einsum("ai,ai->a", overlaps @ dm, overlaps), np.array(capacities)


def _inferred_core(file: TextFile, atom: Atom, population: float) -> int:
    z = ATOMIC_NUMBERS[atom.symbol]
    candidates = [c for c in CLOSED_CORES if c < z and z in _ELEMENTS_WITH_CORE.get(c, [z])]
    # Larger cores of the f block may hold any number of f electrons, which no population tells.
    if 58 <= z <= 71:
        candidates = [28]
    elif 91 <= z <= 103:
        candidates = [60]
    fitting = [c for c in candidates if abs(z - c - population - _TYPICAL_CHARGE) < _CHARGE_SPREAD]
    # A bare core is a metal's cation up to a charge of 3; beyond that it is an unmarked ghost.
    if len(fitting) != 1 or (population < _OCCUPIED and z - fitting[0] > 3):
        raise file.error(
            f"this {atom.symbol} atom has no core electrons, and its population of "
            f"{population:.1f} does not settle how many its ECP replaces. State that number, as "
            f"in cores={{'{atom.symbol}': N}}.",
            atom.line,
        )
    return fitting[0]
