"""What nlpbe uses of gpu4pyscf, computed by PySCF but taking and returning device arrays.

This tests our shapes, signs and transfers, not theirs. test_signatures.py holds the argument lists
against the real package, and runs the real solvent mixins in place of the two here.
"""

import numpy as np
from pyscf import df, lib, scf

from tests.backends.fake_cupy import DeviceArray, peek, place


class Int3c2eOpt:
    def __init__(self, mol, auxmol):
        self._mol, self._auxmol = mol, auxmol

    def build(self):
        # gpu4pyscf takes each basis as spherical or Cartesian as it says; PySCF wants one kind.
        mol, auxmol = (basis.copy().set(cart=True) for basis in (self._mol, self._auxmol))
        orbital, fitting = (
            np.eye(basis.nao_nr()) if basis.cart else basis.cart2sph_coeff()
            for basis in (self._mol, self._auxmol)
        )
        tensor = df.incore.aux_e2(mol, auxmol)
        self.tensor = lib.einsum("pi,qj,pqr,rk->ijk", orbital, orbital, tensor, fitting)
        return self


def contract_int3c2e_dm(mol, auxmol, dm, hermi=0, int3c2e_opt=None):
    dm = peek(dm)
    assert not hermi or np.allclose(dm, dm.mT)
    return place(np.tensordot(dm, int3c2e_opt.tensor, axes=2))


def contract_int3c2e_auxvec(mol, auxmol, auxvec, int3c2e_opt=None):
    return place(np.tensordot(peek(auxvec), int3c2e_opt.tensor, axes=(-1, -1)))


class VHFOpt:
    def __init__(self, mol):
        self.aosym = False

    def build(self, cutoff=1e-13, *, aosym=True):
        self.aosym = aosym


def int1e_grids(mol, grids, *, dm=None, charges=None, intopt=None):
    assert intopt.aosym
    assert (dm is None) != (charges is None)
    integrals = mol.intor("int1e_grids", grids=peek(grids), hermi=1)
    if charges is None:
        return place(np.einsum("gij,...ij->...g", integrals, peek(dm)))
    return place(np.einsum("gij,...g->...ij", integrals, peek(charges)))


class _Tagged(DeviceArray):
    """Unlike its base, it takes attributes."""


def tag_array(a, **kwargs):
    tagged = _Tagged._new(peek(a), a.device)
    vars(tagged).update(kwargs)
    return tagged


_ORBITALS = ("mo_energy", "mo_coeff", "mo_occ")


class SCF(lib.StreamObject):
    """Like gpu4pyscf's, it is no subclass of PySCF's, and its matrices are on the device."""

    __module__ = "gpu4pyscf.scf.hf"
    conv_tol, conv_tol_grad = 1e-9, None
    istype = scf.hf.SCF.istype

    def __init__(self, mol):
        self.mol, self.verbose, self.stdout = mol, mol.verbose, mol.stdout
        self.mo_energy = self.mo_coeff = self.mo_occ = None
        self.e_tot, self.converged, self.scf_summary = 0.0, False, {}

    def _host(self):
        host = self._host_class(self.mol)
        if hasattr(self, "_auxbasis"):
            host = host.density_fit(self._auxbasis)
        host.set(e_tot=self.e_tot, converged=self.converged, conv_tol=self.conv_tol)
        if self.mo_coeff is not None:
            host.set(**{name: peek(getattr(self, name)) for name in _ORBITALS})
        return host

    def to_cpu(self):
        return self._host()

    def density_fit(self, auxbasis=None):
        if self.istype("_Solvation"):
            raise RuntimeError("Call density_fit() before applying a solvent model.")
        fitted = self.copy()
        fitted._auxbasis = auxbasis
        return fitted

    def to_uhf(self):
        return from_cpu(self._host().to_uhf())

    def reset(self, mol=None):
        self.mol = mol or self.mol
        return self

    def do_disp(self, disp=None):
        return False

    def make_rdm1(self):
        return place(self._host().make_rdm1())

    def get_veff(self, mol=None, dm=None):
        return place(self._host().get_veff(mol, peek(dm)))

    def get_fock(self, h1e, s1e, vhf, *_):
        return h1e + vhf

    def energy_elec(self, dm, h1e, vhf):
        return self._host().energy_elec(peek(dm), peek(h1e), peek(vhf))

    def scf(self, dm0=None, **kwargs):
        host, diis = self._host(), scf.diis.CDIIS()
        overlap, h1e = host.get_ovlp(), place(host.get_hcore())
        start = host.get_init_guess() if self.mo_coeff is None else host.make_rdm1()
        dm = place(start) if dm0 is None else dm0
        for cycle in range(30):
            vhf = self.get_veff(self.mol, dm)
            self.e_tot = self.energy_elec(dm, h1e, vhf)[0] + host.energy_nuc()
            fock = peek(self.get_fock(h1e, None, vhf, dm))
            if cycle:
                error = np.linalg.norm(host.get_grad(host.mo_coeff, host.mo_occ, fock))
                self.converged = error < self.conv_tol**0.5
                if self.converged:
                    break
                fock = diis.update(overlap, peek(dm), fock)
            host.mo_energy, host.mo_coeff = host.eig(fock, overlap)
            host.mo_occ = host.get_occ()
            self.set(**{name: place(getattr(host, name)) for name in _ORBITALS})
            dm = self.make_rdm1()
        self._finalize()
        return self.e_tot

    kernel = scf

    def _finalize(self):
        return self

    def Gradients(self):
        return GradientsBase(self)


