"""Thermal terms against PySCF's and against tables, and symmetry numbers against the textbook."""

import numpy as np
import pytest
from pyscf import gto
from pyscf.hessian import thermo

from nlpbe_core.io import read_smiles
from nlpbe_core.jobs.equilibria._thermochemistry import symmetry_of, thermal_terms, wavenumbers
from nlpbe_core.units import KCAL_PER_HARTREE


@pytest.mark.parametrize(
    ("atoms", "spin"),
    [("O 0 0 0; H 0 0.76 0.62; H 0 -0.76 0.62", 0), ("O 0 0 0; O 0 0 1.22", 2)],
)
def test_thermal_terms_are_pyscfs(atoms, spin):
    mol = gto.M(atom=atoms, spin=spin, basis="sto-3g", verbose=0)
    mf = mol.HF().run()
    hessian = mf.Hessian().kernel()
    modes = thermo.harmonic_analysis(mol, hessian)
    expected = thermo.thermo(mf, modes["freq_au"], 350.0)["G_tot"][0] - mf.e_tot
    positions = mol.atom_coords(unit="Angstrom")
    ours = wavenumbers(
        mol.elements, positions, hessian.transpose(0, 2, 1, 3).reshape(3 * mol.natm, -1)
    )
    np.testing.assert_allclose(ours, modes["freq_wavenumber"], rtol=1e-5)
    terms = thermal_terms(mol.elements, positions, ours, spin, 350.0)
    assert terms.zero_point + terms.thermal == pytest.approx(expected, abs=2e-7)


def test_argon_has_its_tabulated_entropy_and_the_standard_state_its_usual_value():
    terms = thermal_terms(["Ar"], np.zeros((1, 3)), [], 0, 298.15)
    # 36.98 cal/mol/K at 1 atm, and H - H(0) = 1.481 kcal/mol.
    assert terms.thermal * KCAL_PER_HARTREE == pytest.approx(1.481 - 36.98 * 0.29815, abs=0.003)
    assert terms.standard_state * KCAL_PER_HARTREE == pytest.approx(1.894, abs=0.001)


def test_a_soft_mode_adds_no_more_entropy_than_one_of_100_per_cm():
    positions = np.array([[0.0, 0, 0], [0, 0, 4]])
    soft, stiff = (thermal_terms(["Ar", "Ar"], positions, [x], 0, 298.15) for x in (-5, 100))
    assert soft == stiff


@pytest.mark.parametrize(
    ("smiles", "rotations", "is_chiral"),
    [
        ("C", 12, False),
        ("[NH4+]", 12, False),
        ("N", 3, False),
        ("CC", 6, False),
        ("C[NH3+]", 3, False),
        ("c1ccccc1", 12, False),
        ("O=C=O", 2, False),
        ("C#N", 1, False),
        ("OO", 2, True),
        ("CC(=O)O", 1, False),
        ("CC(=O)[O-]", 2, False),
        ("[O-]c1ccccc1", 2, False),
        ("F[C@H](Cl)Br", 1, True),
    ],
)
def test_symmetry(smiles, rotations, is_chiral):
    geometry = read_smiles(smiles)
    if smiles == "OO":  # xTB has it flat in the gas
        geometry.coordinates[:] = [[0, 0.73, 0], [0, -0.73, 0], [0.8, 0.9, 0.5], [-0.8, -0.9, 0.5]]
    assert symmetry_of(geometry.symbols, geometry.coordinates) == (rotations, is_chiral)
