"""SDF, MOL2, PDB and SMILES."""

import sys

import numpy as np
import pytest
from rdkit import Chem
from rdkit.Chem import AllChem

from nlpbe_core import BackendError, InputError, NLPBEWarning
from nlpbe_core.io import read_pdb, read_sdf, read_smiles
from nlpbe_core.jobs import read_source, scan
from tests.cli.support import run, run_json
from tests.io.structures import WRITERS, built, written

WITH_BONDS = [name for name in WRITERS if "xyz" not in name]
WITHOUT_ORDERS = [name for name in WITH_BONDS if name.endswith(("pdb", "mol2"))]
QUICK = ["--xc", "hf", "--basis", "sto-3g"]
SOLUTES = [
    "O", "CC(=O)O", "CC(=O)[O-]", "C[NH3+]", "[OH-]", "[OH3+]", "C[O-]", "[Cl-]", "[Na+]", "[Mg+2]",
    "[NH3+]CC(=O)[O-]", "Nc1ccc(cc1)[N+](=O)[O-]", "c1cc[nH+]cc1", "[O-]c1ccccc1", "CS(C)=O",
    "[O-]S(=O)(=O)[O-]", "COP(=O)([O-])[O-]", "NC(N)=[NH2+]", "c1c[nH]c[nH+]1", "CC#N", "[C-]#N",
    "ClC(Br)I", "C1CC1", "C1=CC1", "O=C=O", "O=C1C=CC(=O)C=C1", "[O-]C(=O)C(=O)[O-]", "C[S-]",
    "CN1C=NC2=C1C(=O)N(C)C(=O)N2C", "CS(=O)(=O)N", "[O-][N+](=O)[O-]", "OB(O)O", "C[N+](C)(C)C",
    "[O-][Cl](=O)(=O)=O", "CN=[N+]=[N-]", "F[B-](F)(F)F", "C[Si](C)(C)C", "[H][H]",
]  # fmt: skip


@pytest.mark.parametrize("writer", WITH_BONDS)
def test_atoms_and_charge_are_the_structures(save, writer):
    for smiles in SOLUTES:
        mol, read = built(smiles), read_source(save(written(smiles, writer)), {})
        assert read.symbols == tuple(atom.GetSymbol() for atom in mol.GetAtoms()), smiles
        assert (read.charge, read.spin, read.notes) == (Chem.GetFormalCharge(mol), 0, ()), smiles
        np.testing.assert_allclose(read.coordinates, mol.GetConformer().GetPositions(), atol=1e-9)


@pytest.mark.parametrize(("smiles", "charge"), [("CO", 0), ("C(=O)[O-]", -1)])
def test_every_format_gives_one_energy(save, capsys, smiles, charge):
    energies = [
        run_json(capsys, save(written(smiles, w)), *QUICK, *["--charge", charge] * ("xyz" in w))
        for w in WRITERS
    ]
    assert np.ptp([each["dg_solvation"] for each in energies]) < 1e-8


def less_hydrogens(smiles, on):
    mol = Chem.RWMol(built(smiles))
    for atom in reversed(list(mol.GetAtoms())):
        if atom.GetSymbol() == "H" and atom.GetNeighbors()[0].GetSymbol() in on:
            mol.RemoveAtom(atom.GetIdx())
    Chem.SanitizeMol(mol)
    return mol


@pytest.mark.parametrize("writer", WITH_BONDS)
@pytest.mark.parametrize(
    ("smiles", "on"),
    [
        ("O", "O"), ("C", "C"), ("CCO", "CO"), ("CCO", "C"), ("CCO", "O"), ("c1ccccc1", "C"),
        ("Oc1ccc(O)cc1", "O"), ("C=C", "C"), ("C#C", "C"), ("CC(=O)O", "O"), ("NC(N)=O", "N"),
        ("CC(=O)[O-]", "C"), ("OO", "O"), ("NN", "N"), ("OC(=O)C(=O)O", "O"), ("C=O", "C"),
    ],
)  # fmt: skip
def test_missing_hydrogens_are_added_or_refused(save, writer, smiles, on):
    path = save(WRITERS[writer](less_hydrogens(smiles, on)))
    if writer.endswith("mol2") and smiles.endswith("C(=O)O"):  # typed as a carboxylate
        assert read_source(path, {}).charge < 0
    elif writer in WITHOUT_ORDERS:
        with pytest.raises(InputError, match="lacks hydrogens"):
            read_source(path, {})
    else:
        read = read_source(path, {})
        assert sorted(read.symbols) == sorted(a.GetSymbol() for a in built(smiles).GetAtoms())
        assert read.notes


