"""The search for a molecule's conformers, and the places of hydrogens that a file leaves out.

Distance geometry proposes conformers, a force field sorts them, and GFN2-xTB relaxes and ranks the
best. Force fields get many small ions and all hypervalent atoms wrong, so none has the last word.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.io._bonds import geometry_problem, radii_of
from nlpbe_core.io._electrons import valence_electrons
from nlpbe_core.io.structures._xtb import MOST_XTB_ATOMS, SEED, Conformer, XtbSurface, has_xtb
from nlpbe_core.model import NON_METALS
from nlpbe_core.units import KCAL_PER_HARTREE

# Up to this many atoms, more conformers are tried and more are relaxed with xTB.
_SMALL = 40
_FORCE_FIELD_STEPS = 2000
# In hartree.
_SAME_ENERGY = 2e-5
# Lengths over the sum of the covalent radii, by the bond's order: typical, and at most.
_TYPICAL_LENGTH, LONGEST_BOND = {1.5: 0.92, 2: 0.87, 3: 0.79}, {2: 0.975, 3: 0.88}
# RDKit's numbers for a trigonal bipyramid, by the places of its axial bonds among the atom's.
_BIPYRAMIDS = {
    (0, 4): 1, (0, 3): 3, (0, 2): 5, (0, 1): 7, (1, 4): 9,
    (1, 3): 10, (1, 2): 13, (2, 4): 15, (2, 3): 16, (3, 4): 17,
}  # fmt: skip
_STAND_IN = 46
_AXIAL_FIRST = ("F", "O", "Cl", "N", "Br", "I", "S")


def ranked_conformers(
    mol: Any, charge: int, spin: int, *, solvent: str | None = None, count: int = 1
) -> list[Conformer]:
    """Search for a molecule's lowest conformers. The same input gives the same result.

    Args:
        mol: a sanitised RDKit molecule in one piece, with all its hydrogens. It is not changed.
        charge, spin: the net charge and the unpaired electrons.
        solvent: the name of one of xTB's implicit (ALPB) solvents, such as "water". Zwitterions and
            multiply charged ions need one. By default the search is in the gas phase.
        count: the most conformers to return.

    Returns:
        Distinct conformers that have the molecule's bonds, the lowest first; none if none is found.
        They are xTB's, unless tblite is missing, the molecule is too large for it, or it breaks a
        bond in each. They are then a force field's, in the gas phase.
    """
    from rdkit import Chem

    is_small = mol.GetNumAtoms() <= _SMALL
    if mol.GetNumAtoms() == 1:
        return [Conformer(np.zeros((1, 3)), 0.0, "")]
    starts = proposals(mol, max(30 if is_small else 10, 5 * count))
    minima: list[Conformer] = []
    if mol.GetNumAtoms() <= MOST_XTB_ATOMS and has_xtb():
        surface = XtbSurface([atom.GetSymbol() for atom in mol.GetAtoms()], charge, spin, solvent)
        bonded = Chem.GetAdjacencyMatrix(mol).astype(bool)
        relaxed = (surface.minimum(each.positions, bonded) for each in starts[: count + 9])
        intact = (each for each in relaxed if each and _has_its_bonds(mol, each.positions))
        minima = _distinct(list(itertools.islice(intact, count + 2 * is_small)))
    found = minima or [
        each for each in starts if each.method and _has_its_bonds(mol, each.positions)
    ]
    return [each._replace(positions=each.positions.round(5)) for each in found[:count]]


def with_hydrogens(mol: Any) -> tuple[Any, str]:
    """Return a 3D structure with its implicit hydrogens placed, and the force field that did it."""
    from rdkit import Chem

    given, mol = mol.GetNumAtoms(), Chem.AddHs(mol, addCoords=True)
    conformer = mol.GetConformer()
    if not np.isfinite(conformer.GetPositions()).all():
        return mol, ""
    _turn_acids_syn(mol, conformer, given)
    for name, field in _force_fields(mol, conformer.GetId()):
        for atom in range(given):
            field.AddFixedPoint(atom)
        field.Minimize(maxIts=_FORCE_FIELD_STEPS)
        return mol, name
    return mol, ""


def stretches(mol: Any, positions: HostArray) -> Iterator[tuple[Any, float]]:
    """Yield each bond, and its length over the sum of its atoms' covalent radii."""
    radii = radii_of(atom.GetSymbol() for atom in mol.GetAtoms())
    for bond in mol.GetBonds():
        a, b = bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()
        yield bond, float(np.linalg.norm(positions[a] - positions[b]) / (radii[a] + radii[b]))


