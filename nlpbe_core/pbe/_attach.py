"""An SCF object with the solvent attached.

PySCF's own mixin does the bookkeeping of energy and Fock matrix. The subclass here closes the
routes on which that one would drop the solvent without a word.
"""

from collections.abc import Callable
from typing import Any

from pyscf import lib, scf

from nlpbe_core._arrays import HostArray
from nlpbe_core._pyscf import SCFWithSolvent, SecondOrderSCF, Solvation
from nlpbe_core.backend import get_backend
from nlpbe_core.errors import InputError, UnsupportedError
from nlpbe_core.pbe.methods import (
    Hessian,
    active_space,
    correlated,
    excited_states,
    solvated_gradients,
    solvated_response,
)
from nlpbe_core.pbe.scf import (
    announcing_cycles,
    attach_afresh,
    keeping_solvent,
    reduce_by_recipe,
    refusal,
    refuse_unsolvated_caller,
    restart_arguments,
    run_if_stale,
    solvated_base,
    solvated_copy,
    wants_field_in_hcore,
)
from nlpbe_core.pbe.solvent import NLPBE, one_blas_thread


def pbe_for_scf(mf: Any, solvent_obj: NLPBE | None = None, dm: Any = None) -> Any:
    """Return a copy of the SCF object `mf` that runs in the solvent.

    Args:
        mf: an RHF, UHF, ROHF, RKS, UKS or ROKS object of PySCF or gpu4pyscf. A solvent that it
            has is replaced.
        solvent_obj: the solvent, which becomes the copy's `with_solvent`. The default is pure
            water, on the CPU or the GPU as `mf` is.
        dm: a density matrix, or an (alpha, beta) pair. The solvent is frozen as it polarises it.

    Returns:
        An SCF object that has yet to run. Its `e_tot`, in hartree, includes the solvent's energy.

    Raises:
        InputError: if `mf` or the solvent is of another type, or they differ in their molecule.
        UnsupportedError: for GHF, QM/MM, or an `mf` whose replaced methods bypass the solvent.
    """
    # By name, since gpu4pyscf is slow to import and may be absent.
    bases = {f"{base.__module__}.{base.__name__}" for base in type(mf).__mro__}
    on_gpu = "gpu4pyscf.scf.hf.SCF" in bases
    if not on_gpu and not isinstance(mf, scf.hf.SCF):
        raise InputError(f"mf must be a PySCF SCF object, not {type(mf).__name__}.")
    solvent = (
        NLPBE(mf.mol, backend="cuda" if on_gpu else "cpu") if solvent_obj is None else solvent_obj
    )
    if not isinstance(solvent, NLPBE):
        raise InputError(f"The solvent must be an NLPBE object, not {type(solvent).__name__}.")
    # A solvated SCF knows what else to keep, such as its voltage.
    route = getattr(mf, "_attach", attach_on_gpu if on_gpu else attach)
    solvated = attach_afresh(route, mf, solvent)
    if dm is not None:
        solvent.e, solvent.v = solvent.kernel(dm)
        solvent.frozen = True
    return solvated


def attach(mf: Any, solvent: NLPBE) -> Any:
    """Return a copy of `mf` with the solvent, in place of any that it had."""
    solvated = solvated_copy(SolvatedSCF, _check_supported, mf, solvent)
    if isinstance(mf, SecondOrderSCF):
        # The second-order solver takes its energies from an inner SCF object.
        solvated._scf = attach(mf._scf, solvent)
        solvated._scf.scf_summary = solvated.scf_summary
    return solvated


def attach_on_gpu(mf: Any, solvent: NLPBE) -> Any:
    """Return a copy of gpu4pyscf's `mf` with the solvent, in place of any that it had."""
    get_backend("cuda").check_integrals()  # first, as its error says what is missing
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


def _after_scf(name: str) -> Callable[..., Any]:
    def method(mf: Any, *args: Any, **kwargs: Any) -> Any:
        make = getattr(mf.undo_solvent(), name)
        run_if_stale(mf)
        return make.__func__(mf, *args, **kwargs)

    method.__doc__ = f"PySCF's {name}, on orbitals that are the solvent's."
    return method


