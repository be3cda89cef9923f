"""Molden files from any program: parse, prove a convention, then count electrons and cores."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlpbe_core import _checks
from nlpbe_core.io._cores import checked_cores, nuclear_charges
from nlpbe_core.io._formats import reader
from nlpbe_core.io._spin import unpaired_electrons
from nlpbe_core.io._text import FilePath, read_text
from nlpbe_core.io._wavefunction import Wavefunction, build_mol
from nlpbe_core.io.molden import _occupations
from nlpbe_core.io.molden._conventions import find_basis
from nlpbe_core.io.molden._file import parse_molden


@reader(
    "molden",
    "a Molden file",
    holds=Wavefunction,
    sign=r"^[^\S\n]*+\[ *+(?:molden format|atoms|gto) *+\]",
    rank=0,  # its title and comments may hold lines of any other format
    options=("cores", "charge"),
)
def read_molden(
    path: FilePath, *, cores: Mapping[Any, int] | None = None, charge: int | None = None
) -> Wavefunction:
    """The molecule and density in a Molden file, whichever program wrote it.

    The reading is proved by the orbitals' orthonormality, and the result's `notes` say what was
    corrected or inferred. A file with no provable reading raises `InputError`.

    Args:
        cores: the electrons that an ECP replaces, by element symbol or by atom index from 0.
            It overrules the file and the inference.
        charge: the net charge that the file must give. It settles whether occupations of 1 stand
            for pairs, and confirms a charge that would be refused as too high.
    """
    if charge is not None:
        charge = _checks.whole_number("charge", charge, at_least=-(10**6))
    molden = parse_molden(read_text(path))
    given_cores = checked_cores(cores, molden.atoms)
    _occupations.check_occupations(molden)
    # Wrong readings may overflow; they then fail the proof.
    with np.errstate(all="ignore"):
        basis, notes = find_basis(molden)
    dm, sets, repeat_notes = _occupations.total_density(molden, basis)
    electrons = _occupations.electron_count(molden, sets)
    spin, spin_notes = unpaired_electrons([s.occupations for s in sets], electrons)

    halved = _occupations.may_be_halved(sets)
    nuclei, core_notes = nuclear_charges(
        molden.source, molden.atoms, basis, 2 * dm if halved else dm, molden.cores, given_cores
    )
    notes += repeat_notes + spin_notes + core_notes
    if halved and _occupations.needs_doubling(molden, basis, sets[0], nuclei, charge):
        dm, electrons, spin = 2 * dm, 2 * electrons, 0
        notes.append(
            "The occupations are 1 and there are no beta orbitals, as Q-Chem and CFOUR write a "
            "closed shell; they were doubled. That is wrong for the alpha half of an open shell."
        )
    net_charge = sum(nuclei) - electrons
    _occupations.check_charge(molden, basis, sets, net_charge, charge)
    if dummies := len(molden.atoms) - len(basis.atoms):
        notes.append(f"Centres with neither charge nor basis functions were left out: {dummies}.")

    mol = build_mol(
        [molden.atoms[index].symbol for index in basis.atoms],
        basis.mol.atom_coords(),
        basis.shells,
        cart=basis.mol.cart,
        nuclear_charges=nuclei,
        charge=net_charge,
        spin=spin,
    )
    return Wavefunction(mol, dm, float(np.vdot(dm, basis.overlap)), tuple(notes), basis.expansion)
