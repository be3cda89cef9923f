"""The Lewis structure of atoms whose neighbours, net charge and spin are known.

It is the cheapest choice of a valence for each atom and an order for each bond, by an integer
program. All resonance forms of a molecule give the same one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nlpbe_core.io._bonds import neighbours_of
from nlpbe_core.io._geometry import Geometry
from nlpbe_core.io.structures._rdkit import quiet_rdkit


class _Valence(NamedTuple):
    bonds: int
    charge: int
    cost: float
    unpaired: int = 0


def _valences(*rows: tuple[Any, ...]) -> tuple[_Valence, ...]:
    return tuple(_Valence(*row) for row in rows)


_CHALCOGEN = _valences((2, 0, 0), (1, -1, 1.8), (3, 1, 3), (0, -2, 5), (1, 0, 0, 1), (2, 1, 2, 1))
_PNICTOGEN = _valences((3, 0, 0), (4, 1, 2), (2, -1, 3), (2, 0, 0, 1), (3, 1, 2, 1))
_HALOGEN = _valences((1, 0, 0), (0, -1, 1), (2, 1, 8), (0, 0, 0, 1))
_TETREL = _valences((4, 0, 0), (3, -1, 6), (3, 1, 7), (3, 0, 1, 1), (2, 0, 14), (2, 0, 2, 2))
_VALENCES = {
    "H": _valences((1, 0, 0)),
    "B": _valences((3, 0, 0), (4, -1, 2)),
    "N": _valences((3, 0, 0), (4, 1, 2), (2, -1, 1.9), (2, 0, 0.5, 1), (3, 1, 2, 1)),
    "O": _valences((2, 0, 0), (1, -1, 2), (3, 1, 4), (0, -2, 6), (1, 0, 0, 1), (2, 1, 4, 1)),
    **dict.fromkeys(["C", "Si"], _TETREL),
    **dict.fromkeys(["P", "As"], _PNICTOGEN),
    **dict.fromkeys(["S", "Se", "Te"], _CHALCOGEN),
    **dict.fromkeys(["F", "Cl", "Br", "I"], _HALOGEN),
}
# A double bond gains this much in a flat ring, so that aromatic rings stay whole.
_IN_RING = 0.3
# A nitro group costs this much more without its double bond.
_BROKEN_NITRO = 4.0


def lewis_smiles(mol: Any, charge: int, spin: int) -> str | None:
    """Return the canonical SMILES of an RDKit molecule's atoms with this charge and spin.

    Its bond orders and formal charges are ignored, and its stereochemistry is kept. The result is
    None if no Lewis structure fits, as for a metal.
    """
    with quiet_rdkit() as chem:
        mol = _redrawn(chem, mol, charge, spin)
        if mol is None:
            return None
        chem.AssignStereochemistry(mol, cleanIt=True, force=True)
        return canonical_smiles(mol)


def smiles_of(geometry: Geometry) -> str | None:
    """Return the SMILES that a geometry shows; None for a metal, or for several molecules."""
    with quiet_rdkit() as chem:
        mol = chem.RWMol()
        for symbol in geometry.symbols:
            mol.GetAtomWithIdx(mol.AddAtom(chem.Atom(symbol))).SetNoImplicit(True)
        for atom, others in enumerate(neighbours_of(geometry.symbols, geometry.coordinates)):
            for other in (other for other in others if other > atom):
                mol.AddBond(atom, other, chem.BondType.SINGLE)
        conformer = chem.Conformer(len(geometry.symbols))
        conformer.SetPositions(np.array(geometry.coordinates, float))
        mol.AddConformer(conformer)
        mol.UpdatePropertyCache(strict=False)
        is_one = len(chem.GetMolFrags(mol)) == 1
        if not is_one or not (mol := _redrawn(chem, mol, geometry.charge or 0, geometry.spin or 0)):
            return None
        chem.AssignStereochemistryFrom3D(mol)
        # A proton that comes and goes inverts a nitrogen, and turns an imine.
        for (atom,) in mol.GetSubstructMatches(chem.MolFromSmarts("[#7,#15;!H0]")):
            mol.GetAtomWithIdx(atom).SetChiralTag(chem.ChiralType.CHI_UNSPECIFIED)
            for bond in mol.GetAtomWithIdx(atom).GetBonds():
                bond.SetStereo(chem.BondStereo.STEREONONE)
        return canonical_smiles(mol)


def canonical_smiles(mol: Any) -> str:
    """Return one spelling for each structure, without isotopes and atom numbers."""
    from rdkit import Chem

    mol = Chem.Mol(mol)
    for atom in mol.GetAtoms():
        atom.SetIsotope(0)
        atom.SetAtomMapNum(0)
    settings = Chem.RemoveHsParameters()
    settings.removeDefiningBondStereo = True
    # Read once more, since RDKit's order depends on what it has perceived so far.
    text = Chem.MolToSmiles(Chem.RemoveHs(mol, settings, sanitize=False))
    return Chem.MolToSmiles(parsed(text))


def parsed(smiles: str) -> Any:
    """Return the RDKit molecule of a sound SMILES, even with a valence that RDKit does not know."""
    with quiet_rdkit() as chem:
        mol, flags = chem.MolFromSmiles(smiles, sanitize=False), chem.SanitizeFlags
        mol.UpdatePropertyCache(strict=False)
        chem.SanitizeMol(mol, flags.SANITIZE_ALL ^ flags.SANITIZE_PROPERTIES)
        chem.AssignStereochemistry(mol, cleanIt=True, force=True)
        return mol


def _redrawn(chem: Any, mol: Any, charge: int, spin: int) -> Any:
    """Return a sanitised copy with the Lewis structure's bonds and charges, or None."""
    if any(atom.GetSymbol() not in _VALENCES for atom in mol.GetAtoms()):
        return None
    mol = chem.RWMol(mol)
    for atom in mol.GetAtoms():
        atom.SetNumExplicitHs(atom.GetTotalNumHs())
        atom.SetNoImplicit(True)
        atom.SetIsAromatic(False)
        atom.SetFormalCharge(0)
        atom.SetNumRadicalElectrons(0)
    for bond in mol.GetBonds():
        bond.SetBondType(chem.BondType.SINGLE)
        bond.SetIsAromatic(False)
    mol.UpdatePropertyCache(strict=False)
    chem.GetSymmSSSR(mol)
    # In an order that depends on the skeleton alone, so that ties are always broken alike.
    ranks = list(chem.CanonicalRankAtoms(mol, includeChirality=False))
    atoms = sorted(mol.GetAtoms(), key=lambda atom: ranks[atom.GetIdx()])
    bonds = sorted(mol.GetBonds(), key=lambda bond: sorted(ranks[end] for end in _ends(bond)))
    rings = map(set, mol.GetRingInfo().AtomRings())
    flat = [r for r in rings if all(mol.GetAtomWithIdx(n).GetTotalDegree() < 4 for n in r)]
    gains = [_IN_RING * any(ring >= set(_ends(bond)) for ring in flat) for bond in bonds]
    if not (found := _cheapest(atoms, bonds, gains, charge, spin)):
        return None
    for atom, valence in zip(atoms, found[0], strict=True):
        atom.SetFormalCharge(valence.charge)
        atom.SetNumRadicalElectrons(valence.unpaired)
    for bond, order in zip(bonds, found[1], strict=True):
        bond.SetBondType(chem.BondType.values[order])
        if order > 1:
            bond.SetBondDir(chem.BondDir.NONE)
    mol.UpdatePropertyCache(strict=False)
    flags = chem.SanitizeFlags
    chem.SanitizeMol(mol, flags.SANITIZE_ALL ^ flags.SANITIZE_PROPERTIES)
    return mol