class SolvatedSCF(solvated_base(SCFWithSolvent, _check_supported)):  # type: ignore[misc]
    """The mixin that `pbe_for_scf` puts in front of the SCF's class."""

    _attach = staticmethod(attach)
    __reduce_ex__ = reduce_by_recipe

    def undo_solvent(self) -> Any:
        """Return this calculation in the gas phase."""
        gas = super().undo_solvent()
        if isinstance(gas, SecondOrderSCF) and isinstance(gas._scf, Solvation):
            gas._scf = gas._scf.undo_solvent()
        return gas

    def kernel(self, *args: Any, **kwargs: Any) -> Any:
        """Run the SCF, and return its energy in hartree."""
        return super().kernel(*args, **(kwargs if args or kwargs else restart_arguments(self)))

    def build(self, mol: Any = None) -> Any:
        """Prepare a run."""
        super().build(mol)
        if isinstance(self, SecondOrderSCF):  # a reset or an assignment parts it from its inner SCF
            self._scf.with_solvent, self._scf.scf_summary = self.with_solvent, self.scf_summary
        return self

    def _iterate(self, dm0: Any, **kwargs: Any) -> float:
        is_light = not self.with_solvent.frozen and self.with_solvent.state.is_light()
        with announcing_cycles(self), one_blas_thread(is_light):
            if self.istype("HF1e"):
                # PySCF's short cut for one electron diagonalises once and never asks the solvent.
                return scf.hf.SCF.scf(self, dm0, **kwargs)
            return super()._iterate(dm0, **kwargs)

    def _on_host(self, dm: Any) -> Any:
        return dm

    _on_device = _on_host

    def _tagged(self, veff: Any, energy: float, fock: HostArray) -> Any:
        return lib.tag_array(veff, e_solvent=energy, v_solvent=fock)

    # PySCF would put these in front of the solvent, and then bypass it.

    density_fit, newton, COSX = map(keeping_solvent, ["density_fit", "newton", "COSX"])
    sfx2c1e, x2c1e, x2c = map(keeping_solvent, ["sfx2c1e", "x2c1e", "x2c"])
    smearing = keeping_solvent("smearing")
    # `to_ks` and `to_hf` end here, with a new object.
    _transfer_attrs_ = keeping_solvent("_transfer_attrs_")

    def to_gpu(self) -> Any:
        """Return this calculation in gpu4pyscf, with the solvent on the CUDA backend."""
        solvent = self.with_solvent.to_gpu()  # first, as its error says why there is no GPU
        return attach_afresh(attach_on_gpu, self.undo_solvent().to_gpu(), solvent)

    def to_cpu(self) -> Any:
        """Return this calculation with the solvent on the CPU backend."""
        return attach(self, self.with_solvent.to_cpu())

    # What methods that ignore the solvent call on their way.

    def get_hcore(self, *args: Any, **kwargs: Any) -> Any:
        """The core Hamiltonian, which holds nothing of the solvent."""
        refuse_unsolvated_caller(self)
        wants_field, hcore = wants_field_in_hcore(self), super().get_hcore(*args, **kwargs)
        return hcore + self.get_veff().v_solvent if wants_field else hcore

    def gen_response(self, *args: Any, **kwargs: Any) -> Any:
        """The response of the potential to a change of density."""
        refuse_unsolvated_caller(self)
        return solvated_response(self, *args, **kwargs)

    def nuc_grad_method(self) -> Any:
        """The analytic nuclear gradient."""
        return solvated_gradients(self)

    Gradients = nuc_grad_method

    def Hessian(self) -> Hessian:
        """The Hessian, from the coupled-perturbed equations or by differences of gradients."""
        return Hessian(self)

    TDA, TDHF, TDDFT = map(excited_states, ["TDA", "TDHF", "TDDFT"])
    CasidaTDDFT, TDDFTNoHybrid = map(excited_states, ["CasidaTDDFT", "TDDFTNoHybrid"])
    MP2, CISD, CCSD = map(correlated, ["MP2", "CISD", "CCSD"])
    CASCI, CASSCF = map(active_space, ["CASCI", "CASSCF"])
    DFMP2, QCISD, CCSDT, CCSDTQ = map(correlated, ["DFMP2", "QCISD", "CCSDT", "CCSDTQ"])
    Polarizability, EFG, stability = map(_after_scf, ["Polarizability", "EFG", "stability"])

    QMMM = refusal("QM/MM")
    ddCOSMO = DDCOSMO = ddPCM = DDPCM = refusal("A second solvent model")
    dRPA = dTDA = refusal("The direct RPA")
