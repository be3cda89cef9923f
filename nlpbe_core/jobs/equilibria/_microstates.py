"""The protonation states and tautomers that can matter in a range of pH, by GFN2-xTB in water.

The search gives and takes one proton at a time, from the low states of each charge that may be
populated. The way there and back finds the tautomers and zwitterions. It ends when nothing is new,
so it ends with the same low states from whichever it began.
"""

from typing import NamedTuple

from nlpbe_core.errors import ConvergenceError, InputError
from nlpbe_core.io import lewis_smiles, parsed
from nlpbe_core.jobs.equilibria._calculations import Species, conformer_task
from nlpbe_core.jobs.equilibria._corrections import Level, screening, summed
from nlpbe_core.jobs.equilibria._sites import groups_of, neighbours, sites_of
from nlpbe_core.jobs.equilibria._tasks import Plan
from nlpbe_core.units import KCAL_PER_HARTREE

MOST_SITES = 20
# Of one charge: how many microstates get an SCF, and how far above the lowest, in pKa units.
MOST_OF_A_CHARGE, WINDOW = 4, 2.5

# In kcal/mol: about what a proton has in xTB's water, and a pKa unit at 25 °C.
_XTB_PROTON, _PER_PKA = -118.0, 1.364
_TRIES = 3


class Microstate(NamedTuple):
    """A protonation state, with xTB's level X as it is and as `screening` corrects it."""

    smiles: str
    charge: int
    raw_level: float
    level: float


class Microstates(NamedTuple):
    """The microstates found, by charge, the lowest first."""

    by_charge: dict[int, list[Microstate]]

    def level(self, charge: int) -> float:
        """Return the estimated X of all microstates of a charge together."""
        return summed([each.level for each in self.by_charge[charge]])[0]

    def estimates(self) -> dict[int, float]:
        """Return each step's estimated pKa in water, by its acid's charge."""
        acids = (charge for charge in self.by_charge if charge - 1 in self.by_charge)
        return {charge: self.level(charge - 1) - self.level(charge) for charge in acids}

    def dominant(self, ph: float) -> int:
        """Return the charge that prevails at a pH."""
        return min(sorted(self.by_charge), key=lambda charge: self.level(charge) + charge * ph)

    def low(self, charge: int, with_plainest: bool = False) -> list[Microstate]:
        """Return the microstates worth an SCF; if asked, also the lowest that is no zwitterion."""
        states = self.by_charge[charge]
        low = [each for each in states if each.level < states[0].level + WINDOW][:MOST_OF_A_CHARGE]
        plainest = min(states, key=lambda each: groups_of(each.smiles).get("zwitterion", 0))
        return low + [plainest] * (with_plainest and plainest not in low)


def starting_state(species: Species, low: float, high: float) -> Species:
    """Return a species in its Lewis structure, or refuse it as a start of `microstates_of`."""
    is_drawn = species.positions is None
    smiles = is_drawn and lewis_smiles(parsed(species.name), species.charge, species.spin)
    if not smiles:
        raise InputError(
            f"No Lewis structure fits {species.name} with charge {species.charge:+d} and spin "
            f"{species.spin}, so its protonation states cannot be listed. Check --charge and "
            "--spin. For a metal complex, run `nlpbe free-energy` on each form."
        )
    if (
        count := len({n for gain in (1, -1) for n in sites_of(smiles, gain, low, high)})
    ) > MOST_SITES:
        raise InputError(
            f"The molecule has {count} atoms that may take or lose a proton, and the search for "
            f"microstates takes at most {MOST_SITES}. Cut it down to the groups that matter."
        )
    return species._replace(name=smiles)


def microstates_of(
    start: Species, low: float, high: float, needs_neutral: bool = False
) -> Plan[Microstates]:
    """Search from a `starting_state` for the pH from `low` to `high` in water.

    If `needs_neutral`, the search goes on to the charge 0, even if that is never populated.
    """
    found, correction = Microstates({}), screening()
    new, seen, expanded = {start.name: start.charge}, {_flat(start.name)}, set[tuple[str, int]]()
    while True:
        species = [Species(smiles, charge, start.spin) for smiles, charge in new.items()]
        records = yield [conformer_task(each, "water", _TRIES) for each in species]
        for (smiles, charge), record in zip(new.items(), records, strict=True):
            if record["energies"]:
                raw = (record["energies"][0] * KCAL_PER_HARTREE - charge * _XTB_PROTON) / _PER_PKA
                states = found.by_charge.setdefault(charge, [])
                level = correction.of(Level(smiles, charge, raw, raw))
                states.append(Microstate(smiles, charge, raw, level))
                states.sort(key=lambda each: (each.level, each.smiles))
        if not found.by_charge:
            raise ConvergenceError(f"GFN2-xTB finds no minimum of {start}. Check its charge.")
        populated = [found.dominant(low), found.dominant(high), *[0] * needs_neutral]
        new = {}
        for charge, gain in ((charge, gain) for charge in found.by_charge for gain in (1, -1)):
            if not min(populated) - 1 <= charge + gain <= max(populated) + 1:
                continue
            for state in found.low(charge, with_plainest=True):
                if (state.smiles, gain) in expanded:
                    continue
                expanded.add((state.smiles, gain))
                for smiles in neighbours(state.smiles, charge, start.spin, gain, low, high):
                    if (flat := _flat(smiles)) not in seen:
                        seen.add(flat)
                        new[smiles] = charge + gain
        if not new:
            return found


def _flat(smiles: str) -> str:
    """Return a SMILES without stereochemistry, which the loss of a proton can erase."""
    from rdkit import Chem

    return str(Chem.MolToSmiles(parsed(smiles), isomericSmiles=False))