def test_ion_that_states_no_charge_needs_one(save):
    path = save(written("CC(=O)[O-]", "RDKit pdb").replace("O1-", "O  "))
    with pytest.raises(InputError, match="give --charge"):
        read_pdb(path)
    assert len(read_pdb(path, charge=-1).symbols) == 7


@pytest.mark.parametrize("has_hydrogens", [False, True])
@pytest.mark.parametrize("smiles", ["C[C@H](N)C(=O)[O-]", "C/C=C/Cl", "O", "c1ccccc1"])
def test_drawing_gets_a_conformer_of_the_same_isomer(save, smiles, has_hydrogens):
    from rdkit.Chem import rdDetermineBonds

    drawn = Chem.MolFromSmiles(smiles)
    drawn = Chem.AddHs(drawn) if has_hydrogens else drawn
    AllChem.Compute2DCoords(drawn)
    read = read_sdf(save(Chem.MolToMolBlock(drawn)))
    assert has_hydrogens + len(smiles) == 1 or "3D conformer" in read.notes[0]
    rows = (
        f"{s} {x:f} {y:f} {z:f}"
        for s, (x, y, z) in zip(read.symbols, read.coordinates, strict=True)
    )
    mol = Chem.MolFromXYZBlock("\n".join([str(len(read.symbols)), "", *rows, ""]))
    rdDetermineBonds.DetermineBonds(mol, charge=read.charge)
    assert Chem.MolToSmiles(Chem.RemoveHs(mol)) == Chem.CanonSmiles(smiles)


def test_planar_molecule_keeps_its_coordinates(save):
    water = Chem.Mol(built("O"))
    water.GetConformer().SetPositions(np.array([[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0]]))
    water.GetConformer().Set3D(False)
    assert read_sdf(save(Chem.MolToMolBlock(water))).coordinates[1].tolist() == [0.757, 0.586, 0]


def test_smiles(capsys):
    first, again = read_smiles("CCCCO"), read_smiles("CCCCO")
    assert np.array_equal(first.coordinates, again.coordinates)
    assert read_smiles("[CH3]").spin == 1
    with pytest.warns(NLPBEWarning, match="spin of Fe"):
        assert read_smiles("[Fe+2]").spin is None
    report = run_json(capsys, "--smiles", "[OH-]", *QUICK)
    assert (report["file"], report["charge"]) == ("smiles:[OH-]", -1)
    assert "3D conformer" in report["notes"][0]
    assert "either a file, or --smiles" in run(capsys, "run")[2]


@pytest.mark.parametrize(
    ("smiles", "message"),
    [
        ("C(C", "no valid SMILES"),
        ("CC O", "no valid SMILES"),
        ("C(C)(C)(C)(C)C", "do not fit"),
        ("*C", "no element"),
        ("[Na+].[Cl-]", "several molecules"),
        ("C" * 200, "at most 400"),
        ("", "must be text"),
    ],
)
def test_bad_smiles(smiles, message):
    with pytest.raises(InputError, match=message):
        read_smiles(smiles)


def test_missing_extra_names_the_command(save, monkeypatch):
    path = save(written("O", "RDKit sdf"))
    monkeypatch.setitem(sys.modules, "rdkit", None)
    for use in (lambda: read_sdf(path), lambda: read_smiles("O"), lambda: scan(path)):
        with pytest.raises(BackendError, match="pip install"):
            use()


@pytest.mark.parametrize("kind", ["xyz", "sdf", "mol2", "pdb"])
def test_several_molecules(save, kind):
    path = save("".join(written(smiles, f"Open Babel {kind}") for smiles in ("O", "N", "C")))
    assert [len(read_source(path, {"frame": n}).symbols) for n in (0, 1, -1)] == [3, 4, 5]
    for frame, message in ((None, "--frame.*0 to 2"), (3, "no frame 3")):
        with pytest.raises(InputError, match=message):
            read_source(path, {"frame": frame})
