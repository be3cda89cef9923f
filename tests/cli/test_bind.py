"""`nlpbe bind`, against exact energies, separate runs and APBS."""

import json
import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from nlpbe_core.io import PointCharges, read_pqr
from nlpbe_core.jobs import _binding
from nlpbe_core.units import BOHR, KCAL_PER_HARTREE
from tests.charges import APBS_FLAGS, COULOMB, blob, kirkwood, real_file
from tests.cli.support import EXAMPLES, pqr_file, run, run_json

HOST = np.array([[0, 0, 0, 0.6, 1.9], [1.5, 0, 0, 0.3, 1.7], [0, 1.4, 0.3, -0.2, 1.6]])
GUEST = np.array([[0, 0, 3.4, -0.8, 1.6], [0.9, 0.3, 4.0, 0.2, 1.2], [0, -0.8, 3.9, 0.1, 0]])
BOTH = np.vstack([HOST, GUEST])
QUICK = (*APBS_FLAGS, "--spacing=0.4")


def turned(table, seed, shift=0.0):
    places = Rotation.random(random_state=seed).apply(table[:, :3]) + shift
    return np.column_stack([places.round(3), table[:, 3:]])


@pytest.fixture
def command(capsys, tmp_path):
    def bind(*tables, flags=QUICK):
        paths = [pqr_file(tmp_path, *rows, name=f"{n}.pqr") for n, rows in enumerate(tables)]
        return run(capsys, "bind", *paths, *flags)

    return bind


@pytest.fixture
def record(command):
    def bind(*tables, flags=QUICK):
        status, output, errors = command(*tables, flags=(*flags, "--json"))
        assert status == 0, errors
        return json.loads(output)

    return bind


def test_distant_ions_attract_as_in_the_solvent(record):
    ions = [[0, 0, 0, 1, 2.0], [6, 8, 10, -2, 1.5]]
    found = record(ions, ions[:1], ions[1:])
    bare = -2 * BOHR / np.sqrt(200)
    assert found["dg_coulomb"] == pytest.approx(bare / 2)
    # What is left of a term that is 40 times as large.
    assert found["dg_binding"] == pytest.approx(bare / 78.3553, rel=0.02)


def test_an_ion_that_enters_a_sphere(record):
    table = np.array([[0, 0, 0, -1, 5.0], [1, 2, 2, 1, 1.5]])
    alone = COULOMB / 2 * (1 / 5 + 1 / 1.5) * (1 / 78.3553 - 1 / 2)
    exact = kirkwood(table[:, :3], table[:, 3], 5, 2, 78.3553) - alone - COULOMB / (2 * 3)
    found = record(table, table[1:], flags=APBS_FLAGS)
    assert found["dg_binding"] * KCAL_PER_HARTREE == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("model", [APBS_FLAGS, ["--eps-solute=4"]])
def test_it_is_the_difference_of_separate_runs(capsys, tmp_path, record, model):
    flags = (*model, "--cb=0.2")
    found = record(BOTH, HOST, GUEST, flags=flags)
    whole, *parts = (run_json(capsys, tmp_path / f"{n}.pqr", *flags) for n in range(3))
    for ours, theirs in (("dg_polar", "e_polar"), ("dg_solvent", "e_solvent")):
        expected = whole[theirs] - sum(part[theirs] for part in parts)
        assert found[ours] == pytest.approx(expected, abs=0.05 / KCAL_PER_HARTREE)
    assert found["complex"]["atom_energies"] == pytest.approx(whole["atom_energies"])
    assert found["dg_binding"] == found["dg_polar"] + found["dg_coulomb"]


