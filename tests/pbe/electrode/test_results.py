"""What an SCF at a fixed potential or charge gives, against derivatives and other solvers."""

import numpy as np
import pytest
from pyscf import scf
from scipy import constants

from nlpbe_core import ConvergenceError
from nlpbe_core.pbe import NLPBE, at_charge, at_potential, pbe_for_scf
from tests.differences import direction, slope
from tests.electrodes import ANY_GRID, cluster, moved, solvated
from validation.fixed_potential import CLUSTERS, added_elastance, radial_elastance, solvated_pbe

VOLTS_PER_HARTREE = constants.value("Hartree energy in eV")
pytestmark = ANY_GRID


@pytest.mark.parametrize(
    ("kind", "xc", "volts", "options"),
    [
        ("RKS", "lda", -0.9, {}),
        ("UKS", "pbe0", -0.2, {"solvent": "acetonitrile"}),
        pytest.param(
            "UKS",
            "pbe",
            -0.7,
            {"model": "calibrated", "radii": {"Al": 2.8}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_derivatives_are_the_charge_and_the_forces(kind, xc, volts, options):
    gas = cluster(kind=kind, xc=xc, tight=True).density_fit()
    if "model" in options:
        base = pbe_for_scf(gas, NLPBE(gas.mol, cb=0.5, **options))
    else:
        base = solvated(gas, **options)
    mf = at_potential(base, volts, smearing=0.01).run()
    charge, gradient, step = mf.charge, mf.Gradients().kernel(), direction(np.zeros((3, 3)))
    assert abs(charge - round(charge)) > 0.01
    by_volts = slope(lambda h: mf.copy().run(volts=volts + h).e_tot, 2e-3)
    assert by_volts * VOLTS_PER_HARTREE == pytest.approx(-charge, abs=1e-4)
    scanner = mf.as_scanner()
    along = slope(lambda h: scanner(moved(gas.mol, h * step)), 2e-3)
    assert np.vdot(gradient, step) == pytest.approx(along, abs=2e-6)


def test_a_fixed_charge_is_the_legendre_transform():
    base = solvated(cluster(tight=True))
    fixed = at_charge(base, 0.7).run()
    assert np.vdot(fixed.make_rdm1(), fixed.get_ovlp()) == pytest.approx(9 - 0.7, abs=1e-9)
    held = at_potential(base, fixed.volts).run()
    assert held.charge == pytest.approx(0.7, abs=1e-5)
    assert held.e_free == pytest.approx(fixed.e_tot, abs=1e-6)
    work = 0.7 * (fixed.volts + 4.281) / VOLTS_PER_HARTREE
    assert held.e_tot == pytest.approx(fixed.e_tot - work, abs=1e-8)
    step = direction(np.zeros((3, 3)))
    gradient, scanner = fixed.Gradients().kernel(), fixed.as_scanner()
    along = slope(lambda h: scanner(moved(base.mol, h * step)), 2e-3)
    assert np.vdot(gradient, step) == pytest.approx(along, abs=2e-6)


def test_pyscfs_own_smearing_agrees_at_a_whole_charge():
    theirs = solvated(cluster(tight=True, charge=-1)).smearing(0.02).run()
    ours = at_charge(theirs, -1).run()
    assert theirs.converged
    assert ours.smearing == 0.02
    assert ours.e_tot == pytest.approx(theirs.e_free, abs=1e-5)
    assert ours.e_zero == pytest.approx(theirs.e_zero, abs=1e-5)
    assert ours.entropy == pytest.approx(theirs.entropy, abs=1e-4)
    # And its Fermi function, at our level, gives back our occupations.
    fermi = scf.addons.smearing(ours.mol.RKS(), 0.02, mu0=ours.fermi_level)
    np.testing.assert_allclose(ours.get_occ(), fermi.get_occ(ours.mo_energy), atol=1e-9)


def test_the_result_depends_on_neither_the_first_guess_nor_the_scale():
    first = at_potential(solvated(), -0.6).run()
    other = solvated(cluster(charge=-1, symmetry=True).newton())
    for mf in at_potential(other, -0.841, "sce"), at_potential(first, -0.319, reference=4.0):
        assert mf.kernel() == pytest.approx(first.e_tot, abs=1e-8)
        assert mf.charge == pytest.approx(first.charge, abs=2e-4)


def test_in_a_gap_the_level_of_zero_charge_is_its_middle():
    mf = at_charge(solvated(cluster("Mg 0 0 0", "RHF")), 0, smearing=1e-4).run()
    assert mf.fermi_level == pytest.approx(mf.mo_energy[:2].mean(), abs=1e-4)


def test_equal_spins_part_if_that_is_lower():
    """A closed-shell guess is a saddle once the dimer has lost an electron."""
    dimer = "Na 0 0 0; Na 0 0 3.3"
    start = at_charge(solvated(cluster(dimer, "UKS", "pbe0")), 0).run()
    cation = start.run(charge=1)
    assert abs(np.subtract(*cation.mo_occ.sum(axis=1))) == pytest.approx(1, abs=0.01)
    assert cation.e_tot < at_charge(solvated(cluster(dimer, "RKS", "pbe0")), 1).kernel() - 0.01


def test_an_scf_that_holds_no_integrals():
    energies = []
    for max_memory in (4000, 1):
        gas = cluster(xc="pbe", max_memory=max_memory).density_fit()
        mf = at_potential(solvated(gas), -0.9)
        energies.append(mf.kernel())
    assert mf.with_df._cderi is None
    assert energies[1] == pytest.approx(energies[0], abs=1e-7)


def test_too_few_cycles_raise_and_leave_the_scf_usable():
    mf = at_potential(solvated(cluster().set(max_cycle=2)), -0.9)
    with pytest.raises(ConvergenceError, match=r"2 cycles.*max_cycle") as caught:
        mf.kernel()
    assert len(caught.value.residuals) == 2
    assert not mf.converged
    assert mf.charge is None
    assert mf.run(max_cycle=30).converged


def test_salt_adds_the_radial_solvers_capacitance():
    salts = [1e-3, 1.0]
    np.testing.assert_allclose(added_elastance(salts)[1], radial_elastance(salts), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(CLUSTERS)[:3])
def test_clusters_converge_across_the_window(name):
    mf, charges = at_potential(solvated_pbe(name, delta=0.6, spacing=0.6), 0), []
    for volts in (-1.5, -0.5, 0.5, 1.5):
        charges.append(mf.run(volts=volts).charge)
    assert np.all(np.diff(charges) > 0)


@pytest.mark.slow
def test_an_antiferromagnet_is_found_from_a_symmetric_guess():
    gas = cluster("Cr 0 0 0; Cr 0 0 1.8", "UKS", "pbe").density_fit("weigend")
    first, second = at_potential(solvated(gas), -1.5).run().mulliken_spin_pop(verbose=0)[1]
    assert abs(first) > 2
    assert second == pytest.approx(-first, abs=0.05)


@pytest.mark.slow
def test_a_hybrid_functional_leaves_its_saddles():
    """Plain DIIS keeps returning to a charge of -0.7 with equal spins, 0.014 hartree higher."""
    gas = cluster("Au 0 0 0; Au 2.7 0 0; Au 1.35 2.338 0", "UKS", "b3lyp").density_fit("weigend")
    mf = at_potential(solvated(gas, cb=1.0, stern_mol=0.4), -1.5).run().run(volts=-0.5)
    assert mf.charge == pytest.approx(-1, abs=0.05)
    assert abs(np.subtract(*mf.mo_occ.sum(axis=1))) == pytest.approx(2, abs=0.05)
