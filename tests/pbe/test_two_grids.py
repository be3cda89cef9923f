"""A small SCF takes most cycles on a coarse grid, and nothing that a user sees is from there."""

import numpy as np
import pytest

from nlpbe_core import ConvergenceError
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from nlpbe_core.pbe.solvent._state import SolventState
from nlpbe_core.pbe.solvent._two_grids import TwoGrids
from tests.molecules import WATER, molecule
from tests.pbe.methods.test_hessian import AMIDOGEN

SALT = {"model": "calibrated-2", "cb": 0.15}


@pytest.fixture
def solves(monkeypatch):
    """Grows by one for each solve on the full grid."""
    calls, solve = [], SolventState.solve
    monkeypatch.setattr(SolventState, "solve", lambda *given: calls.append(1) or solve(*given))
    return calls


def solvated(gas, **options):
    return pbe_for_scf(gas, NLPBE(gas.mol, **SALT | options))


def assert_is_of_the_full_grid(mf):
    solvent, dm = mf.with_solvent, mf.make_rdm1()
    fresh = solvent.copy().reset().set(result=None)
    energy, fock = fresh.kernel(dm)
    assert solvent.result.grid.shape == fresh.result.grid.shape
    assert (solvent.e, solvent.result.energy) == pytest.approx((energy, energy), abs=1e-6)
    assert mf.e_tot == pytest.approx(mf.undo_solvent().energy_tot(dm) + solvent.e, abs=1e-10)
    return np.abs(solvent.v - fock).max()


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: molecule("O 0 0 0; H .3 .5 .8", "6-31+g", charge=-1).RHF(), {}),
        (lambda: molecule(AMIDOGEN, "6-31g", spin=1).UHF(), {"solvent": "toluene", "cb": 0}),
        (lambda: molecule(AMIDOGEN, "6-31g", spin=1).ROHF(), {"model": "paper"}),
    ],
)
def test_the_result_is_that_of_solving_in_every_cycle(solves, make, options):
    # With a tolerance of the user's, every cycle is on the full grid.
    expected = solvated(make(), **options, solver_tol=1e-13).run(conv_tol=1e-12)
    assert len(solves) > expected.cycles
    solves.clear()
    mf = solvated(make(), **options).run()
    forces = mf.Gradients().kernel()
    assert len(solves) <= 4
    assert mf.converged
    assert mf.e_tot == pytest.approx(expected.e_tot, abs=1e-9)
    np.testing.assert_allclose(forces, expected.Gradients().kernel(), atol=1e-5, rtol=0)
    assert assert_is_of_the_full_grid(mf) < 1e-6


@pytest.mark.parametrize(
    "options", [{"max_cycle": 8, "level_shift": 5.0}, {"max_cycle": 2}, {"conv_check": False}]
)
def test_an_scf_that_ends_otherwise_ends_on_the_full_grid(options):
    mf = solvated(molecule(WATER, "6-31g").RHF()).run(**options)
    assert mf.converged == ("conv_check" in options)
    assert assert_is_of_the_full_grid(mf) < 1e-3


def test_a_restart_stays_converged_and_a_new_geometry_converges(solves):
    mf = solvated(molecule(WATER, "6-31g").RHF()).run(conv_tol=1e-11)
    energy = mf.e_tot
    assert mf.kernel() == pytest.approx(energy, abs=1e-11)
    assert mf.cycles == 1
    moved = mf.mol.set_geom_(1.02 * mf.mol.atom_coords(), unit="Bohr", inplace=False)
    solves.clear()
    energy = mf.as_scanner()(moved)
    assert len(solves) <= 5
    expected = solvated(moved.RHF(), solver_tol=1e-13).kernel()
    assert energy == pytest.approx(expected, abs=2e-6)  # its grid may have a row more


def test_a_callback_sees_the_full_grid_and_may_change_the_salt():
    mf, errors = solvated(molecule(WATER, "6-31g").RHF()), []

    def callback(loop):
        assert mf.callback is callback
        solvent = mf.with_solvent
        errors.append(solvent.result.energy - solvent.copy().kernel(loop["dm"])[0])
        solvent.cb = 1.0 if loop["cycle"] >= 2 else solvent.cb

    mf.run(callback=callback)
    assert mf.callback is callback
    assert np.abs(errors).max() < 2e-6
    assert mf.e_tot == pytest.approx(solvated(mf.mol.RHF(), cb=1.0).kernel(), abs=1e-8)


def test_a_solute_that_the_coarse_grid_cannot_solve(monkeypatch):
    expected = solvated(molecule(WATER, "sto-3g").RHF()).kernel()

    def fail(*_):
        raise ConvergenceError("too coarse")

    monkeypatch.setattr(TwoGrids, "_on_coarse_grid", fail)
    assert solvated(molecule(WATER, "sto-3g").RHF()).kernel() == pytest.approx(expected, abs=1e-9)


def test_forces_do_not_take_a_result_that_the_user_has_put_in():
    mol = molecule(WATER, "sto-3g")
    solvent, dm = NLPBE(mol, cb=0.1), mol.RHF().run().make_rdm1()
    solvent.kernel(mol.RHF().get_init_guess())
    other, expected = solvent.result, solvent.grad(dm)
    solvent.result = other
    np.testing.assert_allclose(solvent.grad(dm), expected, atol=1e-7, rtol=0)
