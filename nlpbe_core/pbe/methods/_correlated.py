"""Correlated methods in the solvent, with PySCF's meaning of a frozen or a relaxed solvent.

Relaxed, the solvent is iterated to equilibrium with the correlated density. Frozen, it stays as
the SCF left it.
"""

import warnings
from collections.abc import Callable
from typing import Any

from pyscf import lib

from nlpbe_core import _pyscf
from nlpbe_core.errors import NLPBEWarning
from nlpbe_core.pbe._upkeep import Attach, catch_up, settle_solvent
from nlpbe_core.pbe.methods._gradients import check_has_forces

_WRAPPERS = {"CASSCF": "solvate_casscf", "CASCI": "solvate_casci"}


def correlated(name: str, attach: Attach) -> Callable[..., Any]:
    """The SCF's method `name`, giving a solvated object.

    PySCF's own version looks the solvent up by its class name, and does not know ours.
    """

    def method(mf: Any, *args: Any, **kwargs: Any) -> Any:
        catch_up(mf)
        settle_solvent(mf)
        gas = getattr(mf.undo_solvent(), name)(*args, **kwargs)
        # PySCF may have converted the SCF object on the way, to an unrestricted one for instance.
        gas._scf = attach(gas._scf, mf.with_solvent)
        wrap = getattr(_pyscf, _WRAPPERS.get(name, "solvate_post_scf"))
        solvated = wrap(gas, mf.with_solvent)
        if name == "CASSCF":
            return solvated
        return lib.set_class(
            solvated, (_ApproximateForces, type(solvated)), type(solvated).__name__
        )

    method.__doc__ = f"{name} in the solvent."
    return method


class _ApproximateForces:
    """PySCF says so only in its log, which is often off."""

    def nuc_grad_method(self: Any) -> Any:
        """The gradient without the solvent's coupling to the response of the wave function."""
        check_has_forces(self.with_solvent)
        warnings.warn(
            "The solvated gradient of a non-variational method leaves out the solvent's response "
            "to the relaxing density, an error of up to 1e-3 hartree/bohr. Those of SCF and "
            "CASSCF are exact.",
            NLPBEWarning,
            stacklevel=2,
        )
        return super().nuc_grad_method()  # type: ignore[misc]

    Gradients = nuc_grad_method

    def undo_solvent(self: Any) -> Any:
        """The same method in the gas phase."""
        return lib.view(self, lib.drop_class(type(self), _ApproximateForces, "")).undo_solvent()
