import gzip
import json

import h5py
import numpy as np
import pytest
from pyscf import scf

from nlpbe_core import InputError
from nlpbe_core.io import read_checkpoint
from nlpbe_core.io._formats import detect_format
from tests.io.molden.writer import assert_same_density, solved, total_density

CALCULATIONS = {
    "restricted": lambda: solved(basis="aug-cc-pvdz"),
    "symmetry": lambda: solved("N 0 0 0; N 0.6 0.6 0.6", symmetry=True),
    "unrestricted": lambda: solved(method="UHF", charge=1, spin=1),
    "open shell": lambda: solved(method="ROHF", spin=2),
    "cartesian": lambda: solved(basis="6-31g*", cart=True),
    "ecp, ghost": lambda: solved("I 0 0 0; H 0.1 0.2 1.6; ghost-O 2 2 2", "lanl2dz", ecp="lanl2dz"),
    "pseudopotential": lambda: solved(basis="gth-szv", pseudo="gth-pade"),
}


def dump(path, mf, **changes):
    parts = {"mo_energy": mf.mo_energy, "mo_coeff": mf.mo_coeff, "mo_occ": mf.mo_occ} | changes
    scf.chkfile.dump_scf(mf.mol, str(path), mf.e_tot, **parts)
    return path


def edit_molecule(path, **changes):
    with h5py.File(path, "r+") as store:
        record = json.loads(store.pop("mol")[()])
        store["mol"] = json.dumps(record | changes)
    return path


@pytest.mark.parametrize("make", CALCULATIONS.values(), ids=CALCULATIONS)
def test_round_trip(tmp_path, make):
    mf = make()
    read = read_checkpoint(dump(tmp_path / "scf", mf))
    assert_same_density(read, mf.mol, total_density(mf))
    assert (read.mol.spin, read.mol.elements) == (mf.mol.spin, mf.mol.elements)
    np.testing.assert_allclose(read.to_file_basis(read.dm), total_density(mf), atol=1e-12)
    assert detect_format(tmp_path / "scf") == "checkpoint"


def test_spins_stored_as_a_pair_and_packed(tmp_path, save):
    mf = CALCULATIONS["unrestricted"]()
    path = dump(tmp_path / "scf", mf, mo_coeff=tuple(mf.mo_coeff), mo_occ=tuple(mf.mo_occ))
    read = read_checkpoint(save(gzip.compress(path.read_bytes())))
    assert_same_density(read, mf.mol, total_density(mf))


def test_text_in_the_file_is_never_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    texts = dict.fromkeys(["atom", "basis", "ecp", "pseudo"], code)
    read = read_checkpoint(edit_molecule(dump(tmp_path / "scf", solved()), **texts))
    assert_same_density(read, solved().mol, total_density(solved()))
    assert not (tmp_path / "ran").exists()


def test_refusals(tmp_path, save):
    mf = solved()
    cases = {
        "not orthonormal": dump(tmp_path / "a", mf, mo_coeff=mf.mo_coeff[::-1]),
        "complex": dump(tmp_path / "b", mf, mo_coeff=mf.mo_coeff + 0j),
        "two-component": dump(tmp_path / "c", mf, mo_coeff=np.eye(26), mo_occ=np.ones(26)),
        "add up to 9.5": dump(tmp_path / "d", mf, mo_occ=0.95 * mf.mo_occ),
        "periodic": edit_molecule(dump(tmp_path / "e", mf), a=np.eye(3).tolist()),
        "cut off": save(dump(tmp_path / "f", mf).read_bytes()[:3000]),
        "no entry 'scf'": dump(tmp_path / "g", mf),
        "claims": dump(tmp_path / "h", mf),
    }
    with h5py.File(tmp_path / "g", "r+") as store:
        del store["scf"]
        store["scf"] = h5py.ExternalLink(str(tmp_path / "f"), "scf")
    with h5py.File(tmp_path / "h", "r+") as store:
        del store["scf/mo_coeff"]
        store.create_dataset("scf/mo_coeff", (10**6, 10**6), "f8", chunks=True)
    for message, path in cases.items():
        with pytest.raises(InputError, match=message):
            read_checkpoint(path)
    with pytest.raises(InputError, match="not an HDF5 file"):
        read_checkpoint(save("text"))
