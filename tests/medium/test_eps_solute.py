"""A permittivity in a soft cavity."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc

from nlpbe_core import Cavity, Electrolyte, Grid, InputError, Medium, solve_point_charges
from nlpbe_core.units import BOHR

SPHERE, ORIGIN = Cavity([[0, 0, 0]], [3.0], stern=1.5), [[0, 0, 0]]
GRID = Grid.around(SPHERE, spacing=0.4)
BRINE = Electrolyte([(2, 0.2, 3.0), (-1, 0.4, 2.0)])


def ion(electrolyte=None, **options):
    return solve_point_charges(Medium(SPHERE, electrolyte, grid=GRID, **options), ORIGIN, [-2])


def test_an_ion_has_the_energy_and_potential_of_the_radial_integral():
    def integrand(r):
        return (1 / (4 + (30 - 4) * erfc((3 - r) / 0.265) / 2) - 1 / 4) / r**2

    potential = -2 * BOHR * (quad(integrand, 0.5, 6)[0] + (1 / 30 - 1 / 4) / 6)
    solution = ion(eps=30, eps_solute=4)
    assert solution.energy == pytest.approx(-potential, rel=1e-3)
    assert solution.charge_gradient[0] == pytest.approx(potential, rel=1e-3)
    assert solution.solute_charge == pytest.approx(-2, rel=1e-4)
    assert (solution.rho_pol * GRID.volumes).sum() == pytest.approx(-2 * (1 / 30 - 1 / 4), rel=0.01)


def test_what_lies_outside_an_ion_does_not_feel_it():
    options = {"surface_tension": 20.0}
    plain, filled = (ion(BRINE, eps_solute=each, **options) for each in (1, 4))
    for name in ("ions", "osmotic", "surface"):
        assert filled.terms[name] == pytest.approx(plain.terms[name], rel=1e-3)
    r = np.linalg.norm(np.meshgrid(*GRID.axes, indexing="ij"), axis=0) * BOHR
    shell = (r > 4.2) & (r < 5)
    assert filled.phi_tot[shell] == pytest.approx(plain.phi_tot[shell], rel=0.01)
    assert filled.rho_ions[shell] == pytest.approx(plain.rho_ions[shell], rel=0.01)
    assert (filled.rho_pol * GRID.volumes)[r > 4.2].sum() == pytest.approx(
        (plain.rho_pol * GRID.volumes)[r > 4.2].sum(), rel=0.02
    )


def test_derivatives_and_pickles():
    def solve(step):
        cavity = Cavity([[0, 0.3 * step, 0]], [3.0 + step], stern=1.5)
        medium = Medium(cavity, BRINE, eps_solute=3, surface_tension=20, grid=GRID)
        return solve_point_charges(medium, [[0.2, 0.5, 0.1 - step]], [1 + step])

    solution = pickle.loads(pickle.dumps(solve(0)))
    lengths = solution.radius_gradient[0] + 0.3 * solution.centre_gradient[0, 1]
    slope = (lengths - solution.position_gradient[0, 2]) / BOHR + solution.charge_gradient[0]
    assert slope == pytest.approx((solve(1e-3).energy - solve(-1e-3).energy) / 2e-3, abs=1e-5)


def test_it_may_not_exceed_the_solvents():
    medium = Medium(SPHERE, eps=4, eps_solute=4, grid=GRID)
    assert solve_point_charges(medium, ORIGIN, [1]).energy == pytest.approx(0, abs=1e-5)
    with pytest.raises(InputError, match="above eps=2"):
        medium.replace(eps=2)
