"""A gpu4pyscf SCF object with the solvent attached. Importing this module needs a card.

gpu4pyscf's own mixin does the bookkeeping, but takes any solvent that is not its PCM for SMD. The
subclass here moves matrices between card and host, and closes the routes that would go wrong.
"""

import functools
from typing import Any

from gpu4pyscf.lib.cupy_helper import tag_array
from gpu4pyscf.scf.hf import RHF
from gpu4pyscf.scf.uhf import UHF
from gpu4pyscf.solvent._attach_solvent import SCFWithSolvent
from gpu4pyscf.solvent.grad.pcm import make_grad_object
from pyscf import lib

from nlpbe_core._arrays import HostArray
from nlpbe_core.backend import get_backend
from nlpbe_core.errors import UnsupportedError
from nlpbe_core.pbe.methods import check_has_forces
from nlpbe_core.pbe.scf import (
    Attach,
    keeping_solvent,
    refusal,
    run_if_stale,
    solvated_base,
    solvated_copy,
    solvent_at,
)
from nlpbe_core.pbe.solvent import NLPBE

_ON_THE_CPU = 'Call mf.to_cpu() first; the solvent may then go back to backend="cuda".'


@functools.cache
def attacher(attach_on_cpu: Attach) -> Attach:
    """Return the function that attaches a solvent on the card; `attach_on_cpu` leads back.

    Each library's SCF converts to the other's, so one of the two modules must be handed the way.
    """

    def attach(mf: Any, solvent: NLPBE) -> Any:
        return solvated_copy(Convertible, _check_supported, mf, solvent)

    class Convertible(SolvatedGpuSCF):
        """The methods that make a new SCF object, which gpu4pyscf would leave without solvent."""

        _attach = staticmethod(attach)

        def to_gpu(self) -> Any:
            """Return this calculation with the solvent on the CUDA backend."""
            return attach(self, self.with_solvent.to_gpu())

        def to_cpu(self) -> Any:
            """Return this calculation in PySCF, with the solvent on the CPU backend."""
            return attach_on_cpu(self.undo_solvent().to_cpu(), self.with_solvent.to_cpu())

        density_fit = keeping_solvent("density_fit")
        to_rhf, to_uhf, to_ks, to_hf = map(keeping_solvent, ["to_rhf", "to_uhf", "to_ks", "to_hf"])

    return attach


def _check_supported(mf: Any) -> None:
    # The first two never ask the solvent, and low-memory SCFs hold no square matrices.
    special = any(map(mf.istype, ("HF1e", "_CIAH_SOSCF", "QMMM")))
    low_memory = any("lowmem" in base.__module__ for base in type(mf).__mro__)
    if special or low_memory or not isinstance(mf, RHF | UHF):
        raise UnsupportedError(
            f"gpu4pyscf's {type(mf).__name__} is not supported. Use its plain RHF, UHF, "
            'ROHF, RKS, UKS or ROKS, or a PySCF object and a solvent with backend="cuda".'
        )


def _on_host(dm: Any) -> HostArray:
    """Return a density matrix, or a pair of them, as a NumPy array."""
    if isinstance(dm, tuple | list):
        return lib.asarray([_on_host(spin) for spin in dm])
    return get_backend("cuda").to_host(dm)


def _only_on_cpu(what: str) -> Any:
    return refusal(f"{what} on a gpu4pyscf object", _ON_THE_CPU)


class SolvatedGpuSCF(solvated_base(SCFWithSolvent, _check_supported)):  # type: ignore[misc]
    """The mixin that `pbe_for_scf` puts in front of the SCF's class."""

    def kernel(self, dm0: Any = None, **kwargs: Any) -> float:
        """Run the SCF. gpu4pyscf's own `kernel` would bypass our `scf`."""
        return self.scf(dm0, **kwargs)

    _on_host = staticmethod(_on_host)

    def _on_device(self, array: HostArray) -> Any:
        return get_backend("cuda").upload(array)

    def _tagged(self, veff: Any, energy: float, fock: HostArray) -> Any:
        return tag_array(veff, e_solvent=energy, v_solvent=self._on_device(fock))

    def Gradients(self) -> Any:
        """The nuclear gradient, with the solvent's part."""
        check_has_forces(self.with_solvent)
        # gpu4pyscf has none, and would hand out the closed shell's.
        if self.istype("ROHF"):
            _only_on_cpu("The gradient of ROHF or ROKS")()
        gradient = make_grad_object(self)
        return lib.set_class(gradient, (_SolvatedGpuGradients, type(gradient)))

    nuc_grad_method = Gradients

    QMMM = EXTF = refusal("QM/MM or an external field")
    Hessian = _only_on_cpu("The Hessian")
    newton = _only_on_cpu("The second-order solver")
    stability = _only_on_cpu("Stability analysis")
    gen_response = TDA = TDHF = TDDFT = CasidaTDDFT = _only_on_cpu("Linear response")
    TDDFTNoHybrid = SFTDA = SFTDHF = SFTDDFT = gen_response
    MP2 = CISD = CCSD = CASCI = CASSCF = _only_on_cpu("A correlated method")


class _SolvatedGpuGradients:
    """In front of gpu4pyscf's gradient with a solvent, which was written for its PCM."""

    base: Any
    atmlst: Any
    de: HostArray
    de_solute: HostArray
    de_solvent: HostArray

    def kernel(
        self,
        mo_energy: Any = None,
        mo_coeff: Any = None,
        mo_occ: Any = None,
        atmlst: Any = None,
        *,
        dm: Any = None,
    ) -> HostArray:
        """The gradient, of the orbitals given or else of an SCF that is up to date."""
        mf = self.base
        check_has_forces(mf.with_solvent)
        if mo_coeff is None and dm is None:
            run_if_stale(mf)
        dm = _on_host(mf.make_rdm1(mo_coeff, mo_occ) if dm is None else dm)
        solvent_at(mf, mf.mol)
        # gpu4pyscf would add the solvent's rows for all atoms to the solute's for the chosen ones.
        atoms, self.atmlst = self.atmlst if atmlst is None else atmlst, None
        try:
            super().kernel(mo_energy, mo_coeff, mo_occ, dm=dm)  # type: ignore[misc]
        finally:
            self.atmlst = atoms
        if atoms is not None:
            parts = self.de, self.de_solute, self.de_solvent
            self.de, self.de_solute, self.de_solvent = (part[list(atoms)] for part in parts)
        return self.de

    def to_cpu(self) -> Any:
        return self.base.to_cpu().Gradients().set(atmlst=self.atmlst)
