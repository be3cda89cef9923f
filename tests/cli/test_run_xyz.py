"""`nlpbe run` on an XYZ file."""

import json
import math
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.model._elements import ATOMIC_NUMBERS
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from nlpbe_core.units import KCAL_PER_HARTREE
from tests.cli.support import EXAMPLES, run, run_json, xyz_file
from tests.molecules import UNIVERSAL, molecule

WATER = EXAMPLES / "water.xyz"


def test_json_stands_alone_on_standard_output():
    flags = ["--xc", "hf", "--cb", "1", "--auxbasis", UNIVERSAL, "--json"]
    command = [sys.executable, "-m", "nlpbe_core", "run", WATER, *flags]
    done = subprocess.run(command, capture_output=True, check=True, text=True)
    record = json.loads(done.stdout)
    assert record["e_solvent"] * KCAL_PER_HARTREE == pytest.approx(-1.8430, abs=0.02)
    assert record["dg_solvation"] * KCAL_PER_HARTREE == pytest.approx(-1.7714, abs=0.02)
    assert (record["format_version"], record["settings"]["cb"]) == (1, 1.0)
    assert done.stderr.count("cycle") > 8


def test_report_of_a_radical_adds_up(capsys, tmp_path):
    path = xyz_file(tmp_path, "O 0 0 0", "H 0 0 0.97")
    status, report, progress = run(capsys, "run", path, "--spin=1", "--xc=HF", "--cb=0.1", "-q")
    assert (status, progress) == (0, "")
    total, polarising, solvent, *terms = map(float, re.findall(r"(\S+) kcal/mol", report))
    assert total == pytest.approx(-1.3861, abs=0.02)
    assert total == pytest.approx(polarising + solvent, abs=0.002)
    assert solvent == pytest.approx(sum(terms), abs=0.002)


def test_heavy_element_gets_its_ecp(capsys, tmp_path):
    record = run_json(capsys, xyz_file(tmp_path, "I 0 0 0"), "--charge", "-1", "--xc", "hf")
    assert (record["charge"], record["n_electrons"]) == (-1, 26)


@pytest.mark.parametrize(
    ("element", "flags", "core"),
    [
        ("O", {"basis": "ccecp-cc-pvdz"}, 2),
        ("O", {"basis": "bfd-vdz"}, 2),
        ("Ag", {"basis": "aug-cc-pvdz-pp"}, 28),
        ("I", {"basis": "def2-mtzvp"}, 28),
        ("I", {"basis": "lanl2dz"}, 46),
        ("O", {"basis": "gth-dzvp", "ecp": "ccecp"}, 2),
        ("I", {"basis": "sto-3g"}, 0),
        ("Au", {"basis": "ano"}, 0),
        ("Li", {"basis": "minao"}, 0),
    ],
    ids=str,
)
def test_valence_basis_never_runs_without_its_core(element, flags, core):
    chemistry = Chemistry(spin=ATOMIC_NUMBERS[element] % 2, **flags)
    assert chemistry.molecule([element], np.zeros((1, 3))).atom_nelec_core(0) == core


