"""What PySCF and pyscf-properties build on a solvated SCF includes the solvent, or is refused."""

import copy
import functools
import pickle

import numpy as np
import pytest
from pyscf import adc, agf2, cc, fci, grad, gw, mcpdft, mcscf, mp, mrpt, scf, sgx, solvent
from pyscf.gw import evgw, qsgw, rpa
from pyscf.tools import fcidump

from nlpbe_core import NLPBEWarning, UnsupportedError
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.molecules import molecule
from tests.pbe.test_forces import slope, some_direction

pytestmark = pytest.mark.filterwarnings("ignore:Module .* is under testing")

WATER = "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469"
LIH = "Li 0 0 0; H 0 0.3 1.6"
TIGHT = {"cb": 0.15, "probe": 0, "radii_scale": 1.45}


def solvate(gas, **options):
    return pbe_for_scf(gas, NLPBE(gas.mol, **(options or TIGHT))).run(conv_tol=1e-11)


@functools.cache
def water(kind="RHF", basis="6-31g", **options):
    mol = molecule(WATER, basis, **options)
    return solvate(mol.RKS(xc="lda").density_fit() if kind == "RKS" else getattr(mol, kind)())


def in_fixed_field(mf, energy=None, field=None):
    """A gas-phase SCF with the solvent's Fock term as an external potential."""
    dm = np.asarray(mf.make_rdm1()).reshape(-1, *mf.get_ovlp().shape).sum(axis=0)
    if field is None:
        energy, field = mf.with_solvent.kernel(dm)
    fixed = mf.undo_solvent()
    hcore, constant = fixed.get_hcore() + field, fixed.energy_nuc() + energy - np.vdot(field, dm)
    fixed.get_hcore, fixed.energy_nuc = lambda *_: hcore, lambda: constant
    return fixed.run()


@functools.cache
def dipole_in(field, mf):
    """Of the SCF run again in a uniform field along z."""
    gas = mf.undo_solvent()
    hcore = gas.get_hcore() + field * mf.mol.intor("int1e_r")[2]
    gas.get_hcore = lambda *_: hcore
    again = pbe_for_scf(gas, mf.with_solvent.copy()).run(conv_tol=1e-12)
    return again.dip_moment(unit="AU", verbose=0)[2]


IN_THE_SCFS_FIELD = {
    "MP2": ("RHF", lambda mf: mp.mp2.RMP2(mf).run().e_tot),
    "DFMP2": ("RHF", lambda mf: mf.DFMP2().run().e_tot),
    "ROMP2": ("ROHF", lambda mf: mp.romp2.ROMP2(mf).run().e_tot),
    "(T)": ("RHF", lambda mf: cc.ccsd.CCSD(mf).run().ccsd_t()),
    "QCISD": ("RHF", lambda mf: mf.QCISD().run().e_tot),
    "CCSDT": ("RHF", lambda mf: mf.CCSDT(frozen=[0, 1, 9, 10, 11, 12]).run().e_tot),
    "ADC": ("RHF", lambda mf: adc.ADC(mf).kernel()[0][0]),
    "ADC of ROHF": ("ROHF", lambda mf: adc.ADC(mf).kernel_gs()[0]),
    "G0W0": ("RKS", lambda mf: gw.GW(mf).run(orbs=[4]).mo_energy[4]),
    "RPA": ("RKS", lambda mf: rpa.RPA(mf).run().e_corr),
}


@pytest.mark.parametrize(("kind", "value"), IN_THE_SCFS_FIELD.values(), ids=IN_THE_SCFS_FIELD)
def test_methods_built_directly_see_the_scfs_field(kind, value):
    mf = water(kind, charge=1, spin=1) if kind == "ROHF" else water(kind)
    assert value(mf) == pytest.approx(value(in_fixed_field(mf)), abs=1e-6)
    assert abs(value(mf) - value(mf.undo_solvent().run())) > 1e-5


REFUSED = {
    "FCI": lambda mf: fci.FCI(mf),
    "FCI after X2C": lambda mf: fci.FCI(mf.x2c().run()),
    "FCIDUMP": lambda mf: fcidump.from_scf(mf, "never written"),
    "AGF2": lambda mf: agf2.AGF2(mf).run(),
    "evGW": lambda _: evgw.EVGW(water("RKS")).run(),
    "qsGW": lambda _: qsgw.QSGW(water("RKS")).run(),
    "MC-PDFT": lambda mf: mcpdft.CASSCF(mf, "tPBE", 2, 2).run(),
    "gradient after sgx_fit": lambda mf: sgx.sgx_fit(mf).run().Gradients().kernel(),
    "a second solvent": lambda mf: solvent.PCM(mf.copy()).run(),
    "plain CASSCF gradient": lambda mf: grad.casscf.Gradients(mf.CASSCF(2, 2).run()).kernel(),
    "one averaged state": lambda mf: averaged(mf).Gradients(state=0),
    "one averaged state, later": lambda mf: averaged(mf).Gradients().kernel(state=0),
    "a coupling": lambda mf: averaged(mf).nac_method(),
    "own orbitals": lambda mf: mf.CCSD(mo_coeff=mf.mo_coeff[:, ::-1]).run(),
}


