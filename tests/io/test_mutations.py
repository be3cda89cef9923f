"""Damaged files give a sound result or an InputError, never another exception."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from nlpbe_core import InputError
from nlpbe_core.io import read_checkpoint, read_molden, read_pqr, read_xyz
from nlpbe_core.io._formats import FORMATS, detect_format
from tests.io.molden.writer import Style, scf_text, solved
from tests.io.samples import PQR, XYZ
from tests.io.test_checkpoint import dump, edit_molecule

WORDS = st.sampled_from(
    [
        *b"0 1 2 -1 3 64 1e308 -1e308 1e-300 nan 1,5 *** = : sp i d X Og Beta \xb2 \xff".split(),
        *b"[MO] [GTO] [Atoms] [Core] [5D] [Pseudo] Occup=1 Ene= ATOM MODEL \x00 #".split(),
        *(b"", b"\n", b"9" * 5000, "\u00b2".encode(), "\u0663".encode()),
    ]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3), st.lists
)
many = settings(max_examples=25 * settings().max_examples)


@st.composite
def mutations(draw, text):
    data = text.encode()
    for _ in range(draw(st.integers(1, 3))):
        pieces = re.split(draw(st.sampled_from([rb"(?<=\n)", rb"(\S+)", rb"(\d)"])), data)
        here, there = (draw(st.integers(0, len(pieces) - 1)) for _ in range(2))
        action = draw(st.sampled_from(["replace", "replace", "copy", "delete", "bytes", "cut"]))
        if action == "replace":
            pieces[min(here | 1, len(pieces) - 1)] = draw(WORDS)
        elif action == "copy":
            pieces.insert(here, pieces[there])
        elif action == "cut":
            del pieces[here:]
        else:
            pieces[here] = draw(st.binary(max_size=4)) if action == "bytes" else b""
        data = b"".join(pieces)
    return data


def outcome(read, path):
    try:
        return read(path)
    except InputError:
        return None


def assert_sound(read):
    overlap = read.mol.intor("int1e_ovlp")
    assert np.vdot(read.dm, overlap) == pytest.approx(read.mol.nelectron, abs=0.03)


@pytest.mark.parametrize(
    "make",
    [
        lambda: scf_text(solved(basis="sto-3g"), Style(sparse=True)),
        lambda: scf_text(solved("H", "sto-3g", "UHF", spin=1)) * 2,
        lambda: scf_text(solved("Na", "sbkjc", ecp="sbkjc", charge=-1)) + "[Core]\n1 : 10\n",
    ],
    ids=["water", "joined", "ecp"],
)
def test_molden(save, make):
    @many
    @given(mutations(make()))
    def check(data):
        if read := outcome(read_molden, save(data)):
            assert_sound(read)

    check()


@pytest.mark.parametrize(("read", "text"), [(read_xyz, XYZ), (read_pqr, PQR)], ids=["xyz", "pqr"])
def test_atom_lists(save, read, text):
    @many
    @given(mutations(text))
    def check(data):
        assert outcome(detect_format, save(data)) in (None, *FORMATS)
        if result := outcome(read, save(data)):
            assert result.coordinates.shape[1:] == (3,)
            assert np.isfinite(result.coordinates).all()

    check()


def test_checkpoint(tmp_path, save):
    mf = solved(basis="sto-3g")
    original = dump(tmp_path / "scf", mf).read_bytes()

    @many
    @given(st.sampled_from(["_atom", "_atm", "_bas", "_env", "cart"]), st.data())
    def check(key, data):
        parent = record = {"cart": False} | json.loads(mf.mol.dumps())
        slot = key
        while isinstance(parent[slot], list) and data.draw(st.integers(0, 9)):
            parent = parent[slot]
            slot = data.draw(st.integers(0, len(parent) - 1))
        parent[slot] = data.draw(JSON)
        if read := outcome(read_checkpoint, edit_molecule(save(original), **record)):
            assert_sound(read)

    check()
