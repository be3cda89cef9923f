"""What the portable path moves between device and host. A GPU waits for each read."""

import math

import pytest

from nlpbe_core import Cavity, Electrolyte, Grid, Medium, solve_point_charges
from nlpbe_core.backend import get_backend
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.backends.watching import watching
from tests.molecules import molecule


@pytest.fixture
def strict():
    return get_backend("strict")


def test_watching_sees_every_kind_of_transfer(strict):
    with watching(strict) as traffic:
        field = strict.upload([1.0, 2.0, 3.0])
        assert field[0] < float(field[1])
        strict.to_host(field[:2])
    assert (traffic.scalars, traffic.uploads, traffic.downloads) == (2, [3], [2])


@pytest.mark.parametrize("solver", ["newton-cg", "mdinmh"])
def test_inner_step_reads_one_scalar(strict, solver):
    """Each further inner step adds one read. A Newton step has a fixed number of its own."""
    cavity = Cavity([[0, 0, 0]], [3.0])
    grid = Grid.around(cavity, length=10, ngrids=27)
    method = {"solver": solver, "preconditioner": "spectral"}
    medium = Medium(cavity, Electrolyte.salt(0.5), grid=grid, backend=strict, **method)
    solute = [[0, 0, 0.6], [0, 0, -0.6]], [0.5, -0.5]
    solve_point_charges(medium, *solute)
    with watching(strict) as traffic:
        solution = solve_point_charges(medium, *solute)
    per_newton_step, per_solve = 3, 10
    others = per_newton_step * solution.iterations + per_solve
    assert traffic.scalars <= solution.inner_iterations + others
    assert traffic.downloads == []


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "solver": "mdinmh",
            "preconditioner": "spectral",
            "potential": "df-eri",
            "solver_tol": 1e-5,
        },
        {"solver": "sc", "preconditioner": "spectral", "potential": "exact"},
    ],
    ids=["default", "mdinmh", "sc"],
)
def test_fields_stay_on_the_device_between_scf_cycles(strict, options):
    mol = molecule("H 0 0 0; F 0 0 0.92", "sto-3g")
    solvent = NLPBE(mol, cb=0.5, length=10, ngrids=29, backend="strict", **options)
    mf = pbe_for_scf(mol.RHF(), solvent).set(conv_tol=1e-6)
    solvent.kernel(mf.get_init_guess())  # the set-up does upload fields
    with watching(strict) as traffic:
        mf.kernel()
    assert mf.converged
    assert mf.cycles >= 3
    points = math.prod(solvent.result.grid.shape)
    assert max(traffic.downloads + traffic.uploads) < points / 2
    assert solvent.result.phi_pol.device == strict.device
