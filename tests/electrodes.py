"""Small metal clusters in a very soft cavity, on a coarse grid."""

import numpy as np
import pytest
from pyscf import gto

from nlpbe_core.pbe import NLPBE, pbe_for_scf

TRIMER = "Al 0 0 0; Al 2.55 0 0.1; Al 1.1 2.3 0"
COARSE = {"cb": 0.5, "delta": 0.6, "spacing": 0.6}
# What these tests compare holds on any grid.
ANY_GRID = pytest.mark.filterwarnings("ignore:A spacing of")


def cluster(atom=TRIMER, kind="RKS", xc="lda", basis="lanl2dz", tight=False, **settings):
    """A gas-phase SCF with ECPs; `settings` are the molecule's."""
    settings = {"spin": None, "verbose": 0, "ecp": basis, **settings}
    mol = gto.M(atom=atom, basis=basis, **settings)
    if kind[0] == "R" and "O" not in kind and mol.spin:
        mol = gto.M(atom=atom, basis=basis, **settings | {"charge": mol.charge + 1})
    mf = getattr(mol, kind)().set(chkfile=None)
    if "KS" in kind:
        mf.xc, mf.grids.level = xc, 0
    return mf.set(conv_tol=1e-11) if tight else mf


def solvated(mf=None, **options):
    mf = mf or cluster()
    return pbe_for_scf(mf, NLPBE(mf.mol, **COARSE | options))


def moved(mol, shift):
    """A copy of the molecule, with its atoms shifted by so many bohr."""
    return mol.set_geom_(mol.atom_coords() + np.asarray(shift), unit="Bohr", inplace=False)
