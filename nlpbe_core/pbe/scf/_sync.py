"""Keeping an SCF object and its solvent in step, before anything is built on them.

Options, geometry and a frozen field may change at any time, also through a copy or a scanner that
shares them. So an SCF object notes what it last ran with, and all that uses its orbitals compares.
"""

from typing import Any

import numpy as np

from nlpbe_core._pyscf import SecondOrderSCF
from nlpbe_core.errors import InputError
from nlpbe_core.fit import fingerprint
from nlpbe_core.pbe.solvent import NLPBE

# Our notes on the SCF object, which its copies and pickles inherit.
_OPTIONS = "_solved_in"  # the solvent's options in the last run, and any control
_FIELD = "_solved_field"  # whether the solvent was frozen then, and its Fock term
_GEOMETRY = "_integrals_for"  # the molecule that the SCF's integrals belong to
HELD_FIELD = "_held_field"
CONTROL = "_control"  # of an SCF that is open to electrons: what decides their number
# What PySCF's objects share with their copies and scanners, and move along with them.
_SHARED_PARTS = ("with_df", "grids", "with_x2c", "_scf")
# Solves for one density agree this well, in hartree.
_SAME_FIELD = 1e-5


def solvent_at(mf: Any, mol: Any) -> NLPBE:
    """Return the solvent, moved to `mol`. Scanners and copies share it, and leave it elsewhere."""
    solvent: NLPBE = mf.with_solvent
    solvent.mol, solvent.state.is_open = mol, CONTROL in vars(mf)
    if solvent.frozen and getattr(solvent.v, "shape", None) != (mol.nao_nr(),) * 2:
        raise InputError(
            "The solvent is frozen, but has no potential for this molecule. "
            "Freeze it with pbe_for_scf(mf, solvent, dm=dm), or set frozen=False."
        )
    if solvent.frozen:
        solvent.state.check_frozen_field()
    return solvent


def equilibrate_solvent(mf: Any) -> None:
    """Bring the solvent to this SCF's density, from wherever other calls have left it."""
    solvent = solvent_at(mf, mf.mol)
    if not solvent.frozen:
        solvent.e, solvent.v = solvent.kernel(mf.make_rdm1())


def hold_field(mf: Any) -> None:
    """Keep this one SCF object in the solvent's present field, until it is reset or copied."""
    solvent = mf.with_solvent
    held = fingerprint(mf.mol), solvent.e, solvent.v, solvent.state.options.model_key()
    setattr(mf, HELD_FIELD, held)


def drop_stale_field(mf: Any) -> None:
    """Let go of a held field if the solvent has other options by now, or is frozen."""
    solvent = mf.with_solvent
    if solvent.frozen or vars(mf).get(HELD_FIELD, ())[3:] != (solvent.state.options.model_key(),):
        vars(mf).pop(HELD_FIELD, None)


def held_field(mf: Any, mol: Any) -> tuple[float, Any] | None:
    """Return the energy and Fock term that `hold_field` kept, if they are for `mol`."""
    held = vars(mf).get(HELD_FIELD)
    return held[1:3] if held and held[0] == fingerprint(mol) else None


def is_stale(mf: Any) -> bool:
    """Whether the SCF has no orbitals, or orbitals for another solvent, geometry or field."""
    solvent, notes = mf.with_solvent, vars(mf)
    has_other_options = notes.get(_OPTIONS) != _conditions(mf)
    if mf.mo_coeff is None or has_other_options or _has_moved(mf):
        return True
    was_frozen, field = notes.get(_FIELD, (solvent.frozen, solvent.v))
    if not solvent.frozen:
        return bool(was_frozen)
    return bool(np.abs(solvent_at(mf, mf.mol).v - field).max() > _SAME_FIELD)


def run_if_stale(mf: Any) -> None:
    """Bring the SCF's integrals and orbitals up to date."""
    follow_geometry(mf)
    if is_stale(mf):
        mf.kernel(**restart_arguments(mf))


def restart_arguments(mf: Any) -> dict[str, Any]:
    """Return what `kernel` needs so as not to rotate orbitals of another geometry.

    The second-order solver would take them for orthonormal, and converge to a wrong energy.
    """
    if not isinstance(mf, SecondOrderSCF) or mf.mo_coeff is None:
        return {}
    orbitals = np.asarray(mf.mo_coeff)
    overlaps = orbitals.conj().mT @ mf.get_ovlp() @ orbitals
    is_orthonormal = np.allclose(overlaps, np.eye(overlaps.shape[-1]), rtol=0, atol=1e-8)
    return {} if is_orthonormal else {"dm0": mf.make_rdm1()}


def follow_geometry(mf: Any, method: Any = None) -> None:
    """Reset the SCF, or the `method` built on it, if it holds integrals of another geometry.

    It does once its molecule is moved in place, or a copy has moved a part that they share.
    """
    method, here = mf if method is None else method, mf.mol.atom_coords()
    parts = [method, *(vars(each).get(name) for each in (mf, method) for name in _SHARED_PARTS)]
    places = [part.mol.atom_coords() for part in parts if hasattr(part, "mol")]
    if _has_moved(mf) or any(p.shape == here.shape and (p != here).any() for p in places):
        kept = {name: vars(mf)[name] for name in (HELD_FIELD, "scf_summary") if name in vars(mf)}
        method.reset(mf.mol)
        vars(mf).update(kept)
        note_reset(mf)


def note_reset(mf: Any, *, is_new_solvent: bool = False) -> None:
    """Record that the SCF's integrals are for its molecule, though its orbitals may not be."""
    if is_new_solvent or _has_moved(mf):
        setattr(mf, _OPTIONS, None)
    setattr(mf, _GEOMETRY, fingerprint(mf.mol))


def note_solved(mf: Any) -> None:
    """Record that the orbitals belong to the molecule and the solvent as they are now."""
    solvent = mf.with_solvent
    note_reset(mf)
    _, field = held_field(mf, mf.mol) or (solvent.e, solvent.v)
    setattr(mf, _OPTIONS, _conditions(mf))
    setattr(mf, _FIELD, (solvent.frozen, field))


def _conditions(mf: Any) -> str:
    return f"{mf.with_solvent.state.options.model_key()}{vars(mf).get(CONTROL, '')}"


def _has_moved(mf: Any) -> bool:
    return _GEOMETRY in vars(mf) and vars(mf)[_GEOMETRY] != fingerprint(mf.mol)
