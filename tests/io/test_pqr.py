import numpy as np
import pytest

from nlpbe_core import InputError
from nlpbe_core.io import read_pqr
from nlpbe_core.io._formats import detect_format
from tests.io.samples import PQR, PQR_TABLE

PDB = """ATOM      1  N   ALA A   1      -0.677  -1.230  -0.491  1.00 20.00           N
ATOM      2  CA  ALA A   1       0.001   0.064  -0.491  1.00  2.50           C
"""


def table(path):
    read = read_pqr(path)
    return np.column_stack([read.coordinates, read.charges, read.radii]).tolist()


def test_fixed_columns(save):
    assert table(save(PQR)) == PQR_TABLE


@pytest.mark.parametrize(
    "record",
    [
        "ATOM 1 NA ION 1 1.5 -2 3.25 1 2",
        "ATOM 1 NA ION A 1 1.5 -2 3.25 1 2",
        "ATOM\t1\tNA\tION\tB1000A\t1.5-2.0\t3.25\t+1.0\t2.0\tNA",
        "HETATM    1 NA    NA A   1       1.500  -2.000   3.250  1.00  2.00",
    ],
)
def test_one_ion(save, record):
    assert table(save(record)) == [[1.5, -2, 3.25, 1, 2]]
    assert detect_format(save(record)) == "pqr"


@pytest.mark.parametrize("chain", ["", "A"])
def test_whole_numbers(save, chain):
    path = save(f"ATOM 1 I ION {chain} 1 0 0.0 0 -1 3\n")
    assert (table(path), detect_format(path)) == ([[0, 0, 0, -1, 3]], "pqr")
    assert detect_format(save("ATOM 1 I ION 1 0 0 0 -1 3\n")) == "pqr"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PDB, "this is a PDB file"),
        (PQR.replace(" 1.8240", ""), "line 2: expected a record"),
        (PQR.replace(" 1.8240", "").replace("ALA A", "ALA  "), "line 2: expected a record"),
        (PQR.replace(" 1.8240", " 1.8240 0.5"), "line 2: expected a record"),
        (PQR.replace("1.8240", "-1.8240"), "line 2: no atom has"),
        (PQR.replace("-0.3000", "-0,3000"), "line 2: the charge .*decimal comma"),
        (PQR.replace("TER", "ENDMDL"), "several frames.*--frame"),
        (PQR.replace("ATOM      2", "AT0M      2"), "line 3: this line looks like an atom"),
        (PQR + PQR, "coincides"),
        (PQR[:-7], "line 5: .*cut off"),
        (PQR.partition("ATM")[0], "line 5: .*cut off"),
        ("REMARK nothing\n", "no ATOM or HETATM"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read_pqr(save(text))
