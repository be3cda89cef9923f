"""PySCF in place of gpu4pyscf's compiled kernels, which only a card can run.

All around them stays gpu4pyscf's own: the sorting of the basis, the SCF loop, mixins and scanners.
"""

import ctypes
import functools
import sys
from unittest import mock

import cupy
import numpy as np
import scipy.linalg
from pyscf import df, dft, gto, lib, scf

from nlpbe_backends.cuda import load_gpu4pyscf
from tests.nocard.libraries import array_at
from tests.nocard.runtime import Machine


def replace_compiled_kernels():
    with mock.patch.object(Machine, "cards", 1):  # or it would split its work between them
        load_gpu4pyscf()
    _replace_contractions()
    _replace_coulomb_integrals()
    _replace_derivative_integrals()
    _replace_linear_algebra()
    _replace_scf_integrals()


def _on_host(function):
    """`function`, with the card's arrays as arguments and results."""

    def moved(value, kind, move):
        if type(value) in (tuple, list):
            return tuple(moved(each, kind, move) for each in value)
        return move(value) if isinstance(value, kind) else value

    def on_card(*arguments, **_):
        results = function(*moved(arguments, cupy.ndarray, cupy.asnumpy))
        return moved(results, np.ndarray, lambda each: cupy.asarray(np.array(each, order="C")))

    return on_card


def _everywhere(name, function):
    """Replace what gpu4pyscf's modules have imported under that name."""
    for path, module in list(sys.modules.items()):
        if path.startswith("gpu4pyscf.") and name in vars(module):
            setattr(module, name, function)


def _on_default_stream(function):
    """For a kernel that is launched with no stream, and so would race with work on another."""

    def checked(*arguments, **options):
        assert cupy.cuda.get_current_stream().ptr == 0, "its operands are on another stream"
        return function(*arguments, **options)

    return checked


def _plain(sorted_mol):
    return sorted_mol.view(gto.Mole)


def _contraction(basis):
    """The matrix whose columns are the molecule's functions, in its sorted Cartesian ones."""
    shells, weights = map(cupy.asnumpy, (basis.recontraction_idx, basis.recontract_coef))
    columns, offsets = [], basis.p_ao_loc
    for _, momentum, parts, count, first, _, start, _ in cupy.asnumpy(basis.recontract_bas):
        angular = gto.cart2sph(momentum, normalized="sp")
        angular = np.eye(len(angular)) if basis.mol.cart else angular
        for radial in weights[start : start + count * parts].reshape(count, parts):
            columns.append(np.zeros((offsets[-1], angular.shape[1])))
            for shell, weight in zip(shells[first : first + parts], radial, strict=True):
                columns[-1][offsets[shell] : offsets[shell + 1]] += weight * angular
    return np.hstack(columns)


def _replace_contractions():
    from gpu4pyscf.gto.mole import SortedGTO

    SortedGTO.C_dot_mat = _on_host(lambda basis, m, *_: _contraction(basis) @ m)
    SortedGTO.CT_dot_mat = _on_host(lambda basis, m, *_: _contraction(basis).T @ m)
    SortedGTO.mat_dot_C = _on_host(lambda basis, m, *_: m @ _contraction(basis))
    SortedGTO.mat_dot_CT = _on_host(lambda basis, m, *_: m @ _contraction(basis).T)


def _replace_coulomb_integrals():
    from gpu4pyscf.df import int3c2e_bdiv, j_engine_3c2e
    from gpu4pyscf.gto import int3c1e
    from gpu4pyscf.gto.mole import SortedGTO

    def sort(prepared, *_):
        to_primitives = functools.partial(SortedGTO.from_mol, decontract=True, diffuse_cutoff=1e200)
        prepared.mol, prepared.auxmol = map(to_primitives, (prepared.mol, prepared.auxmol))
        return prepared

    def tensor(prepared):
        if "tensor" not in vars(prepared):
            prepared.tensor = df.incore.aux_e2(_plain(prepared.mol), _plain(prepared.auxmol))
        return prepared.tensor

    j_engine_3c2e.Int3c2eOpt.build = _on_default_stream(sort)
    expand = _on_host(lambda p, c: np.inner(c, tensor(p)))
    project = _on_host(lambda p, dm, *_: np.tensordot(dm, tensor(p)))
    j_engine_3c2e.Int3c2eOpt.contract_auxvec = _on_default_stream(expand)
    for engine in (j_engine_3c2e, int3c2e_bdiv):
        engine.Int3c2eOpt.contract_dm = _on_default_stream(project)

    def prepare(prepared, *_, aosym, **__):
        prepared.aosym, prepared.density_offset = aosym, ()

    def at_points(subscripts):
        def contract(mol, points, exponents, operand, _):
            assert exponents is None
            # For charges, a thread takes ten points and a block eight threads, along y.
            assert operand.ndim == 2 or len(points) <= 10 * 8 * 65_535, "beyond gridDim.y"
            return np.einsum(subscripts, mol.intor("int1e_grids", grids=points, hermi=1), operand)

        return _on_host(contract)

    int3c1e.VHFOpt.build = prepare
    int3c1e.get_int3c1e_density_contracted = at_points("pij,ij->p")
    int3c1e.get_int3c1e_charge_contracted = at_points("pij,p->ij")


def _by_atom(basis, rows):
    """Rows of derivatives by each function's electron, summed as derivatives by the atoms."""
    total = np.zeros((basis.natm, 3))
    np.subtract.at(total, np.repeat(basis._bas[:, gto.ATOM_OF], np.diff(basis.ao_loc_nr())), rows)
    return total


