"""Lewis structures from atoms and their neighbours, and lists of SMILES."""

import pytest
from rdkit import Chem

from nlpbe_core import InputError
from nlpbe_core.io import lewis_smiles, parsed, read_smiles, smiles_list, smiles_of


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("Nc1cc[nH+]cc1", "[NH2+]=c1cc[nH]cc1"),
        ("N#Cc1ccc([O-])cc1", "[N-]=C=C1C=CC(=O)C=C1"),
        ("Cc1c[nH+]c[nH]1", "Cc1c[nH]c[nH+]1"),
        ("CS(=O)(=O)[N-]C", "CS(=O)([O-])=NC"),
        ("O=[N+]([O-])c1ccc([O-])cc1", "O=C1C=CC(=[N+]([O-])[O-])C=C1"),
        ("CS(C)=O", "C[S+](C)[O-]"),
        ("O=c1cccc[nH]1", "[O-]c1cccc[nH+]1"),
        ("[O]c1ccccc1", "O=C1C=C[CH]C=C1"),
    ],
)
def test_resonance_forms_give_one_structure(usual, other):
    state = Chem.GetFormalCharge(parsed(usual)), int("[O]" in usual)
    found = lewis_smiles(parsed(other), *state)
    assert found == lewis_smiles(parsed(usual), *state)
    assert found in (Chem.CanonSmiles(usual), Chem.CanonSmiles(other) * ("Cc1c" in usual))


@pytest.mark.parametrize(
    "smiles",
    [
        "C[C@H]([NH3+])C(=O)[O-]",
        "C[C@@H]([NH3+])C(=O)[O-]",
        "C/C=C/C(=O)O",
        "C/C=C\\C(=O)O",
        "O=[N+]([O-])c1ccncc1",
        "O=P([O-])(O)O",
        "C[S+](C)C",
        "CN(C)[O]",
        "[Cl-]",
    ],
)
def test_a_geometry_shows_its_smiles(smiles):
    assert smiles_of(read_smiles(smiles)) == Chem.CanonSmiles(smiles)


def test_a_nitro_group_and_its_ring_stay_whole():
    found = parsed(lewis_smiles(parsed("Cc1nc([N+](=O)[O-])c[n-]1"), -1, 0))
    assert found.HasSubstructMatch(Chem.MolFromSmarts("a[N+](=O)[O-]"))


def test_what_has_no_lewis_structure():
    assert lewis_smiles(parsed("[Na+]"), 1, 0) is None
    assert lewis_smiles(parsed("CC"), 1, 1) is None


@pytest.mark.parametrize(
    "text",
    [
        "CCO ethyl alcohol\nC#N\n",
        "# a comment\nSMILES Name\n\nCCO\tethyl alcohol\r\n  C#N  ",
        'id,Smiles,Name\n1,CCO,"ethyl alcohol"\n,,\n2,C#N,\n',
        'sep=;\n"name";"SMILES"\nethyl alcohol;CCO\n;C#N\n',
        "My compounds\n\nsmiles\tname\nCCO\tethyl alcohol\nC#N\n",
        "CCO,ethyl alcohol\nC#N,\n",
    ],
)
def test_lists_of_smiles(tmp_path, text):
    (tmp_path / "list.SMI").write_text(text, "utf-8-sig")
    assert smiles_list(tmp_path / "list.SMI") == [("CCO", "ethyl alcohol"), ("C#N", "")]


def test_a_list_without_smiles_is_refused(tmp_path):
    (tmp_path / "list.csv").write_text("smiles,name\n")
    with pytest.raises(InputError, match="lists no SMILES"):
        smiles_list(tmp_path / "list.csv")
