"""Each program's way of writing a basis gives back the density that went in."""

import functools
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto
from pyscf.tools import molden as pyscf_molden

from nlpbe_core import InputError
from nlpbe_core.io import read_molden
from tests.io.molden.writer import (
    STANDARD,
    WATER,
    Style,
    assert_same_density,
    in_file_basis,
    model_orbitals,
    molden_text,
    scf_text,
    solved,
    total_density,
)

CARTESIAN = Style(pure=(), flags="")
ORCA = Style(folded=True, flipped=True, title="Molden file created by orca_2mkl")
# Each style with what the notes must say of it.
STYLES = {
    "standard": (STANDARD, []),
    "cartesian": (CARTESIAN, []),
    "pure d only": (Style(pure=(2,), flags="[5D10F]"), []),
    "pure f only": (Style(pure=(3,), flags="[7f]"), []),
    "pure d and f": (Style(pure=(2, 3), flags="[5D7F]"), []),
    "explicit cartesian flags": (Style(pure=(), flags="[6d]\n[10f]\n[15g]"), []),
    "g flag forgotten": (Style(flags="[5D]"), ["g shells are pure"]),
    "orca": (ORCA, ["primitives' norms", "opposite sign"]),
    "orca without title": (replace(ORCA, title=""), ["primitives' norms", "opposite sign"]),
    "early psi4": (Style(folded=True, unit="(AU)"), ["primitives' norms"]),
    "xtb": (replace(CARTESIAN, folded=True), ["primitives' norms"]),
    "nwchem": (Style(stretch=1.7, scale="0"), []),
    "scaled exponents": (Style(scale="1.24", unit="Angs"), []),
    "no unit": (Style(unit=""), ["fit ångström"]),
    "psi4 1.3.2": (replace(CARTESIAN, length=lambda d, whole: d / whole), ["Psi4"]),
    "turbomole": (replace(CARTESIAN, length=lambda d, whole: whole), ["Turbomole"]),
    "cfour": (replace(CARTESIAN, length=lambda d, whole: d), ["CFOUR"]),
    "zeros left out": (Style(sparse=True), []),
}


@functools.cache
def rich_molecule(cart, highest=5):
    polarisation = [[angular, [2.1, 0.4], [0.7, 0.7]] for angular in range(2, highest + 1)]
    basis = {"O": [*gto.load("sto-3g", "O"), *polarisation], "H": "6-31g"}
    return gto.M(atom=WATER, basis=basis, cart=cart, verbose=0)


@pytest.mark.parametrize("occupied_only", [False, True])
@pytest.mark.parametrize(("style", "notes"), STYLES.values(), ids=STYLES)
def test_convention(save, style, notes, occupied_only):
    mol = rich_molecule(cart=len(style.pure) < 3)
    orbitals, occupations = model_orbitals(mol, style)
    if occupied_only:
        orbitals, occupations = orbitals[:, :5], occupations[:5]
    read = read_molden(save(molden_text(mol, orbitals, occupations, style)))

    assert_same_density(read, mol, (orbitals * occupations) @ orbitals.T)
    assert len(read.notes) == len(notes)
    assert all(part in note for part, note in zip(notes, read.notes, strict=True))
    # An operator in the file's basis must act on the coefficients just as they are written.
    written = in_file_basis(mol, orbitals, style)
    np.testing.assert_allclose(
        written.T @ read.to_file_basis(read.mol.intor("int1e_r")[0]) @ written,
        orbitals.T @ mol.intor("int1e_r")[0] @ orbitals,
        atol=1e-8,
    )


@pytest.mark.parametrize("cart", [False, True])
def test_file_written_by_pyscf(tmp_path, cart):
    mol = rich_molecule(cart, highest=4)
    orbitals, occupations = model_orbitals(mol, CARTESIAN if cart else STANDARD)
    pyscf_molden.from_mo(mol, str(tmp_path / "w.molden"), orbitals, occ=occupations)
    read = read_molden(tmp_path / "w.molden")
    np.testing.assert_allclose(read.dm, (orbitals * occupations) @ orbitals.T, atol=1e-9)
    assert read.notes == ()


def test_signs_that_no_overlap_shows_follow_the_title(save):
    mol = gto.M(atom="He", basis=[*gto.load("6-31g", "He"), [3, [1.0, 1.0]]], verbose=0)
    orbital = np.r_[0.9, 0.0, np.linspace(0.05, 0.2, 7)][:, None]
    orbital /= np.sqrt(orbital.T @ mol.intor("int1e_ovlp") @ orbital)
    dm = 2 * orbital @ orbital.T
    assert_same_density(read_molden(save(molden_text(mol, orbital, [2], ORCA))), mol, dm)
    read = read_molden(save(molden_text(mol, orbital, [2])))
    assert_same_density(read, mol, dm)
    assert "title does not name ORCA" in read.notes[0]


@pytest.mark.parametrize("folded", [False, True])
def test_lone_atom_in_a_minimal_basis(save, folded):
    mf = solved("He", "sto-3g")
    read = read_molden(save(scf_text(mf, Style(folded=folded))))
    assert_same_density(read, mf.mol, total_density(mf))