def _replace_derivative_integrals():
    """test_fit_gradient.py holds their signs and factors against gpu4pyscf's own use of them."""
    from gpu4pyscf.df import int3c2e_bdiv as engine
    from gpu4pyscf.df.grad import rhf

    def prepare(prepared):
        basis = engine.SortedMole.from_mol
        prepared.mol, prepared.auxmol = mol, auxmol = basis(prepared.mol), basis(prepared.auxmol)
        prepared.int3c2e_envs = ctypes.c_int()
        prepared.int3c2e_envs.molecules = _plain(mol), _plain(auxmol)
        groups = np.split(np.arange(mol.nbas), np.cumsum(mol.l_ctr_counts)[:-1])
        prepared.bas_ij_cache = {
            (i, j): cupy.asarray(np.add.outer(groups[i] * mol.nbas, groups[j]).ravel(), np.uint32)
            for i in range(len(groups))
            for j in range(i + 1)
        }
        return prepared

    def three_centre(by_orbitals, by_fitting, density, weights, *rest):
        mol, auxmol = rest[4]._obj.molecules
        density = array_at(density.value, mol.nao**2, float).reshape(mol.nao, mol.nao)
        weights = array_at(weights.value, auxmol.nao, float)
        for address, name, basis, subscripts, share in (
            (by_orbitals, "int3c2e_ip1", mol, "xijp,ij,p->ix", 1.0),
            (by_fitting, "int3c2e_ip2", auxmol, "xijp,ij,p->px", 0.5),
        ):
            rows = np.einsum(subscripts, df.incore.aux_e2(mol, auxmol, name), density, weights)
            array_at(address.value, 3 * mol.natm, float)[:] += share * _by_atom(basis, rows).ravel()
        return 0

    def two_centre(auxmol, pairs):
        slopes = _plain(auxmol).intor("int2c2e_ip1")
        return _by_atom(auxmol, np.einsum("xpq,pq->px", slopes, pairs.get()))

    engine.Int3c2eOpt.build, engine.Int3c2eOpt.int3c2e_envs = prepare, None
    engine.libvhf_rys.sum_ejk_int3c2e_ip1 = _on_default_stream(three_centre)
    engine.int2c2e_ip1_per_atom = rhf.int2c2e_ip1_per_atom = two_centre


def _replace_linear_algebra():
    def pack(matrices, *_):
        return matrices[(..., *np.tril_indices(matrices.shape[-1]))]

    def unpack(packed, out=None, stream=None, hermi=1):
        return cupy.asarray(lib.unpack_tril(packed.get(), hermi))

    def with_options(function):
        return lambda *given, **options: _on_host(functools.partial(function, **options))(*given)

    cupy.linalg.eigh = eigh = _on_host(lambda a, b=None, *_: scipy.linalg.eigh(a, b))
    cupy.linalg.norm = with_options(lambda *a, **k: np.asarray(np.linalg.norm(*a, **k)))
    cupy.argsort = with_options(np.argsort)
    _everywhere("eigh", eigh)
    _everywhere("pack_tril", _on_host(pack))
    _everywhere("unpack_tril", unpack)


def _replace_scf_integrals():
    import gpu4pyscf.df.grad.rks
    import gpu4pyscf.df.grad.uks
    from gpu4pyscf.df.df import DF
    from gpu4pyscf.dft import numint, rks
    from gpu4pyscf.scf import hf, rohf, uhf

    def first_guess(mf, *_):
        has_spins = mf.istype("UHF") or mf.istype("ROHF")
        return np.asarray((scf.uhf.UHF if has_spins else scf.hf.RHF)(mf.mol).get_init_guess())

    def exchange(mf, mol, dm, hermi=1, omega=None, lr_factor=None, sr_factor=None):
        assert not omega, "range separation is not simulated"
        return (sr_factor or 1) * cupy.asarray(scf.hf.get_jk(mf.mol, cupy.asnumpy(dm), hermi)[1])

    for kind in (hf.SCF, uhf.UHF, rohf.ROHF):
        kind.get_hcore = _on_host(lambda mf, *_: scf.hf.get_hcore(mf.mol))
        kind.get_ovlp = _on_host(lambda mf, *_: scf.hf.get_ovlp(mf.mol))
        kind.get_init_guess = _on_host(first_guess)
    hf.SCF.get_j = _on_host(lambda mf, mol, dm, *_: scf.hf.get_jk(mf.mol, dm, 0)[0])
    hf.SCF.get_k = exchange
    DF.get_jk = _on_host(lambda fit, dm, *_: df.DF(fit.mol, fit.auxbasis).get_jk(dm, 0))

    def functional(name):
        def integrate(_, mol, grids, xc, dm, *__):
            on_host = dft.Grids(mol).set(level=grids.level).build()
            count, energy, matrix = getattr(dft.numint.NumInt(), name)(mol, on_host, xc, dm)
            return np.asarray(count).tolist(), energy, matrix

        return _on_host(integrate)

    rks.initialize_grids = lambda mf, *_, **__: mf
    numint.NumInt.nr_rks, numint.NumInt.nr_uks = functional("nr_rks"), functional("nr_uks")

    def electronic_gradient(gradients, *_):
        mf = gradients.base
        for undo in ("undo_solvent", "undo_scanner"):
            mf = getattr(mf, undo)() if hasattr(mf, undo) else mf
        on_host = mf.to_cpu().Gradients()
        on_host.grid_response = getattr(gradients, "grid_response", False)
        return on_host.grad_elec()

    for package in (gpu4pyscf.grad, gpu4pyscf.df.grad):
        for name in ("rhf", "uhf", "rks", "uks"):
            getattr(package, name).Gradients.grad_elec = electronic_gradient
