"""SCF objects of gpu4pyscf and the CUDA backend, against the same calculation on the CPU."""

import functools

import numpy as np
import pytest

from nlpbe_core import InputError, UnsupportedError
from nlpbe_core.backend import get_backend
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.calibrated import calibrated
from tests.molecules import WATER, molecule

OPTIONS = {"cb": 0.5, "eps": 40.0, "stern_mol": 0.3, "length": 10, "ngrids": 25}
pytestmark = pytest.mark.filterwarnings("ignore:The solute has a charge")


def gas(spin=0):
    mol = molecule(WATER, "sto-3g", spin=spin, charge=spin)
    return mol.HF().set(conv_tol=1e-11)


def solvated(mf, backend="cuda", **options):
    return pbe_for_scf(mf, NLPBE(mf.mol, backend=backend, **OPTIONS | options))


@functools.cache
def on_cpu(spin=0):
    mf = solvated(gas(spin), "cpu").run()
    return mf.e_tot, mf.scf_summary["e_solvent"], mf.Gradients().kernel()


def is_gpu4pyscf(mf):
    return any(base.__module__ == "gpu4pyscf.scf.hf" for base in type(mf).__mro__)


@pytest.mark.parametrize("spin", [0, 1])
@pytest.mark.parametrize(
    ("scf_on_gpu", "name"), [(True, "cuda"), (False, "cuda"), (True, "cpu")], ids=str
)
def test_energy_and_gradient_wherever_each_part_runs(gpu, spin, scf_on_gpu, name):
    mf = solvated(gas(spin).to_gpu() if scf_on_gpu else gas(spin), name).run()
    energy, e_solvent, gradient = on_cpu(spin)
    assert mf.converged
    assert is_gpu4pyscf(mf) == scf_on_gpu
    assert mf.e_tot == pytest.approx(energy, abs=1e-9)
    assert mf.scf_summary["e_solvent"] == pytest.approx(e_solvent, abs=1e-7)
    np.testing.assert_allclose(mf.Gradients().kernel(), gradient, atol=2e-6)


def test_to_gpu_and_back_keeps_the_solvent_and_its_settings(gpu):
    start = solvated(gas(), "cpu")
    there = start.to_gpu().run()
    back = there.to_cpu()
    for mf, name in [(start, "cpu"), (there, "cuda"), (there.to_gpu(), "cuda"), (back, "cpu")]:
        assert mf.with_solvent.backend == name
        assert is_gpu4pyscf(mf) == (name == "cuda")
        assert {key: getattr(mf.with_solvent, key) for key in OPTIONS} == OPTIONS
    assert there.e_tot == pytest.approx(on_cpu()[0], abs=1e-9)
    assert back.energy_tot() == pytest.approx(on_cpu()[0], abs=1e-9)
    gradients = there.Gradients().to_cpu()
    np.testing.assert_allclose(gradients.kernel(), on_cpu()[2], atol=2e-6)
    np.testing.assert_allclose(gradients.to_gpu().kernel(), on_cpu()[2], atol=2e-6)


@pytest.mark.parametrize("atoms", [[1], [2, 0], [2, 1, 0], np.array([0, 0, 1])], ids=str)
def test_gradient_of_chosen_atoms(gpu, atoms):
    mf, expected = solvated(gas().to_gpu()).run(), on_cpu()[2][atoms]
    for found in (
        mf.Gradients().kernel(atmlst=atoms),
        mf.Gradients().kernel(None, None, None, atoms),
        mf.Gradients().set(atmlst=atoms).kernel(),
        mf.Gradients().set(atmlst=atoms).to_cpu().kernel(),
    ):
        np.testing.assert_allclose(found, expected, atol=2e-6)
    gradients = mf.Gradients().run(atmlst=atoms)
    np.testing.assert_allclose(gradients.de_solute + gradients.de_solvent, expected, atol=2e-6)
    np.testing.assert_allclose(gradients.kernel(), expected, atol=2e-6)


@pytest.mark.parametrize("is_fitted", [False, True])
@pytest.mark.parametrize("method", ["ROHF", "ROKS"])
def test_restricted_open_shell_has_an_energy_and_no_gradient(gpu, method, is_fitted):
    host = getattr(gas(1).mol, method)().set(conv_tol=1e-10)
    host = host.density_fit("weigend") if is_fitted else host
    if method == "ROKS":
        host.grids.level = 1
    mf = solvated(host.to_gpu())
    if not is_fitted:
        assert mf.kernel() == pytest.approx(solvated(host, "cpu").kernel(), abs=1e-7)
    for route in (mf.Gradients, mf.nuc_grad_method):
        with pytest.raises(UnsupportedError, match=r"ROHF or ROKS.*to_cpu"):
            route()


@pytest.mark.filterwarnings("ignore:The fit of the calibrated model saw no open shells")
@pytest.mark.parametrize(("xc", "spin"), [("b3lyp", 0), ("pbe", 1)])
def test_dft_in_the_calibrated_model(gpu, xc, spin):
    results = []
    for name in ("cpu", "cuda"):
        mf = gas(spin).mol.KS(xc=xc).set(conv_tol=1e-10)
        mf.grids.level = 1
        solvent = calibrated(mf.mol, cb=0.5, spacing=0.32, backend=name)
        mf = pbe_for_scf(mf.to_gpu() if name == "cuda" else mf, solvent).run()
        assert mf.converged
        results.append((mf.e_tot, mf.Gradients().kernel()))
    assert results[1][0] == pytest.approx(results[0][0], abs=1e-7)
    np.testing.assert_allclose(results[1][1], results[0][1], atol=1e-5)


