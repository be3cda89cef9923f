"""The chosen measurements, their species, and the gas-phase results that everything rests on."""

import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from calibration import geometry, scf, split, tables, work
from calibration.store import Table
from calibration.tables import Measurements, Species
from nlpbe_core.units import KCAL_PER_HARTREE


class Campaign:
    """Small results go to `results`, to be committed; orbitals go to `cache`."""

    def __init__(self, folder: Path, results: Path, cache: Path, workers: int) -> None:
        everything = tables.read(folder)
        self.results, self.cache, self.workers = results, cache, workers
        self._held_out = split.held_out(everything)
        self._chosen = split.affordable(everything)
        self._geometries = Table(results / "geometries.jsonl")
        self._gas = Table(results / "gas.jsonl")

    def find_geometries(self) -> None:
        """Those of the species that the tables give none for."""
        smiles = {form for each in self._chosen.acidities for form in (each.acid, each.base)}
        smiles |= {each.smiles for each in self._chosen.small_ions}
        smiles |= {each.smiles for each in self._chosen.neutrals if each.geometry is None}
        self._relax(smiles)

    def relaxed(self, smiles: Iterable[str]) -> dict[str, Species]:
        """Any further species."""
        self._relax(smiles)
        return {each: self._relaxed(each) for each in smiles}

    def note_gas_energies(self, energies: Mapping[str, float]) -> None:
        """Keep those that another stage computed on its way."""
        for key, energy in energies.items():
            if key not in self._gas:
                self._gas.add(key, {"energy": energy})

    def run_gas_phase(self, part: Measurements) -> None:
        """The SCFs of a part's species."""
        tasks = {each.key: (each,) for each in self.species(part)}
        work.fill(self._gas, "gas phase", _gas_phase, tasks, self.workers)

    @property
    def training(self) -> Measurements:
        """What the fit sees."""
        return self._part(is_test=False)

    @property
    def test(self) -> Measurements:
        """What it never sees."""
        return self._part(is_test=True)

    def species(self, part: Measurements) -> list[Species]:
        """All that a part's measurements concern, the cheapest first."""
        keys = {form for each in part.acidities for form in (each.acid, each.base)}
        keys |= {each.key for each in [*part.neutrals, *part.small_ions]}
        found = [self._given.get(key) or self._relaxed(key) for key in sorted(keys)]
        return sorted(found, key=lambda each: sum(1 if s == "H" else 2.6 for s in each.symbols))

    def gas_energy(self, key: str) -> float:
        """At the reference level, in hartree."""
        return self._gas[key]["energy"]

    def gas_free_energy(self, smiles: str) -> float:
        """At 25 °C and 1 atm, in kcal/mol."""
        return self.gas_energy(smiles) * KCAL_PER_HARTREE + self._geometries[smiles]["thermal"]

    def _part(self, is_test: bool) -> Measurements:
        def belongs(neutral: str) -> bool:
            return (split.family(neutral) in self._held_out) == is_test

        def is_stable(*forms: str) -> bool:
            return not any("failure" in self._geometries[form] for form in forms)

        neutrals, acidities, small_ions = self._chosen
        return Measurements(
            [each for each in neutrals if belongs(each.smiles)],
            [
                each
                for each in acidities
                if belongs(each.neutral) and is_stable(each.acid, each.base)
            ],
            [] if is_test else [each for each in small_ions if is_stable(each.smiles)],
        )

    @functools.cached_property
    def _given(self) -> dict[str, Species]:
        return {each.key: each.geometry for each in self._chosen.neutrals if each.geometry}

    def _relax(self, smiles: Iterable[str]) -> None:
        tasks = {each: (each,) for each in sorted(smiles)}
        work.fill(self._geometries, "geometries", geometry.relaxed, tasks, self.workers)

    def _relaxed(self, smiles: str) -> Species:
        record = self._geometries[smiles]
        positions = np.array(record["positions"])
        return Species(smiles, tables.charge(smiles), record["symbols"], positions)


def _gas_phase(species: Species) -> dict[str, Any]:
    return {"energy": round(scf.converged(scf.gas_phase(scf.molecule(species))).e_tot, 7)}
