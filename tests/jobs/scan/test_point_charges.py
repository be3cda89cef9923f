"""Scans of point charges: over their own options, and from tables of the former grid."""

import pytest

from nlpbe_core.jobs import scan
from nlpbe_core.solutes import _charge_grid
from nlpbe_core.units import BOHR
from tests.cli.support import pqr_file, run


def test_a_scan_over_eps_solute_in_the_molecular_surface(capsys, tmp_path):
    path, table = pqr_file(tmp_path, (0, 0, 0, 1, 2.0)), tmp_path / "born.csv"
    flags = "--cavity", "molecular", "--spacing", "0.6", "--eps-solute", "1", "4", "-o", table
    assert run(capsys, "scan", path, *flags)[0] == 0
    rows = scan(path, {"eps_solute": [1, 2, 4]}, cavity="molecular", spacing=0.6, output=table)
    born = [BOHR / 4 * (1 / 78.3553 - 1 / eps) for eps in (1, 2, 4)]
    assert [row.e_solvent for row in rows] == pytest.approx(born, rel=1e-5)


def test_a_table_stays_with_the_grid_that_it_began_with(tmp_path, monkeypatch):
    path = pqr_file(tmp_path, (0, 0, 0, 1, 1.9), (0, 0.3, 2.4, -0.5, 1.6))
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    usual = scan(path, {"cb": [0, 0.1]})
    scan(path, {"cb": [0]}, output=old)
    # From here on this solute counts as large, as a protein's did not when such tables were made.
    monkeypatch.setattr(_charge_grid, "_SMALL_CORE", 1)
    monkeypatch.setattr(_charge_grid, "_USUAL_CORE", 5e3)

    resumed = scan(path, {"cb": [0, 0.1]}, output=old)
    assert resumed[1].dg_transfer == pytest.approx(usual[1].dg_transfer, abs=1e-9)
    assert resumed[1].settings == "{}"

    scan(path, {"cb": [0]}, output=new)
    wide, fresh = scan(path, {"cb": [0, 0.1]}, output=new), scan(path, {"cb": [0, 0.1]})
    assert wide[1].settings == '{"grid": "for charges"}'
    assert wide[1].e_solvent == pytest.approx(fresh[1].e_solvent, abs=1e-9)
    assert wide[1].e_solvent != pytest.approx(usual[1].e_solvent, abs=1e-7)