class RHF(SCF):
    _host_class = scf.hf.RHF


class UHF(SCF):
    _host_class = scf.uhf.UHF


class HF1e(RHF):
    pass


def from_cpu(mf):
    """What PySCF's `to_gpu` calls."""
    moved = (UHF if mf.istype("UHF") else RHF)(mf.mol)
    moved.set(e_tot=mf.e_tot, converged=mf.converged, conv_tol=mf.conv_tol)
    if mf.mo_coeff is not None:
        moved.set(**{name: place(getattr(mf, name)) for name in _ORBITALS})
    return moved


class GradientsBase(lib.StreamObject):
    def __init__(self, method):
        self.base, self.mol, self.verbose = method, method.mol, 0

    def kernel(self):
        self.base.do_disp()
        return self.base._host().Gradients().kernel()


class _Solvation:
    pass


class SCFWithSolvent(_Solvation):
    def __init__(self, mf, solvent):
        vars(self).update(vars(mf), with_solvent=solvent)

    def undo_solvent(self):
        gas = lib.view(self, type(self).__bases__[-1])
        del gas.with_solvent
        return gas

    def reset(self, mol=None):
        self.with_solvent.reset(mol)
        return super().reset(mol)

    def get_fock(self, h1e, s1e, vhf, *_):
        return super().get_fock(h1e, s1e, vhf + vhf.v_solvent)

    def energy_elec(self, dm_or_wfn, h1e, vhf):
        energy, coulomb = super().energy_elec(dm_or_wfn, h1e, vhf)
        self.scf_summary["e_solvent"] = vhf.e_solvent
        return energy + vhf.e_solvent, coulomb


class WithSolventGrad:
    def kernel(self, *args, dm=None, **kwargs):
        self.de_solvent = self.base.with_solvent.grad(dm if dm.ndim == 2 else dm[0] + dm[1])
        return super().kernel(*args, **kwargs) + self.de_solvent


def make_grad_object(base_method):
    return lib.set_class(GradientsBase(base_method), (WithSolventGrad, GradientsBase))


def _named(*things):
    return {thing.__name__: thing for thing in things}


MODULES = {
    "gpu4pyscf.df.j_engine_3c2e": _named(Int3c2eOpt, contract_int3c2e_dm, contract_int3c2e_auxvec),
    "gpu4pyscf.gto.int3c1e": _named(VHFOpt, int1e_grids),
    "gpu4pyscf.lib.cupy_helper": _named(tag_array),
    "gpu4pyscf.grad.rhf": _named(GradientsBase),
    "gpu4pyscf.scf.hf": _named(SCF, RHF, from_cpu),
    "gpu4pyscf.scf.rohf": _named(HF1e),
    "gpu4pyscf.scf.uhf": _named(UHF, from_cpu),
    "gpu4pyscf.solvent._attach_solvent": _named(_Solvation, SCFWithSolvent),
    "gpu4pyscf.solvent.grad.pcm": _named(WithSolventGrad, make_grad_object),
}
