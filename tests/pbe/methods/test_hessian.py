"""The Hessian from the coupled-perturbed equations, against differences of gradients."""

import numpy as np
import pytest

from nlpbe_core import InputError, UnsupportedError
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.molecules import WATER, molecule
from tests.pbe.test_forces import BENT_WATER, displaced, some_direction

CALIBRATED = {"model": "calibrated", "cb": 0.15}
COARSE = {"spacing": 0.4, "cb": 0.5}
AMIDOGEN = "N 0 0 0; H 0.1 0.8 0.65; H 0 -0.85 0.6"


def fine_dft(mol):
    mf = mol.KS(xc="pbe0").density_fit()
    mf.grids.atom_grid, mf.grids.prune = (99, 590), None
    return mf


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("make", "options", "tolerance"),
    [
        (lambda: molecule(BENT_WATER, "sto-3g").RHF(), CALIBRATED, 3e-5),
        (lambda: molecule(AMIDOGEN, "6-31g", spin=1).UHF().density_fit(), COARSE, 3e-5),
        slow(
            lambda: molecule("O 0 0 0; H .3 .5 .8", "aug-cc-pvdz", charge=-1).RHF(),
            CALIBRATED,
            3e-5,
        ),
        slow(lambda: molecule(WATER, "6-31g*", symmetry=True, cart=True).RHF().newton(), {}, 3e-5),
        slow(lambda: molecule("I 0 0 0; H 0.5 0.9 1.2").RHF(), {"cavity": "soft-sphere"}, 3e-5),
        slow(
            lambda: molecule(BENT_WATER + "; ghost-H 1 1 1", "6-31g").RHF().x2c(), {"cb": 1}, 3e-5
        ),
        slow(lambda: fine_dft(molecule(BENT_WATER, "6-31g")), CALIBRATED, 2e-4),
    ],
)
def test_it_is_the_slope_of_the_gradient(make, options, tolerance):
    gas = make()
    mol, direction = gas.mol, some_direction(gas.mol)
    mf = pbe_for_scf(gas, NLPBE(mol, **options)).run(conv_tol=1e-12)
    result = mf.with_solvent.result
    hessian = mf.Hessian().set(method="coupled", grid_response=False).kernel()
    assert mf.with_solvent.result is result

    def gradient(step):
        moved = displaced(mol.copy().set(symmetry=False), step * direction)
        other = make() if not mol.symmetry else moved.RHF()
        other = pbe_for_scf(other.reset(moved), mf.with_solvent.copy().reset(moved))
        return other.run(mf.make_rdm1(), conv_tol=1e-13, conv_tol_grad=2e-8).Gradients().kernel()

    expected = (gradient(2e-3) - gradient(-2e-3)) / 4e-3
    found = np.einsum("abxy,by->ax", hessian, direction)
    np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)


def test_both_methods_agree_on_chosen_atoms():
    mol = molecule(BENT_WATER, "sto-3g")
    mf = pbe_for_scf(mol.RHF(), NLPBE(mol, **COARSE)).run(conv_tol=1e-5)
    coupled = mf.Hessian().kernel(atmlst=[2, 0])
    differenced = mf.Hessian().set(method="differences").kernel(atmlst=[2])
    assert 0 < np.abs(coupled[0, 0] - differenced[0, 0]).max() < 5e-5
    np.testing.assert_allclose(coupled, mf.Hessian().kernel()[np.ix_([2, 0], [2, 0])], atol=1e-5)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda mol: mol.ROHF(), "no analytic Hessian of ROHF"),
        (lambda mol: mol.UHF(), "full and empty orbitals"),
    ],
)
def test_what_the_coupled_equations_leave_to_differences(make, reason):
    mol = molecule("H 0 0 0; H 0 0 1.5", "6-31g", spin=2)
    hessian = pbe_for_scf(make(mol), NLPBE(mol, **COARSE)).Hessian()
    with pytest.raises(UnsupportedError, match=reason):
        hessian.set(method="coupled").kernel()
    with pytest.raises(InputError, match="method"):
        hessian.set(method="analytic").kernel()


def test_dft_takes_differences_only_for_the_response_of_its_quadrature():
    mol = molecule("H 0 0 0; H 0 0.1 0.75", "6-31g")
    gas = mol.RKS(xc="pbe")
    gas.grids.level = 0  # so coarse that its response shows
    mf = pbe_for_scf(gas, NLPBE(mol, **COARSE)).run()

    def block(**options):
        return mf.Hessian().set(**options).kernel(atmlst=[0])

    quick, following = block(), block(grid_response=True)
    np.testing.assert_allclose(quick, block(method="coupled", grid_response=False), atol=1e-6)
    np.testing.assert_allclose(following, block(method="differences"), atol=1e-6)
    assert np.abs(following - quick).max() > 1e-4
    with pytest.raises(UnsupportedError, match="leave grid_response unset"):
        block(method="coupled", grid_response=True)


@pytest.mark.filterwarnings("ignore:A spacing")
@pytest.mark.parametrize("kind", ["RHF", slow("UHF"), slow("RKS")])
@pytest.mark.parametrize("is_fitted", [True, slow(False)])
def test_any_list_of_atoms_gives_those_blocks(kind, is_fitted):
    mol = molecule("H 0 0 0; H 0 0.1 0.9; H 0.2 0.9 0.3", "6-31g", charge=1)
    gas = getattr(mol, kind)().density_fit() if is_fitted else getattr(mol, kind)()
    hessian = pbe_for_scf(gas, NLPBE(mol, spacing=0.7)).Hessian().set(grid_response=False)
    whole = hessian.kernel()
    for atoms in ([2, 1, 0], [0], range(2), np.array([-1, 1, 2])):
        found = hessian.kernel(atmlst=atoms)
        np.testing.assert_allclose(found, whole[np.ix_(atoms, atoms)], atol=2e-5, rtol=0)
    for atoms in ([], [3], [0.5]):
        with pytest.raises(InputError, match="atmlst must list atoms from 0 to 2"):
            hessian.kernel(atmlst=atoms)
