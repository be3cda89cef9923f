"""The command line with `--backend cuda`, against the same command on the CPU."""

import json
from pathlib import Path

import numpy as np
import pytest
from gridData import Grid

from nlpbe_core.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::nlpbe_core.NLPBEWarning")
EXAMPLES = Path(__file__).parents[2] / "examples"
ACETATE = EXAMPLES / "acetate.pqr"
MOLECULAR = ["--cavity", "molecular", "--eps-solute", "2"]


def record(capsys, backend, *words):
    flags = "--backend", backend, "--cb", "0.2", "--spacing", "0.45", "--json"
    assert main([*map(str, words), *flags]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "solute",
    [[ACETATE], [ACETATE, *MOLECULAR], [EXAMPLES / "water.xyz", "--basis", "sto-3g", "--xc", "hf"]],
    ids=["charges", "molecular surface", "SCF"],
)
def test_run_and_its_map(gpu, capsys, tmp_path, solute):
    energies, maps = [], []
    for backend in ("cpu", "cuda"):
        file = tmp_path / f"{backend}.dx"
        found = record(capsys, backend, "run", *solute, "--dx", f"phi_tot={file}")
        energies.append([found["e_solvent"], *(found["atom_energies"] or [])])
        maps.append(Grid(file).grid)
    np.testing.assert_allclose(*energies, atol=1e-6)
    np.testing.assert_allclose(*maps, rtol=1e-4, atol=1e-5)


def test_bind(gpu, capsys, tmp_path):
    atoms = [line for line in ACETATE.read_text().splitlines() if line.startswith(("ATOM", "HET"))]
    (part := tmp_path / "part.pqr").write_text("\n".join(atoms[:3]))
    ours, theirs = (record(capsys, b, "bind", ACETATE, part, *MOLECULAR) for b in ("cpu", "cuda"))
    assert theirs["dg_polar"] == pytest.approx(ours["dg_polar"], abs=1e-7)
