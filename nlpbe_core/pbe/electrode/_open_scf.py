"""`at_potential` and `at_charge`, and the mixins that they put in front of a solvated SCF's class.

    mu = -e (U + the reference's absolute potential)

The potential is zero in the bulk electrolyte, so the orbital energies are on the absolute scale.
Omega is stationary in orbitals and occupations, so its forces are those of a fixed filling.

The names of the classes here are a stored format.
"""

import copy
import re
import warnings
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pyscf import lib
from pyscf.lib import logger
from pyscf.scf import chkfile

from nlpbe_core import _checks
from nlpbe_core.errors import InputError, NLPBEWarning, UnsupportedError
from nlpbe_core.options import (
    DEFAULT_SMEARING,
    OPEN_MAX_CYCLE,
    Electrode,
    checked_reference,
    checked_smearing,
    checked_volts,
)
from nlpbe_core.pbe.electrode._cycles import converge
from nlpbe_core.pbe.electrode._filling import Filling, Levels, Reservoir
from nlpbe_core.pbe.electrode._warnings import gap_warning, leak_warning, salt_warning
from nlpbe_core.pbe.scf import (
    CONTROL,
    attach_afresh,
    callers,
    module_of,
    note_solved,
    replaced_methods,
    without_symmetry,
)
from nlpbe_core.pbe.solvent import NLPBE
from nlpbe_core.units import EV_PER_HARTREE

_RESULT = "_open_result"
# The packages of PySCF that take every orbital for either full or empty.
_NEED_WHOLE_ELECTRONS = re.compile(
    r"pyscf\.(mp|cc|ci|adc|gw|agf2|fci|mcscf|tdscf|hessian|soscf|scf\.stability)\b"
)


class Control(NamedTuple):
    """What the user has fixed: the `volts` or the `charge`."""

    volts: float | None
    charge: float | None
    reference: str | float
    smearing: float


class Result(NamedTuple):
    """What the last run found, beside PySCF's attributes."""

    charge: float
    fermi_level: float
    e_free: float
    entropy: float
    warnings: tuple[str, ...]


def at_potential(
    mf: Any, volts: float, reference: str | float = "SHE", smearing: float | None = None
) -> Any:
    """Return a copy of a solvated SCF that exchanges electrons with an electrode.

    The molecule's own charge and spin are only the first guess.

    Args:
        mf: a restricted or unrestricted SCF from `pbe_for_scf`. The copy shares its solvent.
        volts: the electrode's potential against the reference, in V.
        reference: "SHE", "SCE", "Ag/AgCl" or "Fc", or a reference's absolute potential in V.
        smearing: kT of the Fermi function, in hartree; by default 0.005, or the SCF's own.

    Returns:
        An SCF object that has yet to run. `kernel()` returns the grand potential in hartree, which
        is `e_tot`, or raises `ConvergenceError`. `charge` is then the solute's, in e. `volts`,
        `reference` and `smearing` are attributes, and may be changed.

    Raises:
        InputError: if `mf` has no solvent, or an argument is out of range or unknown.
        UnsupportedError: for ROHF, a frozen solvent, or occupations that `mf` fixes otherwise.
    """
    return _opened(mf, AtPotential, Control(checked_volts(volts), None, reference, 0.0), smearing)


def at_charge(
    mf: Any, charge: float, reference: str | float = "SHE", smearing: float | None = None
) -> Any:
    """Return a copy of a solvated SCF with any net charge, whole or not.

    Args:
        mf, reference, smearing: as for `at_potential`.
        charge: the solute's, in e. It takes the place of the molecule's own.

    Returns:
        An SCF object that has yet to run. `kernel()` returns the free energy E - TS in hartree, or
        raises `ConvergenceError`. `volts` is then the potential at which the solute has that
        charge. `charge`, `reference` and `smearing` are attributes, and may be changed.

    Raises:
        InputError, UnsupportedError: as `at_potential` does.
    """
    return _opened(mf, AtCharge, Control(None, _checked_charge(charge), reference, 0.0), smearing)


