"""Formatted checkpoints: prove the basis by the orbitals, the density by its occupations, and the
nuclei by the stated charge.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.io._cores import checked_cores, nuclear_charges
from nlpbe_core.io._formats import reader, wrong_format
from nlpbe_core.io._shells import Atom, Basis
from nlpbe_core.io._text import FilePath, read_text
from nlpbe_core.io._wavefunction import Wavefunction, build_mol
from nlpbe_core.io.fchk._basis import proved_basis, read_atoms, read_shells
from nlpbe_core.io.fchk._densities import chosen_density, proved_density
from nlpbe_core.io.fchk._fields import SIGN, Fields
from nlpbe_core.model import ATOMIC_NUMBERS

_ALPHA, _BETA = "alpha mo coefficients", "beta mo coefficients"
_BACKGROUND = "number of point charges in /mol/"


@reader(
    "fchk",
    "a formatted checkpoint",
    holds=Wavefunction,
    sign=SIGN,
    rank=0,
    options=("cores", "density"),
)
def read_fchk(
    path: FilePath, *, density: str | None = None, cores: Mapping[Any, int] | None = None
) -> Wavefunction:
    """The molecule and a density in a formatted checkpoint of Gaussian, Q-Chem or Psi4.

    Args:
        density: its name in the file, such as "MP2" or "CI"; by default the SCF's. The result's
            `notes` list the others.
        cores: the electrons that an ECP replaces, by element symbol or by atom index from 0.
            It overrules the file and the inference.
    """
    file = read_text(path)
    if problem := wrong_format(file, "fchk"):
        raise file.error(problem)
    fields = Fields(file)
    atoms = read_atoms(fields)
    given_cores, shells = checked_cores(cores, atoms), read_shells(fields, atoms)
    name, notes = chosen_density(fields, density)
    spins = fields.integer("number of alpha electrons"), fields.integer("number of beta electrons")
    orbitals = _orbitals(fields, spins)
    # A damaged file may overflow; it then fails the proofs.
    with np.errstate(all="ignore"):
        basis = proved_basis(fields, atoms, shells, orbitals)
        dm, density_notes = proved_density(fields, name, basis, list(orbitals.values()), spins)
    nuclei, core_notes = _nuclei(fields, atoms, basis, dm, given_cores, sum(spins))
    notes += density_notes + core_notes
    if _BACKGROUND in fields and fields.integer(_BACKGROUND):
        notes.append("The calculation's background charges were left out.")
    mol = build_mol(
        [atoms[index].symbol for index in basis.atoms],
        basis.mol.atom_coords(),
        basis.shells,
        cart=basis.mol.cart,
        nuclear_charges=nuclei,
        charge=sum(nuclei) - sum(spins),
        spin=spins[0] - spins[1],
    )
    return Wavefunction(mol, dm, float(np.vdot(dm, basis.overlap)), tuple(notes), basis.expansion)


def _orbitals(fields: Fields, spins: tuple[int, int]) -> dict[str, HostArray]:
    """The (functions, orbitals) coefficients of one spin or of both."""
    functions = fields.integer("number of basis functions")
    count, rest = divmod(fields.length(_ALPHA), functions)
    if count > functions or fields.method.startswith(("ghf", "gks")):
        raise fields.file.error(
            "the orbitals are complex or two-component. Give a restricted or unrestricted "
            "calculation with real orbitals.",
            fields.line(_ALPHA),
        )
    if rest or min(spins) < 0 or not 0 < max(spins) <= count:
        raise fields.error(_ALPHA, "do not fit the numbers of functions and electrons")
    if sum(spins) != fields.integer("number of electrons"):
        raise fields.error("number of electrons", "is not the sum of the two spins'")
    has_beta = _BETA in fields or "beta orbital energies" in fields or fields.method[:1] == "u"
    return {
        name: fields.reals(name, count * functions).reshape(count, functions).T
        for name in (_ALPHA, _BETA)[: 1 + (has_beta and (spins[1] > 0 or _BETA in fields))]
    }


def _nuclei(
    fields: Fields,
    atoms: list[Atom],
    basis: Basis,
    dm: HostArray,
    given: dict[int, int],
    electrons: int,
) -> tuple[list[int], list[str]]:
    """The charge of each atom of `basis.mol`. Q-Chem does not take its ECP cores off."""
    charge, full = fields.integer("charge"), [ATOMIC_NUMBERS.get(a.symbol, 0) for a in atoms]
    stated = {n: full[n] - a.charge for n, a in enumerate(atoms) if a.charge < max(full[n], 1)}
    known = stated | given
    nuclei, notes = [full[index] - known.get(index, 0) for index in basis.atoms], list[str]()
    if sum(nuclei) - electrons != charge:
        nuclei, notes = nuclear_charges(fields.file, atoms, basis, dm, stated, given)
    if sum(nuclei) - electrons != charge:
        raise fields.file.error(
            f"the file states a charge of {charge:+d}, but its nuclei and electrons give "
            f"{sum(nuclei) - electrons:+d}. State the ECP cores, as in cores={{'I': 28}}, or "
            "write the file again.",
            fields.line("charge"),
        )
    return nuclei, notes