def test_model_flags_reach_the_solvent(capsys):
    record = run_json(
        capsys, WATER, "--basis=6-31g", "--xc=pbe", "--density-fit", "--ions=-1:0.2:3.3,2:0.1:4.3",
        "--radii", "o=1.6,1=1.2", "--eps=40", "--stern-mol=0.3", "--T=320", "--linear",
    )  # fmt: skip
    mol = molecule(basis="6-31g")
    solvent = NLPBE(mol, ions=[(2, 0.1, 4.3), (-1, 0.2, 3.3)], radii={"O": 1.6, 1: 1.2})
    solvent.set(eps=40, stern_mol=0.3, T=320, linear=True)
    expected = pbe_for_scf(mol.RKS(xc="pbe").density_fit(), solvent).kernel()
    assert record["e_solvated"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.filterwarnings("default::nlpbe_core.NLPBEWarning")
def test_warnings_reach_the_user_and_the_record(capsys, tmp_path):
    path = xyz_file(tmp_path, "Li 0 0 0")
    _, output, errors = run(capsys, "run", path, "--charge=1", "--xc=hf", "--length=10", "--json")
    assert "nlpbe: warning: The solute has a charge of +1" in errors
    assert "grounded" in json.loads(output)["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cb", "-1"], "cb must be at least 0"),
        (["--cb", "nan"], "finite"),
        (["--cb", "2"], "close packing"),
        (["--eps", "0.2"], "eps must be at least 1"),
        (["--sterm-mol", "1"], "Did you mean '--stern-mol'"),
        (["--ions", "2:0.1"], "--ions cannot read"),
        (["--ions", "2:0.1:4"], "not neutral"),
        (["--radii", "O:2"], "--radii cannot read"),
        (["--salt", "MgCl2"], "formula and mol/L"),
        (["--salt", "NaCl:0.1", "--cb", "1"], "either --cb or --salt"),
        (["--cb", "-1e-3"], "cb must be at least 0"),
        (["--basis", "gth-dzvp"], "no core functions for O.*--ecp"),
        (["--ecp", "none-such"], "ECP 'none-such' is unknown"),
        (["--salt", "NaCl:0.1", "--cation-rad", "1"], "cation_rad and anion_rad are"),
        (["--map-spacing", "0.2"], "needs --cube or --dx"),
        (["--cores", "O=2"], "--cores does not apply"),
        (["--charge", "1"], "9 electron.*--spin"),
        (["--charge", "10"], "no electrons"),
        (["--spin", "-2"], "spin must be"),
        (["--spin", "10", "--basis", "sto-3g", "--charge", "-4"], "too few functions"),
        (["--basis", "def2-svq"], "basis 'def2-svq' is unknown"),
        (["--basis", "6-31q**"], "is unknown"),
        (["--xc", "b3lip"], "functional 'b3lip' is unknown"),
        (["--xc", ""], "functional '' is unknown"),
        (["--length", "5"], "cuts the cavity"),
        (["--auxbasis", "none-such"], "none-such"),
    ],
)
def test_bad_flags_fail_before_any_scf(capsys, flags, message):
    status, output, errors = run(capsys, "run", WATER, *flags)
    assert (status, output) == (2, "")
    assert re.fullmatch(f"nlpbe: error: .*{message}.*\n", errors)


def test_missing_file(capsys, tmp_path):
    assert "absent.xyz" in run(capsys, "run", tmp_path / "absent.xyz")[2]


def test_scf_that_does_not_converge_gives_no_number(capsys):
    status, output, errors = run(capsys, "run", WATER, "--xc=hf", "--max-cycle=2", "--json")
    assert (status, output) == (1, "")
    assert re.search("gas phase did not converge.*residual.*--max-cycle", errors)


def test_help_needs_no_heavy_import_and_no_unicode_console():
    program = (
        "import sys; sys.modules.update(pyscf=None, scipy=None, matplotlib=None)\n"
        "from nlpbe_core.cli import main; main(['run', '--help'])"
    )
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, env=environment)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"--stern-mol" in done.stdout


def test_named_salts_add_up(capsys):
    flags = ["--xc=hf", "--basis=sto-3g", "--salt", "mgcl2:0.1", "--salt", "NaCl:0.2"]
    ions = run_json(capsys, WATER, *flags)["settings"]["ions"]
    assert ions == [[2, 0.1, 4.28], [-1, 0.2, 3.32], [1, 0.2, 3.58], [-1, 0.2, 3.32]]


def test_optimize_relaxes_both_phases(capsys, tmp_path):
    path = xyz_file(tmp_path, "F 0 0 0", "H 0 0 1.05")
    record = run_json(capsys, path, "--xc=hf", "--basis=6-31g", "--cb=0.1", "--optimize")
    gas, solution = (
        math.dist(*(atom[1:] for atom in record["geometries"][phase]))
        for phase in ("gas", "solution")
    )
    assert gas == pytest.approx(0.921, abs=1e-3)  # the textbook HF/6-31G value
    assert 5e-4 < solution - gas < 0.01
    assert record["dg_solvation"] < 0
