"""Nuclear gradients of an SCF or a correlated method: PySCF's own, plus the solvent's part."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pyscf import lib

from nlpbe_core._arrays import HostArray
from nlpbe_core._pyscf import Solvation
from nlpbe_core.errors import InputError, NLPBEWarning, UnsupportedError
from nlpbe_core.pbe.scf import (
    follow_geometry,
    is_stale,
    reduce_by_recipe,
    refusal,
    run_if_stale,
    solvent_at,
    with_mixin,
)
from nlpbe_core.pbe.solvent import check_differentiable, one_blas_thread

# The attribute of a correlated method that holds its SCF's orbitals as of the method's last run.
SCF_ORBITALS = "_scf_orbitals"


def solvated_gradients(mf: Any) -> Any:
    """Return the gas-phase gradient object for `mf`, with the solvent's part added."""
    check_has_forces(mf.with_solvent)
    gas = mf.undo_solvent().remove_soscf().nuc_grad_method()
    gas.base = mf
    return with_mixin(gas, SolvatedGradients, mf.with_solvent)


def check_has_forces(solvent: Any) -> None:
    """Refuse a solvent whose energy has no derivative that we can give."""
    if solvent.frozen:
        raise UnsupportedError(
            "A frozen solvent has no nuclear gradient: its potential belongs to one geometry. "
            "Set frozen=False."
        )
    check_differentiable(solvent.potential)


class SolvatedGradients(Solvation):
    """The mixin in front of an SCF gradient's class.

    The solvent enters with the electronic part, so `atmlst` and symmetry apply to it too.
    """

    _keys: ClassVar[set[str]] = {"de_solvent"}
    __reduce_ex__ = reduce_by_recipe
    base: Any
    de: HostArray
    de_solvent: HostArray | None = None

    @property
    def de_solute(self) -> HostArray | None:
        """The gradient without the solvent's part."""
        return None if self.de_solvent is None else self.de - self.de_solvent

    def kernel(self, *args: Any, **kwargs: Any) -> HostArray:
        """The gradient, of the orbitals given or else of an SCF that is up to date."""
        if not args and "mo_coeff" not in kwargs:
            run_if_stale(self.base)
        self.mol = self.base.mol
        with one_blas_thread(self.base.with_solvent.state.is_light()):
            return super().kernel(*args, **kwargs)

    def grad_elec(
        self, mo_energy: Any = None, mo_coeff: Any = None, mo_occ: Any = None, atmlst: Any = None
    ) -> HostArray:
        """The electronic gradient of the gas-phase method, plus the solvent's."""
        mf = self.base
        check_has_forces(mf.with_solvent)
        solute = super().grad_elec(mo_energy, mo_coeff, mo_occ, atmlst)
        solvent = solvent_at(mf, mf.mol).grad(mf.make_rdm1(mo_coeff, mo_occ))
        self.de_solvent = solvent if atmlst is None else solvent[np.asarray(atmlst)]
        return solute + self.de_solvent

    def to_gpu(self) -> Any:
        """Return the gradient object of this calculation in gpu4pyscf."""
        return self.base.to_gpu().Gradients()


def is_behind_scf(method: Any) -> bool:
    """Whether a correlated method's SCF has run since the method did, as a copy may have it do."""
    return not np.array_equal(vars(method)[SCF_ORBITALS]["mo_coeff"], method._scf.mo_coeff)


def correlated_gradients(method: Any, make: Callable[[], Any], *, is_exact: bool) -> Any:
    """Return the gas-phase gradient object that `make` gives, with the solvent's part added."""
    check_has_forces(method.with_solvent)
    if not is_exact:
        # PySCF says so only in its log, which is often off.
        warnings.warn(
            "The solvated gradient of a non-variational method leaves out the solvent's response "
            "to the relaxing density, an error of up to 1e-3 hartree/bohr. Those of SCF and "
            "CASSCF are exact.",
            NLPBEWarning,
            stacklevel=3,
        )
    return with_mixin(make(), CorrelatedGradients, method.with_solvent)


def refuse_single_state(state: Any) -> None:
    """Refuse to differentiate one of several states that share a reaction field."""
    if state is not None:
        raise UnsupportedError(
            "The gradient of one of several states is not supported with the NLPBE solvent, which "
            "follows another density. That of a state average is: leave state out. Or optimise "
            "the one state, with state_specific_()."
        )


class CorrelatedGradients(Solvation):
    """The mixin in front of a correlated gradient's class."""

    _keys: ClassVar[set[str]] = {"de_solvent", "de_solute"}
    __reduce_ex__ = reduce_by_recipe
    atmlst: Any
    de: HostArray
    de_solvent: HostArray | None = None
    de_solute: HostArray | None = None

    def kernel(self, *args: Any, dm: Any = None, **kwargs: Any) -> HostArray:
        """The gradient, for the atoms in `atmlst` if given. A stale method is run first."""
        method = self.base
        check_has_forces(method.with_solvent)
        follow_geometry(method._scf, method)
        if is_stale(method._scf) or is_behind_scf(method):
            if args or kwargs.keys() - {"atmlst", "state", "verbose"}:
                raise InputError(
                    "The solvent or the geometry has changed since the method ran, so the wave "
                    "function given is out of date. Run the method again, or give none."
                )
            method.kernel()
        self.mol = method.mol
        refuse_single_state(0 if np.ndim(method.e_tot) else kwargs.pop("state", None))
        atoms = kwargs.pop("atmlst", self.atmlst)
        # Not all of PySCF's gradients cope with a list, and it saves them little.
        with lib.temporary_env(self, atmlst=None, verbose=0):
            solute = super().kernel(*args, **kwargs)
        density = method.make_rdm1(ao_repr=True) if dm is None else dm
        solvent = solvent_at(method._scf, method.mol).grad(density)
        chosen: Any = slice(None) if atoms is None else np.asarray(atoms)
        self.atmlst, self.de_solute, self.de_solvent = atoms, solute[chosen], solvent[chosen]
        self.de = (solute + solvent)[chosen]
        self._finalize()
        return self.de

    def as_scanner(self, state: Any = None) -> Any:
        """Return a function from a geometry to the energy and the gradient."""
        refuse_single_state(state)
        return super().as_scanner()

    to_gpu = refusal("A correlated gradient on the GPU", "Use kernel(), with backend='cuda'.")
