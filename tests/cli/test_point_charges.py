"""What people who come from APBS ask of `nlpbe run`."""

import re

import numpy as np
import pytest
from ase.io.cube import read_cube
from gridData import Grid as DxGrid
from pyscf import gto

from nlpbe_core import InputError
from nlpbe_core.jobs import _charges
from nlpbe_core.pbe import NLPBE
from nlpbe_core.units import BOHR, KCAL_PER_HARTREE
from tests.charges import APBS_FLAGS, COULOMB, blob, kirkwood, real_file
from tests.cli.support import EXAMPLES, pqr_file, run, run_json

ION = (0, 0, 0, -1, 2.0)
PAIR = (0, 0, 0, 1, 1.9), (0, 0.3, 2.4, -0.5, 1.6)
POINT_IONS = ("--cb=0.15", "--cation-rad=0", "--anion-rad=0")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def polar(capsys, *arguments):
    return run_json(capsys, *arguments)["e_polar"] * KCAL_PER_HARTREE


def test_borns_ion_in_salt(capsys, tmp_path):
    path, flags = pqr_file(tmp_path, ION), (*APBS_FLAGS, "--radii-scale=1.5", "--spacing=0.5")
    pure = polar(capsys, path, *flags)
    assert pure == pytest.approx(COULOMB / 6 * (1 / 78.3553 - 1 / 2), rel=1e-5)
    kappa = np.sqrt(0.15) / 3.04
    for gap, given in ((2.0, []), (0.5, ["--stern-mol=0.5"])):
        salty = polar(capsys, path, *flags, *POINT_IONS, "--linear", *given)
        exact = -COULOMB / (2 * 78.3553) * kappa / (1 + kappa * (3 + gap))
        assert salty - pure == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("radius", [0, 1e-4, 0.2])
def test_kirkwoods_charge_on_an_atom_of_no_size(capsys, tmp_path, radius):
    path = pqr_file(tmp_path, (0, 0, 0, -0.4, 2.0), (0.9, 0.72, 0.96, 1, radius))
    exact = kirkwood(np.array([[0, 0, 0], [0.9, 0.72, 0.96]]), np.array([-0.4, 1]), 2, 2, 78.3553)
    record = run_json(capsys, path, *APBS_FLAGS)
    assert record["e_solvent"] * KCAL_PER_HARTREE == pytest.approx(exact, rel=5e-3)
    assert record["warnings"] == []


def test_the_probe_closes_a_gap(capsys, tmp_path):
    path = pqr_file(tmp_path, (0, 0, 0, 1, 1.5), (0, 0, 3.2, -1, 1.5))
    bare, usual = (polar(capsys, path, *APBS_FLAGS, f"--probe={probe}") for probe in (0, 1.4))
    assert bare < usual - 1


@pytest.mark.parametrize("model", [APBS_FLAGS, ["--eps-solute=3", "--surface-tension=10"]])
def test_the_polar_energy_and_each_atoms_share(capsys, tmp_path, model):
    def record(*charges):
        atoms = ((*atom[:3], charge, atom[4]) for atom, charge in zip(PAIR, charges, strict=True))
        return run_json(capsys, pqr_file(tmp_path, *atoms), *model, "--cb=0.5", "--spacing=0.4")

    found, empty = record(1, -0.5), record(0, 0)
    assert empty["e_solvent"] > 1e-5
    assert found["e_polar"] == pytest.approx(found["e_solvent"] - empty["e_solvent"], abs=1e-10)
    assert sum(found["atom_energies"]) == pytest.approx(found["terms"]["reaction_field"], rel=1e-4)
    slope = (record(1, -0.49)["e_solvent"] - record(1, -0.51)["e_solvent"]) / 0.02
    assert found["atom_potentials"][1] == pytest.approx(slope, rel=1e-3)
    assert found["atom_energies"][1] == pytest.approx(-0.25 * slope, rel=1e-3)


def test_maps_in_kt_per_e(capsys, tmp_path):
    flags = ["--dx=phi_tot", "--cube=phi_tot", "--dx=rho_pol", "--map-unit=KT/e", "--plot=a.png"]
    path = pqr_file(tmp_path, ION)
    assert run(capsys, "run", path, *APBS_FLAGS, "--spacing=0.4", "--T=310", *flags)[0] == 0
    dx = DxGrid("solute_phi_tot.dx")
    bjerrum = 167101 / (78.3553 * 310)
    assert dx.interpolated([0], [3.2], [0])[0] == pytest.approx(-bjerrum / 3.2, rel=0.02)
    with open("solute_phi_tot.cube") as stream:
        np.testing.assert_allclose(read_cube(stream)["data"], dx.grid, rtol=1e-4)
    assert "kT/e at 310 K" in (tmp_path / "solute_phi_tot.dx").read_text()[:100]
    induced = DxGrid("solute_rho_pol.dx").grid.sum() * (0.4 / BOHR) ** 3
    assert induced == pytest.approx(1 / 2 - 1 / 78.3553, rel=1e-3)


