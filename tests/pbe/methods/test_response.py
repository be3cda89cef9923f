"""The solvent's linear response, and the methods that use it."""

import functools

import numpy as np
import pytest
from pyscf import tdscf
from pyscf.data.nist import HARTREE2EV
from pyscf.solvent import _attach_solvent

from nlpbe_core import InputError, UnsupportedError
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.molecules import HYDROXYL, TIGHT, gas_phase, molecule
from tests.pbe.test_forces import BENT_WATER

FORMALDEHYDE = "C 0 0 0; O 0 0 1.205; H 0 0.943 -0.587; H 0 -0.943 -0.587"


def changes(count, nao):
    return np.random.default_rng(0).normal(size=(count, nao, nao)) / nao


@functools.cache
def solvated_water(**options):
    mol = molecule(basis="6-31g")
    return pbe_for_scf(mol.RHF(), NLPBE(mol, **options)).run(conv_tol=1e-11)


def excitations(td):
    td.run(nstates=2, conv_tol=1e-6)
    assert all(td.converged)
    return td.e


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cb": 1, "backend": "strict"},
        {"ions": [(2, 0.1, 4.3), (-1, 0.2, 3.3)], **TIGHT},
        {"cb": 0.1, "linear": True},
    ],
    ids=str,
)
def test_response_is_the_derivative_of_the_fock_term(options):
    gas = gas_phase(HYDROXYL, "6-31g", charge=-1)
    solvent, density = NLPBE(gas.mol, solver_tol=1e-19, **options), gas.make_rdm1()
    solvent.kernel(density)
    ground_state, stack = solvent.result, changes(2, gas.mol.nao)
    responses = solvent._B_dot_x(stack)
    assert solvent.result is ground_state
    for change, response in zip(stack, responses, strict=True):
        ahead, behind = (solvent.kernel(density + step * change)[1] for step in (1e-3, -1e-3))
        assert np.abs(response).max() > 1e-3
        np.testing.assert_allclose(response, (ahead - behind) / 2e-3, atol=1e-6, rtol=0)


def test_response_takes_any_stack():
    solvent = solvated_water(cb=1).with_solvent
    first, second = changes(2, solvent.mol.nao)
    single = solvent._B_dot_x(first)
    np.testing.assert_allclose(solvent._B_dot_x((1e-9 * first.T,))[0] * 1e9, single, atol=1e-8)
    np.testing.assert_allclose(solvent._B_dot_x(second + 1j * first).imag, single, atol=1e-8)
    assert not solvent._B_dot_x(first - first.T).any()
    assert solvent._B_dot_x(np.zeros((0, *first.shape))).shape == (0, *first.shape)
    with pytest.raises(InputError, match="must end in"):
        solvent._B_dot_x(first[1:])
    with pytest.raises(InputError, match="depends on the ground state"):
        NLPBE(solvent.mol, cb=1)._B_dot_x(first)


@pytest.mark.parametrize("method", ["RHF", "UHF", "ROHF"])
def test_orbital_hessian_is_the_derivative_of_the_orbital_gradient(method):
    """This is the matrix that newton() and stability() use."""
    mol = molecule(basis="sto-3g", charge=method != "RHF", spin=int(method != "RHF"))
    solvent = NLPBE(mol, cb=0.5, solver_tol=1e-18).set(equilibrium_solvation=True)
    mf = pbe_for_scf(getattr(mol, method)(), solvent).run(conv_tol=1e-12)
    density = np.asarray(mf.make_rdm1())
    change = changes(2, mol.nao)[: 1 if method == "RHF" else 2].reshape(density.shape)
    change = change + change.swapaxes(-1, -2)

    def potential(dm):
        veff = mf.get_veff(mol, dm)
        return veff + veff.v_solvent

    response = mf.gen_response(hermi=1)(change)
    ahead, behind = potential(density + 1e-3 * change), potential(density - 1e-3 * change)
    np.testing.assert_allclose(response, (ahead - behind) / 2e-3, atol=1e-6, rtol=0)


