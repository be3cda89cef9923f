"""`free_energy`: one species in solution, with its parts and its conformers."""

import dataclasses
from typing import Any, Unpack

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.io import FilePath, atomic_write
from nlpbe_core.jobs.equilibria._job import Failure, Files, Job, JobKeywords, Result, Smiles
from nlpbe_core.jobs.equilibria._molecules import Molecule
from nlpbe_core.jobs.equilibria._species import Shape, SpeciesEnergy, energies_of
from nlpbe_core.jobs.equilibria._tasks import Plan


@dataclasses.dataclass(frozen=True, kw_only=True)
class WeightedConformer:
    """A conformer's `g` in hartree, its `weight`, whether it `has_scf`, and `coordinates` in Å."""

    g: float
    weight: float
    has_scf: bool
    coordinates: list[list[float]]


@dataclasses.dataclass(frozen=True, kw_only=True)
class FreeEnergy(Result):
    """A species' free energy in solution at 1 mol/L. Energies are in hartree.

    Attributes:
        g: the free energy.
        uncertainty: one standard deviation, of the solvent's part and of the conformers. The
            functional's own error is not in it.
        parts: they add up to `g`. "electronic", "solvent", "salt", "zero_point", "thermal" and
            "standard_state" are of the lowest conformer with an SCF; "conformers" is of the others.
        symbols: the elements.
        conformers: the lowest first, each with `g`, `weight`, `has_scf` and `coordinates` in Å.
    """

    g: float
    uncertainty: float
    parts: dict[str, float]
    symbols: tuple[str, ...]
    conformers: tuple[WeightedConformer, ...]

    def cells(self) -> dict[str, Any]:
        """Return the columns of a table."""
        return {"charge": self.charge, "g": self.g, "uncertainty": self.uncertainty, **self.parts}


def free_energy(
    file: Files = None,
    *,
    smiles: Smiles = None,
    transition_state: bool = False,
    keep_geometry: bool = False,
    conformers: FilePath | None = None,
    **options: Unpack[JobKeywords],
) -> FreeEnergy | list[FreeEnergy | Failure]:
    """Compute a molecule's free energy in solution at 1 mol/L, summed over its conformers.

    Args:
        file: a structure (XYZ, SDF, MOL2, PDB) or a list of SMILES (.smi, .csv); or several files.
        smiles: a molecule in place of the file, or a list of them.
        transition_state: keep the file's geometry, a saddle point, and drop its imaginary mode.
        keep_geometry: keep the file's geometry, a minimum.
        conformers: an XYZ file to write them to.
        **options: those of `NLPBE`, with `model="calibrated"`; `charge`, `spin`, `xc`, `basis`,
            `ecp`, `density_fit`, `max_cycle` and `max_memory`, as for `scan`; and these:
            `frame`, one of a file's molecules; `max_conformers`, the most SCFs of a species (3);
            `optimize`, to relax each by the SCF itself; `cache`, a folder for finished
            calculations, or False; `output`, a CSV file; `executor`, as for `scan`; `progress`.

    Returns:
        The result. For a list, or a file of several molecules, a list with a result or a `Failure`
        for each.

    Raises:
        InputError: for a bad option or file, or a single molecule that is wrong or too large.
        ConvergenceError: if a single molecule's calculation fails.
        BackendError: if an extra is missing, or the executor's workers are lost.
    """
    job = Job[FreeEnergy](file, smiles, options, conformers)
    shape: Shape = "as given" if _checks.flag("keep_geometry", keep_geometry) else "relaxed"
    shape = "saddle point" if _checks.flag("transition_state", transition_state) else shape
    flag = "--transition-state" if transition_state else "--keep-geometry"
    if shape != "relaxed" and job.method.optimize:
        raise InputError(f"{flag} keeps the geometry, and --optimize would move it. Leave one out.")

    def plan(name: str, molecule: Molecule) -> Plan[FreeEnergy]:
        if shape == "relaxed":
            molecule = molecule.searched()
        elif molecule.as_given is None:
            raise InputError(f"{flag} needs a geometry, and a SMILES has none. Give a 3D file.")
        else:
            molecule = molecule._replace(species=molecule.as_given)
        (energy,) = yield from energies_of(molecule.species, [job.method], shape=shape)
        head = job.head(name, molecule, [], energy.all_warnings(molecule.species))
        return FreeEnergy(**head, **_fields(energy))

    result = job.run(plan)
    if conformers is not None and isinstance(result, FreeEnergy):
        _write_conformers(conformers, result)
    return result


def _fields(energy: SpeciesEnergy) -> dict[str, Any]:
    parts = next(each.parts for each in energy.minima if each.solution)
    conformers = (
        WeightedConformer(
            g=sum(each.parts.values()),
            weight=weight,
            has_scf=each.solution is not None,
            coordinates=each.positions.tolist(),
        )
        for each, weight in zip(energy.minima, energy.weights, strict=True)
    )
    return {
        "g": energy.g,
        "uncertainty": energy.bar,
        "parts": parts | {"conformers": energy.g - sum(parts.values())},
        "symbols": energy.symbols,
        "conformers": tuple(conformers),
    }


def _write_conformers(path: FilePath, result: FreeEnergy) -> None:
    state = f"charge={result.charge} multiplicity={result.spin + 1}"
    with atomic_write(path) as stream:
        for each in result.conformers:
            stream.write(
                f"{len(result.symbols)}\n{state} g={each.g:.7f} weight={each.weight:.4f}\n"
            )
            for symbol, (x, y, z) in zip(result.symbols, each.coordinates, strict=True):
                stream.write(f"{symbol:<2} {x:12.5f} {y:12.5f} {z:12.5f}\n")
