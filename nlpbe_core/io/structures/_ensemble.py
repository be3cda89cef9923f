"""The conformers that a molecule has in solution, for a sum over them.

A force field in the gas folds a polar molecule up, and one in a dielectric never closes a hydrogen
bond. So both propose conformers, and GFN2-xTB relaxes them in its own solvent.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.io._bonds import radii_of
from nlpbe_core.io.structures._conformer import proposals
from nlpbe_core.io.structures._xtb import Conformer, XtbSurface
from nlpbe_core.model import NON_METALS
from nlpbe_core.units import KCAL_PER_HARTREE

_SCREENING = 80.0
# In sums of covalent radii: a bond in a given geometry, one that has broken, and a new one.
_BONDED, _BROKEN, _FORMED = 1.25, 1.35, 1.12
# Two minima are one if they differ less: in hartree, and by the rms of their sorted distances in Å.
_SAME_ENERGY, _SAME_DISTANCES = 0.3 / KCAL_PER_HARTREE, 0.04
# In Å, from the hydrogen to the acceptor.
_HYDROGEN_BOND = 2.2
# Any torsion that has several wells, a hydroxyl's and a saturated ring's included.
_TORSION = "[!D1;!$(*#*);!$([X4](-[#1,F])(-[#1,F])-[#1,F])]"


class Ensemble(NamedTuple):
    """Distinct minima, the lowest first. If `is_held`, only walls keep their bonds as they are."""

    conformers: list[Conformer]
    is_held: bool = False


def ensemble_of(mol: Any, surface: XtbSurface, tries: int) -> Ensemble:
    """Relax up to `tries` conformers of an RDKit molecule that has all its hydrogens.

    The same input gives the same result. It has no conformer if xTB fails for each.
    """
    from rdkit import Chem

    bonded = Chem.GetAdjacencyMatrix(mol).astype(bool)
    if mol.GetNumAtoms() == 1:
        return ensemble_from([np.zeros((1, 3))], surface, bonded)
    torsions = len(mol.GetSubstructMatches(Chem.MolFromSmarts(f"{_TORSION}-{_TORSION}")))
    trials = min(2 + 2 * torsions, 10) * max(tries, 4)
    extended, folded = proposals(mol, trials, _SCREENING), []
    if _may_bond_to_itself(mol):
        in_gas = proposals(mol, trials, turns_acids=False)
        folded = [each for each in in_gas if hydrogen_bonds(surface.symbols, each.positions)]
    # One of the folded in three.
    in_turn = itertools.zip_longest(extended[::2], folded, extended[1::2])
    starts = [each.positions for group in in_turn for each in group if each]
    return ensemble_from(starts[:tries], surface, bonded)


def ensemble_from(
    starts: Sequence[HostArray], surface: XtbSurface, bonded: HostArray | None = None
) -> Ensemble:
    """Relax these positions in Å. Their bonds are `bonded`, by default those of the first."""
    if len(surface.symbols) == 1:
        atom = surface.minimum(np.zeros((1, 3)), np.zeros((1, 1), bool))
        return Ensemble([atom._replace(positions=np.zeros((1, 3)))] if atom else [])
    bonded = bonds_in(surface.symbols, starts[0]) if bonded is None else bonded
    for hold in (False, True):
        minima = filter(None, (surface.minimum(start, bonded, hold) for start in starts))
        intact = [each for each in minima if keeps_bonds(surface.symbols, each.positions, bonded)]
        if intact:
            return Ensemble(distinct_minima(intact), hold)
    return Ensemble([])


def bonds_in(symbols: Sequence[str], positions: HostArray) -> HostArray:
    """Return the matrix of the bonds that a geometry shows, those of metals included."""
    stretches = _stretches(symbols, positions)
    is_hydrogen = np.array(symbols) == "H"
    # Of the two atoms that share a proton, the nearer has it.
    is_far = is_hydrogen[:, None] & (stretches > stretches.min(axis=1, keepdims=True))
    return (stretches < _BONDED) & ~is_far & ~is_far.T


def keeps_bonds(symbols: Sequence[str], positions: HostArray, bonded: Any) -> bool:
    """Whether no bond has broken in a geometry, and no two non-metals have formed one."""
    stretches, is_covalent = _stretches(symbols, positions), np.isin(symbols, list(NON_METALS))
    has_formed = (stretches < _FORMED) & ~bonded & np.outer(is_covalent, is_covalent)
    return not (has_formed.any() or (stretches[bonded] > _BROKEN).any())


def distinct_minima(minima: Iterable[Conformer]) -> list[Conformer]:
    """Sort by energy, and keep one of each set of copies and mirror images."""
    from scipy.spatial.distance import pdist

    kept: list[tuple[Conformer, HostArray]] = []
    for each in sorted(minima, key=lambda each: round(each.energy, 7)):
        shape = np.sort(pdist(each.positions))
        if not any(
            each.energy - other.energy < _SAME_ENERGY
            and np.sqrt(np.mean((shape - known) ** 2)) < _SAME_DISTANCES
            for other, known in kept
        ):
            kept.append((each._replace(positions=each.positions.round(5)), shape))
    return [each for each, _ in kept]


def hydrogen_bonds(symbols: Sequence[str], positions: HostArray) -> int:
    """Count the hydrogens of N and O that are close to another N or O."""
    from scipy.spatial.distance import cdist

    elements = np.array(symbols)
    polar, count = positions[np.isin(elements, ["N", "O"])], 0
    for distances in cdist(positions[elements == "H"], polar) if len(polar) > 1 else ():
        donor = distances.argmin()
        # Nearer pairs are bonded to each other or to one atom, as in a carboxyl group.
        is_remote = np.linalg.norm(polar - polar[donor], axis=1) > 2.35
        count += bool(distances[donor] < 1.3 and (distances[is_remote] < _HYDROGEN_BOND).any())
    return count


def _may_bond_to_itself(mol: Any) -> bool:
    from rdkit import Chem

    donors, acceptors = (
        [atom for atom, *_ in mol.GetSubstructMatches(Chem.MolFromSmarts(pattern))]
        for pattern in ("[#7,#8]-[#1]", "[#8,#7&!+]")
    )
    return bool((Chem.GetDistanceMatrix(mol)[np.ix_(donors, acceptors)] > 2).any())


def _stretches(symbols: Sequence[str], positions: HostArray) -> HostArray:
    from scipy.spatial.distance import cdist

    radii = np.maximum(radii_of(symbols), 0.33)  # or H2 would have no bond
    return cdist(positions, positions) / (radii[:, None] + radii) + 9 * np.eye(len(radii))
