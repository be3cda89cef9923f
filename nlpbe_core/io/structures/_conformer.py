"""Coordinates for what has none: a SMILES, a drawing, or hydrogens that were left implicit."""

from typing import Any

import numpy as np

from nlpbe_core.io.structures._rdkit import Fail, check_size

_SEED = 20_240_229
_TRIALS = 10
_MOST_EMBEDDED = 400
_MAX_STEPS = 2000
# A real bond's length over the sum of the covalent radii. A triple bond is the shortest.
_REAL_BONDS, _REAL_TO_HYDROGEN = (0.74, 1.12), (0.85, 1.25)


def embedded(chem: Any, mol: Any, what: str, fail: Fail) -> tuple[Any, str]:
    """The molecule with hydrogens and a seeded 3D conformer, and a note about that."""
    from rdkit.Chem import rdDistGeom

    mol = chem.AddHs(mol)
    if len(chem.GetMolFrags(mol)) > 1:
        raise fail(
            f"{what} has several molecules or ions, and does not say how they lie. Keep one, "
            "without its counter-ions (--salt supplies those), or give 3D coordinates."
        )
    if mol.GetNumAtoms() > _MOST_EMBEDDED:
        raise fail(
            f"{what} has {mol.GetNumAtoms()} atoms, and conformers are made for at most "
            f"{_MOST_EMBEDDED}. Give 3D coordinates."
        )
    settings = rdDistGeom.ETKDGv3()
    settings.randomSeed = _SEED
    try:
        trials = list(rdDistGeom.EmbedMultipleConfs(mol, _TRIALS, settings))
        if not trials:
            settings.useRandomCoords = True
            trials = list(rdDistGeom.EmbedMultipleConfs(mol, 1, settings))
    except (ValueError, RuntimeError):
        trials = []
    if not trials:
        raise fail(f"RDKit finds no 3D conformer for {what}. Check it, or give 3D coordinates.")
    relaxed = {trial: _relax(mol, trial, fixed=0) for trial in trials}
    best = min(trials, key=lambda trial: round(relaxed[trial][0], 4))
    note = (
        f"A 3D conformer was made for {what}, by RDKit's ETKDG with a fixed seed"
        f"{relaxed[best][1]}. --optimize refines it; other conformers may differ in energy."
    )
    return chem.Mol(mol, confId=best), note


def with_hydrogens(chem: Any, mol: Any, fail: Fail) -> tuple[Any, str]:
    """A 3D structure with its implicit hydrogens put in place, and a note if it had any."""
    given, mol = mol.GetNumAtoms(), chem.AddHs(mol, addCoords=True)
    if mol.GetNumAtoms() == given:
        return mol, ""
    check_size(mol.GetNumAtoms(), fail)
    how = _relax(mol, -1, fixed=given)[1]
    return mol, (
        f"The structure lacked {mol.GetNumAtoms() - given} hydrogens. They were added as its "
        f"bonds and formal charges ask{how}; the other atoms were not moved."
    )


def is_drawing(chem: Any, mol: Any, is_marked_flat: bool) -> bool:
    """Whether coordinates are those of a sketch. A planar molecule's own may have z = 0 too."""
    positions = np.array(mol.GetConformer().GetPositions())
    if np.ptp(positions[:, 2]) > 1e-3 or len(positions) == 1:
        return False
    if not np.ptp(positions, axis=0).any():
        return True
    if any(atom.GetAtomicNum() == 6 and atom.GetDegree() > 3 for atom in mol.GetAtoms()):
        return True
    if is_marked_flat and any(atom.GetTotalNumHs() for atom in mol.GetAtoms()):
        return True
    table, lengths = chem.GetPeriodicTable(), []
    for bond in mol.GetBonds():
        ends = bond.GetBeginAtom(), bond.GetEndAtom()
        lengths.append(np.linalg.norm(np.subtract(*(positions[end.GetIdx()] for end in ends))))
        numbers = [end.GetAtomicNum() for end in ends]
        shortest, longest = _REAL_TO_HYDROGEN if 1 in numbers else _REAL_BONDS
        if not shortest < lengths[-1] / sum(map(table.GetRcovalent, numbers)) < longest:
            return True
    # Editors draw all bonds alike, with a round length or with angles in steps of 30 degrees.
    return is_marked_flat and (not lengths or (np.ptp(lengths) < 0.01 and _is_on_grid(mol)))


def _is_on_grid(mol: Any) -> bool:
    positions = np.array(mol.GetConformer().GetPositions())
    bonds = [positions[b.GetBeginAtomIdx()] - positions[b.GetEndAtomIdx()] for b in mol.GetBonds()]
    steps = np.array([np.arctan2(y, x) for x, y, _ in bonds]) / np.radians(30)
    return bool(np.abs((steps - steps[0] + 0.5) % 1 - 0.5).max() < 0.02)


def _relax(mol: Any, conformer: int, fixed: int) -> tuple[float, str]:
    """Move all but the first `fixed` atoms downhill. Returns the energy, and words for a note."""
    from rdkit.Chem import rdForceFieldHelpers as fields

    if mol.GetNumAtoms() > 1 and fields.MMFFHasAllMoleculeParams(mol):
        # On a copy: MMFF rewrites the aromaticity.
        types = fields.MMFFGetMoleculeProperties(type(mol)(mol))
        name, field = "MMFF94", fields.MMFFGetMoleculeForceField(mol, types, confId=conformer)
    elif mol.GetNumAtoms() > 1 and fields.UFFHasAllMoleculeParams(mol):
        name, field = "UFF", fields.UFFGetMoleculeForceField(mol, confId=conformer)
    else:
        return 0.0, ""
    for atom in range(fixed):
        field.AddFixedPoint(atom)
    field.Minimize(maxIts=_MAX_STEPS)
    return field.CalcEnergy(), f", and relaxed with {name}"
