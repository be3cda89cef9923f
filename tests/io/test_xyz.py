import pytest

from nlpbe_core import InputError
from nlpbe_core.io import read_xyz
from nlpbe_core.io._formats import detect_format
from tests.io.samples import POSITIONS, XYZ

TITLE = "water, 1.0 Å\n"
FORMS = {
    "atomic numbers": XYZ.replace("O ", "8 ").replace("H ", "1.0 "),
    "labels": XYZ.replace("O ", "O1 ").replace("H ", "h_a "),
    "tabs": XYZ.replace("  ", "\t"),
    "no title": XYZ.replace(TITLE, ""),
    "empty title": XYZ.replace(TITLE, "\n"),
    "numbers as title": XYZ.replace(TITLE, "1 0 0 1\n"),
    "count as title": XYZ.replace(TITLE, "3\n"),
    "formula and numbers as title": XYZ.replace(TITLE, "H2O 0 1 -76.4\n"),
    "heading as title": XYZ.replace(TITLE, "[Mo] complex\n"),
    "no header": XYZ.partition(TITLE)[2],
    "extra columns": XYZ.replace("00\n", "00 0.4 fixed\n"),
    "fortran": XYZ.replace("0.117300", "1.173D-01"),
    "serial numbers": XYZ.replace("O ", "1 O ").replace("H ", "2 h ", 1).replace("H ", "3 H "),
    "flags first": XYZ.replace("O ", "O -1 ").replace("H ", "H 0 "),
    "masses first": XYZ.replace("O ", "O 15.999 ").replace("H ", "H 1.008 "),
    "Gaussian's table": XYZ.replace("O ", "1 8 0 ")
    .replace("H ", "2 1 0 ", 1)
    .replace("H ", "3 1 0 "),
    "Mathematica": XYZ.replace("0.117300", "1.173*^-1"),
    "comment at the end": XYZ + "# done\n",
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_forms(save, text):
    geometry = read_xyz(save(text))
    assert (geometry.symbols, geometry.coordinates.tolist()) == (("O", "H", "H"), POSITIONS)
    assert detect_format(save(text)) == "xyz"


def test_two_letter_symbols(save):
    assert read_xyz(save("2\n\nCL1 0 0 0\nna 0 0 2.4")).symbols == ("Cl", "Na")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (XYZ.replace("3", "4", 1), "line 5: .*4 atoms but ends after 3"),
        (XYZ.replace("3", "2", 1), "line 5: .*2 atoms but goes on"),
        (XYZ.replace("3", "999999999999", 1), "ends after 3"),
        (XYZ.replace(TITLE, "C 1.0 2.0 3.0\n"), "3 atoms but goes on"),
        (XYZ[:-12], "line 5: .*cut off"),
        (XYZ[:-4], "line 5: .*cut off inside its last number"),
        (XYZ + XYZ, "several frames.*--frame"),
        (XYZ.replace(".", ","), "line 3: .*decimal comma"),
        (XYZ.replace("-0.757200", "0.757200"), "line 5: .*coincides with the one on line 4"),
        (XYZ.replace("-0.757200", "0.75"), "coincides"),
        (XYZ.replace("O ", "Xx "), "line 3: 'Xx' is not an element"),
        (XYZ.replace("0.117300", "nan"), "line 3: .*not a finite number"),
        (XYZ.replace("0.117300", "1e300"), "line 3: .*beyond"),
        (XYZ.replace("0.117300", "********"), "line 3: .*overflowed"),
        ("0\n\n", "no atoms"),
        ("%chk=water\n#p hf\n", "line 1: .*begins with the number of atoms"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read_xyz(save(text))
