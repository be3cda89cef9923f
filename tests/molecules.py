"""Molecules and gas-phase densities that many tests share."""

import functools
import os
from pathlib import Path

import pytest
from pyscf import gto

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
HYDROXYL = "O 0 0 0; H 0 0 0.97"
UNIVERSAL = "def2-universal-jkfit"
TIGHT = {"probe": 0, "radii_scale": 1.2}


def molecule(atom=WATER, basis="def2-svp", **options):
    ecp = {"I": "def2-svp"} if "I " in str(atom) and basis.startswith("def2") else None
    return gto.M(atom=atom, basis=basis, **{"ecp": ecp, "verbose": 0, **options})


@functools.cache
def gas_phase(*args, **options):
    """A converged Hartree-Fock calculation. It is shared: do not change it."""
    mf = molecule(*args, **options).HF().run(conv_tol=1e-10)
    assert mf.converged
    return mf


def outside_molecule(name):
    """A file that we may not redistribute, from the folder that NLPBE_MOLECULES_DIR names."""
    if "NLPBE_MOLECULES_DIR" not in os.environ:
        pytest.skip(f"NLPBE_MOLECULES_DIR does not name a folder with {name}")
    return str(Path(os.environ["NLPBE_MOLECULES_DIR"], name))