def test_parts_are_found_wherever_their_files_have_them(command, record):
    expected = record(BOTH, HOST, GUEST)
    assert expected["notes"] == expected["warnings"] == []
    for parts in ([GUEST[::-1]], [turned(GUEST, 1, 500), turned(HOST, 2)]):
        found = record(BOTH, *parts)
        assert found["dg_binding"] == pytest.approx(expected["dg_binding"], abs=1e-9)
        assert found["warnings"] == []
    assert "1.pqr was moved" in found["notes"][0]
    report = command(BOTH, GUEST)[1]
    assert "the rest: charge +0.7, 3 point charges" in report
    shown = float(re.search(r"dg_binding\) +(\S+)", report)[1])
    assert shown == pytest.approx(expected["dg_binding"] * KCAL_PER_HARTREE, abs=1e-3)


def test_a_homodimer_names_one_file_twice(capsys, tmp_path):
    atoms = read_pqr(EXAMPLES / "acetate.pqr")
    one = np.column_stack([atoms.coordinates, atoms.charges, atoms.radii])
    dimer = pqr_file(tmp_path, *one, *turned(one, 0, 4))
    status, report, _ = run(capsys, "bind", dimer, *[EXAMPLES / "acetate.pqr"] * 2, *QUICK)
    assert status == 0
    assert "(part 2) was moved" in report


@pytest.mark.filterwarnings("ignore::nlpbe_core.NLPBEWarning")
def test_a_part_of_another_shape_is_solved_as_it_is(record):
    stretched = GUEST * [1.3, 1, 1, 1, 1]
    found = record(BOTH, HOST, turned(stretched, 3, 300))
    assert "2.pqr differs from the complex" in found["warnings"][0]
    pairs = np.outer(GUEST[:, 3], GUEST[:, 3])[np.triu_indices(3, 1)]
    own = BOHR / 2 * (pairs / pdist(stretched[:, :3])).sum()
    assert found["parts"][1]["e_coulomb"] == pytest.approx(own, rel=2e-3)
    assert max(found["grid"]["shape"]) < 70


@pytest.mark.parametrize(
    ("tables", "flags", "message"),
    [
        ([HOST, BOTH, GUEST], [], "Name the complex first"),
        ([BOTH, GUEST * [1, 1, 1, 2, 1]], [], "no place for .*1.pqr"),
        ([BOTH, HOST, GUEST * [1, 1, 1, 2, 1]], [], "do not add up"),
        ([BOTH, BOTH], [], "is the whole complex"),
        ([[[0, 0, 0, 1, 2], [0, 0, 0, -1, 3]], [[0, 0, 0, 1, 2]]], [], "at the same place"),
        ([BOTH, HOST], ["--radii=0=2"], "atoms of one file"),
        ([BOTH, HOST], ["--potential=exact"], "does not apply"),
        ([BOTH, HOST], ["--model=calibrated"], "needs elements"),
    ],
)
def test_bad_requests(command, tables, flags, message):
    status, output, errors = command(*tables, flags=flags)
    assert (status, output) == (2, "")
    assert re.fullmatch(f"nlpbe: error: .*{message}.*\n", errors)


def test_coulombs_energy_in_blocks(monkeypatch):
    table = np.array(blob(50))
    monkeypatch.setattr(_binding, "_PAIRS_AT_ONCE", 400)
    pairs = np.outer(table[:, 3], table[:, 3])[np.triu_indices(50, 1)]
    found = _binding.coulomb_energy(PointCharges(table[:, :3], table[:, 3], table[:, 4]))
    assert found == pytest.approx(BOHR * (pairs / pdist(table[:, :3])).sum())


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_fkbp_binds_dmso_as_in_apbs_however_it_is_turned(record, seed):
    """APBS 3.4.1 gives 6.67 kcal/mol at 0.48 Å and 6.38 at 0.30, and so 6.20 in the limit."""
    atoms = read_pqr(real_file("1d7h-dmso-complex"))
    table = turned(np.column_stack([atoms.coordinates, atoms.charges, atoms.radii]), seed)
    found = record(table, table[-10:], flags=(*APBS_FLAGS, "--cb=0.15"))
    assert found["dg_polar"] * KCAL_PER_HARTREE == pytest.approx(6.20, abs=0.15)
