"""Occupations, joined files, ECP cores and ghosts: what orthonormality cannot prove."""

import contextlib
import re

import numpy as np
import pytest
from pyscf.tools import molden as pyscf_molden

from nlpbe_core import InputError
from nlpbe_core.io import read_molden
from tests.io.molden.writer import (
    STANDARD,
    Style,
    assert_same_density,
    header,
    molden_text,
    orbital_lines,
    scf_text,
    solved,
    total_density,
)

QCHEM = Style(occupation="{:.0f}")
UNSTATED = Style(full_charges=True)
HYDROXYL = "O 0 0 0; H 0.1 0.2 0.95"
IODIDE = "I 0 0 0; H 0.1 0.2 1.6"


def radical(method="UHF"):
    return solved(HYDROXYL, method=method, spin=1)


def spin_file(mf, index):
    spin = ("Alpha", "Beta")[index]
    orbitals = orbital_lines(mf.mol, mf.mo_coeff[index], mf.mo_occ[index], spin=spin)
    return f"{header(mf.mol)}[MO]\n{orbitals}"


def halved(mf, style=STANDARD):
    return molden_text(mf.mol, mf.mo_coeff, mf.mo_occ / 2, style, mf.mo_energy)


def assert_reads_as(path, mf, **options):
    read = read_molden(path, **options)
    assert_same_density(read, mf.mol, total_density(mf))
    assert read.mol.spin == mf.mol.spin
    return read


@pytest.mark.parametrize("method", ["UHF", "ROHF"])
def test_open_shell(save, method):
    assert assert_reads_as(save(scf_text(radical(method))), radical(method)).notes == ()


@pytest.mark.parametrize("order", [(0, 1), (1, 0), (0, 1, 0, 1)])
def test_joined_spin_files(save, order):
    assert_reads_as(save("".join(spin_file(radical(), index) for index in order)), radical())


def test_appended_copies_count_once_whatever_their_signs(save):
    mf = solved()
    text = scf_text(mf) + molden_text(mf.mol, -mf.mo_coeff, mf.mo_occ) + scf_text(mf)
    assert "counted once" in assert_reads_as(save(text), mf).notes[0]


def test_appended_other_calculations_are_refused(save):
    mf = solved()
    others = {
        "another density": molden_text(mf.mol, mf.mo_coeff[:, ::-1], mf.mo_occ),
        "another geometry": scf_text(radical()),
        "another basis": scf_text(solved(basis="sto-3g")),
        "has no orbitals": header(mf.mol),
    }
    for message, other in others.items():
        with pytest.raises(InputError, match=rf"line \d+: .*{message}"):
            read_molden(save(scf_text(mf) + other))


@pytest.mark.parametrize("style", [STANDARD, QCHEM])
@pytest.mark.parametrize("atom", [HYDROXYL + "; H 0.9 0 -0.3", "H 0 0 0; H 0 0 0.74", "He"])
def test_closed_shell_with_single_occupations(save, atom, style):
    read = assert_reads_as(save(halved(solved(atom), style)), solved(atom))
    assert "doubled" in read.notes[0]


@pytest.mark.parametrize("style", [STANDARD, QCHEM])
@pytest.mark.parametrize(
    ("atom", "charge", "spin"),
    [("H", 0, 1), ("He", 1, 1), ("H 0 0 0; H 0 0 1.05", 1, 1), ("H 0 0 0; H 0 0 2", 0, 2)],
)
def test_single_occupations_that_are_true(save, atom, charge, spin, style):
    mf = solved(atom, method="ROHF", charge=charge, spin=spin)
    assert_reads_as(save(scf_text(mf, style)), mf)


def test_one_electron_without_energies(save):
    mf = solved("H 0 0 0; H 0 0 1.05", method="ROHF", charge=1, spin=1)
    path = save(molden_text(mf.mol, mf.mo_coeff, mf.mo_occ))
    assert_reads_as(path, mf)
    assert read_molden(path, charge=0).n_electrons == pytest.approx(2)


def test_halved_anion_needs_a_known_writer_or_the_charge(save):
    mf = solved(HYDROXYL, charge=-1)
    assert_reads_as(save(halved(mf, QCHEM)), mf)
    assert_reads_as(save(halved(mf, Style(title="CFOUR"))), mf)
    assert_reads_as(save(halved(mf)), mf, charge=-1)
    with pytest.raises(InputError, match="charge=-1"):
        read_molden(save(halved(mf)))


