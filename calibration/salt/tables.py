"""Setschenow constants, activity coefficients and Schumpe's ions, and their test parts."""

import math
from pathlib import Path
from typing import NamedTuple

from calibration import tables
from calibration.split import draw
from calibration.tables import Species
from nlpbe_core.model import named_ions

FILES = ("setschenow.tsv", "setschenow.xyz", "activity.tsv", "schumpe.tsv")
# One of each valence type that has a salt to spare: their ions all occur in other salts.
SALTS_LEFT_OUT = ("KBr", "K2SO4")
_TEST_SHARE = 0.25
# The table's 0.0992 is a misprint.
_CORRECTED = {"K": 0.0922}


class Setschenow(NamedTuple):
    """A solute's k_s in NaCl, in L/mol."""

    name: str
    smiles: str
    value: float
    geometry: Species
    is_test: bool


class Activity(NamedTuple):
    """ln of a salt's mean activity coefficient. Up to 1 M, molality is taken for molarity."""

    salt: str
    concentration: float
    value: float


class SaltMeasurements(NamedTuple):
    """`schumpe` has each ion's share h of a k_s, in L/mol, and `methane` that gas's."""

    solutes: list[Setschenow]
    activities: list[Activity]
    schumpe: dict[str, float]
    methane: float


def read(folder: Path) -> SaltMeasurements:
    """What the fit and its test use of a folder of tables."""
    tables.require(folder, FILES)
    frames, solutes = tables.geometries(folder / "setschenow.xyz"), []
    for row in tables.rows(folder / "setschenow.tsv"):
        is_test, geometry = draw("salt", row["smiles"]) < _TEST_SHARE, frames[row["id"]]
        solutes.append(Setschenow(row["name"], row["smiles"], float(row["ks"]), geometry, is_test))
    activities = [
        Activity(row["salt"], float(row["molality"]), math.log(float(row["gamma_pm"])))
        for row in tables.rows(folder / "activity.tsv")
        if float(row["molality"]) <= (1.0 if valences(row["salt"]) == (1, 1) else 0.5)
    ]
    schumpe = {
        row["species"].replace("-", "+").partition("+")[0]: float(row["h"])
        for row in tables.rows(folder / "schumpe.tsv")
    }
    return SaltMeasurements(solutes, activities, schumpe | _CORRECTED, schumpe["CH4"])


def ions_of(salt: str) -> dict[str, float]:
    """The cation and the anion, with how many of each a formula unit has."""
    return {name: ion.concentration for name, ion in named_ions(f"{salt}:1")}


def valences(salt: str) -> tuple[int, ...]:
    """Those of the cation and of the anion."""
    return tuple(abs(int(ion.charge)) for _, ion in named_ions(f"{salt}:1"))
