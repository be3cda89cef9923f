"""The array-level interface on the CUDA backend, against the same calls on the CPU."""

import pickle

import numpy as np
import pytest

from nlpbe_backends._bridge import Evaluation
from nlpbe_backends.cuda import CudaBackend
from nlpbe_core import (
    Cavity,
    Coupling,
    Electrolyte,
    Grid,
    Medium,
    MolecularSurface,
    calibrated_medium,
    solve_density,
    solve_point_charges,
)
from nlpbe_core.units import BOHR

pytestmark = pytest.mark.filterwarnings("ignore::nlpbe_core.NLPBEWarning")
PLACES = np.array([[0, 0, 0], [0.3, 0.2, 1.6], [1.7, 0.1, 0.5]])
RADII, CHARGES = np.array([2.4, 2.0, 2.1]), np.array([1.0, -0.7, 0.4])
PROBES = [[0.1, 0.2, 0.3], [0.0, -3.5, 1.0], [9.0, 8.0, 7.0]]
BRINE = Electrolyte([(2, 0.2, 3.0), (-1, 0.4, 2.0)])
FIELDS = "phi_pol", "phi_tot", "rho_pol", "rho_ions"
TIGHT = {"solver_tol": 1e-16}


def soft(backend, **options):
    cavity = Cavity(PLACES, RADII)
    grid = Grid.around(cavity, spacing=0.4, eps=78)
    return Medium(cavity, BRINE, grid=grid, backend=backend, **options)


def sharp(backend, electrolyte=BRINE):
    surface = MolecularSurface(PLACES, RADII - 0.5)
    grid = Grid.around(surface, spacing=0.5)
    return Medium(surface, electrolyte, eps_solute=2, grid=grid, backend=backend)


def assert_agree(gpu, solve, on_host=(), on_card=FIELDS):
    """`solve(backend)` gives the same on both, with each attribute where it belongs."""
    ours, theirs = solve("cpu"), solve("cuda")
    assert theirs.terms == pytest.approx(ours.terms, abs=1e-8)
    for name in (*on_host, *on_card):
        expected, found = getattr(ours, name), getattr(theirs, name)
        assert type(found) is (np.ndarray if name in on_host else type(gpu.upload([0.0]))), name
        atol = 1e-5 * np.abs(expected).max()
        np.testing.assert_allclose(gpu.to_host(found), expected, rtol=0, atol=atol, err_msg=name)
    return ours, theirs


@pytest.mark.parametrize(
    "options", [{}, {"eps_solute": 2.0}, {"surface_tension": 0.01, "pressure": 0.002}], ids=str
)
def test_derivatives_of_charges_dipoles_and_spheres(gpu, options):
    def solve(backend):
        medium = soft(backend, **options)
        return solve_point_charges(medium, PLACES, CHARGES, dipoles=0.1 * PLACES, **TIGHT)

    kinds = "position", "charge", "dipole", "centre", "radius"
    ours, theirs = assert_agree(gpu, solve, [f"{kind}_gradient" for kind in kinds])
    for name in ("reaction_potential", "reaction_field"):
        np.testing.assert_allclose(*(getattr(s, name)(PROBES) for s in (theirs, ours)), atol=1e-7)


def test_coupling(gpu):
    def solve(backend):
        coupling = Coupling(soft(backend))
        distances = np.linalg.norm(coupling.points[:, None] - PLACES - 0.1, axis=2) / BOHR
        potential = (CHARGES / distances).sum(axis=1)
        return coupling.solve(gpu.upload(potential) if backend == "cuda" else potential, **TIGHT)

    assert_agree(gpu, solve, ["coupling_charges", "centre_gradient"])


