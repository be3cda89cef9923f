"""Formatted checkpoints. Those in psi4/ are our own calculations, each also as a Molden file."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

from nlpbe_core import InputError
from nlpbe_core.io import read_fchk, read_molden, read_text
from nlpbe_core.io.fchk._fields import Fields
from nlpbe_core.pbe import NLPBE
from tests.cli.support import run, run_json

PSI4 = Path(__file__).parent / "psi4"
WATER, CATION = ((PSI4 / f"{n}.fchk").read_text() for n in ("water_cartesian", "cation_uhf"))
FOLDER = os.environ.get("NLPBE_FCHK_DIR")
OUTSIDE = sorted(Path(FOLDER).glob("*.fchk")) if FOLDER else []


def dipole(read):
    mol = read.mol
    electrons = np.einsum("xij,ij->x", mol.intor("int1e_r"), read.dm)
    return mol.atom_charges() @ mol.atom_coords() - electrons


def field(name, values):
    rows = [values[start : start + 5] for start in range(0, len(values), 5)]
    body = "".join("".join(f"{value:16.8E}" for value in row) + "\n" for row in rows)
    return f"{name:43}R   N={len(values):12}\n{body}"


def without(text, name):
    return re.sub(rf"^{name} .*\n(?:[ -].*\n)*", "", text, flags=re.M)


def orbitals(path, name="alpha"):
    fields = Fields(read_text(path))
    functions = fields.integer("number of basis functions")
    return fields.reals(f"{name} mo coefficients").reshape(-1, functions).T


def packed(columns, occupations):
    return ((columns * occupations) @ columns.T)[np.tril_indices(len(columns))]


@pytest.mark.parametrize("name", ["water_cartesian", "cation_uhf"])
def test_psi4s_two_formats_agree(name):
    ours, other = read_fchk(PSI4 / f"{name}.fchk"), read_molden(PSI4 / f"{name}.molden")
    energies = [NLPBE(read.mol, cb=0.1).kernel(read.dm)[0] for read in (ours, other)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-6)
    assert (ours.mol.charge, ours.mol.spin, ours.notes) == (other.mol.charge, other.mol.spin, ())


@pytest.mark.parametrize("path", OUTSIDE, ids=lambda path: path.stem)
def test_other_programs_files_give_what_they_state(path):
    fields = Fields(read_text(path))
    # The stated dipole is that of the last density.
    read = read_fchk(path, density="MP2" if "total mp2 density" in fields else None)
    assert read.n_electrons == pytest.approx(fields.integer("number of electrons"), abs=1e-3)
    assert read.mol.charge == fields.integer("charge")
    for name, unit in (("dipole moment", 1.0), ("dipole_data", 2.541746)):
        if name in fields:
            np.testing.assert_allclose(dipole(read) * unit, fields.reals(name), atol=1e-3)


def test_fock_term_comes_in_the_files_order(capsys, tmp_path):
    path = PSI4 / "water_cartesian.fchk"
    run_json(capsys, path, "--fock", tmp_path / "fock.npy")
    read, occupied = read_fchk(path), orbitals(path)[:, :5]
    expected = np.vdot(NLPBE(read.mol).kernel(read.dm)[1], read.dm)
    found = 2 * np.trace(occupied.T @ np.load(tmp_path / "fock.npy") @ occupied)
    assert found == pytest.approx(expected, abs=1e-8)


def test_a_flag_picks_among_densities(save, capsys):
    columns = orbitals(PSI4 / "water_cartesian.fchk")[:, :6]
    path = save(WATER + field("Total CI Rho(1) Density", packed(columns, [2, 2, 2, 2, 1, 1])))
    ground, excited = run_json(capsys, path), run_json(capsys, path, "--density", "ci")
    assert "also has 'CI Rho(1)'" in ground["notes"][0]
    assert abs(excited["e_solvent"] - ground["e_solvent"]) > 1e-3
    assert "Choose from: SCF, CI Rho(1)" in run(capsys, "run", path, "--density", "CC")[2]
    molden = PSI4 / "cation_uhf.molden"
    assert "--density does not apply" in run(capsys, "run", molden, "--density", "SCF")[2]


def test_rohf_density_that_disagrees_gives_way_to_the_orbitals(save):
    alpha = orbitals(PSI4 / "cation_uhf.fchk")[:, :5]
    text = CATION
    for name in ("Beta MO coefficients", "Beta Orbital Energies", "Total SCF Density"):
        text = without(text, name)
    title, _, rest = text.split("\n", 2)
    wrong = field("Total SCF Density", packed(alpha, [2] * 5))
    read = read_fchk(save(f"{title}\nSP        ROHF      Gen\n{rest}{wrong}"))
    assert (read.n_electrons, read.mol.spin) == (pytest.approx(9), 1)
    assert "ROHF" in read.notes[0]
    with pytest.raises(InputError, match="no 'Beta mo coefficients'"):
        read_fchk(save(f"{title}\nSP        UHF      Gen\n{rest}{wrong}"))


def test_fewer_orbitals_than_functions(save):
    columns = orbitals(PSI4 / "water_cartesian.fchk")[:, :-2]
    text = without(WATER, "Alpha MO coefficients") + field(
        "Alpha MO coefficients", columns.T.ravel()
    )
    np.testing.assert_allclose(read_fchk(save(text)).dm, read_fchk(save(WATER)).dm)


def test_ghost_atom(save):
    text = without(WATER, "Nuclear charges") + field("Nuclear charges", [8, 1, 0])
    read = read_fchk(save(re.sub(r"^(Charge +I +) 0", r"\1-1", text, flags=re.M)))
    assert (read.mol.atom_charges().tolist(), read.mol.charge) == ([8, 1, 0], -1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (re.sub(r"^(Charge +I +)0", r"\g<1>1", WATER, flags=re.M), "states a charge of \\+1"),
        (WATER + field("Current cartesian coordinates", range(9)), "not orthonormal"),
        (WATER + field("Total SCF Density", [0.1] * 190), "no density of 10 electrons"),
        (WATER + "Number of translation vectors   I   1\n", "periodic"),
        (WATER + field("Shell types", [-7] * 700), "the limit"),
        (WATER + field("Alpha MO coefficients", [0] * 722), "complex"),
    ],
    ids=["charge", "geometry", "density", "cell", "size", "complex"],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read_fchk(save(text))
