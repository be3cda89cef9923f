"""The paper's solvers, preconditioners and potentials, against each other and the default."""

import functools

import numpy as np
import pytest
from pyscf import gto

from nlpbe_core import Cavity, ConvergenceError, Electrolyte, Grid, Medium, solve_point_charges
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from nlpbe_core.units import KCAL_PER_HARTREE
from tests.backends.optional import need_amg
from tests.molecules import UNIVERSAL, gas_phase, molecule

BOX = {"cb": 1, "length": 10, "ngrids": 49, "auxbasis": UNIVERSAL}
SPHERE = Cavity([[0, 0, 0]], [3.15])
DIPOLE = [[0, 0, 0.6], [0, 0.2, -0.6]], [0.5, -0.5]


@functools.cache
def water(**options):
    """The energy in kcal/mol, and the Fock term."""
    gas = gas_phase()
    energy, fock = NLPBE(gas.mol, **BOX, **options).kernel(gas.make_rdm1())
    return energy * KCAL_PER_HARTREE, fock


@pytest.mark.parametrize("preconditioner", ["amg", "spectral"])
def test_solvers_agree_on_water(preconditioner):
    if preconditioner == "amg":
        need_amg()
    default, newton, mixed = (
        water(solver=solver, preconditioner=preconditioner)
        for solver in ("newton-cg", "mdinmh", "sc")
    )
    assert default[0] == pytest.approx(water()[0], abs=1e-7)
    assert newton[0] == pytest.approx(mixed[0], abs=0.005)
    for energy, fock in (newton, mixed):
        assert energy == pytest.approx(default[0], abs=0.02)
        np.testing.assert_allclose(fock, default[1], atol=5e-5)


@pytest.mark.parametrize(("potential", "allowed"), [("df-eri", 0.001), ("exact", 0.05)])
def test_potentials_agree_on_water(potential, allowed):
    energy, fock = water(potential=potential)
    assert energy == pytest.approx(water()[0], abs=allowed)
    np.testing.assert_allclose(fock, water()[1], atol=allowed / 100)


@pytest.mark.parametrize("solver", ["mdinmh", "sc"])
def test_first_listing_with_each_solver(solver):
    need_amg()
    mol = gto.M(atom="H 0 0 0; H 0 0 1", verbose=0)
    solvent = NLPBE(mol, cb=1.0, length=10, ngrids=49, solver=solver)
    assert pbe_for_scf(mol.RKS(), solvent).kernel() == pytest.approx(-1.08475507, abs=3e-5)


@pytest.mark.parametrize("potential", ["df-eri", "exact"])
def test_nucleus_on_a_grid_point_is_harmless(potential):
    """A cube of 33 points has one on its centre, and so on the middle atom."""
    mol = molecule("H 0 0 -1.3; Be 0 0 0; H 0 0 1.3", "sto-3g")
    dm, box = mol.RHF().run().make_rdm1(), {"length": 11, "ngrids": 33, "radii": {"Be": 1.5}}
    solvent = NLPBE(mol, potential=potential, **box)
    energy = solvent.kernel(dm)[0]
    assert all(np.abs(nodes).min() < 1e-12 for nodes in solvent.result.grid.axes)
    assert energy == pytest.approx(NLPBE(mol, **box).kernel(dm)[0], abs=2e-5)


@pytest.mark.parametrize(
    "count", [34, *(pytest.param(n, marks=pytest.mark.slow) for n in (65, 100, 129, 150))]
)
def test_mdinmh_converges_on_any_number_of_points(count):
    need_amg()
    grid = Grid.around(SPHERE, length=12, ngrids=count)
    medium = Medium(SPHERE, Electrolyte.salt(1.0), grid=grid, solver="mdinmh")
    solution = solve_point_charges(medium, *DIPOLE)
    assert solution.residuals[-1] < 1e-9
    assert solution.iterations <= 20


@pytest.mark.parametrize("solver", ["mdinmh", "sc"])
def test_ion_on_the_open_grid_matches_the_radial_solve(solver):
    medium = Medium(SPHERE, Electrolyte.salt(0.01), solver=solver, preconditioner="spectral")
    energy = solve_point_charges(medium, [[0, 0, 0]], [-1]).energy * KCAL_PER_HARTREE
    assert energy == pytest.approx(-59.9284, abs=0.15)


def test_one_hierarchy_serves_a_whole_scf(monkeypatch):
    need_amg()
    import pyamgcl

    built, original = [], pyamgcl.amg
    monkeypatch.setattr(pyamgcl, "amg", lambda *args: built.append(1) or original(*args))
    mol = molecule(basis="sto-3g")
    mf = pbe_for_scf(mol.RHF(), NLPBE(mol, cb=1, length=10, ngrids=29, solver="mdinmh")).run()
    assert mf.cycles > 3
    assert len(built) == 1


@pytest.mark.parametrize("solver", ["mdinmh", "sc"])
def test_failure_gives_the_residual(solver):
    grid = Grid.around(SPHERE, length=10, ngrids=29)
    medium = Medium(
        SPHERE, Electrolyte.salt(1.0), grid=grid, solver=solver, preconditioner="spectral"
    )
    with pytest.raises(ConvergenceError, match="residual is") as caught:
        solve_point_charges(medium, *DIPOLE, solver_max_steps=2)
    assert len(caught.value.residuals) == 3
