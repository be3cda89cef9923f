"""What an SCF object does for its solvent, in PySCF and in gpu4pyscf alike."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from pyscf import lib

from nlpbe_core.errors import InputError, UnsupportedError
from nlpbe_core.fit import fingerprint
from nlpbe_core.pbe.scf._guards import refusal, refuse_unsolvated_caller
from nlpbe_core.pbe.scf._mixins import with_mixin
from nlpbe_core.pbe.scf._shared_passes import shared_passes, solved_in_passes
from nlpbe_core.pbe.scf._sync import (
    HELD_FIELD,
    drop_stale_field,
    follow_geometry,
    held_field,
    note_reset,
    note_solved,
    solvent_at,
)
from nlpbe_core.pbe.solvent import NLPBE, RunningSCF, one_blas_thread

Attach: TypeAlias = Callable[[Any, NLPBE], Any]
"""From an SCF object to a copy with the solvent, in place of any that it had."""

# A method that is replaced on an SCF object itself, as by `scf.addons`, comes before our mixin and
# calls the object that it was made for. These are harmless: the solvent passes through none.
_HARMLESS = (
    "get_hcore", "get_ovlp", "energy_nuc", "get_j", "get_k", "get_occ", "get_grad", "eig", "_eigh",
    "get_init_guess", "init_guess_by", "init_direct_scf", "check_", "dump_", "DIIS", "callback",
    "pre_kernel", "post_kernel", "spin_square", "analyze",
)  # fmt: skip


def solvated_copy(mixin: Any, check: Callable[[Any], None], mf: Any, solvent: NLPBE) -> Any:
    """Return a copy of `mf` with `mixin` and the solvent, in place of any that it had."""
    gas = mf.undo_solvent() if hasattr(type(mf), "undo_solvent") else mf
    check(gas)  # while the error can still name the user's own class
    solvated = mixin(gas, solvent)
    solvated.scf_summary = dict(gas.scf_summary)  # or the gas-phase object would report our terms
    return with_mixin(solvated, mixin, solvent, type(gas))


def attach_afresh(attach: Attach, mf: Any, solvent: NLPBE) -> Any:
    """Attach a solvent that `mf` has not run in. Any orbitals are a first guess, no more."""
    if fingerprint(solvent.mol) != fingerprint(mf.mol):
        raise InputError(
            "The SCF object and the solvent were made for different molecules or geometries. "
            "Make both from the same Mole, or call solvent.reset(mf.mol)."
        )
    if not hasattr(mf, "with_solvent"):
        for name in replaced_methods(mf):
            raise UnsupportedError(
                f"{name} was replaced on the SCF object, as by scf.addons.dynamic_level_shift_, "
                "and would bypass the solvent. Call pbe_for_scf first, and replace it afterwards."
            )
    else:
        follow_geometry(mf)
    solvated = attach(mf, solvent)
    solvated.converged = False
    note_reset(solvated, is_new_solvent=True)
    return solvated


def keeping_solvent(name: str) -> Callable[..., Any]:
    """Return the SCF's method `name`, which makes a new SCF object, with the solvent kept."""

    def convert(mf: Any, *args: Any, **kwargs: Any) -> Any:
        gas = getattr(mf.undo_solvent(), name)(*args, **kwargs)
        solvated = mf._attach(gas, mf.with_solvent)
        vars(solvated).update(replaced_methods(mf))
        return solvated

    convert.__doc__ = f"PySCF's {name}, with the solvent kept."
    return convert


