"""The proof that atoms with no reliable bond orders are a whole molecule of a given charge.

A PDB or MOL2 file does not say how many hydrogens are missing, so none can be added. Each carbon
must have the neighbours that its angles ask for, and there must be a closed-shell Lewis structure.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.io._geometry import Geometry
from nlpbe_core.io.structures._rdkit import Fail, check_size, geometry_of, quiet_rdkit
from nlpbe_core.model import NON_METALS

_MOST_TRIALS = 20_000
# In degrees: the least angle at a linear carbon, and the least sum of those at a trigonal one.
_LINEAR, _TRIGONAL = 150.0, 340.0
# In Å: the longest bond of a carbon that has no other, and the longest multiple bonds by order.
_TERMINAL = 1.25
_LONGEST = {("CC", 3): 1.3, ("CN", 3): 1.25, ("NN", 3): 1.2, ("CO", 3): 1.18, ("OO", 2): 1.26}
_LONGEST_IF_UNCHARGED = {("CO", 2): 1.3, ("CN", 2): 1.42, ("NN", 2): 1.38}
_REMEDY = (
    "Add the hydrogens, for example with `obabel -h`, or give an SDF file, whose bonds say how "
    "many there are."
)


def whole_molecule(
    symbols: Sequence[str],
    positions: HostArray,
    formal: Sequence[int],
    hints: Iterable[int],
    given: int | None,
    fail: Fail,
) -> Geometry:
    """The geometry, with the first net charge that makes it whole.

    Args:
        formal: each atom's stated charge.
        hints: other net charges that the file suggests.
        given: the user's, which counts if none of the file's does.
    """
    check_size(len(symbols), fail)
    with quiet_rdkit() as chem:
        everything = _molecule(chem, symbols, positions)
        geometry_of(everything, 0, 0, (), fail)
        covalent = [index for index, symbol in enumerate(symbols) if symbol in NON_METALS]
        mol = _bonded(_molecule(chem, [symbols[i] for i in covalent], positions[covalent]))
        has_metal = len(covalent) < len(symbols)
        for atom in mol.GetAtoms():
            index = covalent[atom.GetIdx()]
            if not formal[index] and _lacks_neighbours(mol, atom, has_metal):
                raise fail(
                    f"the structure lacks hydrogens: atom {index}, {symbols[index]}, has too few "
                    f"neighbours. {_REMEDY}"
                )
        stated = [sum(formal)] if any(formal) else []
        if has_metal:  # its bonds follow no valence, so a stated charge must be believed
            found = next(iter([*stated, *filter(None, hints)]), None)
        else:
            oniums = sum(
                (a.GetSymbol(), a.GetDegree()) in {("N", 4), ("O", 3)} for a in mol.GetAtoms()
            )
            candidates = dict.fromkeys([*stated, *hints, 0, oniums])
            found = next((q for q in candidates if _has_lewis_structure(chem, mol, q)), None)
        if found is None and not (
            given is not None and (has_metal or _has_lewis_structure(chem, mol, given))
        ):
            raise fail(
                "the structure has a metal, and states no charge. Give --charge."
                if has_metal
                else "the structure lacks hydrogens, or is an ion that does not state its charge: "
                f"it has no closed shell. {_REMEDY} For an ion, give --charge; for a radical, an "
                "XYZ or SDF file."
            )
        geometry = geometry_of(everything, found or 0, 0, (), fail)
        charge = None if found is None else geometry.charge
        return Geometry(geometry.symbols, positions, charge, geometry.spin, (), geometry.doubts)


def _molecule(chem: Any, symbols: Sequence[str], positions: HostArray) -> Any:
    mol, conformer = chem.RWMol(), chem.Conformer(len(symbols))
    for index, symbol in enumerate(symbols):
        mol.AddAtom(chem.Atom(symbol))
        conformer.SetAtomPosition(index, positions[index].tolist())
    mol.AddConformer(conformer)
    return mol


def _bonded(mol: Any) -> Any:
    from rdkit.Chem import rdDetermineBonds

    if mol.GetNumAtoms() > 1:
        rdDetermineBonds.DetermineConnectivity(mol, useVdw=True, covFactor=1.25)
    return mol


def _lacks_neighbours(mol: Any, atom: Any, has_metal: bool) -> bool:
    symbol, conformer = atom.GetSymbol(), mol.GetConformer()
    here = np.array(conformer.GetAtomPosition(atom.GetIdx()))
    bonds = [np.array(conformer.GetAtomPosition(n.GetIdx())) - here for n in atom.GetNeighbors()]
    if has_metal:  # which may be the neighbour that seems to be missing
        has_hydrogen = any(other.GetAtomicNum() == 1 for other in mol.GetAtoms())
        if has_hydrogen or symbol != "C":
            return False
    if symbol != "C" or len(bonds) > 3:
        return False
    if len(bonds) < 2:
        return not bonds or bool(np.linalg.norm(bonds[0]) > _TERMINAL)
    units = [bond / np.linalg.norm(bond) for bond in bonds]
    cosines = [np.clip(a @ b, -1, 1) for a, b in itertools.combinations(units, 2)]
    total = np.degrees(np.arccos(cosines).sum())
    # A three-membered ring narrows one angle of a trigonal carbon, but keeps the sum.
    return bool(total < (_LINEAR if len(bonds) == 2 else _TRIGONAL))


def _has_lewis_structure(chem: Any, bonded: Any, charge: int) -> bool:
    from rdkit.Chem import rdDetermineBonds

    electrons = sum(atom.GetAtomicNum() for atom in bonded.GetAtoms()) - charge
    if electrons % 2:
        return False
    if bonded.GetNumAtoms() == 1:
        return electrons in (2, 10, 18, 36, 54, 86)
    mol = chem.Mol(bonded)
    try:
        rdDetermineBonds.DetermineBondOrders(mol, charge, maxIterations=_MOST_TRIALS)
    except (ValueError, RuntimeError):
        return False
    atoms, positions = list(mol.GetAtoms()), np.array(mol.GetConformer().GetPositions())
    if chem.GetFormalCharge(mol) != charge or any(
        atom.GetNumRadicalElectrons() or atom.GetTotalNumHs() for atom in atoms
    ):
        return False
    if any(atom.GetSymbol() == "O" and not atom.GetDegree() for atom in atoms):
        return False
    # Without its two hydrogens a diol would pass for a quinone, but for its bonds' lengths. In an
    # ion, the Lewis structure is only one of several.
    is_charged = any(atom.GetFormalCharge() for atom in atoms)
    longest = _LONGEST if is_charged else _LONGEST | _LONGEST_IF_UNCHARGED
    for bond in mol.GetBonds():
        ends = bond.GetBeginAtom(), bond.GetEndAtom()
        length = np.linalg.norm(np.subtract(*(positions[end.GetIdx()] for end in ends)))
        kind = "".join(sorted(end.GetSymbol() for end in ends)), bond.GetBondTypeAsDouble()
        if length > longest.get(kind, np.inf) and (kind[0] != "OO" or len(atoms) == 2):
            return False
    return True
