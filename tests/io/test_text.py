"""Opening, decoding and writing files, which all formats share."""

import gzip
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from nlpbe_core import InputError
from nlpbe_core.io import read_checkpoint, read_molden, read_pqr, read_xyz
from nlpbe_core.io._formats import detect_format
from nlpbe_core.io._text import atomic_write, parse_number, read_text
from tests.io.molden.writer import Style, scf_text, solved
from tests.io.samples import POSITIONS, PQR, PQR_TABLE, XYZ

WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
SAVED = {
    **{name: lambda text, name=name: text.encode(name) for name in ["latin-1", *WIDE]},
    **{f"{n} marked": lambda text, n=n: f"\ufeff{text}".encode(n) for n in ["utf-8", *WIDE]},
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\n"),
    "no last newline": str.rstrip,
    "colours": lambda text: text.replace("\n", "\x1b[0m\n\x1b[01;31m"),
    "upper case": str.upper,
    "lower case": str.lower,
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "gzip of utf-16": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(save, saved):
    path = save(saved(XYZ))
    assert detect_format(path) == "xyz"
    assert read_xyz(path).symbols == ("O", "H", "H")
    assert read_xyz(path).coordinates.tolist() == POSITIONS

    path = save(saved(PQR))
    assert detect_format(path) == "pqr"
    assert read_pqr(path).coordinates.tolist() == [row[:3] for row in PQR_TABLE]

    path = save(saved(scf_text(solved(), Style(title="Ångström\x85 [sic]"))))
    assert detect_format(path) == "molden"
    np.testing.assert_allclose(read_molden(path).dm, solved().make_rdm1(), atol=1e-12)


@pytest.mark.parametrize(
    ("word", "value"),
    [("1.5D+02", 150), ("-.5d-1", -0.05), ("+2.", 2), ("0.1-100", 1e-101), ("1E-004", 1e-4)]
    + [(word, None) for word in ["nan", "inf", "1e999", "1_0", "1,5", "", ".", "1-2", "\u0663"]],
)
def test_numbers(word, value):
    assert parse_number(word) == value


@pytest.mark.parametrize("read", [read_xyz, read_molden, read_pqr, detect_format])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04abc", "ZIP"),
        (gzip.compress(XYZ.encode(), mtime=0)[:-9], "gzip file is cut off"),
        (XYZ.encode("utf-16")[:-1], "UTF-16-.E text is cut off"),
        (b"data_water\nloop_\n_atom_site.id\n", "a CIF file"),
    ],
)
def test_unreadable_content(save, read, content, message):
    with pytest.raises(InputError, match=f"input.dat.*{message}"):
        read(save(content))


@pytest.mark.parametrize("read", [read_xyz, read_molden, read_pqr, read_checkpoint, detect_format])
def test_unreadable_paths(tmp_path, read):
    cases = {tmp_path / "absent": "no such file", tmp_path: "folder", 0: "path", "a\0": "name"}
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "fifo")
        cases[tmp_path / "fifo"] = "a pipe"
    for path, message in cases.items():
        with pytest.raises(InputError, match=message):
            read(path)


def test_wrong_format_is_named(save):
    texts = {read_xyz: XYZ, read_pqr: PQR, read_molden: scf_text(solved())}
    for right, text in texts.items():
        for wrong in texts.keys() - {right}:
            with pytest.raises(InputError, match=f"Use {right.__name__}"):
                wrong(save(text))
    with pytest.raises(InputError, match="unknown format"):
        detect_format(save("Dear all,\n"))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit_comes_before_allocation(save, pack):
    path = save(pack(b" " * 2**24))
    tracemalloc.start()
    with pytest.raises(InputError, match="more than 12 MiB"):
        read_text(path, limit=12 * 2**20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * 2**20


def test_failed_write_leaves_the_old_file(save):
    path = save("old")

    def interrupted():
        with atomic_write(path) as stream:
            stream.write("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "old")
    with atomic_write(path, binary=True) as stream:
        stream.write(b"new")
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "new")


def test_unwritable_paths(tmp_path):
    for path, message in {tmp_path: "folder", tmp_path / "no" / "x": "cannot be written"}.items():
        with pytest.raises(InputError, match=message), atomic_write(path):
            pass


def test_import_is_light():
    code = "import sys, nlpbe_core.io; print({'pyscf', 'scipy', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
