"""Point charges in the molecular surface, against exact solutions and differences."""

import copy
import pickle

import array_api_strict
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from nlpbe_core import (
    Cavity,
    Electrolyte,
    Grid,
    InputError,
    Medium,
    MolecularSurface,
    NLPBEWarning,
    UnsupportedError,
    grid_for_charges,
    solve_point_charges,
)
from nlpbe_core.medium.sharp._coulomb import CoulombSum
from nlpbe_core.units import BOHR, KCAL_PER_HARTREE
from tests.charges import COULOMB, blob, kirkwood
from tests.radial import radial_energy

ORIGIN = [[0, 0, 0]]
PLACES = np.array([[0, 0, 0], [0.3, 0.2, 2.4], [2.6, 0.1, 0.9], [0.3, 1.0, 2.7]])
RADII, CHARGES = [1.9, 1.6, 1.5, 0], np.array([1.0, -0.7, 0.4, 0.4])
BRINE = Electrolyte([(2, 0.2, 3.0), (-1, 0.4, 2.0)])


def in_sphere(places, charges, radius=2.0, electrolyte=None, spacing=None, **options):
    surface = MolecularSurface(ORIGIN, [radius])
    grid = grid_for_charges(surface, places, charges, spacing=spacing)
    return solve_point_charges(Medium(surface, electrolyte, grid=grid, **options), places, charges)


@pytest.fixture(scope="module")
def medium():
    surface = MolecularSurface(PLACES, RADII)
    return Medium(surface, BRINE, eps_solute=2, grid=Grid.around(surface, spacing=0.45))


@pytest.fixture(scope="module")
def solution(medium):
    return solve_point_charges(medium, PLACES, CHARGES, solver_tol=1e-15)


@pytest.mark.parametrize(("eps_solute", "eps"), [(1, 78.3553), (2, 78.3553), (4, 1), (1, 1e6)])
def test_borns_ion_is_exact_on_a_coarse_grid(eps_solute, eps):
    energy = in_sphere(ORIGIN, [-2], 2.3, spacing=0.6, eps_solute=eps_solute, eps=eps).energy
    exact = COULOMB * 4 / (2 * 2.3) * (1 / eps - 1 / eps_solute)
    assert energy * KCAL_PER_HARTREE == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    ("places", "charges", "eps", "error"),
    [
        ([[0.9, 0.72, 0.96]], [1], 78.3553, 3e-3),
        ([[0, 0.1, 0.8], [0.2, 0, -0.8]], [1, -1], 78.3553, 3e-3),
        # In a poor solvent the field also runs along the surface, which the links follow less well.
        ([[0, 0.1, 0.8], [0.2, 0, -0.8]], [1, -1], 4, 5e-3),
    ],
)
def test_kirkwoods_charges_on_the_automatic_grid(places, charges, eps, error):
    exact = kirkwood(np.array(places), np.array(charges), 2.0, 2, eps)
    energy = in_sphere(places, charges, eps_solute=2, eps=eps).energy
    assert energy * KCAL_PER_HARTREE == pytest.approx(exact, rel=error)


def test_the_grid_follows_a_shallow_charge_and_a_coarse_one_is_doubted():
    surface, place = MolecularSurface(ORIGIN, [2.0]), [[1.02, 0.816, 1.088]]
    deep, shallow = (grid_for_charges(surface, x, [1]).spacing_angstrom for x in (ORIGIN, place))
    assert shallow < 0.15 < deep
    with pytest.warns(NLPBEWarning, match="too coarse for these charges"):
        energy = in_sphere(place, [1], spacing=0.5).energy * KCAL_PER_HARTREE
    assert energy != pytest.approx(kirkwood(np.array(place), np.ones(1), 2, 1, 78.3553), rel=0.01)


def test_crevices_that_a_small_probe_enters_refine_the_grid_or_are_doubted():
    table = np.array(blob(120))
    places, charges = 0.7 * table[:, :3], table[:, 3]
    usual, bare = (MolecularSurface(places, table[:, 4], probe=probe) for probe in (1.4, 0))
    wide, fine = (grid_for_charges(surface, places, charges) for surface in (usual, bare))
    assert fine.spacing_angstrom < 0.7 * wide.spacing_angstrom
    solve_point_charges(Medium(usual, grid=wide), places, charges)
    with pytest.warns(NLPBEWarning, match="too coarse for these charges"):
        solve_point_charges(Medium(bare, grid=wide), places, charges)


