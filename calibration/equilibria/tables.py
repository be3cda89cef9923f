"""The measurements that fit the corrections, and those that test the commands.

Each choice is a seeded draw among the molecules up to a size. No computed value enters.
"""

import collections
from pathlib import Path
from typing import NamedTuple

from calibration import split, tables
from calibration.campaign import Campaign
from calibration.classes import kind
from calibration.salt import tables as salt_tables
from calibration.solvents import tables as solvents_tables
from nlpbe_core.jobs.equilibria._sites import groups_of

FILES = ("pka_sampl.tsv", "pka_in_salt.tsv", "redox.tsv", "logp.tsv")
# The largest `split.cost` of a molecule.
_PKA_COST, _REDOX_COST, _LOGP_COST = 33.0, 34.0, 38.0
# How many families of each kind the fit takes. The kinds not named have the default.
_TRAINING = {"pyridinium and its kin": 20, "ammonium": 14, "N-anions": 14, "zwitterion": 12}
_TRAINING |= {"carboxylates": 11, "phenolates": 11, "anilinium": 9, "polyanion": 12}
_TRAINING |= {"polycation": 9, "inorganic": 30}
_DEFAULT_TRAINING = 5
# Further families are taken until each group of the correction has so many, where the table allows.
_OF_A_GROUP = 5
_FIRST_STEPS, _FURTHER_STEPS, _SMALLEST_SAMPL = 42, 22, 12
_REDOX_TRAINING, _REDOX_TEST, _LOGP_EACH = 20, 42, 15
# A second test of the potentials, of so many molecules up to this cost.
_LARGER_TEST, _LARGER_COST = 16, 44.0
# Molecules of each kind for the fit; and the rotatable bonds of a flexible one.
_LOGP_TRAINING, _FLEXIBLE = 2, 3
FURTHER_KINDS = ("polyanion", "polycation", "zwitterion")
# The table names only the cation, or nothing; any anion was one that does not bind.
_SALTS = {"": "NaCl", "Na+ salt": "NaCl", "K+ salt": "KCl", "R4N+ salt": "NMe4Cl"}


class Step(NamedTuple):
    """A measured macroscopic pKa. `smiles` is the table's first form of the acid.

    `groups` are those of the correction that a first step's ion has.
    """

    smiles: str
    acid_charge: int
    pka: float
    kind: str
    groups: tuple[str, ...] = ()

    @property
    def family(self) -> str:
        """The same for all forms of a molecule."""
        return split.family(self.smiles)


class Shift(NamedTuple):
    """How far a salt moves a pKa."""

    smiles: str
    name: str
    acid_charge: int
    salt: str
    shift: float


class Potential(NamedTuple):
    """A measured potential in V, and the error of B3LYP-D3 in C-PCM where that is known."""

    smiles: str
    way: str
    solvent: str
    volts: float
    reference: str
    rival_error: float | None

    @property
    def key(self) -> str:
        """A name for the row."""
        return f"{self.way} of {self.smiles} in {self.solvent}"


class Partition(NamedTuple):
    """A measured log P."""

    smiles: str
    logp: float
    is_flexible: bool


def pka_parts(folder: Path) -> tuple[list[Step], list[Step]]:
    """Return the training part and the test part. No fit of the solvent saw the latter either."""
    measurements = tables.read(folder)
    held_out, affordable = split.held_out(measurements), split.affordable(measurements)
    listed = {split.family(each.smiles) for each in measurements.neutrals}
    listed |= {split.family(each.neutral) for each in measurements.acidities}
    listed |= {split.family(each.acids[0]) for each in affordable.steps}
    steps = [
        Step(e.acid, tables.charge(e.acid), e.pka, kind(e.ion), tuple(groups_of(e.ion)))
        for e in measurements.acidities
    ]
    steps += [
        Step(e.acids[0], tables.charge(e.acids[0]), e.pka, e.kind) for e in measurements.steps
    ]
    parts: tuple[dict[tuple[str, int], Step], ...] = {}, {}
    for step in sorted(steps, key=lambda step: split.draw("pka", step.smiles)):
        if 0 <= step.pka <= 14 and split.cost_of(step.smiles) <= _PKA_COST:
            is_new = step.family not in listed and split.draw("split", step.smiles) < 1 / 3
            is_carbon_free = "C" not in tables.elements(step.smiles)
            step = step._replace(kind="inorganic") if is_carbon_free else step
            part = parts[step.family in held_out or is_new]
            part.setdefault((step.family, step.acid_charge), step)
    families = collections.defaultdict(list)
    for step in parts[0].values():
        if len(families[step.kind]) < _TRAINING.get(step.kind, _DEFAULT_TRAINING):
            families[step.kind] += [step.family] * (step.family not in families[step.kind])
    chosen = {family for members in families.values() for family in members}
    by_group = collections.defaultdict(set)
    for step in sorted(parts[0].values(), key=lambda step: step.family not in chosen):
        for group in step.groups:
            if step.family in chosen or len(by_group[group]) < _OF_A_GROUP:
                by_group[group].add(step.family)
    chosen = chosen.union(*by_group.values())
    first = [step for step in parts[1].values() if step.kind not in FURTHER_KINDS]
    further = [step for step in parts[1].values() if step.kind in FURTHER_KINDS]
    training = [step for step in parts[0].values() if step.family in chosen]
    return training, first[:_FIRST_STEPS] + further[:_FURTHER_STEPS]