def proposals(
    mol: Any, trials: int, permittivity: float = 1.0, *, turns_acids: bool = True
) -> list[Conformer]:
    """Embed conformers, and relax each with the first force field that keeps its bonds sound.

    The result holds the distinct ones, the lowest first. If `turns_acids`, carboxyl groups are syn.
    """
    from rdkit.Chem import rdDistGeom

    shaped, is_hypervalent = _with_polyhedra(mol)
    settings = rdDistGeom.ETKDGv3()
    settings.randomSeed = SEED
    # RDKit's knowledge of what is flat fails a twisted amide or enamine, so it is given up last.
    for settings.useBasicKnowledge, trial, settings.useRandomCoords in itertools.product(
        (True, False), (shaped, type(mol)(mol)), (False, True)
    ):
        settings.useExpTorsionAnglePrefs = settings.useBasicKnowledge
        with contextlib.suppress(ValueError, RuntimeError):
            if len(rdDistGeom.EmbedMultipleConfs(trial, trials, settings)):
                break
    found = []
    for conformer in trial.GetConformers():
        if turns_acids:
            _turn_acids_syn(trial, conformer, 0)
        start = np.array(conformer.GetPositions())
        fields = () if is_hypervalent else _force_fields(trial, conformer.GetId(), permittivity)
        for name, field in fields:
            field.Minimize(maxIts=_FORCE_FIELD_STEPS)
            if _has_its_bonds(mol, positions := np.array(conformer.GetPositions())):
                found.append(Conformer(positions, field.CalcEnergy() / KCAL_PER_HARTREE, name))
                break
            conformer.SetPositions(start)
        else:
            found.append(Conformer(_with_typical_bonds(mol, start), 1e3 + len(found), ""))
    # Two force fields' energies cannot be compared.
    best = min((each.method for each in found), key=["MMFF94", "UFF", ""].index, default="")
    return _distinct([each for each in found if each.method == best])


def _with_polyhedra(mol: Any) -> tuple[Any, bool]:
    """Return a copy with the shapes of its hypervalent atoms marked, and whether it has any."""
    from rdkit.Chem import ChiralType

    mol, is_hypervalent = type(mol)(mol), False
    shapes = (
        ChiralType.CHI_SQUAREPLANAR,
        ChiralType.CHI_TRIGONALBIPYRAMIDAL,
        ChiralType.CHI_OCTAHEDRAL,
    )
    for atom in mol.GetAtoms():
        ends = [bond.GetOtherAtom(atom).GetSymbol() for bond in atom.GetBonds()]
        own = valence_electrons(atom.GetSymbol())
        unshared = own - atom.GetFormalCharge() - atom.GetTotalValence()
        corners = len(ends) + (
            max(unshared, 0) // 2 if 3 <= own <= 8 and atom.GetSymbol() in NON_METALS else 0
        )
        is_hypervalent |= (corners > 4 and len(ends) > 1) or atom.GetChiralTag() in shapes
        if corners > 4 and atom.HasValenceViolation():  # RDKit embeds no ClF3, but it does PdF3
            atom.SetAtomicNum(_STAND_IN)
        if corners not in (5, 6) or len(ends) < 2 or atom.GetChiralTag() in shapes:
            continue
        by_rank = sorted(range(len(ends)), key=lambda n: (*_AXIAL_FIRST, ends[n]).index(ends[n]))
        atom.SetChiralTag(shapes[1 if corners == 5 else 0 if len(ends) == 4 else 2])
        axis = min(by_rank[:2]), max(by_rank[:2])
        atom.SetUnsignedProp("_chiralPermutation", _BIPYRAMIDS[axis] if corners == 5 else 1)
    return mol, is_hypervalent


