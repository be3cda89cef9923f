"""An SCF at a fixed potential among PySCF's other objects: copies, optimisers, and refusals."""

import copy
import io
import pickle
import warnings

import numpy as np
import pytest
from pyscf import adc, cc, ci, fci, gw, mcscf, mp, scf, tdscf

from nlpbe_core import InputError, NLPBEWarning, UnsupportedError
from nlpbe_core.pbe import NLPBE, at_charge, at_potential, pbe_for_scf
from tests.differences import slope
from tests.electrodes import ANY_GRID, COARSE, cluster, moved, solvated
from tests.molecules import molecule

VOLTS = -0.9
pytestmark = ANY_GRID


@pytest.fixture(scope="module")
def done():
    """It is shared: change only its copies."""
    return at_potential(solvated(), VOLTS).run()


def own(mf):
    return pickle.loads(pickle.dumps(mf))


def test_copies_keep_the_voltage(done):
    for other in own(done), copy.deepcopy(done), done.copy():
        assert (other.volts, other.charge, other.e_tot) == (VOLTS, done.charge, done.e_tot)
    other.volts = 0.3
    assert done.volts == VOLTS
    assert own(done).kernel() == pytest.approx(done.e_tot, abs=1e-8)
    assert done.density_fit().kernel() == pytest.approx(done.e_tot, abs=2e-3)
    assert pbe_for_scf(done, NLPBE(done.mol, **COARSE)).kernel() == pytest.approx(done.e_tot)
    gas = done.undo_solvent()
    assert type(gas) is type(cluster())
    assert not hasattr(gas, "volts")


@pytest.mark.parametrize("change", ["volts", "smearing", "salt", "geometry"])
def test_a_gradient_first_brings_the_scf_up_to_date(done, change):
    mf = own(done)
    gradients = mf.Gradients()
    if change == "salt":
        mf.with_solvent.cb = 0.01
    elif change == "geometry":
        mf.mol.set_geom_(mf.mol.atom_coords() * 1.03, unit="Bohr")
    else:
        mf.set(**{change: 0.02})
    gradients.kernel()
    energy = mf.e_tot
    assert abs(energy - done.e_tot) > 1e-6
    assert mf.reset().kernel() == pytest.approx(energy, abs=1e-7)


def test_the_plain_scf_that_shares_the_solvent_is_left_as_it_was():
    base = solvated(cluster(kind="RHF")).run()
    energy, shape = base.e_tot, base.with_solvent.result.grid.shape
    charged = at_charge(base, 0.2).run()
    base.with_solvent.kernel(charged.make_rdm1())  # without a warning of its charge
    assert base.kernel() == pytest.approx(energy, abs=1e-8)
    assert base.with_solvent.result.grid.shape == shape
    with pytest.warns(NLPBEWarning, match="use at_charge or at_potential"):
        base.with_solvent.kernel(charged.make_rdm1())


def test_log_checkpoint_and_analysis(done, tmp_path, capsys):
    mf = at_potential(solvated(cluster(kind="UKS")), VOLTS)
    mf.set(verbose=4, stdout=io.StringIO(), chkfile=str(tmp_path / "scf.chk"))
    mf.kernel(done.make_rdm1())
    (_, charges), _ = mf.analyze()
    assert charges.sum() == pytest.approx(mf.charge, abs=1e-6)
    assert "volts=-0.9" in mf.stdout.getvalue()
    assert not capsys.readouterr().err
    np.testing.assert_array_equal(scf.chkfile.load_scf(mf.chkfile)[1]["mo_occ"], mf.mo_occ)
    assert own(done).kernel(mf.make_rdm1()) == pytest.approx(done.e_tot, abs=1e-8)


def dimer():
    """It holds part of an extra electron. At a higher voltage it would dissolve."""
    mf = at_charge(solvated(cluster("Al 0 0 0; Al 0 0 2.7")), -0.3, smearing=0.02).run()
    return at_potential(mf, mf.volts)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The solute is a molecule")