@pytest.mark.parametrize(
    ("charge", "ions", "linear"),
    [
        (1, [(1, 0.15, 0), (-1, 0.15, 0)], True),
        (-3, [(1, 0.15, 0), (-1, 0.15, 0)], False),
        (-2, [(2, 0.1, 3.0), (-1, 0.2, 3.0)], False),
        (1, [(1, 0.001, 0), (-1, 0.001, 0)], False),
    ],
)
def test_salt_agrees_with_the_radial_solver(charge, ions, linear):
    # Ions do not feel what lies inside a sphere around the charge.
    sharp = {"delta": 0.005, "stern": 2.0}
    exact = radial_energy(charge, 2.0, ions=ions, linear=linear, **sharp)
    exact -= radial_energy(charge, 2.0, **sharp)
    salty, pure = (
        in_sphere(ORIGIN, [charge], 2.0, each, spacing=0.4, eps_solute=2)
        for each in (Electrolyte(ions, linear=linear), None)
    )
    assert (salty.energy - pure.energy) * KCAL_PER_HARTREE == pytest.approx(exact, rel=0.02)
    assert (salty.rho_ions * salty.grid.volumes).sum() == pytest.approx(-charge, rel=1e-3)


@pytest.mark.parametrize("ions", [[(1, 0.15, 0), (-1, 0.15, 0)], [(3, 0.1, 0), (-1, 0.3, 0)]])
def test_bent_steps_reach_the_same_energy_sooner(monkeypatch, ions):
    surface = MolecularSurface(PLACES, RADII, stern=0.5)
    medium = Medium(surface, Electrolyte(ions), grid=Grid.around(surface, spacing=0.6))
    bent = solve_point_charges(medium, PLACES, -6 * CHARGES)
    monkeypatch.setattr("nlpbe_core.medium.sharp._functional._NEARLY_LINEAR", np.inf)
    straight = solve_point_charges(medium, PLACES, -6 * CHARGES)
    assert bent.energy == pytest.approx(straight.energy, rel=1e-7)
    assert bent.iterations < straight.iterations


def test_exclusion_is_the_energy_without_charges(medium, solution):
    uncharged = solve_point_charges(medium, PLACES, 0 * CHARGES)
    assert uncharged.energy == pytest.approx(solution.terms["exclusion"], rel=1e-12)
    assert uncharged.energy > 0


def test_the_charge_gradient_matches_differences(medium, solution):
    change = 1e-3 * np.array([0.3, -1, 0.5, 0.8])
    up, down = (
        solve_point_charges(medium, PLACES, q, guess=solution, solver_tol=1e-15).energy
        for q in (CHARGES + change, CHARGES - change)
    )
    assert solution.charge_gradient @ change == pytest.approx((up - down) / 2, rel=1e-6)
    half = solution.charge_gradient @ CHARGES / 2
    assert half == pytest.approx(solution.terms["reaction_field"], rel=1e-6)
    assert solution.reaction_potential(PLACES) == pytest.approx(solution.charge_gradient)


def test_the_fields_of_borns_ion():
    born = in_sphere(ORIGIN, [1], spacing=0.4, eps_solute=2, eps=40)
    r = np.linalg.norm(np.meshgrid(*born.grid.axes, indexing="ij"), axis=0)
    inside, outside, contrast = r < 1.9 / BOHR, (r > 2.5 / BOHR) & (r < 4 / BOHR), 1 / 40 - 1 / 2
    assert born.phi_pol[inside] == pytest.approx(contrast * BOHR / 2, rel=1e-3)
    assert born.phi_tot[outside] == pytest.approx(1 / 40 / r[outside], rel=0.02)
    assert (born.rho_pol * born.grid.volumes).sum() == pytest.approx(contrast, rel=1e-4)
    assert born.solute_charge == pytest.approx(1)
    found = born.reaction_potential([[0.5, 0, 0.2], [0, 3, 0]])
    assert found == pytest.approx(contrast * BOHR / np.array([2, 3]), rel=0.01)


