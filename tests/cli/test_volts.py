"""`nlpbe run` and `nlpbe scan` at a fixed potential."""

import csv
import json
import shutil

import numpy as np
import pytest

from nlpbe_core import InputError
from nlpbe_core.jobs import Chemistry, scan
from nlpbe_core.pbe import NLPBE, at_potential, pbe_for_scf
from nlpbe_core.units import EV_PER_HARTREE
from tests.cli.support import EXAMPLES, run, run_json, xyz_file
from tests.electrodes import ANY_GRID, COARSE, TRIMER

pytestmark = ANY_GRID
LEVEL = {"xc": "hf", "basis": "lanl2dz", "charge": 1}
FLAGS = [word for name, value in (LEVEL | COARSE).items() for word in (f"--{name}", value)]
FLAGS += ["--smearing", 0.05]


@pytest.fixture
def trimer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return xyz_file(tmp_path, *TRIMER.split("; "), name="al3.xyz").name


def held(volts, reference="SHE"):
    atoms = [atom.split() for atom in TRIMER.split("; ")]
    chemistry = Chemistry(**LEVEL)
    mol = chemistry.molecule(["Al"] * 3, np.array([atom[1:] for atom in atoms], dtype=float))
    mf = pbe_for_scf(chemistry.scf(mol), NLPBE(mol, **COARSE))
    return at_potential(mf, volts, reference, 0.05).run()


def table(name="scan.csv"):
    with open(name, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_run_reports_charge_and_grand_potential(capsys, trimer):
    arguments = trimer, *FLAGS, "--volts", -0.5, "--reference", "ag/agcl"
    record, expected = run_json(capsys, *arguments), held(-0.5, "Ag/AgCl")
    assert record["charge"] == pytest.approx(expected.charge, abs=1e-4)
    assert record["n_electrons"] == pytest.approx(9 - expected.charge, abs=1e-4)
    assert record["grand_potential"] == pytest.approx(expected.e_tot, abs=1e-8)
    assert (record["reference"], record["reference_volts"]) == ("Ag/AgCl", 4.478)
    assert record["dg_solvation"] is record["multiplicity"] is None
    status, output, _ = run(capsys, "run", *arguments)
    assert status == 0
    assert "-0.5 V against Ag/AgCl (4.478 V absolute)" in output
    assert f"{expected.charge:+.3f}"[:5] in output
    assert "frozen" not in output


@pytest.mark.slow
def test_run_relaxes_at_the_voltage(capsys, trimer):
    record = run_json(capsys, trimer, *FLAGS, "--volts", -1.5, "--optimize", "--plot", "a.png")
    assert record["grand_potential"] < held(-1.5).e_tot - 1e-4
    assert list(record["geometries"]) == ["solution"]


def test_a_scan_has_capacitance_and_pzc_and_resumes(capsys, trimer):
    command = "scan", trimer, *FLAGS, "--volts"
    status, output, errors = run(capsys, *command, "-0.2,-0.6")
    assert status == 0, errors
    first = table()
    assert run(capsys, *command, -0.4, -0.2, "--reference", "NHE", "--plot", "a.png")[0] == 0
    rows = table()
    volts, charges, energies, capacitances = (
        np.array([float(row[name]) for row in rows])
        for name in ("volts", "charge", "grand_potential", "capacitance")
    )
    assert volts.tolist() == [-0.6, -0.4, -0.2]
    assert [row["grand_potential"] for row in rows[::2]] == [r["grand_potential"] for r in first]
    assert {row["format_version"] for row in rows} == {"5"}
    assert json.loads(rows[0]["settings"])["reference"] == "she"
    curvature = np.diff(energies, 2)[0] / 0.2**2 * EV_PER_HARTREE
    assert capacitances[1] == pytest.approx(-curvature, rel=0.02)
    assert capacitances[0] == pytest.approx((charges[1] - charges[0]) / 0.2)
    pzc = float(rows[0]["pzc"])
    assert held(pzc).charge == pytest.approx(0, abs=5e-4)
    assert f"Potential of zero charge: {pzc:+.3f} V against SHE (al3.xyz, cb 0.5)" in output

    for other, message in [
        (["--volts", 0, "--reference", "SCE"], "with the settings"),
        (["--volts", 0, "--smearing", 0.01], "with the settings"),
    ]:
        status, _, errors = run(capsys, "scan", trimer, *FLAGS, *other)
        assert (status, message in errors) == (2, True)
    status, _, errors = run(capsys, "scan", trimer, *FLAGS[:-2])
    assert (status, "has the column 'volts'" in errors) == (2, True)
    assert table() == rows


@pytest.mark.slow
def test_each_salt_and_frame_has_its_own_curve(trimer, tmp_path):
    frames = tmp_path / "frames.xyz"
    frames.write_text((tmp_path / trimer).read_text() * 2)
    options = LEVEL | COARSE | {"smearing": 0.05, "output": "scan.csv", "plot": "curves.svg"}
    options.pop("cb")
    files = [frames, EXAMPLES / "acetate.pqr"]
    rows = scan(files, {"cb": [0.01, 1]}, volts=0.5, **options | {"charge": [1, -1]})
    dilute, strong = rows[:2]
    assert 0 < dilute.charge < strong.charge
    assert dilute.capacitance is dilute.dg_transfer is None
    assert "needs an SCF" in rows[-1].error
    again = scan(frames, {"volts": [0.5], "cb": [0.01, 1]}, **options)
    assert again == rows[:4]


def test_a_users_own_column_of_volts_stays_theirs(tmp_path):
    ion, output = shutil.copy(EXAMPLES / "acetate.pqr", tmp_path), tmp_path / "scan.csv"
    scan(ion, {"cb": [0.1]}, output=output, spacing=0.6)
    head, row = output.read_text().splitlines()
    output.write_text(f"{head},volts,pzc\n{row},1.5,mine\n")
    scan(ion, {"cb": [0.1]}, output=output, spacing=0.6)
    assert output.read_text().splitlines() == [f"{head},volts,pzc", f"{row},1.5,mine"]
    with pytest.raises(InputError, match="lacks the column grand_potential"):
        scan(ion, {"cb": [0.1]}, volts=0, output=output, spacing=0.6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run water.xyz --reference SCE", "Give volts too"),
        ("scan water.xyz --smearing 0.01", "Give volts too"),
        ("run water.xyz --volts 250", "at most 10 V"),
        ("scan water.xyz --volts 0 nan", "finite"),
        ("scan water.xyz --volts 0 1V", "cannot read"),
        ("run water.xyz --volts 0 --reference SHF", "Did you mean 'SHE'"),
        ("scan water.xyz --volts 0 --reference Fc --solvent water benzene", "not known in benzene"),
        ("run water.xyz --volts 0 --smearing 0.1", "0.1 eV is"),
        ("run water.xyz --volts 0 --cb 1 --salt-effect", "does not go with --volts"),
        ("run acetate.pqr --volts 0", "--volts does not apply"),
    ],
)
def test_bad_flags(capsys, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    command, name, *flags = arguments.split()
    status, _, errors = run(capsys, command, EXAMPLES / name, *flags)
    assert (status, message in errors) == (2, True), errors
    assert not list(tmp_path.iterdir())
