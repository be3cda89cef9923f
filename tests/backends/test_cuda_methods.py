"""What PySCF builds on a solvated SCF, with the solvent on the card, against the CPU."""

import functools

import numpy as np
import pytest

from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.molecules import UNIVERSAL, WATER, molecule

pytestmark = pytest.mark.filterwarnings("ignore::nlpbe_core.NLPBEWarning")
BOTH = "cpu", "cuda"


def solvated(gas, backend, **options):
    return pbe_for_scf(gas, NLPBE(gas.mol, cb=0.3, spacing=0.4, backend=backend, **options))


@functools.cache
def converged(atoms, backend):
    return solvated(molecule(atoms, "sto-3g").RHF(), backend).run(conv_tol=1e-11)


@pytest.mark.parametrize("is_equilibrium", [False, True])
def test_excited_states(gpu, is_equilibrium):
    def energies(backend):
        excited = converged(WATER, backend).TDA(equilibrium_solvation=is_equilibrium)
        return excited.run(nstates=3, conv_tol=1e-6).e

    np.testing.assert_allclose(*map(energies, BOTH), atol=1e-6)


def test_hessian(gpu):
    ours, theirs = (converged("H 0 0 0; F 0.1 0.2 0.9", b).Hessian().kernel() for b in BOTH)
    np.testing.assert_allclose(theirs, ours, atol=1e-5)


@pytest.mark.parametrize(
    ("megabytes", "options"),
    [(1, {}), (4000, {}), (4000, {"auxbasis": UNIVERSAL})],
    ids=["shared passes", "partly borrowed", "all borrowed"],
)
def test_density_fitted_scf_of_pyscf(gpu, megabytes, options):
    results = []
    for backend in BOTH:
        gas = molecule(WATER, "sto-3g").RKS(xc="pbe").density_fit(UNIVERSAL)
        gas.grids.level = 0
        if megabytes > 1:
            gas.with_df.build()
        mf = solvated(gas, backend, **options)
        mf.with_solvent.max_memory = megabytes
        results.append((mf.run(conv_tol=1e-10).e_tot, mf.Gradients().kernel()))
    assert results[1][0] == pytest.approx(results[0][0], abs=1e-8)
    np.testing.assert_allclose(results[1][1], results[0][1], atol=5e-6)