def test_geometric_and_ase_find_one_minimum():
    from ase.optimize import BFGS
    from pyscf.geomopt.geometric_solver import optimize
    from pyscf.pbc.tools.pyscf_ase import pyscf_to_ase_atoms

    mf = dimer()
    length = np.linalg.norm(np.subtract(*optimize(mf).atom_coords(unit="Angstrom")))
    atoms = pyscf_to_ase_atoms(at_potential(mf, mf.volts))
    assert BFGS(atoms, logfile=None).run(fmax=2e-3, steps=20)
    assert atoms.get_distance(0, 1) == pytest.approx(length, abs=5e-3)
    assert abs(length - 2.7) > 0.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The solute is a molecule")
def test_the_hessian_lets_the_charge_follow():
    mf = dimer().run(conv_tol=1e-12)
    scanner, stretch = mf.as_scanner(), np.array([[0, 0, 0], [0, 0, 1]])
    hessian = mf.Hessian().set(grid_response=True).kernel(atmlst=[1])
    ahead, behind = (scanner(moved(mf.mol, h * stretch)) for h in (0.015, -0.015))
    assert hessian[0, 0, 2, 2] == pytest.approx(
        (ahead + behind - 2 * mf.e_tot) / 0.015**2, abs=1e-4
    )
    with pytest.raises(UnsupportedError, match="response of the occupations"):
        mf.Hessian().set(method="coupled").kernel()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The solute is a molecule")
def test_geometric_finds_a_transition_state():
    """Ammonia turns inside out through a flat saddle, here while it holds part of a hole."""
    from pyscf.geomopt.geometric_solver import optimize

    mol = molecule("N 0 0 0.12; H 1 0 0; H -0.5 0.87 0; H -0.5 -0.87 0", "sto-3g")
    gas = mol.RKS(xc="lda")
    gas.grids.level = 1
    mf = at_potential(solvated(gas), -2.2, smearing=0.02)
    saddle = optimize(mf, transition=True, hessian=True)
    nitrogen, first, *others = saddle.atom_coords()
    normal = np.cross(*(others - first))
    normal /= np.linalg.norm(normal)
    assert abs((nitrogen - first) @ normal) < 0.02
    scanner, lift = mf.Gradients().as_scanner(), np.outer([1, 0, 0, 0], normal)
    assert slope(lambda h: scanner(moved(saddle, h * lift))[1][0] @ normal, 0.01) < 0
    assert 0.02 < scanner.base.charge < 0.5


ROUTES = {
    **{
        name: lambda mf, name=name: getattr(mf, name)()
        for name in (
            *("TDA", "TDDFT", "MP2", "CCSD", "CISD", "CASCI", "CASSCF", "stability", "newton"),
            *("gen_response", "Polarizability", "to_uhf", "spin_square", "PCM"),
        )
    },
    "mp": lambda mf: mp.MP2(mf).run(),
    "cc": lambda mf: cc.CCSD(mf).run(),
    "ci": lambda mf: ci.CISD(mf).run(),
    "adc": lambda mf: adc.ADC(mf).run(),
    "gw": lambda mf: gw.rpa.RPA(mf).run(),
    "fci": lambda mf: fci.FCI(mf).run(),
    "mcscf": lambda mf: mcscf.CASCI(mf, 2, 2).run(),
    "tdscf": lambda mf: tdscf.rhf.TDA(mf).run(),
    "get_ab": tdscf.rhf.get_ab,
    "soscf": lambda mf: scf.newton(mf).run(),
    "smearing": lambda mf: scf.addons.smearing(mf, 0.01).run(),
    "get_occ": lambda mf: scf.addons.frac_occ(mf).run(),
}


@pytest.fixture(scope="module")
def hartree_fock():
    return at_charge(solvated(cluster("Mg 0 0 0", "RHF")), 0.3).run()


@pytest.mark.parametrize("route", ROUTES)
def test_what_needs_whole_electrons_is_refused(hartree_fock, route):
    from pyscf.gw import rpa  # noqa: F401

    with pytest.raises(UnsupportedError):
        ROUTES[route](hartree_fock.copy())