def test_one_spin_alone_is_refused(save):
    with pytest.raises(InputError, match="only alpha orbitals"):
        read_molden(save(spin_file(radical(), 0)))
    with pytest.raises(InputError, match="only beta orbitals"):
        read_molden(save(spin_file(radical(), 1)))
    with pytest.raises(InputError, match="net charge of -1, but charge=0"):
        read_molden(save(spin_file(radical(), 0)), charge=0)
    # Doubled, this one would be neutral; only its writer tells.
    cation = spin_file(solved(method="UHF", charge=1, spin=1), 0)
    with pytest.raises(InputError, match="only alpha orbitals"):
        read_molden(save(cation.replace("[Title]", "[Molpro variables]")))


def test_natural_orbitals(save):
    mf, occupations = solved(), np.r_[2.001, 1.98, 1.97, 1.96, 1.95, [0.02] * 7, -0.001]
    read = read_molden(save(molden_text(mf.mol, mf.mo_coeff, occupations)))
    assert_same_density(read, mf.mol, (mf.mo_coeff * occupations) @ mf.mo_coeff.T)
    assert "do not tell the spin" in read.notes[0]


@pytest.mark.parametrize(
    ("occupations", "message"),
    [
        ([1] * 13, "placeholder"),
        ([0] * 13, "add up to 0.0000"),
        ([-0.5, -0.45, 0.45, 0.5], "outside 0 to 2"),
        ([2, 2, 2, 2, 1.5], "add up to 9.5000"),
        ([0, 2, 2, 2, 2], "no 1s electrons"),
        ([2, 0, 0, 0, 0], r"net charge of \+8"),
    ],
)
def test_occupations_that_are_no_density(save, occupations, message):
    mf = solved()
    with pytest.raises(InputError, match=rf"line \d+: .*{message}"):
        read_molden(save(molden_text(mf.mol, mf.mo_coeff[:, : len(occupations)], occupations)))


@pytest.mark.parametrize("make", [lambda: solved(basis="sto-3g"), radical])
def test_a_cut_at_any_line_is_refused_or_harmless(save, make):
    mf = make()
    text = scf_text(mf)
    accepted = 0
    for end in (match.end() for match in re.finditer("\n", text)):
        with contextlib.suppress(InputError):
            assert_reads_as(save(text[:end]), mf)
            accepted += 1
    # Only virtual orbitals at the end may go: whole, or all but their headers.
    assert accepted == 1 + 2 * np.count_nonzero(np.atleast_2d(mf.mo_occ)[-1] == 0)


def test_charge_confirms_a_dication_without_virtual_orbitals(save):
    mf = solved(charge=2)
    path = save(molden_text(mf.mol, mf.mo_coeff[:, :4], mf.mo_occ[:4]))
    with pytest.raises(InputError, match=r"cut off .* charge=2"):
        read_molden(path)
    assert_reads_as(path, mf, charge=2)
    assert_reads_as(save(scf_text(mf)), mf)


@pytest.mark.parametrize(
    ("style", "section"),
    [
        (STANDARD, ""),
        (STANDARD, "[Core]\n1 : 46\n"),
        (STANDARD, "[Pseudo]\nI 1 7\n[core]\ni: 46\n"),
        (UNSTATED, "[CORE]\nI : 46\n"),
        (UNSTATED, "[Pseudo]\nI 1 7\n"),
        (UNSTATED, "[Nval]\nI 7\n"),
    ],
)
def test_stated_core_is_subtracted_once(save, style, section):
    mf = solved(IODIDE, "lanl2dz", ecp="lanl2dz")
    assert assert_reads_as(save(scf_text(mf, style) + section), mf).notes == ()


@pytest.mark.parametrize(
    ("atom", "basis", "ecp", "charge", "core"),
    [
        (IODIDE, "lanl2dz", "lanl2dz", 0, 46),
        (IODIDE, "def2-svp", "def2-svp", 0, 28),
        ("I", "def2-svpd", "def2-svp", -1, 28),
        ("La", "def2-svp", "def2-svp", 3, 46),
        ("Au", "def2-svp", "def2-svp", 1, 60),
        ("Tl", "lanl2dz", "lanl2dz", 1, 68),
        ("Zn", "lanl2dz", "lanl2dz", 2, 18),
        ("Na", "lanl2dz", "lanl2dz", -1, 10),
        (HYDROXYL, "sbkjc", "sbkjc", -1, 2),
        (HYDROXYL, "crenbl", "crenbl", -1, 2),
    ],
)
def test_unstated_core_is_inferred(save, atom, basis, ecp, charge, core):
    mf = solved(atom, basis, ecp=ecp, charge=charge)
    read = assert_reads_as(save(scf_text(mf, UNSTATED)), mf)
    assert f"core of {core} electrons was inferred" in read.notes[0]


