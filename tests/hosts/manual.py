"""The Gaussian-basis host of docs/arrays.md, as its readers would copy it."""

import functools
import re
from pathlib import Path

from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.molecules import molecule

_PAGE = (Path(__file__).parents[2] / "docs" / "arrays.md").read_text(encoding="utf-8")
_SECTION = _PAGE.partition("\n## A Gaussian-basis SCF")[2].partition("\n## ")[0]
SCF, WITH_PYSCF, FORCES = re.findall(r"```python\n(.*?)```", _SECTION, re.S)


def run(*blocks):
    """The names that they define."""
    exec("".join(blocks), names := {})
    return names


@functools.cache
def reference():
    """The same water in `pbe_for_scf`."""
    mol = molecule()
    return pbe_for_scf(mol.RHF(), NLPBE(mol, cb=0.15)).run(conv_tol=1e-11)
