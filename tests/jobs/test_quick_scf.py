"""The short cuts for small SCFs, against PySCF's own."""

import pytest
from pyscf import gto

from nlpbe_core.jobs._quick_scf import quickened


@pytest.mark.parametrize("xc", ["b3lyp", "pbe", "camb3lyp", "svwn"])
@pytest.mark.parametrize("spin", [0, 1])
def test_energies_are_pyscfs(xc, spin):
    atoms = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"
    mol = gto.M(atom=atoms, charge=spin, spin=spin, basis="6-31g", verbose=0)
    ours, theirs = quickened(mol.KS(xc=xc).density_fit()), mol.KS(xc=xc).density_fit()
    theirs.grids.level = ours.grids.level
    assert ours.set(conv_tol=1e-6).kernel() == pytest.approx(theirs.kernel(), abs=5e-6)
    assert ours.converged


def test_nothing_is_kept_that_does_not_fit():
    mol = gto.M(atom="Ne", basis="def2-svp", max_memory=0.1, verbose=0)
    mf = quickened(mol.RKS(xc="b3lyp").density_fit())
    assert mf.with_df._cderi is None
    assert type(mf._numint) is type(mol.RKS()._numint)
