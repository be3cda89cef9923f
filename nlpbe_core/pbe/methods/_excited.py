"""TDA and TDDFT in the solvent, by linear response.

A vertical excitation is too fast for the solvent's nuclei and for the ions: only its electrons
respond, with `eps_optical`. With `equilibrium_solvation`, everything does.
"""

from collections.abc import Callable
from typing import Any

from pyscf import lib

from nlpbe_core._pyscf import TDSCFWithSolvent
from nlpbe_core.errors import UnsupportedError
from nlpbe_core.pbe._refusal import refusal
from nlpbe_core.pbe._upkeep import catch_up, settle_solvent, solvent_at


def excited_states(name: str) -> Callable[..., Any]:
    """The SCF's method `name`, giving a solvated object."""

    def method(mf: Any, frozen: Any = None, *, equilibrium_solvation: bool = False) -> Any:
        # PySCF's solvents take the flag first, and its gas-phase methods the frozen orbitals.
        if isinstance(frozen, bool):
            frozen, equilibrium_solvation = None, frozen
        catch_up(mf)
        make = getattr(mf.undo_solvent().remove_soscf(), name, None)
        if not callable(make):
            raise UnsupportedError(
                f"PySCF has no {name} for {type(mf).__name__}. Use TDHF with Hartree-Fock and "
                "TDDFT with a functional. Convert ROHF with to_uhf(), and ROKS with to_uks()."
            )
        gas = make(frozen)
        gas._scf = mf
        solvent = solvent_at(mf, mf.mol).copy()
        td = SolvatedTD(gas, solvent)
        td.equilibrium_solvation = equilibrium_solvation
        if not equilibrium_solvation:
            solvent.inner.make_optical()
        return lib.set_class(
            td, (SolvatedTD, type(gas)), type(solvent).__name__ + type(gas).__name__
        )

    method.__doc__ = f"{name} in the solvent; by default, out of equilibrium."
    return method


class SolvatedTD(TDSCFWithSolvent):
    """`with_solvent` is the fast part of the solvent; `_scf.with_solvent` is the whole."""

    def gen_response(self, *args: Any, **kwargs: Any) -> Any:
        """The response of the gas-phase method and of the solvent."""
        if self.equilibrium_solvation:
            settle_solvent(self._scf)
        else:
            self.with_solvent.mol = self._scf.mol
            self.with_solvent.inner.make_optical()
        return super().gen_response(*args, **kwargs)

    nuc_grad_method = Gradients = refusal(
        "The gradient of an excited state", "Optimise it in the gas phase, then solvate it."
    )
    get_ab = refusal("get_ab", "Use kernel().")
    to_gpu = refusal("An excited state on the GPU", "Use kernel(), with backend='cuda'.")
