"""Which measurements are computed, and which of those the fit never sees.

A family is a molecule with its isomers in space and its ions. Families of one kind are put in a
seeded order, and a fixed share of them, evenly spread, goes to the test part. No measured or
computed value enters.
"""

import collections
import functools
import hashlib

from rdkit import Chem

from calibration.classes import kind
from calibration.tables import Measurements, atom_count, elements, structure

SEED = 1
# Few ions have a measured neutral form, and only those have a hydration energy to test against.
_TEST_SHARES = {"ion": 0.5, "pKa": 0.2, "neutral": 0.25}


@functools.cache
def family(smiles: str) -> str:
    """The same for a neutral molecule's tautomers and isomers in space."""
    return Chem.MolToInchiKey(structure(smiles))[:14]


def draw(purpose: str, smiles: str) -> float:
    """A seeded number in [0, 1) for a neutral molecule's family."""
    digest = hashlib.sha256(f"{SEED} {purpose} {family(smiles)}".encode()).digest()
    return int.from_bytes(digest[:6]) / 256**6


def held_out(measurements: Measurements) -> set[str]:
    """The families of the test part."""
    measured = {family(each.smiles): each.smiles for each in measurements.neutrals}
    groups = {name: ("neutral", kind(smiles), smiles) for name, smiles in measured.items()}
    # A family with several ions goes with the rarest kind among them.
    counts = collections.Counter(kind(each.ion) for each in measurements.acidities)
    for each in sorted(measurements.acidities, key=lambda each: -counts[kind(each.ion)]):
        name = family(each.neutral)
        groups[name] = "ion" if name in measured else "pKa", kind(each.ion), each.neutral
    strata = collections.defaultdict(list)
    for purpose, its_kind, smiles in groups.values():
        # Water, ammonia and hydrogen sulfide have no kin to learn them from.
        if "C" in elements(smiles):
            strata[purpose, its_kind].append(smiles)
    families = set()
    for (purpose, _), members in strata.items():
        share = _TEST_SHARES[purpose]
        for rank, smiles in enumerate(sorted(members, key=lambda smiles: draw("split", smiles))):
            if int(share * (rank + 1) + 0.5) > int(share * rank + 0.5):
                families.add(family(smiles))
    return families


def affordable(measurements: Measurements) -> Measurements:
    """All small molecules, and a seeded share of the larger ones, whose cost grows as the cube."""
    neutrals = [each for each in measurements.neutrals if _takes_neutral(each.smiles)]
    measured = {family(each.smiles) for each in neutrals}
    acidities = [
        each
        for each in measurements.acidities
        if family(each.neutral) in measured or _takes_acid(each.acid, each.ion, each.neutral)
    ]
    return Measurements(neutrals, acidities, measurements.small_ions)


def _takes_neutral(smiles: str) -> bool:
    atoms, heavy = atom_count(smiles), structure(smiles).GetNumHeavyAtoms()
    if elements(smiles) & {"P", "S"}:
        return atoms <= 30 and heavy <= 18
    if atoms <= 19 and heavy <= 12:
        return True
    share = 0.5 if "N" in elements(smiles) else 0.2
    return atoms <= 26 and heavy <= 14 and draw("size", smiles) < share


def _takes_acid(acid: str, ion: str, neutral: str) -> bool:
    is_common = kind(ion) in ("carboxylates", "phenolates", "anilinium", "pyridinium and its kin")
    if atom_count(acid) <= (9 if is_common else 11):
        return True
    return atom_count(acid) <= 15 and draw("size", neutral) < (0.15 if is_common else 0.35)


def fold(name: str, count: int) -> int:
    """A family's fold in a cross-validation."""
    return int.from_bytes(hashlib.sha256(f"{SEED} fold {name}".encode()).digest()[:6]) % count
