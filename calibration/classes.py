"""Kinds of molecule and of ion. They balance the split and sort the errors; the model has none."""

import functools

from rdkit import Chem

from calibration.tables import charge, structure

# The first pattern that matches names the kind.
_NEUTRALS = {
    "phosphorus compounds": "[#15]",
    "sulfur compounds": "[#16]",
    "nitro compounds and nitrates": "[$([#7](~[OX1])~[OX1])]",
    "amides and ureas": "[#7X3][#6]=O",
    "nitriles": "C#N",
    "aromatic N-heterocycles": "n",
    "anilines": "[NX3]c",
    "amines": "[NX3]",
    "carboxylic acids": "C(=O)[OH]",
    "phenols": "c[OH]",
    "alcohols": "[OX2;!H0]",
    "esters": "C(=O)O",
    "aldehydes and ketones": "[#6]=O",
    "ethers": "[#8]",
    "fluorides": "F",
    "bromides and iodides": "[Br,I]",
    "chlorides": "Cl",
    "arenes": "c",
    "alkenes and alkynes": "C=,#C",
    "alkanes": "C",
}
_CATIONS = {
    "protonated O and S": "[$([#8,#16;+]),$([#7+;H0][OH])]",
    "anilinium": "[NX4+]c",
    "ammonium": "[NX4+]",
    "pyridinium and its kin": "[n+]",
    "iminium and amidinium": "[N+]",
}
_ANIONS = {
    "carboxylates": "[O-]C=O",
    "phenolates": "[O-]c",
    "alkoxides": "[O-][CX4,#1]",
    "thiolates": "[S-]",
    "N-anions": "[#7-]",
    "carbanions and enolates": "[$([#6-]),$([O-]C=C),$([#6]=[N+]([O-])[O-])]",
    "other oxyanions": "[O-]",
}


@functools.cache
def kind(smiles: str) -> str:
    """The class of a molecule or an ion."""
    patterns = _CATIONS if charge(smiles) > 0 else _ANIONS if charge(smiles) < 0 else _NEUTRALS
    for name, pattern in patterns.items():
        if structure(smiles).HasSubstructMatch(Chem.MolFromSmarts(pattern)):
            return name
    return "others"
