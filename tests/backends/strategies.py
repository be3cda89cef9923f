"""Small random problems. The grids are coarse, since both sides of a comparison share them."""

import numpy as np
import scipy.linalg
from hypothesis import strategies as st
from pyscf import gto

from tests.strategies import reals, vectors

seeds = st.integers(0, 2**32 - 1)


def layouts(kind):
    """Options for a grid whose sides are "odd", "even" or "unequal"."""
    if kind == "unequal":
        return st.fixed_dictionaries({"spacing": reals(0.45, 0.5), "margin": reals(0.0, 0.3)})
    counts = st.sampled_from([25, 27, 29] if kind == "odd" else [26, 28, 30])
    return st.fixed_dictionaries({"length": reals(11.0, 12.0), "ngrids": counts})


@st.composite
def molecules(draw):
    """Two or three atoms at sane distances, and a density that is not that of any ground state."""
    symbols = [draw(st.sampled_from("OCNF")), *draw(st.sampled_from(["H", "HH", "O", "NH"]))]
    places = [[0.0, 0.0, 0.0], [0.1, 0.2, 1.1], [0.9, 0.3, -0.4]]
    atoms = [(s, place + draw(vectors(0.15))) for s, place in zip(symbols, places, strict=False)]
    mol = gto.M(atom=atoms, basis="sto-3g", spin=None, verbose=0)
    orbitals = scipy.linalg.eigh(mol.intor("int1e_kin"), mol.intor("int1e_ovlp"))[1]
    occupations = np.random.default_rng(draw(seeds)).uniform(0.9, 1.1, mol.nao_nr())
    occupations *= mol.nelectron / occupations.sum()
    return mol, (orbitals * occupations) @ orbitals.T
