"""A gpu4pyscf SCF object with the solvent attached. Importing this module needs a card.

gpu4pyscf's own mixin does the bookkeeping, but takes any solvent that is not its PCM for SMD. The
subclass here moves matrices between card and host, and closes the routes that would go wrong.
"""

import math
from collections.abc import Callable
from typing import Any

from gpu4pyscf.lib.cupy_helper import tag_array
from gpu4pyscf.scf.hf import RHF
from gpu4pyscf.scf.uhf import UHF
from gpu4pyscf.solvent._attach_solvent import SCFWithSolvent, _Solvation
from gpu4pyscf.solvent.grad.pcm import make_grad_object
from pyscf import lib

from nlpbe_core._arrays import HostArray
from nlpbe_core.backend import get_backend
from nlpbe_core.errors import UnsupportedError
from nlpbe_core.pbe import _scf
from nlpbe_core.pbe._gradients import check_has_forces
from nlpbe_core.pbe._guard import refusal, refuse_unsolvated_caller
from nlpbe_core.pbe._nlpbe import NLPBE

_ON_THE_CPU = 'Call mf.to_cpu() first; the solvent may then go back to backend="cuda".'


def attach(mf: Any, solvent: NLPBE) -> Any:
    """A copy of `mf` with the solvent, in place of any that it had."""
    if isinstance(mf, _Solvation):
        mf = mf.undo_solvent()
    _check_supported(mf)
    solvated = SolvatedGpuSCF(mf, solvent)
    solvated.scf_summary = dict(mf.scf_summary)
    name = type(solvent).__name__ + type(mf).__name__
    return lib.set_class(solvated, (SolvatedGpuSCF, type(mf)), name)


def _check_supported(mf: Any) -> None:
    # The first two never ask the solvent, and low-memory SCFs hold no square matrices.
    special = any(map(mf.istype, ("HF1e", "_CIAH_SOSCF", "QMMM")))
    low_memory = any("lowmem" in base.__module__ for base in type(mf).__mro__)
    if special or low_memory or not isinstance(mf, RHF | UHF):
        raise UnsupportedError(
            f"gpu4pyscf's {type(mf).__name__} is not supported. Use its plain RHF, UHF, ROHF, RKS, "
            'UKS or ROKS, or a PySCF object and a solvent with backend="cuda".'
        )


def _on_host(dm: Any) -> HostArray:
    """A density matrix, or a pair of them, from wherever it is."""
    if isinstance(dm, tuple | list):
        return lib.asarray([_on_host(spin) for spin in dm])
    return get_backend("cuda").to_host(dm)


def _keeping_solvent(name: str) -> Callable[..., Any]:
    """A method that makes a new SCF object, which gpu4pyscf would leave without the solvent."""

    def convert(self: Any, *args: Any, **kwargs: Any) -> Any:
        return attach(getattr(self.undo_solvent(), name)(*args, **kwargs), self.with_solvent)

    return convert


def _only_on_cpu(what: str) -> Any:
    return refusal(f"{what} on a gpu4pyscf object", _ON_THE_CPU)


class SolvatedGpuSCF(SCFWithSolvent):
    """The mixin that `pbe_for_scf` puts in front of the SCF's class."""

    with_solvent: NLPBE
    _solvent_at = _scf.SolvatedSCF._solvent_at

    def undo_solvent(self) -> Any:
        """The same calculation in the gas phase."""
        gas = super().undo_solvent()
        gas.scf_summary = dict(self.scf_summary)
        gas.scf_summary.pop("e_solvent", None)
        return gas

    def scf(self, dm0: Any = None, **kwargs: Any) -> float:
        """Run the SCF."""
        with self.with_solvent._following_scf(self.conv_tol_grad or math.sqrt(self.conv_tol)):
            return super().scf(dm0, **kwargs)

    kernel = scf

    def get_veff(self, mol: Any = None, dm: Any = None, *args: Any, **kwargs: Any) -> Any:
        """The two-electron potential, with the solvent's energy and Fock term as tags."""
        refuse_unsolvated_caller(self)
        _check_supported(self)
        mol = self.mol if mol is None else mol
        dm = self.make_rdm1() if dm is None else dm
        solvent = self._solvent_at(mol)
        if not solvent.frozen:
            solvent.e, solvent.v = solvent.kernel(_on_host(dm))
        # gpu4pyscf's mixin is skipped, as it would add a NumPy matrix to one on the card.
        veff = super(SCFWithSolvent, self).get_veff(mol, dm, *args, **kwargs)
        return tag_array(veff, e_solvent=solvent.e, v_solvent=get_backend("cuda").upload(solvent.v))

    def Gradients(self) -> Any:
        """The nuclear gradient, with the solvent's part."""
        check_has_forces(self.with_solvent)
        gradient = make_grad_object(self)
        return lib.set_class(gradient, (_SolvatedGpuGradients, type(gradient)))

    nuc_grad_method = Gradients

    def to_gpu(self) -> Any:
        """The same calculation with the solvent on the CUDA backend."""
        return attach(self, self.with_solvent.to_gpu())

    def to_cpu(self) -> Any:
        """The same calculation in PySCF, with the solvent on the CPU backend."""
        return _scf.attach(self.undo_solvent().to_cpu(), self.with_solvent.to_cpu())

    def do_disp(self, *args: Any, **kwargs: Any) -> Any:
        """Whether a dispersion correction is on. Every gradient and Hessian asks."""
        refuse_unsolvated_caller(self)
        return super().do_disp(*args, **kwargs)

    density_fit = _keeping_solvent("density_fit")
    to_rhf, to_uhf = _keeping_solvent("to_rhf"), _keeping_solvent("to_uhf")
    to_ks, to_hf = _keeping_solvent("to_ks"), _keeping_solvent("to_hf")

    to_ghf = to_gks = refusal("GHF", "Use RHF, UHF, ROHF, RKS, UKS or ROKS.")
    QMMM = EXTF = refusal("QM/MM or an external field")
    PCM = SMD = refusal("A second solvent model")
    Hessian = refusal("The Hessian")
    newton = _only_on_cpu("The second-order solver")
    stability = _only_on_cpu("Stability analysis")
    gen_response = TDA = TDHF = TDDFT = CasidaTDDFT = _only_on_cpu("Linear response")
    TDDFTNoHybrid = SFTDA = SFTDHF = SFTDDFT = gen_response
    MP2 = CISD = CCSD = CASCI = CASSCF = _only_on_cpu("A correlated method")


class _SolvatedGpuGradients:
    """In front of gpu4pyscf's gradient with a solvent, which was written for its PCM."""

    base: Any

    def kernel(self, *args: Any, dm: Any = None, **kwargs: Any) -> HostArray:
        dm = _on_host(self.base.make_rdm1() if dm is None else dm)
        self.base._solvent_at(self.base.mol)
        return super().kernel(*args, dm=dm, **kwargs)  # type: ignore[misc]

    def to_cpu(self) -> Any:
        return self.base.to_cpu().Gradients()
