"""Running APBS."""

import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.common import MissingInputError
from nlpbe_core.io import PointCharges

CostT = TypeVar("CostT")


def solvation_energy(
    atoms: PointCharges, blocks: str, launch: Callable[[list[str], str], tuple[CostT, str]]
) -> tuple[CostT, float]:
    """What it cost, and in kcal/mol the energy of the `blocks`' "wet" less that of their "dry".

    `launch` runs a command in a folder, and gives its cost and its output.
    """
    program = shutil.which("apbs")
    if program is None:
        raise MissingInputError("apbs is not on the PATH; Debian and conda-forge both package it")
    table = np.column_stack([atoms.coordinates, atoms.charges, atoms.radii])
    pqr = "".join(f"ATOM {k} X RES 1 {' '.join(map(str, row))}\n" for k, row in enumerate(table, 1))
    script = f"read mol pqr a.pqr end\n{blocks}print elecEnergy wet - dry end\nquit\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.pqr").write_text(pqr)
        Path(folder, "a.in").write_text(script)
        cost, output = launch([program, "a.in"], folder)
    return cost, float(re.search(r"Global net ELEC energy = (\S+)", output)[1]) / 4.184
