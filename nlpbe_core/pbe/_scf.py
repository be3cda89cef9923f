"""An SCF object with the solvent attached.

PySCF's own mixin does the bookkeeping of energy and Fock matrix. The subclass here closes the
routes on which that one would drop the solvent without a word.
"""

import math
from typing import Any

from pyscf import lib, scf
from pyscf.solvent._attach_solvent import SCFWithSolvent, _Solvation
from pyscf.soscf.newton_ah import _CIAH_SOSCF

from nlpbe_core.errors import InputError, UnsupportedError
from nlpbe_core.pbe._correlated import correlated
from nlpbe_core.pbe._excited import excited_states
from nlpbe_core.pbe._gradients import solvated_gradients
from nlpbe_core.pbe._guard import refusal, refuse_unsolvated_caller
from nlpbe_core.pbe._hessian import Hessian
from nlpbe_core.pbe._nlpbe import NLPBE
from nlpbe_core.pbe._solute import fingerprint


def attach(mf: Any, solvent: NLPBE) -> Any:
    """A copy of `mf` with the solvent, in place of any that it had."""
    if isinstance(mf, _Solvation):
        mf = mf.undo_solvent()
    _check_supported(mf)
    solvated = SolvatedSCF(mf, solvent)
    solvated.scf_summary = dict(mf.scf_summary)  # or the gas-phase object would report our terms
    if isinstance(mf, _CIAH_SOSCF):
        # The second-order solver takes its energies from an inner SCF object.
        solvated._scf = attach(mf._scf, solvent)
        solvated._scf.scf_summary = solvated.scf_summary
    name = type(solvent).__name__ + type(mf).__name__
    return lib.set_class(solvated, (SolvatedSCF, type(mf)), name)


def _check_supported(mf: Any) -> None:
    if not isinstance(mf, scf.hf.RHF | scf.uhf.UHF):
        raise UnsupportedError(
            f"{type(mf).__name__} is not supported: nlpbe takes no GHF, GKS or spinor densities. "
            "Use RHF, UHF, ROHF, RKS, UKS or ROKS."
        )
    if mf.istype("QMMM"):
        raise UnsupportedError(
            "QM/MM is not supported: the solvent would neither see the MM charges nor keep out "
            "of their space."
        )


