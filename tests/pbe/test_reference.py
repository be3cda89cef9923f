"""Energies against the paper's listings and converged values from another implementation."""

import numpy as np
import pytest
from pyscf import gto
from pyscf.scf.hf import make_rdm1
from pyscf.tools import molden

from nlpbe_core import NLPBEWarning
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from nlpbe_core.units import KCAL_PER_HARTREE
from tests.molecules import (
    HYDROXYL,
    TIGHT,
    UNIVERSAL,
    WATER,
    gas_phase,
    molecule,
    outside_molecule,
)
from tests.radial import radial_energy


def test_first_listing_of_the_paper():
    mol = gto.M(atom="H 0 0 0; H 0 0 1")
    cm = NLPBE(mol, cb=1.0, length=10, ngrids=49)
    cm.eps = 78.3553
    assert pbe_for_scf(mol.RKS(), cm).kernel() == pytest.approx(-1.08475507, abs=3e-5)


def test_second_listing_of_the_paper(tmp_path):
    molden.from_scf(gas_phase(), str(tmp_path / "test.molden"))
    mol, _, mo_coeff, mo_occ, *_ = molden.load(str(tmp_path / "test.molden"))
    cm = NLPBE(mol, cb=1.0, length=10, ngrids=49)
    cm.eps = 78.3553
    cm.build(auxbasis=UNIVERSAL)
    epbe, vmat = cm.kernel(dm=make_rdm1(mo_coeff, mo_occ))
    assert epbe * KCAL_PER_HARTREE == pytest.approx(-1.7022, abs=0.02)
    assert vmat.shape == (24, 24)


# The named fitting set loses 0.013 e of iodide, and says so.
@pytest.mark.filterwarnings("ignore:The charge on the grid is -0.98")
@pytest.mark.parametrize(
    ("atom", "state", "options", "expected"),
    [
        (WATER, {}, {}, (-1.8797, -2.0198, -1.9486)),
        (WATER, {}, {"cb": 1}, (-1.7022, -1.8430, -1.7714)),
        (WATER, {}, TIGHT, (-12.6290, -17.1757, -14.7259)),
        (HYDROXYL, {"charge": -1}, {"cb": 0.1}, (-64.5902, -64.8460, -64.7149)),
        (HYDROXYL, {"spin": 1}, {"cb": 0.1}, (-1.3314, -1.4427, -1.3861)),
        ("I 0 0 0", {"charge": -1}, {"cb": 0.1}, (-53.7808, -53.7861, -53.7835)),
    ],
)
def test_small_molecules(atom, state, options, expected):
    gas = gas_phase(atom, **state)
    cm = NLPBE(gas.mol, auxbasis=UNIVERSAL, **options)
    frozen, _ = cm.kernel(gas.make_rdm1())
    solvated = pbe_for_scf(gas.mol.HF(), cm).run()
    energies = [frozen, solvated.scf_summary["e_solvent"], solvated.e_tot - gas.e_tot]
    np.testing.assert_allclose(np.multiply(energies, KCAL_PER_HARTREE), expected, atol=0.02, rtol=0)


@pytest.mark.parametrize(
    ("atom", "basis", "options", "expected"),
    [
        ("Cl 0 0 0", "def2-tzvppd", {}, -58.747),
        ("Cl 0 0 0", "def2-tzvppd", TIGHT, -76.256),
        ("S 0 0 0; H 0 0 1.35", "def2-tzvppd", {}, -56.802),
        ("S 0 0 0; H 0 0 1.35", "def2-tzvppd", TIGHT, -72.537),
        (HYDROXYL, "aug-cc-pvdz", {}, -64.269),
        (HYDROXYL, "aug-cc-pvdz", TIGHT, -98.644),
    ],
)
def test_diffuse_anions(atom, basis, options, expected):
    gas = gas_phase(atom, basis, charge=-1)
    energy, _ = NLPBE(gas.mol, cb=0.1, **options).kernel(gas.make_rdm1())
    assert energy * KCAL_PER_HARTREE == pytest.approx(expected, abs=0.1)


def test_compact_fitting_set_warns_of_the_lost_charge():
    gas = gas_phase("Cl 0 0 0", "def2-tzvppd", charge=-1)
    with pytest.warns(NLPBEWarning, match=r"charge on the grid is -0\.96.*auxbasis=None"):
        NLPBE(gas.mol, auxbasis=UNIVERSAL).kernel(gas.make_rdm1())


def test_vitamin_c():
    mol, _, mo_coeff, mo_occ, *_ = molden.load(outside_molecule("vitamin_c.molden"))
    cm, dm = NLPBE(mol, auxbasis=UNIVERSAL), make_rdm1(mo_coeff, mo_occ)
    defaults = {"cb": 0, "length": None, "ngrids": None, "probe": 1.4, "radii_scale": 1}
    for options, expected in [
        ({}, -5.769),
        ({"cb": 1}, -5.121),
        ({"cb": 1, "length": 20, "ngrids": 97}, -5.122),
        ({"probe": 0, "radii_scale": 1.45}, -17.432),
        (TIGHT, -37.261),
    ]:
        energy, _ = cm.set(**defaults | options).kernel(dm)
        assert energy * KCAL_PER_HARTREE == pytest.approx(expected, abs=0.02), options


def test_hydroxide_converges_as_fast_as_in_the_gas_phase():
    gas = gas_phase(HYDROXYL, charge=-1)
    solvated = pbe_for_scf(gas.mol.RHF(), NLPBE(gas.mol, cb=1)).run(conv_tol=1e-10)
    assert solvated.converged
    assert solvated.cycles <= gas.cycles + 3


@pytest.mark.parametrize("ion_radius", [4.3, 0])
@pytest.mark.parametrize("cb", [1e-3, 1.8])
def test_aluminium_ion_converges_from_cold(cb, ion_radius):
    mol = molecule("Al 0 0 0", charge=3)
    cm = NLPBE(mol, cb=cb, cation_rad=ion_radius, anion_rad=ion_radius)
    solvated = pbe_for_scf(mol.RHF(), cm).run()
    assert solvated.converged
    expected = radial_energy(3, 3.24, ions=[(1, cb, ion_radius), (-1, cb, ion_radius)])
    assert solvated.scf_summary["e_solvent"] * KCAL_PER_HARTREE == pytest.approx(
        expected, abs=0.135
    )