def _opened(mf: Any, mixin: type, control: Control, smearing: float | None) -> Any:
    if not isinstance(getattr(mf, "with_solvent", None), NLPBE) or not hasattr(mf, "_attach"):
        raise InputError(
            f"mf must be an SCF in the NLPBE solvent, and {type(mf).__name__} is none. Make one "
            "with pbe_for_scf(mol.RKS(), NLPBE(mol, cb=0.1))."
        )
    own_width = mf.smearing if isinstance(mf, OpenSCF) else vars(mf).get("sigma")
    width = (own_width or DEFAULT_SMEARING) if smearing is None else smearing
    control = control._replace(
        reference=checked_reference(control.reference), smearing=checked_smearing(width)
    )
    for name in replaced_methods(mf):
        raise _unsupported(f"A replaced {name}", "Leave it out: this SCF has a solver of its own.")
    closed = _closed(mf) if isinstance(mf, OpenSCF) else mf

    def attach(solvated: Any, solvent: NLPBE) -> Any:
        return _wrapped(solvated._attach(_plain(solvated), solvent), mixin, control)

    # A scanner may have left the solvent elsewhere.
    opened = attach_afresh(attach, closed, mf.with_solvent.set(mol=mf.mol))
    vars(opened).setdefault("max_cycle", OPEN_MAX_CYCLE)
    _check_supported(opened)
    opened._reservoir()  # noqa: SLF001
    return opened


def _plain(solvated: Any) -> Any:
    """Return the gas-phase SCF without its own ways to find and fill orbitals."""
    mf = solvated.undo_solvent()
    if mf.istype("_CIAH_SOSCF"):
        mf = mf.remove_soscf()
    if vars(mf).get("irrep_nelec") or vars(mf).get("fix_spin"):
        raise _unsupported("A fixed number of electrons by spin or by symmetry")
    if hasattr(mf, "undo_smearing"):
        if mf.sigma and mf.smearing_method.lower() != "fermi":
            raise _unsupported("Gaussian smearing", "Leave it out: the smearing here is Fermi's.")
        mf = mf.undo_smearing()
    if any(base.__module__.endswith("_symm") for base in type(mf).__mro__):
        mf = without_symmetry(mf)
    if mf.mol.symmetry:  # a level that fills may well break it
        mf.mol = copy.copy(mf.mol)
        mf.mol.symmetry = False
    return mf


def _wrapped(solvated: Any, mixin: type, control: Control) -> Any:
    setattr(solvated, CONTROL, control)
    return lib.set_class(solvated, (mixin, type(solvated)))


def _closed(mf: Any) -> Any:
    """Return the solvated SCF that is behind an open one."""
    closed = lib.view(mf, lib.drop_class(type(mf), _mixin_of(mf)))
    for name in (CONTROL, _RESULT):
        vars(closed).pop(name, None)
    return closed


def _like(mf: Any, solvated: Any) -> Any:
    """Return `solvated`, opened as `mf` is."""
    if _RESULT in vars(mf):
        setattr(solvated, _RESULT, getattr(mf, _RESULT))
    return _wrapped(solvated, _mixin_of(mf), getattr(mf, CONTROL))


def _mixin_of(mf: Any) -> type:
    return AtPotential if isinstance(mf, AtPotential) else AtCharge


def _check_supported(mf: Any) -> None:
    if mf.istype("ROHF"):
        raise _unsupported("ROHF or ROKS", "Use UHF or UKS; or RHF or RKS, for equal spins.")
    if "get_occ" in vars(mf) or hasattr(mf, "undo_smearing"):
        raise _unsupported("Another rule for the occupations", "Leave it out, and set smearing.")
    if mf.with_solvent.frozen:
        raise _unsupported("A frozen solvent", "Set frozen=False, so that the ions can follow.")
    _checks.whole_number("max_cycle", mf.max_cycle, at_least=1)


def _checked_charge(charge: Any) -> float:
    return _checks.number("charge", charge, unit="e")