class SolvatedSCF(SCFWithSolvent):
    """The mixin that `pbe_for_scf` puts in front of the SCF's class."""

    with_solvent: NLPBE
    # The solvent's options when the SCF last ran.
    _solved_in: str | None = None

    def undo_solvent(self) -> Any:
        """The same calculation in the gas phase."""
        gas = super().undo_solvent()
        gas.scf_summary = {k: v for k, v in self.scf_summary.items() if k != "e_solvent"}
        if isinstance(gas, _CIAH_SOSCF) and isinstance(gas._scf, _Solvation):
            gas._scf = gas._scf.undo_solvent()
        return gas

    def scf(self, dm0: Any = None, **kwargs: Any) -> float:
        """Run the SCF."""
        _check_supported(self)
        for name in {"cb", "eps", "ions", "solvent"} & vars(self).keys():
            raise InputError(
                f"{name} was set on the SCF object, where it has no effect. Delete it there, and "
                f"set mf.with_solvent.{name}."
            )
        with self.with_solvent._following_scf(self.conv_tol_grad or math.sqrt(self.conv_tol)):
            if self.istype("HF1e"):
                # PySCF's short cut for one electron diagonalises once and never asks the solvent.
                return scf.hf.SCF.scf(self, dm0, **kwargs)
            return super().scf(dm0, **kwargs)

    def get_veff(self, mol: Any = None, dm: Any = None, *args: Any, **kwargs: Any) -> Any:
        """The two-electron potential, with the solvent's energy and Fock term as tags."""
        refuse_unsolvated_caller(self)
        _check_supported(self)
        mol = self.mol if mol is None else mol
        dm = self.make_rdm1() if dm is None else dm
        solvent = self._solvent_at(mol)
        if not solvent.frozen:
            solvent._solute().total_density(dm)  # a clear error before PySCF's obscure one
        # PySCF's mixin is skipped so that the solvent is set up after the SCF's own integrals,
        # which it may then share.
        veff = super(SCFWithSolvent, self).get_veff(mol, dm, *args, **kwargs)
        if not solvent.frozen:
            solvent._current_setup(vars(self).get("with_df"))
            # PySCF also asks for the potential of parts and differences of densities.
            with lib.temporary_env(solvent, _expects_whole_density=False):
                solvent.e, solvent.v = solvent.kernel(dm)
        return lib.tag_array(veff, e_solvent=solvent.e, v_solvent=solvent.v)

    def _solvent_at(self, mol: Any) -> NLPBE:
        """The solvent, moved to `mol`. Scanners and copies share it, and leave it elsewhere."""
        solvent = self.with_solvent
        solvent.mol = mol
        if solvent.frozen and getattr(solvent.v, "shape", None) != (mol.nao_nr(),) * 2:
            raise InputError(
                "The solvent is frozen, but has no potential for this molecule. "
                "Freeze it with pbe_for_scf(mf, solvent, dm=dm), or set frozen=False."
            )
        if solvent.frozen and solvent._solved and solvent._solved[0].key != fingerprint(mol):
            raise InputError(
                "The solvent was frozen at another geometry, where its potential belongs. "
                "Set frozen=False, or freeze it again with a density for this geometry."
            )
        return solvent

    def _finalize(self) -> Any:
        """Every way to run an SCF ends here."""
        self._solved_in = self.with_solvent._model_key()
        return super()._finalize()

    def _catch_up(self) -> None:
        """Run the SCF if its orbitals are those of the gas phase, or of other options."""
        if self.mo_coeff is not None and self._solved_in != self.with_solvent._model_key():
            self.run()

    def _settle_solvent(self) -> None:
        """Bring the solvent to this SCF's density, from wherever other calls have left it."""
        solvent = self._solvent_at(self.mol)
        if not solvent.frozen:
            solvent.e, solvent.v = solvent.kernel(self.make_rdm1())

    @staticmethod
    def _attach(mf: Any, solvent: NLPBE) -> Any:
        """`attach`, for the modules that this one imports."""
        return attach(mf, solvent)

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
        from nlpbe_core.pbe._attach import pbe_for_scf

        solvent = self.with_solvent.to_gpu()  # first, as its error says why there is no GPU
        return pbe_for_scf(self.undo_solvent().to_gpu(), solvent)

    def to_cpu(self) -> Any:
        """The same calculation with the solvent on the CPU backend."""
        return attach(self, self.with_solvent.to_cpu())

    # What methods that ignore the solvent call on their way.

    def get_hcore(self, *args: Any, **kwargs: Any) -> Any:
        """The core Hamiltonian, which holds nothing of the solvent."""
        refuse_unsolvated_caller(self)
        return super().get_hcore(*args, **kwargs)

    def do_disp(self, *args: Any, **kwargs: Any) -> Any:
        """Whether a dispersion correction is on."""
        refuse_unsolvated_caller(self)
        return super().do_disp(*args, **kwargs)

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
        self._settle_solvent()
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
        return Hessian(self)

    TDA, TDHF, TDDFT = map(excited_states, ["TDA", "TDHF", "TDDFT"])
    CasidaTDDFT, TDDFTNoHybrid = map(excited_states, ["CasidaTDDFT", "TDDFTNoHybrid"])
    MP2, CISD, CCSD, CASCI, CASSCF = map(correlated, ["MP2", "CISD", "CCSD", "CASCI", "CASSCF"])

    to_ghf = to_gks = refusal("GHF", "Use RHF, UHF, ROHF, RKS, UKS or ROKS.")
    QMMM = refusal("QM/MM")
    PCM = SMD = ddCOSMO = DDCOSMO = ddPCM = DDPCM = refusal("A second solvent model")
    dRPA = dTDA = refusal("The direct RPA")
