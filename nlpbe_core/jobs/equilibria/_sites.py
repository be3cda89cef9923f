"""Where a molecule may take or lose a proton, and the kinds of group that result."""

import collections
import functools
from collections.abc import Iterator
from typing import Any

from nlpbe_core.io import lewis_smiles, parsed

_ACCEPTOR = "$([#6X3]=[O,S]),$(C#N),$([#16]=O),$([#15,#16;+])"
# A pattern's first atom, and about the lowest pKa in water that such a group has been found with.
_ACIDS = {
    "[#8,#16,#34,#52,F,Cl,Br,I;!H0]": -20,
    "[#7,#15;+;!H0]": -20,
    "[#7;!H0;$(n),$(N=*),$(N-[a,$(*=,#*)])]": -5,
    "[$([CX4;!H0][N+](=O)[O-]),$([CX4;!H0][#6X3]=[#7+;H0;!a]),$([CH]#N),$([CX4;!H0][#6+])]": -20,
    f"[CX4;!H0]([{_ACCEPTOR}])[{_ACCEPTOR}]": -5,
    "[CX4;!H0;$(C1[#7+]=CC=C1),$(C1C=[#7+]C=C1)]": -20,
    "[CX4;R;!H0]C(=O)C=O": 5,
    "[CX4;!H0]1[#6X3]~[#6X3]~[#6X3]~[#6X3]1": 0,
    f"[CX4;!H0][{_ACCEPTOR},$(C=[#7+])]": 18,
    "[$([CX4;!H0][a,$(C=*)]),$([CH]#C),$([cH]:[#7,#16;+]),$([PX3;!H0]),$([CH](Cl)Cl)]": 20,
    "[NX3;!H0]": 30,
}
# Likewise, with about the highest pKa of the protonated group.
_BASES = {
    "[-,-2;!$([O-][N+]=O);!$([N-]~[N+]~[N;+0]);!$([N-]=[N+]=[N;+0]);!B;!X6]": 60,
    "[NX3;+0;!$(N-*=[O,S,N]);!$(NC#N)]": 60,
    "[#7X2;+0;!$(N=[O,#7+])]": 60,
    "[PX3;+0]": 15,
    "[CX3;$(C=[CX3][O-,S-,NX3&!$(NC=O)]),$(C=[N+]([O-])[O-])]": 40,
    "[$(O=c),$(O=C[NX3]),$(O=CC=C[NX3,OX2]),$(S=[#6]),$(O=[SX3,#34X3,#33]),$(O=P([#6])[#6])]": 3,
    "[$(c1ccc[nX3]1),$(c1cc[nX3]c1);!$(c(:a)(:a):a)]": 7,
}
# These are far weaker bases than any anion, and than themselves beside a cation.
_WEAKEST_BASES, _WEAKEST = "[$([OX1]=[#6,#15]),$([OX2,SX2;+0]),$(N#C),$([NX3]C=O)]", -4
# A charge that no neighbour's cancels, as one does in a nitro group.
_PLUS, _MINUS = "+;!$(*~[-])", "-;!$(*~[+,+2,+3])"
# The first pattern that an atom matches names its kind. Parameters refer to these names.
_KINDS = {
    "carboxylate": "[O-][CX3]=O",
    "lactim anion": "[O-][#6X3]~[#7X2]",
    "phenolate": "[O-]c",
    "enolate": f"[$([O-]C=C),$([#6;{_MINUS}])]",
    "nitronate": "[N+](=C)([O-])[O-]",
    "alkoxide": "[$([O-][CX4]),$([OH-])]",
    "N-O anion": "[O-][#7;+0]",
    "phosphate": "[O-][#15,#33]",
    "sulfonate": "[O-][#16,#34]",
    "conjugated thiolate": "[S-][#6X3]",
    "thiolate": "[S-]",
    "azolide": "[n-]",
    "sulfonamide anion": "[N-][#16]",
    "amide anion": "[N-][#6]=O",
    "other N anion": f"[N;{_MINUS}]",
    "anilinium": f"[NX4;{_PLUS}][#6X3]",
    "hydrazinium": f"[NX4;{_PLUS}][#7,#8]",
    "primary ammonium": "[NX4+;H3,H4]",
    "secondary ammonium": "[NX4+;H2]",
    "tertiary ammonium": "[NX4+;H1]",
    "N-hydroxy cation": f"[#7;{_PLUS}][OH]",
    "azolium": f"[n;r5;{_PLUS}]",
    "aminopyridinium": f"[n;{_PLUS};$(n:c-[NX3]),$(n:*:*:c-[NX3])]",
    "pyridinium": f"[n;{_PLUS}]",
    "amidinium": f"[N;{_PLUS}]=[#6]~[#7]",
    "iminium": f"[N;{_PLUS}]=*",
    "oxonium": f"[#8,#16;!H0;{_PLUS}]",
    "lactim": "[OH][#6X3]=,:[#7]",
    "thiolactim": "[SH][#6X3]=,:[#7]",
    "enol": "[OH]C=C",
    "imine": "[NX2;+0]=[#6]",
}


def sites_of(smiles: str, gain: int, low: float, high: float) -> list[int]:
    """Return the atoms that may gain (+1) or lose (-1) a proton, at a pH from `low` to `high`."""
    mol = parsed(smiles)
    if gain > 0:
        patterns = [pattern for pattern, highest in _BASES.items() if highest >= low]
        if low <= _WEAKEST and not _matches(mol, f"[$([{_PLUS}]),$([{_MINUS}])]"):
            patterns.append(_WEAKEST_BASES)
    else:
        patterns = [pattern for pattern, lowest in _ACIDS.items() if lowest <= high]
    return sorted({atom for pattern in patterns for atom in _matches(mol, pattern)})


def neighbours(
    smiles: str, charge: int, spin: int, gain: int, low: float, high: float
) -> Iterator[str]:
    """Yield the SMILES with a proton more or less at each of the `sites_of`."""
    for site in sites_of(smiles, gain, low, high):
        mol = parsed(smiles)
        atom = mol.GetAtomWithIdx(site)
        atom.SetNumExplicitHs(atom.GetTotalNumHs() + gain)
        atom.SetNoImplicit(True)
        atom.UpdatePropertyCache(strict=False)
        if found := lewis_smiles(mol, charge + gain, spin):
            yield found


@functools.lru_cache(maxsize=4096)
def groups_of(smiles: str) -> dict[str, int]:
    """Count what a linear correction weighs in a microstate. Do not change the result."""
    mol = parsed(smiles)
    kinds = {atom: kind for kind in reversed(_KINDS) for atom in _matches(mol, _KINDS[kind])}
    charge = sum(atom.GetFormalCharge() for atom in mol.GetAtoms())
    plus, minus = max(charge, 0), max(-charge, 0)
    pairs = min(len(_matches(mol, f"[{each}]")) for each in (_PLUS, _MINUS))
    counts = collections.Counter(kinds.values())
    counts.update({"positive": plus + pairs, "negative": minus + pairs, "zwitterion": pairs})
    counts["positive pairs"], counts["negative pairs"] = (n * (n - 1) // 2 for n in (plus, minus))
    return dict(+counts)


def _matches(mol: Any, pattern: str) -> set[int]:
    return {atom for atom, *_ in mol.GetSubstructMatches(_query(pattern), uniquify=False)}


@functools.cache
def _query(pattern: str) -> Any:
    from rdkit import Chem

    return Chem.MolFromSmarts(pattern)
