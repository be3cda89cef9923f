"""The free energy of one species in solution, at 1 mol/L. Every equilibrium rests on it.

    G = -kT ln sum_c n_c exp(-G_c / kT),        G_c = E_SCF in solution + G_salt + (G - E)_xTB

n_c is 2 for a conformer whose mirror image is the same molecule, and else 1. The likeliest
conformers get an SCF. The others keep xTB's distance from those.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import ConvergenceError
from nlpbe_core.io import (
    Conformer,
    bonds_in,
    distinct_minima,
    hydrogen_bonds,
    keeps_bonds,
    parsed,
)
from nlpbe_core.jobs.equilibria._calculations import (
    Species,
    conformer_task,
    frequency_task,
    salt_task,
    scf_task,
)
from nlpbe_core.jobs.equilibria._method import Method
from nlpbe_core.jobs.equilibria._tasks import Plan, Record
from nlpbe_core.jobs.equilibria._thermochemistry import symmetry_of, thermal_terms
from nlpbe_core.units import KCAL_PER_HARTREE

Shape: TypeAlias = Literal["relaxed", "as given", "saddle point"]

# In hartree above xTB's lowest: the conformers that count, and an open one that gets an SCF even
# so, since xTB's solvent overrates a molecule's own hydrogen bonds.
_WINDOW, _OPEN_WINDOW = 2.5 / KCAL_PER_HARTREE, 10 / KCAL_PER_HARTREE
# In kcal/mol, for a model without error bars: a neutral molecule's, and what a charge adds.
_BARS_WITHOUT_FIT = {"paper": (3.0, 8.0), "calibrated-1": (0.7, 2.0)}
# In kcal/mol, for each factor of e in the number of conformers. It is reasoned, not fitted.
_CONFORMER_BAR = 0.25
# In 1/cm. A softer imaginary mode is a torsion's, or noise.
_REACTIVE = -100.0


class Minimum(NamedTuple):
    """One conformer.

    Attributes:
        parts: of its free energy, in hartree. Without an SCF it has only "estimate" and "salt".
        solution: the record of its SCF, or None.
    """

    positions: HostArray
    parts: dict[str, float]
    solution: Record | None


class SpeciesEnergy(NamedTuple):
    """A species' conformers, the lowest first, and their sum. Energies are in hartree.

    Attributes:
        salt: what the salt adds to `g`.
        bar: one standard deviation, of the solvent's part and of the search.
        is_held: whether the species falls apart, and has its bonds only because walls kept them.
    """

    symbols: tuple[str, ...]
    minima: list[Minimum]
    weights: list[float]
    g: float
    salt: float
    bar: float
    is_held: bool
    warnings: list[str]

    def all_warnings(self, species: Species) -> list[str]:
        """Return the `warnings`, and one more if the species falls apart."""
        held = (
            f"{species} falls apart: it does not keep its bonds as GFN2-xTB relaxes it. Its free "
            "energy is that of the species held together, and is too high."
        )
        return [*self.warnings, held] if self.is_held else self.warnings


def boltzmann(energies: Iterable[float], kt: float) -> tuple[float, list[float]]:
    """Return the free energy of some states together, and their shares."""
    values = np.array(list(energies))
    factors = np.exp((values.min() - values) / kt)
    return float(values.min() - kt * np.log(factors.sum())), (factors / factors.sum()).tolist()


def is_achiral(species: Species) -> bool:
    """Whether a species is its own mirror image, or stands for both. A geometry does."""
    from rdkit import Chem

    if species.positions is not None:
        return True
    mirrored = parsed(species.name)
    for atom in mirrored.GetAtoms():
        atom.InvertChirality()
    return bool(Chem.MolToSmiles(parsed(Chem.MolToSmiles(mirrored))) == species.name)


def energies_of(
    species: Species,
    methods: Sequence[Method],
    *,
    scfs: int | None = None,
    achiral: bool | None = None,
    xtb_solvent: str | None = None,
    shape: Shape = "relaxed",
) -> Plan[list[SpeciesEnergy]]:
    """Compute a species in each method's solution, at the same geometries.

    Args:
        scfs: how many conformers get one, if not the method's most.
        achiral: whether mirror images count, if not as the species' own SMILES says.
        xtb_solvent: where conformers are sought, if not in the first method's solvent.
        shape: what to do with a species' given geometry.
    """
    method, solvent = methods[0], xtb_solvent or methods[0].xtb_solvent
    if shape == "relaxed":
        (found,) = yield [conformer_task(species, solvent, 3 * method.max_conformers + 3)]
    else:
        found = {"symbols": species.symbols, "is_held": False}
        found |= {"energies": [0.0], "positions": [species.positions]}
    if not found["energies"]:
        raise ConvergenceError(
            f"GFN2-xTB finds no minimum of {species}. Check its charge and spin; `nlpbe "
            "free-energy --keep-geometry` takes a geometry of your own."
        )
    symbols, shapes = tuple(found["symbols"]), np.array(found["positions"])
    bonds = [hydrogen_bonds(symbols, each) for each in shapes]
    above = np.array(found["energies"]) - found["energies"][0]
    chosen = _chosen(above, bonds, scfs or method.max_conformers, method.max_conformers > 1)
    placed = {n: species._replace(symbols=symbols, positions=shapes[n].tolist()) for n in chosen}
    records = yield [
        *(scf_task(each, n + 1, methods) for n, each in placed.items()),
        *(frequency_task(each, solvent) for each in placed.values()),
    ]
    vibrations, doubts = _vibrations(records[len(chosen) :], shape)
    counts_images, results = is_achiral(species) if achiral is None else achiral, []

    def mirror_term(positions: HostArray) -> float:
        is_pair = counts_images and symmetry_of(symbols, positions).is_chiral
        return -method.kt * math.log(2) if is_pair else 0.0

    for index, each in enumerate(methods):
        solutions = {n: records[k]["solutions"][index] for k, n in enumerate(chosen)}
        salts: list[Record] = [{"energy": 0.0, "warnings": []}] * len(chosen)
        if each.has_salt:
            salts = yield [salt_task(placed[n], n + 1, each, solutions[n]) for n in chosen]
        computed, own_doubts = {}, list(doubts)
        for (n, solution), modes, salt in zip(solutions.items(), vibrations, salts, strict=True):
            thermal = thermal_terms(symbols, shapes[n], modes, species.spin, each.settings.T)
            parts = {"electronic": solution["energy"] - solution["e_solvent"]}
            parts |= {"solvent": solution["e_solvent"], "salt": salt["energy"], **thermal._asdict()}
            parts["thermal"] += mirror_term(shapes[n])
            computed[n] = Minimum(np.array(solution["positions"]), parts, solution)
            own_doubts += solution["warnings"] + salt["warnings"]
            if not keeps_bonds(symbols, computed[n].positions, bonds_in(symbols, shapes[n])):
                own_doubts += [f"{species} changed its bonds as it was relaxed."] * each.optimize
        minima = _distinct(computed.values()) if each.optimize else list(computed.values())
        for n in (n for n in range(len(shapes)) if n not in computed and above[n] < _WINDOW):
            like = min(computed, key=lambda k: (abs(bonds[k] - bonds[n]), abs(above[k] - above[n])))
            salt_part, base = computed[like].parts["salt"], sum(computed[like].parts.values())
            base += above[n] - above[like] + mirror_term(shapes[n]) - mirror_term(shapes[like])
            parts = {"estimate": float(base - salt_part), "salt": salt_part}
            minima.append(Minimum(shapes[n], parts, None))
        results.append(_summed(species, symbols, minima, each, found["is_held"], own_doubts))
    return results


def energy_of(species: Species, method: Method, **choices: int | bool | str) -> Plan[SpeciesEnergy]:
    """Compute a species in one solution. The `choices` are those of `energies_of`."""
    return (yield from energies_of(species, [method], **choices))[0]  # type: ignore[arg-type]


def _chosen(above: HostArray, bonds: Sequence[int], count: int, tries_open: bool) -> list[int]:
    """Return the conformers that get an SCF: the lowest, and the lowest of the most open."""
    chosen = [n for n in range(len(above)) if above[n] < _WINDOW][:count]
    within = [n for n in range(len(above)) if above[n] < _OPEN_WINDOW]
    most_open = min(within, key=bonds.__getitem__)
    if tries_open and most_open not in chosen:
        return [*chosen[: max(count - 1, 1)], most_open]
    return chosen


def _vibrations(records: Sequence[Record], shape: Shape) -> tuple[list[list[float]], list[str]]:
    """Return each conformer's modes without a saddle point's unstable one, and any warning."""
    modes = [record["wavenumbers"] for record in records]
    unstable = sum(each < _REACTIVE for each in modes[0])
    if shape == "relaxed" or unstable == (shape == "saddle point"):
        doubts = []
    else:
        doubts = [
            f"GFN2-xTB finds {unstable} imaginary mode(s) at this geometry, where a "
            f"{'saddle point has one' if shape == 'saddle point' else 'minimum has none'}. Its "
            "thermal terms may be off by 1 kcal/mol for each. Check what kind of point it is."
        ]
    return [
        each[shape == "saddle point" and each[0] < 0 :] if each else [] for each in modes
    ], doubts


def _distinct(minima: Iterable[Minimum]) -> list[Minimum]:
    """Keep one of the conformers that a full optimisation has led to the same minimum."""
    by_energy = {each.parts["electronic"] + each.parts["solvent"]: each for each in minima}
    kept = distinct_minima(Conformer(each.positions, e, "") for e, each in by_energy.items())
    return [by_energy[each.energy] for each in kept]


def _summed(
    species: Species,
    symbols: tuple[str, ...],
    minima: list[Minimum],
    method: Method,
    is_held: bool,
    doubts: list[str],
) -> SpeciesEnergy:
    minima = sorted(minima, key=lambda each: sum(each.parts.values()))
    energies = np.array([sum(each.parts.values()) for each in minima])
    g, weights = boltzmann(energies, method.kt)
    pure, _ = boltzmann(energies - [each.parts["salt"] for each in minima], method.kt)
    bar = next(each.solution["bar"] for each in minima if each.solution)
    if bar is None:
        own = _BARS_WITHOUT_FIT.get(method.settings.model.name, _BARS_WITHOUT_FIT["paper"])
        bar = (own[0] + own[1] * abs(species.charge)) / KCAL_PER_HARTREE
    bar = math.hypot(bar, _CONFORMER_BAR * math.log(len(minima)) / KCAL_PER_HARTREE)
    doubts = list(dict.fromkeys(doubts))
    return SpeciesEnergy(symbols, minima, weights, g, g - pure, bar, is_held, doubts)