def test_another_array_library_gives_the_same(medium, solution):
    device = array_api_strict.Device("device1")
    other = Medium(
        medium.cavity, BRINE, eps_solute=2, grid=medium.grid, xp=array_api_strict, device=device
    )
    same = solve_point_charges(other, PLACES, CHARGES, guess=solution, solver_tol=1e-15)
    assert same.energy == pytest.approx(solution.energy, rel=1e-8)
    assert same.charge_gradient == pytest.approx(solution.charge_gradient, rel=1e-4)
    fields = same.phi_tot, same.phi_pol, same.rho_pol, same.rho_ions
    assert all(field.device == device for field in fields)


def test_replace_guess_and_progress(medium, solution):
    steps = []
    other = medium.replace(eps=30, electrolyte=Electrolyte.salt(0.1))
    warm = solve_point_charges(
        other, PLACES, CHARGES, guess=solution, progress=lambda *a: steps.append(a)
    )
    fresh = Medium(medium.cavity, other.electrolyte, eps=30, eps_solute=2, grid=medium.grid)
    assert warm.energy == pytest.approx(solve_point_charges(fresh, PLACES, CHARGES).energy)
    assert steps == list(enumerate(warm.residuals[:-1]))
    assert solve_point_charges(medium, PLACES, CHARGES, guess=solution).iterations == 0
    soft = Medium(Cavity(ORIGIN, [3.0]))
    assert solve_point_charges(soft, ORIGIN, [1], guess=solution).energy < 0


def test_pickles_and_copies(medium, solution):
    again, loaded = pickle.loads(pickle.dumps((medium, solution)))
    assert loaded.terms == copy.copy(solution).terms == solution.terms
    assert loaded.charge_gradient == pytest.approx(solution.charge_gradient)
    assert solve_point_charges(again, PLACES, CHARGES).energy == pytest.approx(solution.energy)


@pytest.mark.parametrize(
    "name", ["position_gradient", "centre_gradient", "radius_gradient", "potential_derivative"]
)
def test_there_are_no_forces(solution, name):
    with pytest.raises(UnsupportedError, match="no forces"):
        getattr(solution, name)


def test_what_needs_a_soft_cavity_is_refused(medium):
    surface = medium.cavity
    with pytest.raises(UnsupportedError, match="point charges alone"):
        medium.solve(np.zeros(medium.grid.shape))
    with pytest.raises(UnsupportedError, match="point charges alone"):
        solve_point_charges(medium, PLACES, CHARGES, dipoles=PLACES)
    with pytest.raises(InputError, match="polar energy alone"):
        Medium(surface, surface_tension=5)
    with pytest.raises(InputError, match="its own solver"):
        Medium(surface, solver="mdinmh")
    with pytest.raises(InputError, match="open space only"):
        Grid.around(surface, boundary="dirichlet")
    with pytest.raises(InputError, match="cuts the cavity"):
        Medium(surface, grid=Grid.around(surface, length=5))
    with pytest.raises(InputError, match="made for a MolecularSurface"):
        Medium(Cavity(ORIGIN, [1.5]), grid=medium.grid)


def test_only_an_uncharged_point_may_lie_in_the_solvent(medium, solution):
    places = np.vstack([PLACES, [[0, -3, 0]]])
    with pytest.raises(InputError, match=r"Charge 4 .* outside the molecular surface"):
        solve_point_charges(medium, places, [*CHARGES, 0.1])
    same = solve_point_charges(medium, places, [*CHARGES, 0], guess=solution)
    assert same.energy == pytest.approx(solution.energy)
    assert same.charge_gradient[4] == solution.reaction_potential(places[4:])[0] != 0


def test_the_coulomb_sum_and_its_transpose():
    rng = np.random.default_rng(0)
    points, centres = (
        rng.uniform(0, [90, 50, 30], (9000, 3)),
        rng.uniform(0, [90, 50, 30], (1500, 3)),
    )
    on_points, charges = rng.normal(size=9000), rng.normal(size=1500)
    fast, kernel = CoulombSum(points, centres), 1 / cdist(points, centres)
    assert any(block.box for block in fast._blocks)
    assert fast(charges) == pytest.approx(kernel @ charges, abs=3e-4)
    assert fast.transpose(on_points) @ charges == pytest.approx(
        on_points @ fast(charges), rel=1e-10
    )