@pytest.mark.parametrize("use", REFUSED.values(), ids=REFUSED)
def test_refusals(use):
    with pytest.raises(UnsupportedError):
        use(water(basis="sto-3g"))


@pytest.mark.parametrize("kind", ["RHF", "UHF"])
def test_polarisability_is_the_dipoles_derivative(kind):
    from pyscf.prop import polarizability

    mf = water(kind)
    response = getattr(polarizability, kind.lower()).Polarizability(mf)
    response.conv_tol = 1e-6
    expected = (dipole_in(1e-3, mf) - dipole_in(-1e-3, mf)) / 2e-3
    assert expected == pytest.approx(4.455, abs=1e-3)
    assert response.polarizability()[2, 2] == pytest.approx(expected, abs=1e-3)
    curvature = (dipole_in(4e-3, mf) + dipole_in(-4e-3, mf) - 2 * dipole_in(0, mf)) / 4e-3**2
    assert response.hyper_polarizability()[2, 2, 2] == pytest.approx(curvature, rel=5e-3)


def test_at_a_frequency_only_the_solvents_electrons_follow():
    from pyscf.prop.polarizability.rhf import Polarizability

    mol = molecule("H 0 0 0; H 0 0 0.8", "sto-3g")
    whole, fast = (Polarizability(solvate(mol.RHF(), eps=eps, probe=0.7)) for eps in (78.0, 1.78))
    static, optical = (each.polarizability()[2, 2] for each in (whole, fast))
    assert static > 1.01 * optical
    assert whole.polarizability_with_freq(0)[2, 2] == pytest.approx(static, rel=1e-3)
    assert whole.polarizability_with_freq(1e-3)[2, 2] == pytest.approx(optical, rel=1e-3)


def test_properties_need_the_solvents_orbitals_and_no_magnetic_field():
    from pyscf.prop import efg, gtensor, nmr, polarizability

    gas = molecule(WATER, "6-31g").RHF().run()
    with pytest.raises(UnsupportedError, match=r"mf.run\(\)"):
        polarizability.rhf.Polarizability(pbe_for_scf(gas)).polarizability()
    caught_up = pbe_for_scf(gas, NLPBE(gas.mol, **TIGHT))
    np.testing.assert_allclose(caught_up.EFG(), efg.rhf.kernel(in_fixed_field(water())), atol=1e-4)
    with pytest.raises(NotImplementedError, match="Solvent"):
        nmr.RHF(water()).kernel()
    with pytest.raises(NotImplementedError, match="olvent"):
        gtensor.uhf.GTensor(water("UHF", charge=1, spin=1)).kernel()


@pytest.mark.parametrize("is_run", [False, True])
def test_a_method_replaced_in_the_gas_phase_is_refused(is_run):
    gas = scf.addons.dynamic_level_shift_(molecule(WATER, "6-31g").RHF(), 0.5)
    with pytest.raises(UnsupportedError, match=r"get_fock was replaced.*pbe_for_scf first"):
        solvate(gas.run() if is_run else gas)


def test_a_method_replaced_in_the_solvent_works_or_is_refused():
    gas = molecule(WATER, "6-31g").RHF().run()
    mf = scf.addons.dynamic_level_shift_(pbe_for_scf(gas, NLPBE(gas.mol, **TIGHT)), 0.5).run()
    assert np.linalg.norm(mf.dip_moment(verbose=0)) == pytest.approx(2.909, abs=1e-3)
    assert mf.undo_solvent().kernel() == pytest.approx(gas.e_tot, abs=1e-8)
    for name in ("get_fock", "energy_elec"):
        bypassed = water().copy()
        setattr(bypassed, name, getattr(gas, name))
        with pytest.raises(UnsupportedError, match="leaves out the solvent"):
            bypassed.run()
    assert solvate(scf.addons.frac_occ(gas.copy())).e_tot == pytest.approx(water().e_tot, abs=1e-8)


def test_options_set_later_count():
    mf = water()
    assert mf.CCSD().run(frozen=1).e_tot == pytest.approx(-76.131674, abs=2e-6)
    for name in ("MP2", "CISD"):
        later, at_once = getattr(mf, name)().run(frozen=1), getattr(mf, name)(frozen=1).run()
        assert later.e_tot == pytest.approx(at_once.e_tot, abs=1e-8)
    relaxed, fitted = mf.MP2().run().e_tot, mf.MP2().density_fit().run().e_tot
    assert abs(fitted - relaxed) < 0.2 * abs(mp.mp2.RMP2(mf).run().e_tot - relaxed)
    assert len(mf.CISD().run(nroots=2).e_tot) == 2


