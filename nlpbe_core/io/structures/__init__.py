"""SDF, MOL2, PDB and SMILES: structures with bonds and formal charges.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.io.structures._ensemble import (
    Ensemble as Ensemble,
    bonds_in as bonds_in,
    distinct_minima as distinct_minima,
    ensemble_from as ensemble_from,
    ensemble_of as ensemble_of,
    hydrogen_bonds as hydrogen_bonds,
    keeps_bonds as keeps_bonds,
)
from nlpbe_core.io.structures._lewis import (
    lewis_smiles as lewis_smiles,
    parsed as parsed,
    smiles_of as smiles_of,
)
from nlpbe_core.io.structures._mol2 import read_mol2 as read_mol2
from nlpbe_core.io.structures._pdb import read_pdb as read_pdb
from nlpbe_core.io.structures._sdf import read_sdf as read_sdf
from nlpbe_core.io.structures._smiles import (
    read_smiles as read_smiles,
    smiles_atoms as smiles_atoms,
    smiles_frame as smiles_frame,
    smiles_list as smiles_list,
)
from nlpbe_core.io.structures._xtb import (
    MOST_XTB_ATOMS as MOST_XTB_ATOMS,
    Conformer as Conformer,
    XtbSurface as XtbSurface,
    has_xtb as has_xtb,
)
