"""A job's molecules: from files and SMILES to species, within the limits."""

import collections
import functools
import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from nlpbe_core.errors import InputError
from nlpbe_core.io import (
    FORMATS,
    MOST_XTB_ATOMS,
    FilePath,
    Frame,
    Geometry,
    chosen_frame,
    detect_format,
    file_name,
    parsed,
    smiles_atoms,
    smiles_list,
    smiles_of,
    with_defaults,
    with_flags,
)
from nlpbe_core.jobs.equilibria._calculations import Species
from nlpbe_core.jobs.equilibria._method import Method

MOST_MOLECULES = 10_000
# Rotatable bonds: beyond the first, the search misses many conformers.
_MANY_TORSIONS, MOST_TORSIONS = 8, 25


class Molecule(NamedTuple):
    """What was read.

    Attributes:
        species: with a SMILES if one fits, and else with the given geometry.
        as_given: with the given geometry; None for a SMILES.
    """

    species: Species
    as_given: Species | None
    symbols: tuple[str, ...]
    notes: tuple[str, ...]
    doubts: tuple[str, ...]

    def searched(self) -> "Molecule":
        """Return this molecule with what is to be said of a search for its conformers."""
        from rdkit import Chem
        from rdkit.Chem import rdMolDescriptors

        if self.species.positions is not None:
            note = "No conformers were sought, since it has a metal, or is no single molecule."
            return self._replace(notes=(*self.notes, note))
        mol = parsed(self.species.name)
        if (torsions := rdMolDescriptors.CalcNumRotatableBonds(mol)) > MOST_TORSIONS:
            raise InputError(
                f"The molecule has {torsions} rotatable bonds, and conformers are sought for at "
                f"most {MOST_TORSIONS}. Shorten its chains."
            )
        doubts = [
            f"With {torsions} rotatable bonds, the search misses many conformers. Raise "
            "--max-conformers to see how much that matters."
        ] * (torsions > _MANY_TORSIONS)
        centres = Chem.FindMolChiralCenters(mol, includeUnassigned=True)
        notes = [
            "The stereocentres that it leaves open were sampled as if they were conformers."
        ] * (len(centres) > 1 and any(label == "?" for _, label in centres))
        return self._replace(notes=(*self.notes, *notes), doubts=(*self.doubts, *doubts))


class Entry(NamedTuple):
    """A molecule that is read when its turn comes, so that a faulty one costs only its own row."""

    name: str
    read: Callable[[], Molecule]


class Entries(NamedTuple):
    """A job's molecules, the `files` that they are in, and whether they make a table."""

    entries: list[Entry]
    files: list[FilePath]
    is_table: bool


def entries_of(file: Any, smiles: Any, frame: int | None, method: Method) -> Entries:
    """List the molecules of one or more files and SMILES."""
    files, texts = _listed("file", file, (str, os.PathLike)), _listed("smiles", smiles, (str,))
    if not files and not texts:
        raise InputError("Give a molecule: a structure file, or --smiles.")
    if frame is not None and (len(files) != 1 or texts):
        raise InputError("--frame chooses among the molecules of one file. Give just that file.")
    is_table = bool(files and texts) or not isinstance(file or smiles, str | os.PathLike)
    entries: list[Entry] = []
    for path in files:
        try:
            found, is_list = _in_file(path, method)
        except InputError as error:
            if not is_table:
                raise
            found, is_list = [Entry(file_name(path), functools.partial(_raise, error))], False
        if frame is not None:
            frames = [Frame(each.name, id) for each in found]
            found, is_list = [found[frames.index(chosen_frame(path, frames, frame))]], False
        entries, is_table = entries + found, is_table or is_list
    entries += [Entry(str(each), functools.partial(_of_smiles, each, method)) for each in texts]
    if len(entries) > MOST_MOLECULES:
        raise InputError(
            f"There are {len(entries):,} molecules, and a job takes {MOST_MOLECULES:,}. Split them."
        )
    return Entries(entries, files, is_table)


def _listed(name: str, value: Any, kinds: tuple[type, ...]) -> list[Any]:
    if value is None or isinstance(value, kinds):
        return [] if value is None else [value]
    if isinstance(value, bytes) or not isinstance(value, Iterable):
        raise InputError(f"{name} must be text, or a list of texts, not {value!r}.")
    return list(value)


def _in_file(path: FilePath, method: Method) -> tuple[list[Entry], bool]:
    """Return a file's molecules, and whether it is a list of them."""
    name = file_name(path)
    try:
        form = FORMATS[detect_format(path)]
    except InputError:
        if (rows := smiles_list(path)) is None:
            raise
        return [Entry(n or s, functools.partial(_of_smiles, s, method)) for s, n in rows], True
    if form.holds is not Geometry or form.frames is None:
        raise InputError(
            f"{name} is {form.description}, and conformers and SCFs start from a structure. Give "
            "an XYZ, SDF, MOL2 or PDB file, a list of SMILES, or --smiles."
        )
    if len(frames := form.frames(path)) == 1:
        return [Entry(name, functools.partial(_of_frame, frames[0], method))], False
    names = (f"{name}, frame {n}: {each.title[:200]}".rstrip(": ") for n, each in enumerate(frames))
    reads = (functools.partial(_of_frame, each, method) for each in frames)
    return [Entry(*pair) for pair in zip(names, reads, strict=True)], True


def _raise(error: InputError) -> Molecule:
    raise error


def _of_smiles(text: str, method: Method) -> Molecule:
    smiles, atoms = smiles_atoms(text)
    geometry = _settled(atoms, method)
    species = Species(smiles, geometry.charge or 0, geometry.spin or 0)
    notes = [note for note in geometry.notes if "was taken from the input" not in note]
    if any(atom.GetIsotope() for atom in parsed(text.strip()).GetAtoms()):
        notes.append("Its isotopes were ignored.")
    return Molecule(species, None, geometry.symbols, tuple(notes), geometry.doubts)


def _of_frame(frame: Frame, method: Method) -> Molecule:
    request = method.request._replace(vet=lambda geometry: _settled(geometry, method))
    geometry = _settled(frame.read(request), method)
    counts = sorted(collections.Counter(geometry.symbols).items())
    formula = "".join(f"{symbol}{count if count > 1 else ''}" for symbol, count in counts)
    state = geometry.charge or 0, geometry.spin or 0
    as_given = Species(formula, *state, geometry.symbols, geometry.coordinates.tolist())
    species = Species(smiles, *state) if (smiles := smiles_of(geometry)) else as_given
    notes = tuple(note for note in geometry.notes if not note.startswith("A 3D conformer"))
    return Molecule(species, as_given, geometry.symbols, notes, geometry.doubts)


def _settled(geometry: Geometry, method: Method) -> Geometry:
    """Return the geometry with its charge and spin, unless its SCF could not run."""
    if len(geometry.symbols) > MOST_XTB_ATOMS:
        raise InputError(
            f"The molecule has {len(geometry.symbols)} atoms, and a free energy is computed for at "
            f"most {MOST_XTB_ATOMS}. Cut it down to the part that matters."
        )
    geometry = with_defaults(with_flags(geometry, method.request))
    chemistry = method.chemistry(geometry.charge or 0, geometry.spin or 0)
    chemistry.scf(chemistry.molecule(geometry.symbols, geometry.coordinates))
    return geometry