def test_true_highly_charged_ion_keeps_its_nucleus(save):
    mf = solved("Al", charge=3)
    assert assert_reads_as(save(scf_text(mf)), mf).notes == ()


def test_one_element_with_and_without_a_core(save):
    mf = solved.__wrapped__(
        "Cl1 0 0 0; Cl2 0 0 2", {"Cl1": "lanl2dz", "Cl2": "3-21g"}, ecp={"Cl1": "lanl2dz"}
    )
    assert_reads_as(save(scf_text(mf, UNSTATED)), mf)


def test_cores_option_overrules(save):
    mf = solved(IODIDE, "lanl2dz", ecp="lanl2dz")
    path = save(scf_text(mf, UNSTATED))
    assert assert_reads_as(path, mf, cores={"i": 46}).notes == ()
    assert read_molden(path, cores={0: 44, "I": 46}).mol.charge == 2
    with pytest.raises(InputError, match=r"net charge of \+46"):
        read_molden(path, cores={"I": 0})


@pytest.mark.parametrize("cores", [[2], {"Qq": 2}, {3: 2}, {-1: 2}, {"O": 9}, {"O": 1.5}, {0: "2"}])
def test_bad_cores_option(save, cores):
    with pytest.raises(InputError, match="cores"):
        read_molden(save(scf_text(solved())), cores=cores)


def test_contradicting_cores_are_refused(save):
    with pytest.raises(InputError, match="contradicts"):
        read_molden(save(scf_text(solved(IODIDE, "lanl2dz", ecp="lanl2dz")) + "[Core]\n1 : 28\n"))
    with pytest.raises(InputError, match="1s shell is occupied"):
        read_molden(save(scf_text(solved()) + "[Core]\nO : 2\n"))


def test_core_that_may_hold_f_electrons_is_not_guessed(save):
    text = scf_text(solved("La", "def2-svp", ecp="def2-svp", charge=3), UNSTATED)
    path = save(text.replace("La 1 57", "Gd 1 64"))
    with pytest.raises(InputError, match="does not settle"):
        read_molden(path)
    assert read_molden(path, cores={"Gd": 53}).mol.charge == 3


def test_unmarked_ghost_in_a_valence_basis_is_no_ion(save):
    mf = solved("Ne 0 0 0; ghost-C 0 0 3", "sbkjc", ecp="sbkjc")
    with pytest.raises(InputError, match=r"this C atom .* does not settle"):
        read_molden(save(scf_text(mf, UNSTATED)))


def test_ghosts(save, tmp_path):
    mf = solved("Ne 0 0 0; ghost-Ne 0 0 3; ghost-H 0 3 0")
    pyscf_molden.from_scf(mf, str(tmp_path / "ghosts.molden"))
    assert_reads_as(tmp_path / "ghosts.molden", mf)
    read = assert_reads_as(save(scf_text(mf).replace("[GTO]", "X 4 0 1 1 1\n[GTO]")), mf)
    assert "left out: 1" in read.notes[0]

    unmarked = save(scf_text(mf, UNSTATED))
    with pytest.raises(InputError, match=r"ghost atoms.* cores=\{1: 10, 2: 1\}"):
        read_molden(unmarked)
    assert_reads_as(unmarked, mf, cores={1: 10, 2: 1})


@pytest.mark.parametrize(
    "make",
    [
        solved,
        radical,
        lambda: solved(basis="6-31g*", cart=True),
        lambda: solved(IODIDE, "def2-svp", ecp="def2-svp"),
    ],
    ids=["restricted", "unrestricted", "cartesian", "ecp"],
)
def test_energy_through_a_file(tmp_path, make):
    from nlpbe_core.pbe import NLPBE

    mf = make()
    pyscf_molden.from_scf(mf, str(tmp_path / "solute.molden"))
    read = read_molden(tmp_path / "solute.molden")
    energy, fock = NLPBE(mf.mol, cb=0.1).kernel(mf.make_rdm1())
    energy_read, fock_read = NLPBE(read.mol, cb=0.1).kernel(read.dm)
    assert abs(energy) > 1e-4
    assert energy_read == pytest.approx(energy, abs=1e-7)
    np.testing.assert_allclose(fock_read, fock, atol=1e-6)