def test_what_follows_ccsd_sees_its_field():
    mf = water()
    ccsd = mf.CCSD().run()
    field = NLPBE(mf.mol, **TIGHT).kernel(ccsd.make_rdm1(ao_repr=True))
    fixed = in_fixed_field(mf, *field).CCSD().run()
    mf.run()  # takes the shared solvent back to the SCF's density
    excitation, expected = (each.eomee_ccsd_singlet(nroots=1)[0] for each in (ccsd, fixed))
    assert excitation == pytest.approx(expected, abs=1e-6)
    assert expected == pytest.approx(0.337181, abs=2e-6)  # 0.338264 in the SCF's field
    assert ccsd.ipccsd(nroots=1)[0] == pytest.approx(fixed.ipccsd(nroots=1)[0], abs=1e-5)
    assert ccsd.ccsd_t() == pytest.approx(fixed.ccsd_t(), abs=1e-7)


@pytest.mark.parametrize("name", ["MP2", "CCSD"])
def test_rohf_stays_the_reference(name):
    mf = water("ROHF", charge=1, spin=1)
    method = getattr(mf, name)().run()
    fixed = getattr(mp if name == "MP2" else cc, name)(
        in_fixed_field(mf, method.with_solvent.e, method.with_solvent.v)
    )
    assert method.e_corr == pytest.approx(fixed.run().e_corr, abs=1e-6)


def test_unsettled_solvent_is_warned_of():
    mf = solvate(molecule(WATER, "sto-3g").RHF())
    mf.with_solvent.max_cycle = 1
    with pytest.warns(NLPBEWarning, match="did not settle"):
        mf.MP2().run()


def averaged(mf):
    return mf.CASSCF(2, 2).fix_spin_(ss=0).state_average_([0.5, 0.5]).run(conv_tol=1e-10)


def test_state_average():
    mc = averaged(water())
    np.testing.assert_allclose(mc.e_states, [-75.981883, -75.673085], atol=1e-5)
    assert mc.e_average == pytest.approx(mc.e_tot, abs=1e-10)
    assert mc.Gradients().kernel()[0, 2] == pytest.approx(-0.049077, abs=2e-5)
    casci = water().CASCI(2, 2).state_average_([0.7, 0.3]).run()
    assert casci.e_average == pytest.approx(casci.e_tot, abs=1e-10)


GRADIENTS = {
    "state average": averaged,
    "fitted CASSCF": lambda mf: mf.CASSCF(2, 2).density_fit().run(conv_tol=1e-11),
    "COSX": lambda mf: mf.COSX().run(),
    "X2C": lambda mf: mf.x2c().run(),
}


@pytest.mark.parametrize("make", GRADIENTS.values(), ids=GRADIENTS)
def test_gradients_match_differences(make):
    mol = molecule(LIH, "sto-3g")
    direction = some_direction(mol)
    gradients = make(solvate(mol.RHF(), cb=0.5)).Gradients()
    expected = slope(lambda moved: make(solvate(moved.RHF(), cb=0.5)).e_tot, mol, direction)
    whole = gradients.kernel()
    assert np.vdot(whole, direction) == pytest.approx(expected, abs=2e-5)
    if hasattr(gradients.base, "ncas"):
        np.testing.assert_allclose(gradients.kernel(atmlst=[1]), whole[1:], atol=1e-9)


def test_other_routes_to_casscf():
    mf = solvate(molecule(LIH, "sto-3g").RHF(), cb=0.5)
    mc = mf.CASSCF(2, 2).run(conv_tol=1e-10)
    assert mf.CASSCF(2, 2).newton().run().e_tot == pytest.approx(mc.e_tot, abs=1e-6)
    expected = mrpt.NEVPT(mc).kernel()
    mf.run()
    assert mrpt.NEVPT(mc).kernel() == pytest.approx(expected, abs=1e-10)
    triplet = molecule("O 0 0 0; O 0 0 1.21", "sto-3g", spin=2)
    restricted = solvate(triplet.ROHF(), cb=0.15).e_tot
    unrestricted = solvate(triplet.UHF(), cb=0.15).CASSCF(2, 2).run()
    assert isinstance(unrestricted, mcscf.mc1step.CASSCF)
    assert unrestricted.e_tot == pytest.approx(restricted, abs=1e-6)


def test_full_ci_by_the_route_that_the_refusal_names():
    mol = molecule("Li 0 0 0; H 0 0 1.6", "sto-3g")
    full = solvate(mol.RHF(), cb=0.15).CASCI(mol.nao, mol.nelectron).run()
    assert full.e_tot == pytest.approx(-7.891278, abs=2e-6)


@pytest.mark.parametrize("kind", ["RHF", "RKS"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda mf: pickle.loads(pickle.dumps(mf))])
def test_solvated_scf_can_be_pickled(kind, clone):
    mf = water(kind)
    other = clone(mf)
    assert (type(other), other.e_tot, other.with_solvent.cb) == (type(mf), mf.e_tot, 0.15)
    assert other.with_solvent is not mf.with_solvent
    assert other.kernel() == pytest.approx(mf.e_tot, abs=1e-8)
