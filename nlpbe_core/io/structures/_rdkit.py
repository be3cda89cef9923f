"""The way to RDKit, which is an extra, and from its molecules to our geometries."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nlpbe_core.errors import BackendError
from nlpbe_core.io._electrons import open_shell_metals, valence_electrons
from nlpbe_core.io._formats import Request
from nlpbe_core.io._geometry import Fail, Geometry
from nlpbe_core.io._settle import with_flags, with_spin
from nlpbe_core.io.structures._conformer import ranked_conformers
from nlpbe_core.io.structures._xtb import MOST_XTB_ATOMS, XTB, has_xtb
from nlpbe_core.model import ATOMIC_NUMBERS, SYMBOLS

_MOST_EMBEDDED = 400
_INSTALL = '`pip install ".[structures]"` in nlpbe\'s source folder'
# Charges that no neighbour's cancels, as it does in a nitro group.
_FREE_CHARGES = "[+,+2;!$(*~[-,-2])]", "[-,-2;!$(*~[+,+2,+3])]"
# Carbenes that are singlets: beside a lone pair, with a double bond, or cyclopropenylidene.
_SINGLET_CARBENE = "[#6;$(*~[#7,#8,F,#16,Cl,Br,I;!+]),$([X1]=*),$(*1~[#6X3]~[#6X3]1)]"


@contextlib.contextmanager
def quiet_rdkit() -> Iterator[Any]:
    """Yield `rdkit.Chem`, with its log off: our errors say what went wrong."""
    try:
        from rdkit import Chem, rdBase
    except ImportError as error:
        raise BackendError(
            f"SDF files and SMILES need RDKit, which cannot be loaded ({error}). Run `pip install "
            f"rdkit tblite`, or {_INSTALL}."
        ) from None
    with rdBase.BlockLogs():
        yield Chem


def valence_problem(chem: Any, mol: Any, fail: Fail) -> str | None:
    """Work out the molecule's valences in place, and say why they make no sense, if they do not."""
    for atom in mol.GetAtoms():
        if not 0 < atom.GetAtomicNum() <= len(SYMBOLS):
            raise fail(f"atom {atom.GetIdx()} is no element. Replace dummy atoms and R groups.")
    flags = chem.SanitizeFlags
    try:
        chem.SanitizeMol(mol, flags.SANITIZE_ALL ^ flags.SANITIZE_PROPERTIES)
    except (ValueError, RuntimeError) as error:
        return f"the bonds and formal charges do not fit together ({str(error).strip()})"
    for problem in chem.DetectChemistryProblems(mol, flags.SANITIZE_PROPERTIES):
        atom = mol.GetAtomWithIdx(problem.GetAtomIdx())
        # RDKit knows only some hypervalent atoms: not ClF3's, for one.
        unshared = valence_electrons(atom.GetSymbol()) - atom.GetFormalCharge()
        if atom.GetAtomicNum() <= 10 or unshared < atom.GetTotalValence():
            return (
                f"the bonds and formal charges do not fit together (atom {atom.GetIdx()}, "
                f"{atom.GetSymbol()}, has {atom.GetTotalValence()} bonds)"
            )
    return None


