"""Our call of gpu4pyscf's compiled kernel for the derivative integrals, against its own."""

import ctypes

import cupy
import gpu4pyscf
import numpy as np
import pytest
from gpu4pyscf.df import int3c2e_bdiv as engine
from gpu4pyscf.df.grad import rhf
from pyscf import df

from nlpbe_core.backend import get_backend
from nlpbe_core.pbe import NLPBE
from tests.molecules import UNIVERSAL, WATER, gas_phase, molecule
from tests.nocard.libraries import array_at


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each call: numbers with their C types, and the contents of arrays."""
    kernel, recorded = engine.libvhf_rys.sum_ejk_int3c2e_ip1, []

    def recording(*given):
        numbers = [(type(a), a.value) for a in given if type(a) in (ctypes.c_int, ctypes.c_double)]
        mol, auxmol = given[8]._obj.molecules
        pair_starts = array_at(given[12].value, given[10].value + 1, np.int32)
        arrays = [
            array_at(given[2].value, mol.nao**2, float),
            array_at(given[3].value, auxmol.nao, float),
            pair_starts,
            array_at(given[13].value, pair_starts[-1], np.uint32),
            array_at(given[14].value, given[11].value + 1, np.int32),
            array_at(given[15].value, 25, np.int32),
        ]
        recorded.append((len(given), bool(given[16]), numbers, np.concatenate(arrays)))
        return kernel(*given)

    monkeypatch.setattr(engine.libvhf_rys, "sum_ejk_int3c2e_ip1", recording)
    return recorded


def test_we_call_the_kernel_as_gpu4pyscf_does(calls, monkeypatch):
    mol = molecule(WATER, "cc-pvdz")
    auxmol, dm = df.make_auxmol(mol, UNIVERSAL), np.asarray(mol.RHF().get_init_guess())
    metric = auxmol.intor("int2c2e")
    fit = np.linalg.solve(metric, np.tensordot(dm, df.incore.aux_e2(mol, auxmol)))
    monkeypatch.setattr(rhf, "int2c2e", lambda _: metric)
    monkeypatch.setattr(rhf, "_gen_metric_solver", lambda *_: lambda _: cupy.asarray(fit))
    prepared = engine.Int3c2eOpt(engine.SortedMole.from_mol(mol, decontract=True), auxmol).build()
    theirs = rhf._j_energy_per_atom(prepared, cupy.asarray(dm), hermi=1)

    # Their function gives the true gradient with our stand-ins, which so have the kernels' factors.
    slopes = mol.RHF().density_fit(UNIVERSAL).Gradients().get_j(mol, dm)
    rows = [slice(*ends) for ends in mol.aoslice_by_atom()[:, 2:]]
    expected = slopes.aux[0, 0] + [2 * np.tensordot(slopes[:, each], dm[each]) for each in rows]
    np.testing.assert_allclose(theirs, expected, atol=1e-8)

    integrals = get_backend("cuda").three_centre(mol, auxmol, 1000)
    np.testing.assert_allclose(integrals.fit_gradient(auxmol, dm, fit / 2, fit), theirs, atol=1e-9)
    assert calls[1][:3] == calls[0][:3]
    np.testing.assert_allclose(calls[1][3], calls[0][3], atol=1e-12)


def test_forces_use_the_kernel_only_of_a_release_that_we_know(calls, monkeypatch):
    mf = gas_phase()
    solvent = NLPBE(mf.mol, length=10, ngrids=27, backend="cuda")
    on_card = solvent.grad(mf.make_rdm1())
    assert len(calls) == 1
    monkeypatch.setattr(gpu4pyscf, "__version__", "1.9.5")
    np.testing.assert_allclose(solvent.grad(mf.make_rdm1()), on_card, atol=1e-8)
    assert len(calls) == 1
