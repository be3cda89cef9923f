"""Every reader on files as people save them, and on files that are cut or garbled."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from nlpbe_core import InputError
from nlpbe_core.jobs import read_source
from tests.io.molden.writer import scf_text, solved
from tests.io.samples import PQR
from tests.io.structures import WRITERS, written
from tests.io.test_mutations import mutations
from tests.io.test_text import SAVED

ION = "ClCC(=O)[O-]"
SAMPLES = {
    **{writer: lambda writer=writer: written(ION, writer) for writer in WRITERS},
    "fchk": (Path(__file__).parent / "psi4" / "cation_uhf.fchk").read_text,
    "molden": lambda: scf_text(solved(basis="sto-3g")),
    "pqr": lambda: PQR,
}
each_format = pytest.mark.parametrize("name", SAMPLES)
many = settings(max_examples=10 * settings().max_examples)


def content(path):
    """All that a calculation takes from a file, as numbers."""
    read = read_source(path, {})
    if hasattr(read, "dm"):
        parts = read.dm, read.mol.atom_coords(), read.mol.atom_charges(), read.mol.charge
    elif hasattr(read, "radii"):
        parts = read.coordinates, read.charges, read.radii
    else:
        parts = read.coordinates, list("".join(read.symbols).encode()), read.charge or 0
    return np.concatenate([np.ravel(part) for part in parts])


def assert_right_or_refused(path, expected):
    try:
        found = content(path)
    except InputError:
        return
    np.testing.assert_allclose(found, expected, atol=1e-3)


@each_format
def test_however_it_was_saved(save, name):
    text = SAMPLES[name]()
    expected = content(save(text))
    for way, saved in SAVED.items():
        np.testing.assert_array_equal(content(save(saved(text))), expected, err_msg=way)


@each_format
def test_cut(save, name):
    text = SAMPLES[name]()
    expected = content(save(text))

    @many
    @given(st.integers(0, len(text) - 1) | st.integers(max(len(text) - 300, 0), len(text) - 1))
    def check(end):
        # Nothing in a PQR file says how many atoms there are, or how many digits a radius has.
        if name != "pqr" or end > text.rindex("0.4170"):
            assert_right_or_refused(save(text[:end]), expected)

    check()


@each_format
def test_one_word_garbled(save, name):
    text = SAMPLES[name]()
    expected, words = content(save(text)), list(re.finditer(r"\S+", text))
    if "xyz" in name:  # C* is a label of carbon
        words = [word for word in words if word[0] != "Cl"]

    @many
    @given(st.sampled_from(words), st.sampled_from("?*~\x00\ufffd"), st.integers(0, 20))
    def check(word, junk, place):
        at = word.start() + place % len(word[0])
        assert_right_or_refused(save(text[:at] + junk + text[at + 1 :]), expected)

    check()


@each_format
def test_any_damage_gives_numbers_or_an_input_error(save, name):
    @many
    @given(mutations(SAMPLES[name]()))
    def check(data):
        try:
            assert np.isfinite(content(save(data))).all()
        except InputError as error:
            assert "input.dat" in str(error)  # noqa: PT017

    check()