def test_sp_shells_and_atoms_out_of_order(save):
    mf = solved(basis="6-31g")
    mol, lines = mf.mol, ["[ATOMS] (AU)"]
    for index, (x, y, z) in enumerate(mol.atom_coords()):
        label = f"{mol.atom_symbol(index)}_{'abc'[index]}"
        lines.append(f"{label} {index + 1} {mol.atom_charge(index)} {x} {y} {z}")
    # The oxygen comes last, as 1s, 2sp and 3sp.
    lines.append("[gto]")
    for atom, groups in {2: [[5], [6]], 3: [[7], [8]], 1: [[0], [1, 3], [2, 4]]}.items():
        lines.append(f"{atom}")
        for group in groups:
            lines.append(f"{'SP'[: len(group)]} {mol.bas_nprim(group[0])}")
            table = np.column_stack([mol.bas_exp(group[0]), *map(mol.bas_ctr_coeff, group)])
            lines += [" ".join(f"{x:.14e}".replace("e", "D") for x in row) for row in table]
    lines.append("[Mo]")
    for column in mf.mo_coeff[[9, 10, 11, 12, 0, 1, 3, 4, 5, 2, 6, 7, 8], :5].T:
        lines += ["OCCUP=2", *(f"{n}\t{x}" for n, x in enumerate(column, start=1))]
    np.testing.assert_allclose(read_molden(save("\n".join(lines))).dm, mf.make_rdm1(), atol=1e-12)


@pytest.mark.parametrize("decimals", [4, 5])
def test_few_decimals(save, decimals):
    mf = solved(basis="aug-cc-pvdz")
    read = read_molden(save(scf_text(mf, Style(number=f"{{:.{decimals}f}}"))))
    np.testing.assert_allclose(read.dm, total_density(mf), atol=10.0 ** (1 - decimals))


def test_layouts_of_sections_and_coefficients(save):
    mf = solved(basis="aug-cc-pvdz")
    head, orbitals = scf_text(mf).split("[MO]\n")
    atoms, basis = head.split("[GTO]")
    # Fixed columns: an index that touches its sign, and one that has overflowed.
    orbitals = re.sub(r"(?m)^ +3\d ", " *** ", orbitals).replace("  12 -", "12-")
    text = f"[FREQ]\n1.0\n[MO]\n{orbitals}[GTO]{basis}{atoms}[Charge] (Mulliken)\n0.3\n"
    assert_same_density(read_molden(save(text)), mf.mol, total_density(mf))


def test_names_from_structure_files(save):
    mf = solved()
    text = scf_text(mf).replace("O 1 8", "OW 1 8").replace("H 2 1", "HG1 2 1")
    read = read_molden(save(text.replace("H 3 1", "HE 3 1")))
    assert read.mol.elements == ["O", "H", "H"]


def test_result_survives_copying_pickling_and_rebuilding(save):
    mf = solved("I 0 0 0; H 0.1 0.2 1.6; ghost-O 2 2 2", "lanl2dz", ecp="lanl2dz")
    read = read_molden(save(scf_text(mf)))
    for mol in (read.mol.copy(), pickle.loads(pickle.dumps(read)).mol, read.mol.copy().build()):
        assert mol.atom_charges().tolist() == [7, 1, 0]
        assert [mol.atom_pure_symbol(n) for n in range(3)] == ["I", "H", "GHOST-O"]
        assert (mol.nelectron, mol.verbose) == (8, 0)
        np.testing.assert_allclose(mol.intor("int1e_ovlp"), mf.get_ovlp(), atol=1e-10)


def test_operator_of_the_wrong_shape(save):
    with pytest.raises(InputError, match=r"shape of dm, \(13, 13\)"):
        read_molden(save(scf_text(solved()))).to_file_basis(np.eye(3))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("O 1 8 0.1", "O 1 8 0,1", "line 5: the coordinate .* decimal comma"),
        ("O 1 8 0.1", "O 1 8 0.3", r"line \d+: the orbitals are not orthonormal"),
        ("O 1 8", "O 1 9", "line 5: the label 'O' does not go with the nuclear charge 9"),
        ("[Atoms] AU", "[Atoms] nm", "line 4: unknown unit 'nm'"),
        ("[Atoms] AU", "[Atoms] Angs", "not orthonormal"),
        ("[GTO]", "[STO]", "line 8: the file has Slater functions"),
        ("[MO]", "[FREQ]", r"no \[MO\] section"),
        ("\n3 0\n", "\n4 0\n", "names atom 4"),
        ("\n3 0\n", "\n2 0\n", "line 7: this atom has no basis functions"),
        ("s 6 1.00", "s 7 1.00", "the shell on line 11 needs 7 lines"),
        ("s 6 1.00", "s 6000000000 1.00", "1 to 64 primitives"),
        ("  13 ", "  14 ", "14 coefficients, but .* 13 functions"),
        ("  13 ", "  12 ", "repeated or out of range"),
        ("Spin= Alpha", "Spin= Up", "Alpha or Beta"),
        (" Occup= 2.00000000\n", "", "no Occup= line"),
        ("Occup= 2.00000000", "Occup= NaN", "'NaN' is not a finite number"),
    ],
)
def test_damage_is_named(save, old, new, message):
    text = scf_text(solved())
    assert old in text
    with pytest.raises(InputError, match=message):
        read_molden(save(text.replace(old, new, 1)))


def test_the_damaged_orbital_is_found(save):
    mf = solved()
    orbitals = mf.mo_coeff.copy()
    orbitals[4, 2] += 0.003
    text = molden_text(mf.mol, orbitals, mf.mo_occ)
    third = [n for n, line in enumerate(text.split("\n"), start=1) if "Sym=" in line][2]
    with pytest.raises(InputError, match=f"line {third}: the orbitals are not orthonormal"):
        read_molden(save(text))


def test_huge_basis_is_refused_before_any_matrix(save):
    text = "[Atoms] AU\nH 1 1 0 0 0\n[GTO]\n1 0\n" + "g 1\n1 1\n" * 1200 + "[MO]\nOccup=1\n1 1\n"
    with pytest.raises(InputError, match="more than 10000 functions"):
        read_molden(save(text))