def test_newton_and_stability():
    plain = solvated_water(cb=1)
    mf = pbe_for_scf(plain.mol.RHF(), NLPBE(plain.mol, cb=1).set(equilibrium_solvation=True))
    assert mf.newton().kernel() == pytest.approx(plain.e_tot, abs=1e-8)
    assert mf.run().stability(external=True, return_status=True)[2:] == (True, True)

    stretched = molecule("H 0 0 0; H 0 0 2.2", "6-31g")
    mf = pbe_for_scf(stretched.RHF(), NLPBE(stretched, cb=0.1).set(equilibrium_solvation=True))
    restricted = mf.kernel()
    _, orbitals, _, stable = mf.stability(external=True, return_status=True)
    assert not stable
    broken = mf.to_uhf()
    assert broken.kernel(broken.make_rdm1(orbitals, broken.mo_occ)) < restricted - 0.05


def tda_by_hand(mf, solvent):
    """The lowest singlets from the dense TDA matrix, with the response of `solvent` added."""
    gas = mf.undo_solvent()
    matrix = tdscf.rhf.get_ab(gas)[0]
    occupied, virtual = mf.mo_coeff[:, mf.mo_occ > 0], mf.mo_coeff[:, mf.mo_occ == 0]
    pairs = np.einsum("pi,qa->iapq", occupied, virtual).reshape(-1, mf.mol.nao, mf.mol.nao)
    coupling = 2 * np.einsum("mpq,npq->mn", pairs, solvent._B_dot_x(pairs))
    return np.linalg.eigvalsh(matrix.reshape(coupling.shape) + coupling)[:2]


def test_vertical_excitation_feels_only_the_optical_permittivity():
    mol = molecule(BENT_WATER, "sto-3g")  # with symmetry, Davidson's method skips a root
    mf = pbe_for_scf(mol.RHF(), NLPBE(mol, cb=1, solvent="methanol")).run(conv_tol=1e-11)
    fast = tda_by_hand(mf, NLPBE(mol, eps=1.3288**2))
    np.testing.assert_allclose(excitations(mf.TDA()), fast, atol=1e-7)
    np.testing.assert_allclose(
        excitations(_attach_solvent._for_tdscf(tdscf.rhf.TDA(mf))), fast, atol=1e-7
    )
    assert (mf.with_solvent.eps, mf.with_solvent.cb) == (32.613, 1)

    slow = tda_by_hand(mf, mf.with_solvent)
    assert np.abs(slow - fast).max() > 1e-5
    np.testing.assert_allclose(excitations(mf.TDA(equilibrium_solvation=True)), slow, atol=1e-7)


def test_unrestricted_excitations_include_the_restricted_ones():
    mol = molecule("H 0 0 0; H 0 0 0.8", "6-31g")
    restricted, unrestricted = (
        pbe_for_scf(kind(xc="lda"), NLPBE(mol, cavity="soft-sphere")).run(conv_tol=1e-11)
        for kind in (mol.RKS, mol.UKS)
    )
    triplet = excitations(restricted.TDDFT().set(singlet=False))[0]
    singlet = excitations(restricted.TDDFT())[0]
    np.testing.assert_allclose(excitations(unrestricted.TDDFT()), [triplet, singlet], atol=1e-6)


def test_formaldehyde_shifts_to_the_blue():
    gas = gas_phase(FORMALDEHYDE, "6-31g")
    solvent = NLPBE(gas.mol, probe=0, radii_scale=1.45)
    in_gas, in_pcm, ours = (
        mf.run().TDA().run(nstates=1, conv_tol=1e-3).e[0] * HARTREE2EV
        for mf in (gas.copy(), gas.PCM(), pbe_for_scf(gas, solvent))
    )
    assert ours - in_gas > 0.1
    assert ours - in_gas == pytest.approx(in_pcm - in_gas, rel=0.3)


def test_what_excited_states_cannot_do():
    with pytest.raises(UnsupportedError, match="gradient of an excited state"):
        solvated_water(cb=1).TDA().Gradients()
    with pytest.raises(InputError, match="Set eps_optical"):
        solvated_water(eps=20).TDA()