def sampl_steps(folder: Path) -> list[Step]:
    """Return the smallest rows of the SAMPL challenges."""
    rows = sorted(tables.rows(folder / "pka_sampl.tsv"), key=lambda row: int(row["n_atoms"]))
    return [
        Step(row["acid_smiles"].split(",")[0], int(row["acid_charge"]), float(row["pKa"]), "SAMPL")
        for row in rows[:_SMALLEST_SAMPL]
    ]


def salt_shifts(folder: Path) -> list[Shift]:
    """Return the shifts up to 1 M, of the steps with no charge beyond 2."""
    return [
        Shift(
            row["acid_smiles"].split(",")[0],
            row["name"],
            int(row["acid_charge"]),
            f"{_SALTS.get(row['salt'], row['salt'])}:{row['I_M']}",
            float(row["shift"]),
        )
        for row in tables.rows(folder / "pka_in_salt.tsv")
        if 0 < float(row["I_M"]) <= 1 and int(row["acid_charge"]) > -2
    ]


def redox_parts(folder: Path) -> tuple[list[Potential], ...]:
    """Return ROP313's training part, its test part and larger molecules; and the phenolates."""
    rop, phenolates = [], []
    for row in tables.rows(folder / "redox.tsv"):
        rival = float(row["b3lyp_cpcm_error"]) if row["b3lyp_cpcm_error"] else None
        cells = row["smiles"], row["way"], row["solvent"], float(row["volts"]), row["reference"]
        if row["set"] == "ROP313":
            rop.append(Potential(*cells, rival))
        elif row["solvent"] == "water" and "[O-]" in row["smiles"]:
            phenolates.append(Potential(*cells, rival))
    rop.sort(key=lambda each: split.draw("redox", each.smiles))
    small = [each for each in rop if split.cost_of(each.smiles) <= _REDOX_COST]
    larger = [each for each in rop if _REDOX_COST < split.cost_of(each.smiles) <= _LARGER_COST]
    training, test = small[:_REDOX_TRAINING], small[_REDOX_TRAINING:][:_REDOX_TEST]
    return training, test, larger[:_LARGER_TEST], phenolates


def logp_parts(folder: Path, campaign: Campaign) -> tuple[list[Partition], list[Partition]]:
    """Return the training part, and rigid and flexible molecules whose solvation no fit saw."""
    in_salt, in_water = salt_tables.read(folder), campaign.training
    elsewhere = solvents_tables.read(folder, campaign, in_salt)[0]
    solutes = [*in_water.neutrals, *in_water.gases, *elsewhere.solvations, *elsewhere.transfers]
    fitted = [each.smiles for each in solutes] + [each.acids[0] for each in in_water.steps]
    fitted += [each.acid for each in [*in_water.acidities, *elsewhere.acidities]]
    fitted += [each.smiles for each in in_salt.solutes if not each.is_test]
    seen, by_family = set(map(split.family, fitted)), {}
    for row in tables.rows(folder / "logp.tsv"):
        smiles = tables.canonical(row["smiles"])
        is_plain = "." not in smiles and tables.elements(smiles) <= tables.ELEMENTS
        if is_plain and split.cost_of(smiles) <= _LOGP_COST:
            is_flexible = int(row["n_rot"]) >= _FLEXIBLE
            by_family[split.family(smiles)] = Partition(smiles, float(row["logP"]), is_flexible)
    drawn = sorted(by_family.values(), key=lambda each: split.draw("logp", each.smiles))
    unseen = [each for each in drawn if split.family(each.smiles) not in seen]
    test = [each for each in unseen if each.is_flexible][:_LOGP_EACH]
    test += [each for each in unseen if not each.is_flexible][:_LOGP_EACH]
    training = collections.defaultdict(list)
    for each in drawn:
        if each not in test and split.cost_of(each.smiles) <= _PKA_COST:
            training[kind(each.smiles)].append(each)
    return [each for rows in training.values() for each in rows[:_LOGP_TRAINING]], test
