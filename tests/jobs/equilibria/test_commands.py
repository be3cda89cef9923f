"""The four commands: their reports, tables and refusals, and runs that are killed."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster

from nlpbe_core.jobs import Failure, free_energy
from nlpbe_core.jobs.equilibria._method import Method
from tests.cli.support import EXAMPLES, run
from tests.jobs.equilibria.support import CHEAP, CHEAP_FLAGS, record_of


@pytest.mark.parametrize(
    ("arguments", "key", "line"),
    [
        (["free-energy", EXAMPLES / "water.xyz"], "g", "{:.6f} hartree"),
        (["pka", "--smiles", "N", "--range", "-1", "17"], "steps", "pKa {[0][pka]:6.2f}"),
        (["redox", "--smiles", "[OH-]", "--oxidation"], "oxidation", "Oxidation {:+6.2f}"),
        (["logp", "--smiles", "C"], "logp", "log P {:6.2f}"),
    ],
)
def test_the_report_and_the_json_agree(capsys, arguments, key, line):
    record = record_of(capsys, *arguments)
    assert (record["format_version"], record["model"]) == (1, "calibrated-2")
    status, output, errors = run(capsys, *arguments, *CHEAP_FLAGS)
    assert (status, errors) == (0, "")  # all was kept, so there is no progress to show
    assert line.format(record[key]) in output
    assert "±" in output


def test_one_failure_costs_one_row(capsys):
    text = "Name;SMILES\r\n=water;O\r\n\r\nwrong;C1CC\r\nhydroxide;[OH-]\r\n"
    Path("many.csv").write_text(text, "utf-16")
    status, output, _ = run(capsys, "free-energy", "many.csv", "-o", "table.csv", *CHEAP_FLAGS)
    with open("table.csv", newline="") as stream:
        water, wrong, hydroxide = csv.DictReader(stream)
    assert (status, len(output.splitlines())) == (1, 4)
    assert (water["name"], wrong["g"], hydroxide["error"]) == ("'=water", "", "")
    assert "no valid SMILES" in wrong["error"]
    assert float(water["g"]) == free_energy(smiles="O", **CHEAP).g
    missing, found = free_energy(["missing.xyz"], smiles="O", **CHEAP)
    assert isinstance(missing, Failure)
    assert found.g == float(water["g"])


def test_a_killed_run_resumes_to_the_same_result(capsys):
    arguments = ["pka", "--smiles", "N", "--range", "-1", "17", *CHEAP_FLAGS, "--json"]
    command = [sys.executable, "-m", "nlpbe_core", *arguments, "--cache", "own"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        finished = next(line for line in process.stderr if line.startswith("SCF")).split(":")[0]
        process.kill()
    _, output, errors = run(capsys, *arguments, "--cache", "own")
    assert "SCF" in errors
    assert finished not in errors
    (resumed,), (whole,) = json.loads(output)["steps"], record_of(capsys, *arguments)["steps"]
    assert resumed == pytest.approx(whole, abs=1e-3)


def test_workers_and_a_cluster_give_the_same_table(capsys):
    arguments = "free-energy", "--smiles", "O", "[OH-]"
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    alone = record_of(capsys, *arguments)["molecules"]
    with LocalCluster(n_workers=1, **options) as cluster:
        for where in ("--workers", 2), ("--scheduler", cluster.scheduler_address):
            spread = record_of(capsys, *arguments, "--no-cache", *where)["molecules"]
            assert [e["g"] for e in spread] == pytest.approx([e["g"] for e in alone], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pka", "Give a molecule"),
        ("pka --smiles N --solvent MeCN", "--proton"),
        ("pka --smiles N --proton -1110", "kcal/mol"),
        ("pka --smiles N --range 9 2", "lowest and then the highest"),
        ("pka --smiles N --plot species.txt", "must end in"),
        ("pka --smiles N O --plot species.png", "one molecule only"),
        ("pka --smiles [Fe+3] --spin 5", "No Lewis structure"),
        ("pka --smiles CC(=O)[O-].[Na+]", "counter-ions"),
        ("pka --smiles OC1" + "C(O)" * 20 + "C1O", "at most 20"),
        ("free-energy --smiles " + "C" * 40, "at most 100"),
        ("free-energy --smiles " + "CO" * 16, "at most 25"),
        ("free-energy --smiles O --max-conformers 51", "at most 50"),
        ("free-energy --smiles O --transition-state", "needs a geometry"),
        ("free-energy --smiles O --keep-geometry --optimize", "Leave one out"),
        ("free-energy --smiles O --spin 1", "cannot have spin 1"),
        ("free-energy --smiles O --xc b3lip", "unknown to PySCF"),
        ("free-energy --smiles O -o missing/table.csv", "cannot be written"),
        (f"free-energy {EXAMPLES / 'acetate.pqr'}", "start from a structure"),
        ("redox --smiles O --solvent toluene", "--reference"),
        ("redox --smiles O --reference calomel", "Choose from"),
        ("logp --smiles O --solvent water", "beside water"),
        ("logp --smiles O --ph 74", "at most 16"),
    ],
)
def test_bad_input_is_refused_before_any_calculation(capsys, arguments, message):
    status, output, errors = run(capsys, *arguments.split(), "--no-cache")
    assert (status, output) == (2, "")
    assert errors.startswith("nlpbe: error:")
    assert message in errors


def test_an_ion_without_a_neutral_form_has_no_log_p(capsys):
    status, _, errors = run(capsys, "logp", "--smiles", "C[N+](C)(C)C")
    assert status == 2
    assert "no form without a net charge" in errors


@pytest.mark.parametrize(
    ("options", "is_reference"),
    [
        ({}, True),
        ({"xc": "B3LYP", "basis": "def2-SVPD", "salt": "KCl:1", "max_conformers": 9}, True),
        ({"solvent": "MeCN", "salt": "NBu4PF6:0.1", "max_memory": 900}, True),
        ({"T": 310.15, "spacing": None}, True),
        ({"stern_mol": 2.0}, False),
        ({"basis": "def2-tzvpd"}, False),
        ({"xc": "pbe0"}, False),
        ({"optimize": True}, False),
        ({"radii": {"O": 1.6}}, False),
    ],
)
def test_the_corrections_hold_only_at_their_level(options, is_reference):
    assert Method.of(options).is_at_reference_level is is_reference
