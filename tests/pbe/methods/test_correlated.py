"""Correlated methods, with a relaxed and with a frozen solvent."""

import numpy as np
import pytest

from nlpbe_core import NLPBEWarning
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.molecules import molecule
from tests.pbe.test_forces import BENT_WATER, slope, some_direction

LIH = "Li 0 0 0; H 0 0.3 1.6"


def solvated(mol, dm=None):
    return pbe_for_scf(mol.HF(), NLPBE(mol, cb=0.5), dm).run(conv_tol=1e-11)


def test_routes_to_the_exact_two_electron_state_agree():
    """All four are one wave function. PySCF couples CI and CC to a solvent in a way of its own."""
    mol = molecule("He 0 0 0; H 0 0 0.9", "6-31g", charge=1)
    mf = solvated(mol)
    casci = mf.CASCI(mol.nao, 2).run()
    energy, _ = NLPBE(mol, cb=0.5).kernel(casci.make_rdm1())
    assert casci.with_solvent.e == pytest.approx(energy, abs=1e-6)
    assert casci.e_tot == pytest.approx(mol.RHF().run().CCSD().run().e_tot + energy, abs=1e-3)
    assert mf.CASSCF(mol.nao, 2).run().e_tot == pytest.approx(casci.e_tot, abs=1e-6)
    ccsd = mf.CCSD().run().e_tot
    assert mf.CISD().run().e_tot == pytest.approx(ccsd, abs=1e-6)
    assert ccsd == pytest.approx(casci.e_tot, abs=1e-3)


@pytest.mark.parametrize("spin", [0, 1])
def test_relaxed_solvent_follows_the_mp2_density(spin):
    mf = solvated(molecule(basis="6-31g", spin=spin, charge=spin))
    of_scf = mf.with_solvent.e
    mp2 = mf.MP2().run()
    expected, _ = NLPBE(mf.mol, cb=0.5).kernel(mp2.make_rdm1(ao_repr=True))
    assert mp2.with_solvent.e == pytest.approx(expected, abs=1e-6)
    assert abs(expected - of_scf) > 1e-5


def test_frozen_solvent_is_a_fixed_potential():
    mol = molecule(basis="6-31g")
    mf = solvated(mol, dm=solvated(mol).make_rdm1())
    potential = mf.with_solvent.v.copy()
    embedded = mol.RHF()
    hcore = embedded.get_hcore() + potential
    embedded.get_hcore = lambda *_: hcore
    embedded.run(conv_tol=1e-11)
    assert mf.CCSD(frozen=1).run().e_corr == pytest.approx(
        embedded.CCSD(frozen=1).run().e_corr, abs=1e-7
    )
    np.testing.assert_allclose(
        mf.CASCI(4, 4).run().make_rdm1(), embedded.CASCI(4, 4).run().make_rdm1(), atol=1e-5
    )
    assert np.array_equal(mf.with_solvent.v, potential)


def test_casscf_gradient():
    def casscf(mol):
        return solvated(mol).CASSCF(2, 2).run(conv_tol=1e-11)

    mol = molecule(LIH, "sto-3g")
    direction = some_direction(mol)
    gradient = casscf(mol).nuc_grad_method().kernel()
    expected = slope(lambda moved: casscf(moved).e_tot, mol, direction)
    assert np.vdot(gradient, direction) == pytest.approx(expected, abs=1e-5)


def test_mp2_gradient_says_that_it_is_approximate():
    mol = molecule(BENT_WATER, "sto-3g")
    direction = some_direction(mol)
    with pytest.warns(NLPBEWarning, match="non-variational"):
        gradient = solvated(mol).MP2().run().nuc_grad_method().kernel()
    expected = slope(lambda moved: solvated(moved).MP2().run().e_tot, mol, direction)
    assert np.vdot(gradient, direction) == pytest.approx(expected, abs=1e-3)


def test_solvent_can_be_taken_off_again():
    mf = solvated(molecule(basis="sto-3g"))
    for method in (mf.MP2(), mf.CASCI(2, 2), mf.CASSCF(2, 2)):
        assert not hasattr(method.undo_solvent(), "with_solvent")