def _cheapest(
    atoms: list[Any], bonds: list[Any], gains: list[float], charge: int, spin: int
) -> tuple[list[_Valence], list[int]] | None:
    """Return each atom's valence and each bond's order, or None if they cannot be made to fit."""
    from scipy import optimize

    choices = [(row, each) for row, atom in enumerate(atoms) for each in _choices(atom)]
    rows, count = {atom.GetIdx(): row for row, atom in enumerate(atoms)}, len(atoms)
    # Each atom takes one valence, and its bonds beyond single ones fill it. Charge and spin add up.
    matrix = np.zeros((2 * count + 2, len(choices) + len(bonds)))
    for column, (row, each) in enumerate(choices):
        spare = each.bonds - atoms[row].GetTotalDegree()
        matrix[[row, count + row, -2, -1], column] = 1, -spare, each.charge, each.unpaired
    for column, bond in enumerate(bonds, len(choices)):
        matrix[[count + rows[end] for end in _ends(bond)], column] = 1
    wanted = np.r_[np.ones(count), np.zeros(count), charge, spin]
    if not matrix.shape[1]:
        return None
    found = optimize.milp(
        np.r_[[each.cost for _, each in choices], np.negative(gains)],
        constraints=optimize.LinearConstraint(matrix, wanted, wanted),
        integrality=1,
        bounds=optimize.Bounds(0, [1] * len(choices) + [1 if gain else 2 for gain in gains]),
    )
    if not found.success:
        return None
    taken = np.rint(found.x).astype(int).tolist()
    valences = [each for (_, each), is_taken in zip(choices, taken, strict=False) if is_taken]
    return valences, [1 + extra for extra in taken[len(choices) :]]


def _choices(atom: Any) -> Iterator[_Valence]:
    """Yield the valences that an atom with its neighbours may have."""
    degree = atom.GetTotalDegree()
    usual = _VALENCES[atom.GetSymbol()]
    oxygens = sum(other.GetSymbol() == "O" for other in atom.GetNeighbors())
    is_nitro = atom.GetSymbol() == "N" and oxygens > 1 and degree == 3
    # A small ring has room for no triple bond, and for no two double bonds at one atom.
    longest = degree + 1 if any(map(atom.IsInRingSize, range(3, 8))) else 4
    for each in (each for each in usual if degree <= each.bonds <= longest):
        yield each._replace(cost=each.cost + _BROKEN_NITRO * (is_nitro and each.bonds == 3))
    if atom.GetAtomicNum() > 10 and (degree > usual[0].bonds or oxygens > 1):
        most = {"Si": 4, "P": 5, "As": 5}.get(atom.GetSymbol(), 8 - usual[0].bonds)
        for bonds in range(usual[0].bonds + 2, most + 1, 2):
            yield from [_Valence(bonds, 0, 0.5)] * (degree <= bonds <= 2 * degree)
        yield from [_Valence(6, most - 6, 2)] * (degree == 6 > most)


def _ends(bond: Any) -> tuple[int, int]:
    return bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()