def geometry_of(chem: Any, mol: Any, spins: Mapping[int, int]) -> Geometry:
    """Return the `Geometry` of a molecule that has all its hydrogens, with its charge and spin.

    `spins` holds the unpaired electrons that a file states, by atom. Without a conformer, the atoms
    are put in a row.
    """
    symbols, charge = tuple(atom.GetSymbol() for atom in mol.GetAtoms()), chem.GetFormalCharge(mol)
    row = np.array([[3.0 * index, 0.0, 0.0] for index in range(len(symbols))])
    positions = np.array(mol.GetConformer().GetPositions()) if mol.GetNumConformers() else row
    geometry = Geometry(symbols, positions, charge)
    singlets = {atom for (atom,) in mol.GetSubstructMatches(chem.MolFromSmarts(_SINGLET_CARBENE))}
    unpaired, open_centres = {}, []
    for index, atom in enumerate(mol.GetAtoms()):
        symbol, electrons = atom.GetSymbol(), atom.GetNumRadicalElectrons()
        own = valence_electrons(symbol)
        if open_shell_metals([symbol]):
            # Only an empty d shell, or a coinage metal's full one, leaves no choice.
            bonds = (b for b in atom.GetBonds() if b.GetBondType() != chem.BondType.DATIVE)
            left = own - atom.GetFormalCharge() - sum(b.GetBondTypeAsDouble() for b in bonds)
            open_centres += [symbol] * (left != (10 if own == 11 else 0))
        elif index in spins or electrons % 2:
            unpaired[index] = spins.get(index, 1)
        # Below the first row, a lone pair stays paired: SnCl2, and silylenes.
        elif electrons and index not in singlets and own > 3 + (atom.GetAtomicNum() > 10):
            open_centres.append(f"the electron-deficient {symbol} (atom {index})")
    if sum(map(bool, unpaired.values())) > 1:
        open_centres.append("several radical centres")
    is_odd = (sum(ATOMIC_NUMBERS[symbol] for symbol in symbols) - charge) % 2
    spin = sum(unpaired.values()) or is_odd
    if spins and not open_centres and spin % 2 == is_odd:
        return dataclasses.replace(geometry, spin=spin)
    return with_spin(geometry, is_odd, list(dict.fromkeys(open_centres)))


def check_one_piece(chem: Any, mol: Any, what: str, fail: Fail) -> None:
    """Refuse a molecule without coordinates, which is `what`, if it is several."""
    if len(chem.GetMolFrags(mol)) > 1:
        raise fail(
            f"{what} has several molecules or ions, and does not say how they lie. Keep one, "
            "without its counter-ions (--salt supplies those), or give 3D coordinates."
        )


def built(
    chem: Any, mol: Any, spins: Mapping[int, int], what: str, request: Request, fail: Fail
) -> Geometry:
    """Return the lowest conformer found of a molecule without 3D coordinates, which is `what`."""
    mol = chem.AddHs(mol)
    mol.RemoveAllConformers()
    check_one_piece(chem, mol, what, fail)
    if mol.GetNumAtoms() > _MOST_EMBEDDED:
        raise fail(
            f"{what} has {mol.GetNumAtoms()} atoms, and conformers are made for at most "
            f"{_MOST_EMBEDDED}. Give 3D coordinates."
        )
    geometry = geometry_of(chem, mol, spins)
    request.vet(species := with_flags(geometry, request))
    charge, doubts = species.charge or 0, geometry.doubts
    electrons = sum(ATOMIC_NUMBERS[symbol] for symbol in species.symbols) - charge
    spin = species.spin if species.spin and (electrons - species.spin) % 2 == 0 else electrons % 2
    # Neither a zwitterion nor a multiply charged ion need have a minimum in the gas phase.
    is_zwitterion = all(mol.HasSubstructMatch(chem.MolFromSmarts(each)) for each in _FREE_CHARGES)
    solvent = "water" if is_zwitterion or abs(charge) > 1 else None
    if not (found := ranked_conformers(mol, charge, spin, solvent=solvent)):
        remedy = "Check it" if has_xtb() else f"Add tblite, with {_INSTALL}"
        raise fail(f"no sound 3D conformer was found for {what}. {remedy}, or give 3D coordinates.")
    positions, _, method = found[0]
    how = f"{method} in {solvent}" if solvent and method == XTB else method
    notes = [
        f"A 3D conformer was made for {what}, by RDKit's ETKDG with a fixed seed, and relaxed with "
        f"{how}. --optimize refines it; other conformers may differ in energy."
    ] * bool(method)
    if method and mol.GetNumAtoms() <= MOST_XTB_ATOMS and not has_xtb():
        doubts += (f"The conformer is only {method}'s, since tblite is missing. Run {_INSTALL}.",)
    unspecified = chem.StereoSpecified.Unspecified
    if count := sum(each.specified == unspecified for each in chem.FindPotentialStereo(mol)):
        notes.append(
            f"It leaves {count} stereocentre(s) or double bond(s) open; one isomer was built."
        )
    return dataclasses.replace(
        geometry, coordinates=positions, notes=(*notes, *geometry.notes), doubts=doubts
    )
