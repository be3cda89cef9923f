"""What an SCF object does for its solvent, in PySCF and in gpu4pyscf alike."""

import math
from typing import Any

from pyscf import lib

from nlpbe_core.errors import InputError
from nlpbe_core.fit._solute import fingerprint
from nlpbe_core.pbe._guard import refusal, refuse_unsolvated_caller
from nlpbe_core.pbe._nlpbe import NLPBE


def with_mixin(mixin: Any, gas: Any, solvent: NLPBE) -> Any:
    """A copy of the gas-phase SCF object with `mixin` in front of its class."""
    mixin._check_supported(gas)  # while the error can still name the user's own class
    solvated = mixin(gas, solvent)
    solvated.scf_summary = dict(gas.scf_summary)  # or the gas-phase object would report our terms
    return lib.set_class(solvated, (mixin, type(gas)), type(solvent).__name__ + type(gas).__name__)


def solvated_base(library_mixin: Any) -> Any:
    """The base of our mixin, derived from either library's `SCFWithSolvent`.

    It cannot be a second base beside that one, since `undo_solvent` would then leave it behind.
    A subclass supplies `_check_supported`, `_on_host` and `_tagged`.
    """

    class Solvated(library_mixin):
        with_solvent: NLPBE
        # The solvent's options when the SCF last ran.
        _solved_in: str | None = None

        def undo_solvent(self) -> Any:
            """The same calculation in the gas phase."""
            gas = super().undo_solvent()
            gas.scf_summary = {k: v for k, v in self.scf_summary.items() if k != "e_solvent"}
            return gas

        def scf(self, dm0: Any = None, **kwargs: Any) -> float:
            """Run the SCF."""
            self._check_supported()
            for name in {"cb", "eps", "ions", "solvent"} & vars(self).keys():
                raise InputError(
                    f"{name} was set on the SCF object, where it has no effect. Delete it there, "
                    f"and set mf.with_solvent.{name}."
                )
            with self.with_solvent._following_scf(self.conv_tol_grad or math.sqrt(self.conv_tol)):
                return self._iterate(dm0, **kwargs)

        def _iterate(self, dm0: Any, **kwargs: Any) -> float:
            return super().scf(dm0, **kwargs)

        def get_veff(self, mol: Any = None, dm: Any = None, *args: Any, **kwargs: Any) -> Any:
            """The two-electron potential, with the solvent's energy and Fock term as tags."""
            refuse_unsolvated_caller(self)
            self._check_supported()
            mol = self.mol if mol is None else mol
            dm = self.make_rdm1() if dm is None else dm
            solvent = self._solvent_at(mol)
            # First, for a clear error before the library's obscure one.
            total = None if solvent.frozen else solvent._solute().total_density(self._on_host(dm))
            # The library's mixin is skipped, so that the solvent is set up after the SCF's own
            # integrals, which it may then share.
            veff = super(library_mixin, self).get_veff(mol, dm, *args, **kwargs)
            if not solvent.frozen:
                solvent._current_setup(vars(self).get("with_df"))
                # The libraries also ask for the potential of parts and differences of densities.
                with lib.temporary_env(solvent, _expects_whole_density=False):
                    solvent.e, solvent.v = solvent.kernel(total)
            return self._tagged(veff, solvent.e, solvent.v)

        def do_disp(self, *args: Any, **kwargs: Any) -> Any:
            """Whether a dispersion correction is on. Every gradient and Hessian asks."""
            refuse_unsolvated_caller(self)
            return super().do_disp(*args, **kwargs)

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
            """Run the SCF if it has no orbitals, or those of the gas phase or of other options."""
            if self.mo_coeff is None or self._solved_in != self.with_solvent._model_key():
                self.run()

        to_ghf = to_gks = refusal("GHF", "Use RHF, UHF, ROHF, RKS, UKS or ROKS.")
        PCM = SMD = refusal("A second solvent model")

    return Solvated
