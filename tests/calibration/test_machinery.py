"""The calibration's short cuts against PySCF's own, its regression, and its memory."""

import numpy as np
import pytest

from calibration import geometry, scf, split
from calibration.regression import Problem
from calibration.smd import in_smd
from calibration.store import Table
from calibration.tables import Acidity, Hydration, Measurements, Species, canonical

WATER = Species("O", 0, ["O", "H", "H"], np.array([[0, 0, 0], [0, 0.76, 0.59], [0, -0.76, 0.59]]))
LEVEL = scf.Level("b3lyp", "6-31g")


def test_the_fast_scf_and_its_smd_are_pyscfs():
    mol = scf.molecule(WATER, LEVEL)
    ours, theirs = scf.gas_phase(mol, LEVEL), mol.RKS(xc="b3lyp").density_fit()
    theirs.grids.level = 1
    assert scf.converged(ours).e_tot == pytest.approx(theirs.kernel(), abs=3e-6)
    in_water = theirs.SMD()
    in_water.with_solvent.set(solvent="water", lebedev_order=17)
    assert scf.converged(in_smd(ours)).e_tot == pytest.approx(in_water.kernel(), abs=3e-6)


def test_waters_thermal_free_energy_is_the_tabulated_one():
    # The zero-point energy of 13.0, H - H(0) of 2.37 and T S of 13.46 kcal/mol.
    assert geometry.relaxed("O")["thermal"] == pytest.approx(13.0 + 2.37 - 13.46, abs=0.5)


def test_a_molecule_and_its_ion_stay_on_one_side_of_the_split():
    acids = [canonical("C" * n + "C(=O)O") for n in range(12)]
    neutrals = [Hydration(smiles, smiles, smiles, 0.0, 0.6) for smiles in acids]
    pairs = [Acidity(s, canonical("C" * n + "C(=O)[O-]"), 4.8) for n, s in enumerate(acids)]
    held_out = split.held_out(Measurements(neutrals, pairs, []))
    assert len(held_out) == 6
    assert held_out <= {split.family(pair.neutral) for pair in pairs}
    assert held_out == split.held_out(Measurements(neutrals[::-1], pairs[::-1], []))


def test_regression_shrugs_off_a_wrong_row_and_validates_without_a_rows_family():
    design = np.random.default_rng(1).normal(size=(60, 3))
    design[2:, 2] = 0.0  # only the first family can teach the last weight
    values = design @ [1.0, -2.0, 3.0]
    values[10] += 50
    problem = Problem(design, values, np.full(60, 0.1), [str(k // 2) for k in range(60)])
    np.testing.assert_allclose(problem.solve(np.full(3, 10.0)), [1, -2, 3], atol=0.01)
    errors = problem.cross_validated(np.full(3, 10.0))
    np.testing.assert_allclose(errors[:2], -3 * design[:2, 2], atol=0.01)


def test_a_table_outlives_a_kill_and_forgets_other_parameters(tmp_path):
    path = tmp_path / "table.jsonl"
    Table(path, "old").add("a", {"x": 1})
    with path.open("a") as file:
        file.write('{"key":"b","x"')
    Table(path, "old").add("c", {"x": 3})
    assert {key: record["x"] for key, record in Table(path, "old").items()} == {"a": 1, "c": 3}
    assert not Table(path, "new")
