"""Macroscopic pKa values, from the free energies of the microstates.

    pKa(Q) = X(Q - 1) - X(Q),        10^-X(Q) = sum over the microstates of charge Q of 10^-X

`_corrections.py` defines a microstate's level X. In salt this is the mixed constant, of
the solute's concentrations and the proton's activity.
"""

import math
from collections.abc import Iterable

import numpy as np

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.jobs.equilibria._calculations import Species
from nlpbe_core.jobs.equilibria._corrections import Correction, Level, StepTerms, fit_for, summed
from nlpbe_core.jobs.equilibria._method import Method
from nlpbe_core.jobs.equilibria._microstates import Microstates
from nlpbe_core.jobs.equilibria._species import SpeciesEnergy, energy_of, is_achiral
from nlpbe_core.jobs.equilibria._tasks import Plan, together
from nlpbe_core.solvation import Settings
from nlpbe_core.units import KCAL_PER_HARTREE

MARGIN = 3.0
"""A step is computed if GFN2-xTB puts it no further than this outside the range."""

# In kcal/mol at 25 °C: the proton in the gas at 1 mol/L, and its way from there into water.
_PROTON_IN_GAS, _PROTON_HYDRATION = -6.28 + 1.89, -265.9
# A microstate with less of its charge's population gets one conformer's SCF, and no warning.
_MINOR = 0.1


def proton_free_energy(settings: Settings, solvation: float | None) -> float:
    """Return G(H+) at 1 mol/L in hartree, given its solvation in kcal/mol or the model's."""
    if solvation is not None:
        name = "proton, its solvation free energy from 1 mol/L in the gas,"
        solvation = _checks.number(name, solvation, at_least=-300, at_most=-150, unit="kcal/mol")
    elif settings.is_water():
        solvation = _PROTON_HYDRATION
    else:
        transfers = getattr(settings.model, "solvents", {}).get("proton", {})
        if settings.solvent not in transfers:
            raise InputError(
                f"The proton's free energy is not known in {settings.solvent or 'this solvent'}, "
                f"only in {' and '.join(['water', *transfers])}. Give its solvation free energy "
                f"with --proton KCAL_PER_MOL; it is {_PROTON_HYDRATION} in water. Each kcal/mol "
                "more raises every pKa by 0.733, so an acid of known pKa fixes it."
            )
        solvation = _PROTON_HYDRATION + transfers[settings.solvent]
    return float(_PROTON_IN_GAS + solvation) / KCAL_PER_HARTREE


def proton_activity(settings: Settings) -> float:
    """Return log10 of the proton's activity coefficient, by the specific ion interaction theory.

    The constants are those of the OECD Nuclear Energy Agency's data base. The second is chloride's,
    and counts in water alone.
    """
    ions, relative = settings.electrolyte().ions, 78.4 * 298.15 / (settings.eps * settings.T)
    root = math.sqrt(sum(ion.charge**2 * ion.concentration for ion in ions) / 2)
    screened = -0.509 * relative**1.5 * root / (1 + 1.5 * relative**0.5 * root)
    anions = sum(ion.concentration for ion in ions if ion.charge < 0)
    return screened + 0.12 * anions * settings.is_water()


class Titration:
    """The microstates of one molecule that have had their SCFs, and what follows from them.

    Attributes:
        energies: of each microstate, by charge and SMILES.
        is_corrected: whether the linear correction applies.
    """

    def __init__(self, found: Microstates, spin: int, method: Method, proton: float) -> None:
        self._found, self._spin, self._method, self._proton = found, spin, method, proton
        self._per_pk = method.per_pk
        self.energies: dict[int, dict[str, SpeciesEnergy]] = {}
        fit = fit_for(method, "pka") if method.settings.is_water() and not spin else None
        self._correction, self.is_corrected = Correction(**fit or {}), fit is not None

    def compute(self, charges: Iterable[int]) -> Plan[None]:
        """Give the low microstates of these charges their SCFs: one each, then more if it pays."""
        found, in_water = self._found, self._method.settings.is_water()
        states = [
            Species(state.smiles, charge, self._spin)
            for charge in sorted({*charges} - {*self.energies})
            for state in found.low(charge, with_plainest=not in_water)
        ]
        # One proton off a meso compound leaves two mirror images, and only one is listed.
        known = (each for states in found.by_charge.values() for each in states)
        achiral = any(is_achiral(Species(each.smiles, each.charge, self._spin)) for each in known)
        for scfs in (1, self._method.max_conformers):
            plans = (energy_of(each, self._method, scfs=scfs, achiral=achiral) for each in states)
            for state, energy in zip(states, (yield from together(plans)), strict=True):
                self.energies.setdefault(state.charge, {})[state.name] = energy
            states = [each for each in states if self.shares(each.charge)[each.name] > _MINOR]

    def levels(self, charge: int) -> list[Level]:
        """Return the uncorrected levels of a charge's microstates, without the salt."""
        of_xtb = {each.smiles: each.raw_level for each in self._found.by_charge[charge]}
        return [
            Level(
                smiles,
                charge,
                (energy.g - energy.salt - charge * self._proton) / self._per_pk,
                of_xtb[smiles],
                energy.bar / self._per_pk,
            )
            for smiles, energy in self.energies[charge].items()
        ]

    def shares(self, charge: int) -> dict[str, float]:
        """Return each microstate's share among those of its charge."""
        return dict(zip(self.energies[charge], self._in_salt(charge)[1], strict=True))

    def steps(self) -> list[int]:
        """Return the acids' charges of the steps that are computed, the highest first."""
        return sorted((q for q in self.energies if q - 1 in self.energies), reverse=True)

    def pka(self, acid_charge: int, raw: bool = False, salt: bool = True) -> float:
        """Return a step's pKa against the proton's activity. The salt's part is never corrected."""
        correction = Correction() if raw else self._correction
        pure = correction.pka(self._terms(acid_charge, correction))
        return pure + salt * (self._in_salt(acid_charge - 1)[0] - self._in_salt(acid_charge)[0])

    def bar(self, acid_charge: int) -> float:
        """Return one standard deviation of a step's pKa."""
        return self._correction.bar(self._terms(acid_charge, self._correction))

    def notes(self) -> list[str]:
        """Return a note if the values are uncorrected."""
        return [
            "The pKa values are uncorrected. The linear correction is for closed shells in water, "
            "at the calibrated model's own level and GFN2-xTB's geometries."
        ] * (not self.is_corrected)

    def warnings(self) -> list[str]:
        """Return the warnings of the microstates that matter."""
        doubts = []
        for charge, energies in self.energies.items():
            for smiles in (smiles for smiles, x in self.shares(charge).items() if x > _MINOR):
                doubts += energies[smiles].all_warnings(Species(smiles, charge, self._spin))
        return doubts

    def _terms(self, acid_charge: int, correction: Correction) -> StepTerms:
        return correction.terms(self.levels(acid_charge - 1), self.levels(acid_charge))

    def _in_salt(self, charge: int) -> tuple[float, list[float]]:
        """Return what the salt adds to a charge's X, and the microstates' shares in it."""
        pure = np.array([self._correction.of(each) for each in self.levels(charge)])
        added = [energy.salt / self._per_pk for energy in self.energies[charge].values()]
        level, shares = summed((pure + added).tolist())
        return level - summed(pure.tolist())[0], shares
