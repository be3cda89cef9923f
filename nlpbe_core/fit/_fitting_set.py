"""The functions to which the solute's density is fitted.

The automatic set is def2-universal-jkfit with diffuse s shells added. Without them the fit loses
the tail of an anion in a diffuse basis, and with it up to 4 kcal/mol.
"""

import functools
import warnings
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.df.addons import aug_etb

from nlpbe_core import _pyscf
from nlpbe_core.errors import InputError
from nlpbe_core.fit._solute import Solute

UNIVERSAL_SET = "def2-universal-jkfit"

_DIFFUSE_RATIO = 2.5
# (first element, electrons) of the def2 cores, for which the universal set has no functions.
_DEF2_CORES = ((72, 60), (58, 28), (55, 46), (37, 28), (1, 0))


def fitting_molecule(solute: Solute, auxbasis: Any) -> Any:
    """A spherical PySCF molecule that holds the fitting functions.

    The added shells come last, so that the rest can match a density-fitted SCF's set.
    """
    if auxbasis is not None:
        return _with_basis(solute.mol, _named_set(solute.mol, auxbasis))
    basis, added = {}, {}
    for atom, (label, _) in enumerate(solute.mol._atom):
        if label not in basis and np.isfinite(solute.smallest_exponents[atom]):
            basis[label] = _universal_or_generated(solute, atom)
            added[label] = _diffuse_shells(basis[label], solute.smallest_exponents[atom])
    auxmol, diffuse = _with_basis(solute.mol, basis), _with_basis(solute.mol, added)
    diffuse._bas[:, [gto.PTR_EXP, gto.PTR_COEFF]] += len(auxmol._env)
    auxmol._bas = np.vstack([auxmol._bas, diffuse._bas])
    auxmol._env = np.concatenate([auxmol._env, diffuse._env])
    return auxmol


def _with_basis(mol: Any, basis: dict[str, Any]) -> Any:
    """`mol` with other functions, given by atom label. The positions are taken as they stand."""
    auxmol = mol.copy(deep=False)
    auxmol.cart, auxmol.basis, auxmol._basis, auxmol._nao = False, basis, basis, None
    shells, env, templates = [], [mol._env], {}
    for label, functions in basis.items():
        ordered = sorted(functions, key=lambda shell: shell[0])
        templates[label], values = gto.make_bas_env(ordered, 0, sum(map(len, env)))
        env.append(values)
    for atom, (label, _) in enumerate(mol._atom):
        if label in templates:
            shells.append(templates[label].copy())
            shells[-1][:, gto.ATOM_OF] = atom
    auxmol._bas, auxmol._env = np.vstack(shells), np.concatenate(env)
    return auxmol


def _named_set(mol: Any, auxbasis: Any) -> dict[str, Any]:
    basis = {}
    for atom in sorted(set(mol._bas[:, gto.ATOM_OF])):
        label, element = mol._atom[atom][0], _element(mol, atom)
        if label in basis:
            continue
        entry = auxbasis
        if isinstance(auxbasis, dict):
            keys = (label, mol.atom_pure_symbol(atom), element, "default")
            entry = next((auxbasis[key] for key in keys if key in auxbasis), None)
        basis[label] = _load(entry, element)
        if basis[label] is None:
            name = f"The auxbasis {entry!r}" if isinstance(entry, str) else "The auxbasis"
            raise InputError(
                f"{name} is unknown to PySCF or has no functions for {element}. "
                "Check its name, or set auxbasis=None for the automatic set."
            )
    return basis


def _element(mol: Any, atom: int) -> str:
    """The element whose functions an atom carries, also if it is a ghost."""
    return _pyscf.element_of_ghost(mol.atom_pure_symbol(atom))


def _load(basis: Any, element: str) -> Any:
    """The element's shells in PySCF's format, or None."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF's advice to install basis-set-exchange
        try:
            return next(iter(gto.format_basis({element: basis}).values())) if basis else None
        except (RuntimeError, LookupError, TypeError, ValueError, OSError):
            return None


@functools.cache
def _universal(element: str) -> Any:
    """The element's shells in the universal set. PySCF would read its file at each geometry."""
    return _load(UNIVERSAL_SET, element)


def _universal_or_generated(solute: Solute, atom: int) -> Any:
    mol = solute.mol
    element = _element(mol, atom)
    number = gto.charge(element)
    def2_core = next((electrons for first, electrons in _DEF2_CORES if number >= first), 0)
    if number - solute.charges[atom] >= def2_core and (shells := _universal(element)):
        return shells
    orbitals = [
        [mol.bas_angular(shell), *([exponent, 1.0] for exponent in mol.bas_exp(shell))]
        for shell in mol.atom_shell_ids(atom)
    ]
    # A dummy atom has no element; carbon gives its functions the usual angular momenta.
    element = element if number else "C"
    lone_atom = gto.M(atom=[(element, (0, 0, 0))], basis={element: orbitals}, spin=None, verbose=0)
    return aug_etb(lone_atom)[element]


def _diffuse_shells(shells: Any, orbital_exponent: float) -> list[Any]:
    """At least one more s shell, and enough to reach the most diffuse product of two orbitals."""
    exponent = min(row[0] for shell in shells if shell[0] == 0 for row in shell[1:])
    added: list[Any] = []
    while not added or exponent > _DIFFUSE_RATIO * orbital_exponent:
        exponent /= _DIFFUSE_RATIO
        added.append([0, [exponent, 1.0]])
    return added