def solvated_base(library_mixin: Any, check: Callable[[Any], None]) -> Any:
    """Return the base of our mixin, derived from either library's `SCFWithSolvent`.

    It cannot be a second base beside that one, since `undo_solvent` would then leave it behind.
    `check` refuses an SCF object of an unsupported kind. A subclass supplies `_attach` (an
    `Attach`), `_on_host`, `_on_device` and `_tagged`.
    """

    class Solvated(library_mixin):
        with_solvent: NLPBE

        def undo_solvent(self) -> Any:
            """Return this calculation in the gas phase."""
            gas = super().undo_solvent()
            gas.scf_summary = {k: v for k, v in self.scf_summary.items() if k != "e_solvent"}
            for name in (HELD_FIELD, *replaced_methods(self)):  # they would lead to the solvent
                vars(gas).pop(name, None)
            return gas

        def reset(self, mol: Any = None) -> Any:
            """Forget what depends on the geometry."""
            self.__dict__.pop(HELD_FIELD, None)
            super().reset(mol)
            note_reset(self)
            return self

        def build(self, mol: Any = None) -> Any:
            """Drop integrals and fields that are out of date. Every way to run an SCF asks."""
            follow_geometry(self)
            drop_stale_field(self)
            return super().build(mol)

        def scf(self, dm0: Any = None, **kwargs: Any) -> float:
            """Run the SCF."""
            check(self)
            if not isinstance(self.with_solvent, NLPBE):
                refusal("A second solvent model")()
            for name in {"cb", "eps", "ions", "salt", "model", "solvent"} & vars(self).keys():
                raise InputError(
                    f"{name} was set on the SCF object, where it has no effect. Delete it there, "
                    f"and set mf.with_solvent.{name}."
                )
            gradient_tolerance = self.conv_tol_grad or math.sqrt(self.conv_tol)
            from_guess = dm0 is None and self.mo_coeff is None and self.max_cycle > 0
            running = RunningSCF(self.conv_tol, gradient_tolerance, from_guess)
            with self.with_solvent.state.following_scf(running):
                energy = self._iterate(dm0, **kwargs)
                _refuse_bypass(self)
            return energy

        def _iterate(self, dm0: Any, **kwargs: Any) -> float:
            return super().scf(dm0, **kwargs)

        def get_veff(self, mol: Any = None, dm: Any = None, *args: Any, **kwargs: Any) -> Any:
            """The two-electron potential, with the solvent's energy and Fock term as tags."""
            refuse_unsolvated_caller(self)
            check(self)
            mol = self.mol if mol is None else mol
            dm = self.make_rdm1() if dm is None else dm
            solvent = solvent_at(self, mol)
            if held := held_field(self, mol):
                return self._tagged(
                    super(library_mixin, self).get_veff(mol, dm, *args, **kwargs), *held
                )
            # First, for a clear error before the library's obscure one.
            total = (
                None if solvent.frozen else solvent.state.solute().total_density(self._on_host(dm))
            )
            # The library's mixin is skipped, so that the solvent is set up after the SCF's own
            # integrals, which it may then share.
            gas_phase = super(library_mixin, self).get_veff
            if total is not None and (passes := shared_passes(self, solvent)):
                with solved_in_passes(self, solvent, passes, total):
                    return self._tagged(gas_phase(mol, dm, *args, **kwargs), solvent.e, solvent.v)
            veff = gas_phase(mol, dm, *args, **kwargs)
            if total is not None:
                with_df = vars(self).get("with_df")
                has_tensor = getattr(with_df, "_cderi", None) is not None
                setup = solvent.state.setup(with_df if has_tensor else None)
                # The libraries also ask for the potential of parts and differences of densities.
                with (
                    lib.temporary_env(solvent.state, expects_whole_density=False),
                    one_blas_thread(setup.is_small),
                ):
                    if running := solvent.state.running_scf:
                        solvent.e, solvent.v = running.field(setup, total, solvent.kernel)
                    else:
                        solvent.e, solvent.v = solvent.kernel(total)
            return self._tagged(veff, solvent.e, solvent.v)

        def do_disp(self, *args: Any, **kwargs: Any) -> Any:
            """Whether a dispersion correction is on. Every gradient and Hessian asks."""
            refuse_unsolvated_caller(self)
            return super().do_disp(*args, **kwargs)

        def _finalize(self) -> Any:
            """Record the solvent that the orbitals belong to. Every way to run an SCF ends here."""
            note_solved(self)
            return super()._finalize()

        to_ghf = to_gks = refusal("GHF", "Use RHF, UHF, ROHF, RKS, UKS or ROKS.")
        PCM = SMD = refusal("A second solvent model")

    return Solvated


def replaced_methods(mf: Any) -> dict[str, Any]:
    """Return the methods replaced on this SCF object that could bypass the solvent."""
    return {
        name: value
        for name, value in vars(mf).items()
        if callable(value)
        and callable(getattr(type(mf), name, None))
        and not name.startswith(_HARMLESS)
    }


def _refuse_bypass(mf: Any) -> None:
    """Refuse a solvated SCF whose replaced methods take no notice of the solvent's terms."""
    replaced = replaced_methods(mf).keys() & {"get_fock", "energy_elec", "energy_tot", "get_veff"}
    if not replaced or mf.mo_coeff is None:
        return
    dm, hcore, overlap = mf.make_rdm1(), mf.get_hcore(), mf.get_ovlp()
    veff = mf.get_veff(mf.mol, dm)

    def answers() -> tuple[Any, Any]:
        return mf.get_fock(hcore, overlap, veff, dm), mf.energy_tot(dm, hcore, veff)

    if hasattr(veff, "v_solvent"):
        terms, before = (veff.e_solvent, veff.v_solvent), answers()
        veff.e_solvent, veff.v_solvent = terms[0] + 1, terms[1] + overlap
        changes = [float(abs(new - old).max()) for new, old in zip(answers(), before, strict=True)]
        mf.scf_summary["e_solvent"] = terms[0]
        if min(changes) > 0.5:
            return
    raise UnsupportedError(
        f"{' and '.join(sorted(replaced))} was replaced on the solvated SCF object by a function "
        "that leaves out the solvent. Have it call that object's own method, with its arguments."
    )
