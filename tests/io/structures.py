"""Structure files, as RDKit and Open Babel write them."""

import functools

from openbabel import pybel
from rdkit import Chem
from rdkit.Chem import AllChem

WRITERS = {
    "RDKit xyz": Chem.MolToXYZBlock,
    "RDKit sdf": Chem.MolToMolBlock,
    "RDKit V3000": Chem.MolToV3KMolBlock,
    "RDKit pdb": Chem.MolToPDBBlock,
    **{
        f"Open Babel {kind}": lambda mol, kind=kind: pybel.readstring(
            "sdf", Chem.MolToMolBlock(mol)
        ).write(kind)
        for kind in ("xyz", "sdf", "mol2", "pdb")
    },
}


@functools.cache
def built(smiles):
    """With hydrogens and a conformer, rounded as a PDB file has it. Shared: do not change it."""
    mol = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(mol, randomSeed=1)
    AllChem.UFFOptimizeMolecule(mol)
    mol.GetConformer().SetPositions(mol.GetConformer().GetPositions().round(3))
    return mol


def written(smiles, writer):
    return WRITERS[writer](built(smiles))