def test_density_on_a_hosts_grid(gpu):
    x, y, z = np.meshgrid(*(0.15 * np.arange(n) - 2.2 for n in (31, 30, 32)), indexing="ij")
    rho = -0.2 * np.exp(-2 * (x**2 + (y - 0.1) ** 2 + z**2))
    layout = {"origin": -2.2, "spacing": 0.15, "positions": PLACES[:1], "charges": [2.0]}

    def solve(backend):
        given = gpu.upload(rho) if backend == "cuda" else rho
        return solve_density(soft(backend), given, **layout, **TIGHT)

    on_card = *FIELDS, "density_gradient", "host_potential"
    assert_agree(gpu, solve, ["position_gradient", "centre_gradient"], on_card)


def test_calibrated_medium(gpu):
    water = [[0, 0, 0.12], [0, 0.76, -0.47], [0.1, -0.76, -0.47]]

    def solve(backend):
        medium = calibrated_medium(["O", "H", "H"], water, salt="NaCl:0.5", backend=backend)
        return solve_point_charges(medium, water, [-0.8, 0.4, 0.4], **TIGHT)

    assert_agree(gpu, solve, ["position_gradient", "centre_gradient"])


def test_what_the_bridges_to_pytorch_and_jax_evaluate(gpu):
    ours, theirs = (
        Evaluation(PLACES, CHARGES, RADII, BRINE, {"backend": name, "spacing": 0.4, **TIGHT})
        for name in ("cpu", "cuda")
    )
    assert theirs.energy == pytest.approx(ours.energy, abs=1e-9)
    for argument in range(3):
        np.testing.assert_allclose(theirs.gradient(argument), ours.gradient(argument), atol=1e-7)


@pytest.mark.parametrize("electrolyte", [None, BRINE], ids=["pure", "brine"])
def test_molecular_surface(gpu, electrolyte):
    def solve(backend):
        return solve_point_charges(sharp(backend, electrolyte), PLACES, CHARGES, **TIGHT)

    ours, theirs = assert_agree(gpu, solve, ["charge_gradient"])
    np.testing.assert_allclose(*(s.reaction_potential(PROBES) for s in (theirs, ours)), atol=1e-7)
    assert theirs.inner_iterations <= ours.inner_iterations + 2


@pytest.mark.parametrize("medium", [soft, sharp])
def test_pickle_returns_to_the_card_and_serves_as_a_guess(gpu, medium):
    ones_own = pickle.loads(pickle.dumps(CudaBackend()))
    first = solve_point_charges(medium(ones_own), PLACES, CHARGES)
    restored = pickle.loads(pickle.dumps(first))
    assert restored.phi_pol.device == gpu.device
    np.testing.assert_allclose(restored.charge_gradient, first.charge_gradient, atol=1e-12)
    again = solve_point_charges(medium("cuda"), PLACES, CHARGES, guess=restored)
    assert again.iterations == 0


def test_guess_from_another_grid_or_from_the_host(gpu):
    cavity = Cavity(PLACES, RADII)
    wider = Grid.around(cavity, spacing=0.37, margin=3.0, eps=78)
    medium = Medium(cavity, BRINE, grid=wider, backend="cuda")
    cold = solve_point_charges(medium, PLACES, CHARGES)
    guesses = {name: solve_point_charges(soft(name), PLACES, CHARGES) for name in ("cpu", "cuda")}
    warm = {n: solve_point_charges(medium, PLACES, CHARGES, guess=g) for n, g in guesses.items()}
    assert [each.energy for each in warm.values()] == pytest.approx([cold.energy] * 2, abs=1e-8)
    assert warm["cuda"].inner_iterations < cold.inner_iterations


def test_arguments_may_be_on_the_card(gpu):
    expected = solve_point_charges(soft("cpu"), PLACES, CHARGES).energy
    places, radii, charges = gpu.upload_all([PLACES, RADII, CHARGES])
    medium = Medium(Cavity(places, radii), BRINE, grid=soft("cpu").grid, backend="cuda")
    assert solve_point_charges(medium, places, charges).energy == pytest.approx(expected, abs=1e-9)
