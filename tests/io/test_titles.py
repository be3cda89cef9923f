"""The charge and spin in an XYZ file's title."""

import pytest

from nlpbe_core import NLPBEWarning
from nlpbe_core.io import read_xyz

OXYGEN = "2\n{}\nO 0 0 0\nO 0 0 1.21\n"
STATED = {
    "charge=-2": (-2, None),
    "Charge = -1 Multiplicity = 2": (-1, 1),
    "charge: +1, mult: 2": (1, 1),
    "superoxide charge -1 spin 1": (-1, 1),
    "charge=-2=": (-2, None),
    "charge 2-": (-2, None),
    "CHRG=1 UHF=1": (1, 1),
    "total_charge=-1.0 spin_multiplicity=2": (-1, 1),
    '{"charge": 0, "multiplicity": 3}': (0, 2),
    'Properties=species:S:1:pos:R:3 charge=0 spin=3 pbc="F F F"': (0, 2),
    "charge=0 spin=2": (0, 2),
    "charge=0 spin=1": (0, 0),
    "CSD_code = ABCDEF | q = -2 | S = 0 | Stoichiometry = O2": (-2, 0),
    "charge=-1 S=1/2": (-1, 1),
    "E = -149.5 charge = -1.": (-1, None),
    "0 3": (0, 2),
    "-1,2": (-1, 1),
    "+1 2 dioxygenyl": (1, 1),
    "1 2 O2": (1, 1),
    "-2 1 -149.61234": (-2, 0),
}
SILENT = [
    "", "-149.612345", "-149", "7", "oxygen", "1,2-dioxide", "gdb 12", "frame 10 of 200",
    " energy: -7.906 gnorm: 0.0003 xtb: 6.6.1 (8d0f1dd)", "Coordinates from ORCA-job o2 E -150.1",
    "i = 1, time = 0.500, E = -31.9", "B3LYP/6-31+G* geometry", "scf done: -150.3", "S = 49.0",
    "(+)-camphor", "1.5E+02", "100 200", "surcharge 5", "HF/6-311++G(d,p)",
]  # fmt: skip
DOUBTFUL = [
    "superoxide anion", "O2-", "peroxide (2-)", "triplet oxygen", "-1", "charge=0.4", "1 1",
    "charge=1 charge=2", "superoxide -1 2", "1 2 dioxide", "charge=minus one", "mult=0",
]  # fmt: skip


@pytest.mark.parametrize("title", [*STATED, *SILENT])
def test_plain_titles(save, title):
    read = read_xyz(save(OXYGEN.format(title)))
    assert (read.charge, read.spin) == STATED.get(title, (None, None))


@pytest.mark.parametrize("title", DOUBTFUL)
def test_doubtful_titles_set_nothing_and_warn(save, title):
    with pytest.warns(NLPBEWarning, match="Give --charge"):
        read = read_xyz(save(OXYGEN.format(title)))
    assert (read.charge, read.spin) == (None, None)