def _turn_acids_syn(mol: Any, conformer: Any, fixed: int) -> None:
    """Turn carboxyl hydrogens towards the other oxygen, but for the first `fixed` atoms."""
    from rdkit import Chem
    from rdkit.Chem import rdMolTransforms

    for *atoms, hydrogen in mol.GetSubstructMatches(
        Chem.MolFromSmarts("[O,S]=[CX3]-[OX2,SX2]-[#1]")
    ):
        if hydrogen >= fixed:
            with contextlib.suppress(ValueError, RuntimeError):  # three of the atoms in a line
                rdMolTransforms.SetDihedralDeg(conformer, *atoms, hydrogen, 0.0)


def _force_fields(mol: Any, conformer: int, permittivity: float = 1.0) -> Iterator[tuple[str, Any]]:
    """Yield the force fields that know all the atoms, the better first."""
    from rdkit.Chem import rdForceFieldHelpers as fields

    where = {"confId": conformer, "ignoreInterfragInteractions": False}
    with contextlib.suppress(ValueError, RuntimeError):  # a valence that RDKit does not know
        # On a copy: MMFF rewrites the aromaticity.
        if types := fields.MMFFGetMoleculeProperties(type(mol)(mol)):
            types.SetMMFFDielectricConstant(permittivity)
            yield "MMFF94", fields.MMFFGetMoleculeForceField(mol, types, **where)
        if fields.UFFHasAllMoleculeParams(mol):
            yield "UFF", fields.UFFGetMoleculeForceField(mol, **where)


def _with_typical_bonds(mol: Any, positions: HostArray) -> HostArray:
    """Give each bond outside a ring its typical length: RDKit only guesses an unknown atom's."""
    from rdkit import Chem
    from rdkit.Chem import rdMolTransforms

    mol, conformer = Chem.Mol(mol, quickCopy=True), Chem.Conformer(len(positions))
    conformer.SetPositions(positions)
    Chem.FastFindRings(mol)
    conformer = mol.GetConformer(mol.AddConformer(conformer))
    for bond in (bond for bond in mol.GetBonds() if not bond.IsInRing()):
        ends = bond.GetBeginAtom(), bond.GetEndAtom()
        length = radii_of(end.GetSymbol() for end in ends).sum()
        length *= _TYPICAL_LENGTH.get(bond.GetBondTypeAsDouble(), 1.0)
        rdMolTransforms.SetBondLength(conformer, *(end.GetIdx() for end in ends), length)
    return np.array(conformer.GetPositions())


def _has_its_bonds(mol: Any, positions: HostArray) -> bool:
    """Whether the geometry is sound: no bond is broken or too long for its order, and none new."""
    from rdkit import Chem
    from scipy.spatial.distance import cdist

    symbols = [atom.GetSymbol() for atom in mol.GetAtoms()]
    radii = radii_of(symbols) * [symbol in NON_METALS for symbol in symbols]
    is_close = cdist(positions, positions) < 1.12 * (radii[:, None] + radii)
    return (
        not np.triu(is_close & (Chem.GetAdjacencyMatrix(mol) == 0), 1).any()
        and all(
            s < LONGEST_BOND.get(b.GetBondTypeAsDouble(), 1.35)
            for b, s in stretches(mol, positions)
        )
        and not geometry_problem(symbols, positions)
    )


def _distinct(conformers: list[Conformer]) -> list[Conformer]:
    """Sort by energy, and keep one of those that agree in it, as copies and mirror images do."""
    kept: list[Conformer] = []
    for each in sorted(conformers, key=lambda each: round(each.energy, 7)):
        if not kept or each.energy - kept[-1].energy > _SAME_ENERGY:
            kept.append(each)
    return kept