def frozen():
    mf = cluster(kind="UKS")
    return pbe_for_scf(mf, NLPBE(mf.mol, **COARSE), dm=mf.get_init_guess())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: solvated(cluster(kind="ROKS")), "Use UHF or UKS"),
        (lambda: solvated(cluster().smearing(0.01, "gauss")), "Gaussian smearing"),
        (lambda: solvated(cluster(kind="UKS").smearing(0.01, fix_spin=True)), "by spin"),
        (lambda: solvated(cluster(symmetry=True).set(irrep_nelec={'A"': 2})), "by symmetry"),
        (lambda: solvated().set(get_veff=lambda *_: 0), "replaced get_veff"),
        (frozen, "frozen=False"),
    ],
)
def test_an_scf_that_cannot_be_opened(make, message):
    with pytest.raises(UnsupportedError, match=message):
        at_potential(make(), 0.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mf: at_potential(mf.undo_solvent(), 0), "pbe_for_scf"),
        (lambda mf: at_potential(mf.undo_solvent().PCM(), 0), "pbe_for_scf"),
        (lambda mf: at_potential(mf.mol, 0), "Mole is none"),
        (lambda mf: at_potential(mf, "0.5"), "volts must be a number"),
        (lambda mf: at_potential(mf, np.nan), "finite"),
        (lambda mf: at_potential(mf, 500), "at most 10 V"),
        (lambda mf: at_potential(mf, 0, "RHE"), "Choose from: SHE"),
        (lambda mf: at_potential(mf, 0, smearing=0), "smooth function"),
        (lambda mf: at_potential(mf, 0, smearing=0.1), "0.1 eV is 0.0037"),
        (lambda mf: at_potential(solvated(eps=20), 0, "Fc"), "Give it in V"),
        (lambda mf: at_potential(mf, 0).set(volts=None), "volts must be a number"),
        (lambda mf: at_potential(mf, 0).set(charge=1), "at_charge"),
        (lambda mf: at_potential(mf, 0).run(max_cycle=0), "max_cycle"),
        (lambda mf: at_potential(mf, 0).run(cb=1), "with_solvent.cb"),
        (lambda mf: at_charge(mf, 0).set(volts=1), "at_potential"),
        (lambda mf: at_charge(mf, 9), "0 electrons"),
        (lambda mf: at_charge(mf, -100), "Check the charge"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(solvated())


@pytest.mark.parametrize(
    ("options", "message"), [({"cb": 0}, "no salt"), ({"solvent": "methanol"}, "liquid junction")]
)
def test_a_solution_in_which_the_voltage_means_little(done, options, message):
    mf = own(done)
    mf.with_solvent.set(**options)
    with pytest.warns(NLPBEWarning, match=message):
        mf.kernel()
    at_charge(mf, 0.4).kernel()  # which needs neither


def test_the_calibrated_model_warns_of_its_ions_radii():
    gas = cluster("Na 0 0 0; Na 0 0 3", "RHF")
    mf = at_charge(pbe_for_scf(gas, NLPBE(gas.mol, model="calibrated", spacing=0.6)), 0.5)
    with pytest.warns(NLPBEWarning, match="knows metals only as ions"):
        mf.kernel()
    mf.with_solvent.radii = {"Na": 3.0}
    mf.kernel()


@pytest.mark.filterwarnings("ignore:The charge on the grid")
def test_electrons_that_leave_for_the_solvent():
    gas = cluster("Li 0 0 0; Li 0 0 2.7", basis="6-31+g", ecp=None)
    with pytest.warns(NLPBEWarning, match="more than its atoms can bind"):
        at_potential(solvated(gas), -4.0).kernel()


def test_a_molecule_is_warned_of_only_while_its_charge_is_fractional():
    gas = molecule(basis="sto-3g").RKS(xc="lda")
    gas.grids.level = 0
    mf = at_potential(solvated(gas, delta=0.4, spacing=0.4), -6.5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The charge on the grid")  # the coarse grid's
        assert mf.run().charge == pytest.approx(0, abs=1e-3)
        with pytest.warns(NLPBEWarning, match=r"gap of \d+.*nlpbe redox"):
            mf.run(volts=-2.0)
    assert 0.1 < mf.charge < 0.9
