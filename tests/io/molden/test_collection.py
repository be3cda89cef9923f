"""Real files from many programs, which are not distributed with the project."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

from nlpbe_core import InputError
from nlpbe_core.io import read_molden

FOLDER = os.environ.get("NLPBE_MOLDEN_DIR")


def expectations():
    if not FOLDER:
        reason = "NLPBE_MOLDEN_DIR does not name a folder with expected.tsv and files/"
        return [pytest.param(None, marks=pytest.mark.skip(reason=reason))]
    with Path(FOLDER, "expected.tsv").open(encoding="utf-8", newline="") as table:
        return [pytest.param(row, id=row["file"]) for row in csv.DictReader(table, delimiter="\t")]


@pytest.mark.parametrize("row", expectations())
def test_real_file(row):
    path = Path(FOLDER, "files", row["file"])
    if row["outcome"] == "refuse":
        with pytest.raises(InputError, match=r", line \d+: "):
            read_molden(path)
        return
    read = read_molden(path)
    mol, nuclei = read.mol, read.mol.atom_charges()
    dipole = nuclei @ mol.atom_coords() - np.einsum("xij,ji->x", mol.intor("int1e_r"), read.dm)
    columns = ["n_electrons", "net_charge", "dipole_x_au", "dipole_y_au", "dipole_z_au"]
    assert [read.n_electrons, nuclei.sum() - read.n_electrons, *dipole] == pytest.approx(
        [float(row[column]) for column in columns], abs=1e-3
    )
    assert mol.charge == round(float(row["net_charge"]))