def test_a_large_solute_gets_a_wider_grid_and_no_warning(capsys, tmp_path):
    path = pqr_file(tmp_path, *blob(150))
    usual, wide = run_json(capsys, path), run_json(capsys, path, "--spacing=1")
    assert 0.36 < usual["grid"]["spacing"] < 0.5
    assert wide["e_solvent"] == pytest.approx(usual["e_solvent"], rel=5e-3)
    assert usual["warnings"] == wide["warnings"] == []


@pytest.mark.filterwarnings("ignore::nlpbe_core.NLPBEWarning")
@pytest.mark.parametrize("model", [APBS_FLAGS, ()])
def test_a_grid_that_is_really_too_coarse_is_doubted(capsys, tmp_path, model):
    (doubt,) = run_json(capsys, EXAMPLES / "acetate.pqr", *model, "--spacing=1.4")["warnings"]
    assert "too coarse for these charges" in doubt


def test_only_a_long_solve_shows_its_steps(capsys, tmp_path, monkeypatch):
    arguments = "run", pqr_file(tmp_path, ION), *APBS_FLAGS, "--spacing=0.6", "--cb=0.1"
    monkeypatch.setattr(_charges, "_LONG", np.inf)
    assert "step" not in run(capsys, *arguments)[2]
    monkeypatch.setattr(_charges, "_LONG", 0)
    _, report, progress = run(capsys, *arguments)
    assert re.search(r"points\n  step +1 +residual", progress)
    assert "Polar energy" in report
    assert run(capsys, *arguments, "-q")[2] == ""


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--eps-solute=0.5"], "eps_solute must be"),
        (["--eps-solute=100"], "above eps"),
        (["--cavity=molecular", "--delta=0.3"], "has no delta"),
        (["--cavity=molecular", "--surface-tension=5"], "polar energy alone"),
        (["--cavity=molecular", "--solver=sc"], "its own solver"),
        (["--cavity=molecular", "--boundary=dirichlet"], "open space only"),
        (["--cavity=molecular", "--model=calibrated"], "has its own cavity"),
        (["--cavity=molecular", "--optimize"], "--optimize does not apply"),
        (["--cavity=molecular", "--spacing=0.02", "--max-memory=600"], "max_memory allows"),
        (["--map-unit=kT/e", "--dx=rho_ions"], "needs a map of a potential"),
        (["--map-unit=volt", "--dx=phi_tot"], "Unknown --map-unit"),
    ],
)
def test_bad_requests(capsys, tmp_path, flags, message):
    status, output, errors = run(capsys, "run", pqr_file(tmp_path, ION), *flags, "-q")
    assert (status, output) == (2, "")
    assert re.fullmatch(f"nlpbe: error: .*{message}.*\n", errors)


@pytest.mark.parametrize(("name", "value"), [("cavity", "molecular"), ("eps_solute", 2)])
def test_electrons_are_refused(capsys, name, value):
    status, _, errors = run(capsys, "run", EXAMPLES / "water.xyz", f"--{name}={value}")
    assert status == 2
    assert re.fullmatch("nlpbe: error: .* is for point charges.*\n", errors)
    with pytest.raises(InputError, match="is for point charges"):
        NLPBE(gto.M(atom="He 0 0 0"), **{name: value})


@pytest.mark.parametrize(
    ("name", "salt", "by_spacing"),
    [
        ("acetic-acid", (), {0.2: -5.269, 0.1: -5.190}),
        ("acetate", (), {0.2: -46.740, 0.1: -46.566}),
        ("methanol", (), {0.2: -5.916, 0.1: -5.682}),
        ("dmso-min", (), {0.2: -4.988, 0.1: -4.968}),
        ("1d7h-min", POINT_IONS, {0.47: -505.7, 0.31: -493.6}),
    ],
)
def test_energies_are_those_of_apbs(capsys, name, salt, by_spacing):
    """APBS 3.4.1's, with `srfm smol`, extrapolated with the square of the spacing."""
    limit = np.polyfit(np.square([*by_spacing]), [*by_spacing.values()], 1)[1]
    record = run_json(capsys, real_file(name), *APBS_FLAGS, *salt)
    assert record["e_polar"] * KCAL_PER_HARTREE == pytest.approx(limit, rel=0.012)
    assert record["warnings"] == []
