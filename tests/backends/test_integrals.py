"""Each backend's integrals, against whole tensors that libcint makes by another route."""

import tracemalloc

import numpy as np
import pytest
from pyscf import df, gto

from nlpbe_core.backend import get_backend
from tests.molecules import UNIVERSAL, molecule

rng = np.random.default_rng(0)
# The first point is the oxygen nucleus.
POINTS = np.vstack([molecule().atom_coords()[0], rng.uniform(-6, 6, (300, 3))])
CHARGES = rng.normal(size=(2, len(POINTS)))
with_any_memory = pytest.mark.parametrize("max_memory", [1000, 0.2, -50])
with_either_kind = pytest.mark.parametrize("cart", [False, True], ids=["spherical", "cartesian"])


def symmetric_stack(mol):
    stack = np.random.default_rng(1).normal(size=(2, mol.nao_nr(), mol.nao_nr()))
    return stack + stack.mT


def assert_contracts(backend, integrals, tensor, coefficients):
    """Twice, since the second pass reads the blocks that the first kept."""
    for _ in range(2):
        potentials = backend.to_host(integrals.evaluate(coefficients))
        expected = coefficients.reshape(2, -1) @ tensor.reshape(-1, len(POINTS))
        np.testing.assert_allclose(potentials, expected, rtol=0, atol=1e-9)
        energies = integrals.transpose(backend.upload(CHARGES))
        np.testing.assert_allclose(energies, np.tensordot(CHARGES, tensor, (1, -1)), atol=1e-9)


@with_any_memory
def test_potentials_of_fitting_functions(backend, max_memory):
    auxmol = df.make_auxmol(molecule(), UNIVERSAL)
    tensor = gto.intor_cross("int2c2e", auxmol, gto.fakemol_for_charges(POINTS))
    integrals = backend.function_potentials(auxmol, POINTS, max_memory)
    coefficients = np.random.default_rng(1).normal(size=(2, auxmol.nao_nr()))
    assert_contracts(backend, integrals, tensor, coefficients)


@with_either_kind
@with_any_memory
def test_potentials_of_orbital_pairs(backend, max_memory, cart):
    mol = molecule(cart=cart)
    tensor = df.incore.aux_e2(mol, gto.fakemol_for_charges(POINTS).set(cart=cart))
    integrals = backend.pair_potentials(mol, POINTS, max_memory)
    assert_contracts(backend, integrals, tensor, symmetric_stack(mol))


@with_either_kind
def test_three_centre_integrals(backend, cart):
    mol, auxmol = molecule(cart=cart), df.make_auxmol(molecule(), UNIVERSAL)
    tensor = df.incore.aux_e2(mol, auxmol.copy().set(cart=cart))
    tensor = tensor @ auxmol.cart2sph_coeff() if cart else tensor
    integrals, densities = backend.three_centre(mol, auxmol, 1000), symmetric_stack(mol)
    projected = np.tensordot(densities, tensor, axes=2)
    np.testing.assert_allclose(integrals.project(densities), projected, atol=1e-9)
    expanded = np.tensordot(projected, tensor, (1, 2))
    np.testing.assert_allclose(integrals.expand(projected), expanded, atol=1e-8)


@with_either_kind
def test_derivative_integrals_of_the_fit(gpu, cart):
    """Against a difference of libcint's whole tensors. The contractions here are general."""
    mol = molecule(basis="cc-pvdz", cart=cart)
    auxmol, random = df.make_auxmol(molecule(), UNIVERSAL), np.random.default_rng(3)
    density, (c, w) = symmetric_stack(mol)[0], random.normal(size=(2, auxmol.nao_nr()))
    direction = random.normal(size=(mol.natm, 3))

    def value(step):
        places = mol.atom_coords() + step * direction
        orbital, fitting = (m.set_geom_(places, "Bohr", inplace=False) for m in (mol, auxmol))
        tensor = df.incore.aux_e2(orbital, fitting.copy().set(cart=cart))
        tensor = tensor @ fitting.cart2sph_coeff() if cart else tensor
        return w @ (np.tensordot(density, tensor) - fitting.intor("int2c2e") @ c)

    gradient = gpu.three_centre(mol, auxmol, 1000).fit_gradient(auxmol, density, c, w)
    expected = (value(1e-5) - value(-1e-5)) / 2e-5
    assert np.vdot(gradient, direction) == pytest.approx(expected, rel=1e-7)


def test_blocks_stay_within_max_memory():
    mol, points, limit = molecule(), np.random.default_rng(2).uniform(-6, 6, (8000, 3)), 8
    assert 8e-6 * len(points) * mol.nao_nr() ** 2 > 4 * limit
    integrals = get_backend("cpu").pair_potentials(mol, points, limit)
    tracemalloc.start()
    try:
        integrals.transpose(integrals.evaluate(symmetric_stack(mol)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < limit * 1e6