def _unsupported(what: str, remedy: str = "") -> UnsupportedError:
    remedy = remedy or "Use the SCF from pbe_for_scf, at a whole charge."
    return UnsupportedError(
        f"{what} is not supported at a fixed potential or a fractional charge, where the orbitals "
        f"are partly filled up to one Fermi level. {remedy}"
    )


def _refused(what: str, remedy: str = "") -> Callable[..., Any]:
    def refuse(*_: Any, **__: Any) -> Any:
        raise _unsupported(what, remedy)

    return refuse


def _setting(name: str, check: Callable[[Any], Any]) -> Any:
    def change(mf: Any, value: Any) -> None:
        setattr(mf, CONTROL, getattr(mf, CONTROL)._replace(**{name: check(value)}))

    return property(lambda mf: getattr(getattr(mf, CONTROL), name), change)


def _result(name: str, read: Callable[[Any, Result], Any] | None = None) -> Any:
    def value(mf: Any) -> Any:
        found = vars(mf).get(_RESULT)
        return found and (read(mf, found) if read else getattr(found, name))

    def refuse(*_: Any) -> None:
        raise InputError(
            f"{name} is a result here, and cannot be set. at_potential fixes the volts, and "
            "at_charge the charge."
        )

    return property(value, refuse)


class OpenSCF:
    """What the two mixins share.

    Attributes:
        fermi_level, e_free, entropy: mu and E - TS in hartree, and S / k; None before a run.
        e_zero: `e_tot`, extrapolated to no smearing.
    """

    _keys: ClassVar[set[str]] = {"mo_occ"}
    mol: Any
    with_solvent: NLPBE

    reference = _setting("reference", checked_reference)
    smearing = _setting("smearing", checked_smearing)
    fermi_level, e_free, entropy = map(_result, ["fermi_level", "e_free", "entropy"])
    e_zero = _result("e_zero", lambda mf, found: mf.e_tot + mf.smearing * found.entropy / 2)

    @property
    def mo_occ(self) -> Any:
        """The occupations. A method that is built directly on this SCF asks, and is refused."""
        for module in map(module_of, callers(1)):
            if _NEED_WHOLE_ELECTRONS.match(module):
                raise _unsupported(module)
        return vars(self).get("mo_occ")

    @mo_occ.setter
    def mo_occ(self, occupations: Any) -> None:
        vars(self)["mo_occ"] = occupations

    def _reservoir(self) -> Reservoir:
        raise NotImplementedError

    def _warnings(self, charge: float, filling: Filling) -> list[str | None]:
        return []

    def _iterate(self: Any, dm0: Any, **kwargs: Any) -> float:
        _check_supported(self)
        reservoir, self.converged = self._reservoir(), False
        self.dump_flags()
        self.build(self.mol)
        if dm0 is None and self.mo_coeff is not None and self.mo_occ is not None:
            dm0 = self.make_rdm1()
        value, filling, orbitals, self.cycles = converge(self, reservoir, dm0, **kwargs)
        vars(self).update(orbitals, converged=True, e_tot=value)
        charge = float(self.mol.atom_charges().sum() - filling.occupations.sum())
        free = value - (reservoir.level or 0.0) * charge
        doubts = tuple(filter(None, self._warnings(charge, filling)))
        setattr(self, _RESULT, Result(charge, filling.level, free, filling.entropy, doubts))
        note_solved(self)
        if self.chkfile:
            self.dump_chk(orbitals | {"mol": self.mol, "e_tot": value})
            chkfile.save_mol(self.mol, self.chkfile)
        logger.note(self, "converged SCF energy = %.15g  charge = %.6f", value, charge)
        for message in doubts:
            warnings.warn(message, NLPBEWarning, stacklevel=4)
        return value

    def dump_flags(self: Any, verbose: Any = None) -> Any:
        """Log the SCF's settings, and what decides its number of electrons."""
        super().dump_flags(verbose)  # type: ignore[misc]
        logger.new_logger(self, verbose).info("%s", getattr(self, CONTROL))
        return self

    def get_occ(self: Any, mo_energy: Any = None, mo_coeff: Any = None) -> Any:
        """Return the Fermi occupations of these orbital energies, by default the SCF's own."""
        levels = np.asarray(self._on_host(self.mo_energy if mo_energy is None else mo_energy))
        filled = Levels(np.atleast_2d(levels), self._reservoir())
        return self._on_device(filled.occupations.reshape(levels.shape))

    def nuc_grad_method(self: Any) -> Any:
        """The analytic gradient of `e_tot`. That of DFT follows its quadrature grid."""
        gradients = super().nuc_grad_method()  # type: ignore[misc]
        if hasattr(gradients, "grid_response"):
            gradients.grid_response = True
        return gradients

    Gradients = nuc_grad_method

    def undo_solvent(self) -> Any:
        """Return this calculation in the gas phase, at the molecule's own charge."""
        return _closed(self).undo_solvent()

    def _attach(self, mf: Any, solvent: NLPBE) -> Any:
        return _like(self, _closed(self)._attach(mf, solvent))

    def to_gpu(self) -> Any:
        """Return this calculation in gpu4pyscf, with the solvent on the CUDA backend."""
        return _like(self, _closed(self).to_gpu())

    def to_cpu(self) -> Any:
        """Return this calculation in PySCF, with the solvent on the CPU backend."""
        return _like(self, _closed(self).to_cpu())

    TDA = TDHF = TDDFT = CasidaTDDFT = TDDFTNoHybrid = _refused("An excited state")
    gen_response = Polarizability = stability = _refused("Linear response")
    MP2 = DFMP2 = CISD = QCISD = CCSD = CCSDT = CCSDTQ = _refused("A correlated method")
    CASCI = CASSCF = _refused("An active space")
    newton = _refused("The second-order solver", "Leave it out: this SCF has a solver of its own.")
    to_rhf = to_uhf = to_rks = to_uks = _refused("A change of the spin's form", "Convert it first.")
    spin_square = _refused("<S^2>", "The magnetisation is mo_occ[0].sum() - mo_occ[1].sum().")


