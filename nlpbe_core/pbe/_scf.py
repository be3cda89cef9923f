"""An SCF object with the solvent attached.

PySCF's own mixin does the bookkeeping of energy and Fock matrix. The subclass here closes the
routes on which that one would drop the solvent without a word.
"""

from typing import Any

from pyscf import lib, scf

from nlpbe_core._arrays import HostArray
from nlpbe_core._pyscf import SCFWithSolvent, SecondOrderSCF, Solvation
from nlpbe_core.backend import get_backend
from nlpbe_core.errors import UnsupportedError
from nlpbe_core.pbe._guard import refuse_unsolvated_caller
from nlpbe_core.pbe._nlpbe import NLPBE
from nlpbe_core.pbe._refusal import refusal
from nlpbe_core.pbe._solvated import solvated_base, with_mixin
from nlpbe_core.pbe._upkeep import attach_afresh, settle_solvent
from nlpbe_core.pbe.methods import Hessian, correlated, excited_states, solvated_gradients


def attach(mf: Any, solvent: NLPBE) -> Any:
    """A copy of `mf` with the solvent, in place of any that it had."""
    if isinstance(mf, Solvation):
        mf = mf.undo_solvent()
    solvated = with_mixin(SolvatedSCF, _check_supported, mf, solvent)
    if isinstance(mf, SecondOrderSCF):
        # The second-order solver takes its energies from an inner SCF object.
        solvated._scf = attach(mf._scf, solvent)
        solvated._scf.scf_summary = solvated.scf_summary
    return solvated


def attach_on_gpu(mf: Any, solvent: NLPBE) -> Any:
    """The same for an SCF object of gpu4pyscf."""
    get_backend("cuda")  # first, as its error says what is missing
    from nlpbe_core.pbe._gpu_scf import attacher

    return attacher(attach)(mf, solvent)


def _check_supported(mf: Any) -> None:
    if not isinstance(mf, scf.hf.RHF | scf.uhf.UHF):
        raise UnsupportedError(
            f"{type(mf).__name__} is not supported: nlpbe takes no GHF, GKS or spinor "
            "densities. Use RHF, UHF, ROHF, RKS, UKS or ROKS."
        )
    if mf.istype("QMMM"):
        raise UnsupportedError(
            "QM/MM is not supported: the solvent would neither see the MM charges nor keep "
            "out of their space."
        )


class SolvatedSCF(solvated_base(SCFWithSolvent, _check_supported)):  # type: ignore[misc]
    """The mixin that `pbe_for_scf` puts in front of the SCF's class."""

    def undo_solvent(self) -> Any:
        """The same calculation in the gas phase."""
        gas = super().undo_solvent()
        if isinstance(gas, SecondOrderSCF) and isinstance(gas._scf, Solvation):
            gas._scf = gas._scf.undo_solvent()
        return gas

    def _iterate(self, dm0: Any, **kwargs: Any) -> float:
        if self.istype("HF1e"):
            # PySCF's short cut for one electron diagonalises once and never asks the solvent.
            return scf.hf.SCF.scf(self, dm0, **kwargs)
        return super()._iterate(dm0, **kwargs)

    def _on_host(self, dm: Any) -> Any:
        return dm

    def _tagged(self, veff: Any, energy: float, fock: HostArray) -> Any:
        return lib.tag_array(veff, e_solvent=energy, v_solvent=fock)

    # PySCF would put these two in front of the solvent, and then bypass it.

    def density_fit(self, *args: Any, **kwargs: Any) -> Any:
        """The same calculation with density fitting."""
        return attach(self.undo_solvent().density_fit(*args, **kwargs), self.with_solvent)

    def newton(self) -> Any:
        """The same calculation with the second-order solver."""
        return attach(self.undo_solvent().newton(), self.with_solvent)

    def _transfer_attrs_(self, dst: Any) -> Any:
        """`to_ks` and `to_hf` end here, with a new object."""
        return attach(self.undo_solvent()._transfer_attrs_(dst), self.with_solvent)

    def to_gpu(self) -> Any:
        """The same calculation in gpu4pyscf, with the solvent on the CUDA backend."""
        solvent = self.with_solvent.to_gpu()  # first, as its error says why there is no GPU
        return attach_afresh(attach_on_gpu, self.undo_solvent().to_gpu(), solvent)

    def to_cpu(self) -> Any:
        """The same calculation with the solvent on the CPU backend."""
        return attach(self, self.with_solvent.to_cpu())

    # What methods that ignore the solvent call on their way.

    def get_hcore(self, *args: Any, **kwargs: Any) -> Any:
        """The core Hamiltonian, which holds nothing of the solvent."""
        refuse_unsolvated_caller(self)
        return super().get_hcore(*args, **kwargs)

    def gen_response(self, *args: Any, **kwargs: Any) -> Any:
        """The response of the potential to a change of density."""
        refuse_unsolvated_caller(self)
        gas_response, solvent = self.undo_solvent().gen_response(*args, **kwargs), self.with_solvent
        moves_charge = (
            kwargs.get("hermi") != 2
            and kwargs.get("singlet") is not False
            and kwargs.get("with_j", True)
        )
        if solvent.frozen or not solvent.equilibrium_solvation or not moves_charge:
            return gas_response
        settle_solvent(self)
        # ROHF passes two spins too, which PySCF's own mixin takes for two separate densities.
        has_spins = isinstance(self, scf.uhf.UHF | scf.rohf.ROHF)

        def response(change: Any) -> Any:
            total = change[0] + change[1] if has_spins else change
            return gas_response(change) + solvent._B_dot_x(total)

        return response

    def nuc_grad_method(self) -> Any:
        """The analytic nuclear gradient."""
        return solvated_gradients(self)

    Gradients = nuc_grad_method

    def Hessian(self) -> Hessian:
        """The Hessian, by differences of analytic gradients."""
        return Hessian(self, attach)

    TDA, TDHF, TDDFT = map(excited_states, ["TDA", "TDHF", "TDDFT"])
    CasidaTDDFT, TDDFTNoHybrid = map(excited_states, ["CasidaTDDFT", "TDDFTNoHybrid"])
    MP2, CISD, CCSD = (correlated(name, attach) for name in ["MP2", "CISD", "CCSD"])
    CASCI, CASSCF = (correlated(name, attach) for name in ["CASCI", "CASSCF"])

    QMMM = refusal("QM/MM")
    ddCOSMO = DDCOSMO = ddPCM = DDPCM = refusal("A second solvent model")
    dRPA = dTDA = refusal("The direct RPA")