def test_gradient_scanner(gpu):
    stretched = molecule(WATER.replace("0.7572", "0.8"), "sto-3g")
    scanner = solvated(gas().to_gpu()).Gradients().as_scanner()
    scanner(gas().mol)
    energy, gradient = scanner(stretched)
    expected = solvated(stretched.HF(), "cpu").run(conv_tol=1e-11)
    assert energy == pytest.approx(expected.e_tot, abs=1e-9)
    np.testing.assert_allclose(gradient, expected.Gradients().kernel(), atol=2e-6)


def test_default_solvent_runs_where_the_scf_does(gpu):
    assert pbe_for_scf(gas().to_gpu()).with_solvent.backend == "cuda"
    assert pbe_for_scf(gas()).with_solvent.backend == "cpu"


def test_backend_may_change_between_calls(gpu):
    mf = gas().run()
    solvent = NLPBE(mf.mol, **OPTIONS)
    expected = solvent.kernel(mf.make_rdm1())[0]
    for name in ("cuda", "cpu"):
        solvent.backend = name
        assert solvent.kernel(mf.make_rdm1())[0] == pytest.approx(expected, abs=1e-10)
        assert type(solvent.result.phi_pol) is type(get_backend(name).upload([0.0]))


@pytest.mark.parametrize("spin", [0, 1])
def test_density_may_be_on_the_card(gpu, spin):
    mf = gas(spin).run()
    moved = mf.to_gpu()
    expected = pbe_for_scf(mf, NLPBE(mf.mol, **OPTIONS), dm=mf.make_rdm1()).run()
    solvent = NLPBE(mf.mol, backend="cuda", **OPTIONS)
    frozen = pbe_for_scf(moved, solvent, dm=moved.make_rdm1()).run()
    assert solvent.e == pytest.approx(expected.with_solvent.e, abs=1e-10)
    assert frozen.e_tot == pytest.approx(expected.e_tot, abs=1e-7)
    with pytest.raises(UnsupportedError, match="frozen=False"):
        frozen.Gradients()


def test_conversions_keep_the_solvent_and_undo_drops_it(gpu):
    mf = solvated(gas().to_gpu()).run()
    assert mf.to_uhf().run().e_tot == pytest.approx(on_cpu()[0], abs=1e-9)
    fitted = solvated(gas().density_fit("weigend"), "cpu").run()
    assert mf.density_fit("weigend").run().e_tot == pytest.approx(fitted.e_tot, abs=1e-8)
    plain = mf.undo_solvent()
    assert "e_solvent" in mf.scf_summary
    assert "e_solvent" not in plain.scf_summary
    assert plain.run().e_tot == pytest.approx(gas().kernel(), abs=1e-9)


@pytest.mark.parametrize("start", ["unsolved", "gas phase", "other salt"])
def test_gradient_first_brings_the_scf_up_to_date(gpu, start):
    mf = solvated((gas().run() if start == "gas phase" else gas()).to_gpu())
    if start == "other salt":
        mf.with_solvent.set(eps=2.0, cb=0.0)
        mf.run().with_solvent.set(**OPTIONS)
    np.testing.assert_allclose(mf.Gradients().kernel(), on_cpu()[2], atol=2e-6)
    assert mf.e_tot == pytest.approx(on_cpu()[0], abs=1e-9)


def test_option_set_on_the_scf_object_is_refused(gpu):
    with pytest.raises(InputError, match=r"mf\.with_solvent\.cb"):
        solvated(gas().to_gpu()).run(cb=1.0)


def test_solvent_follows_a_new_geometry(gpu):
    stretched = molecule(WATER.replace("0.7572", "0.8"), "sto-3g")
    mf = solvated(gas().to_gpu()).run().reset(stretched).run()
    expected = solvated(stretched.HF(), "cpu").run(conv_tol=1e-11)
    assert mf.e_tot == pytest.approx(expected.e_tot, abs=1e-9)


@pytest.mark.parametrize(
    "method", ["TDA", "newton", "stability", "MP2", "Hessian", "PCM", "to_ghf"]
)
def test_what_would_drop_the_solvent_is_refused(gpu, method):
    with pytest.raises(UnsupportedError, match="not supported"):
        getattr(solvated(gas().to_gpu()), method)()


def test_exact_potential_has_no_gradient(gpu):
    with pytest.raises(UnsupportedError, match="potential='df'"):
        solvated(gas().to_gpu(), potential="exact").Gradients()


def test_gradient_built_past_the_solvent_is_refused(gpu):
    mf = solvated(gas().to_gpu()).run()
    bare = mf.undo_solvent().Gradients().set(base=mf)
    with pytest.raises(UnsupportedError, match=r"\.Gradients\(\)"):
        bare.kernel()


def test_one_electron_short_cut_is_refused(gpu):
    from gpu4pyscf.scf.rohf import HF1e

    with pytest.raises(UnsupportedError, match="HF1e"):
        pbe_for_scf(HF1e(molecule("H 0 0 0", spin=1)))


def test_functions_beyond_gpu4pyscfs_range_are_refused(gpu):
    mol = molecule("He 0 0 0", {"He": [[0, [1.0, 1.0]], [5, [1.0, 1.0]]]})
    with pytest.raises(UnsupportedError, match=r'l = 5.*backend="cpu"'):
        NLPBE(mol, backend="cuda", **OPTIONS).build()