class AtPotential(OpenSCF):
    """The mixin of `at_potential`."""

    volts, charge = _setting("volts", checked_volts), _result("charge")

    def _reservoir(self) -> Reservoir:
        electrode, _ = _electrode(self)
        return Reservoir(self.smearing, level=-(self.volts + electrode.volts) / EV_PER_HARTREE)

    def _warnings(self, charge: float, filling: Filling) -> list[str | None]:
        state = self.with_solvent.state
        symbols, (_, junction) = state.solute().symbols, _electrode(self)
        of_solute = leak_warning(symbols, charge) or gap_warning(symbols, charge, filling)
        return [salt_warning(state.options.settings()), junction, of_solute]


def _electrode(mf: Any) -> tuple[Electrode, str | None]:
    return mf.with_solvent.state.options.settings().electrode_or_aqueous(mf.reference)


def _volts_of(mf: Any, found: Result) -> float:
    electrode, junction = _electrode(mf)
    if junction:
        warnings.warn(junction, NLPBEWarning, stacklevel=3)
    return -found.fermi_level * EV_PER_HARTREE - electrode.volts


class AtCharge(OpenSCF):
    """The mixin of `at_charge`."""

    charge, volts = _setting("charge", _checked_charge), _result("volts", _volts_of)

    def _reservoir(self) -> Reservoir:
        electrons = float(self.mol.atom_charges().sum()) - self.charge
        if not 0 < electrons < 2 * self.mol.nao_nr():
            raise InputError(
                f"A charge of {self.charge:+g} e means {electrons:g} electrons, and this basis "
                f"takes over 0 and under {2 * self.mol.nao_nr()}. Check the charge."
            )
        return Reservoir(self.smearing, electrons=electrons)


def warnings_of(mf: Any) -> tuple[str, ...]:
    """Return the last run's own warnings, which come on top of the solvent's."""
    return getattr(mf, _RESULT).warnings
