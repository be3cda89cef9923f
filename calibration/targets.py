"""Each measurement as a sum of hydration free energies, in kcal/mol.

    dG(base) - dG(acid) = 1.364 pKa - G_acid - 1.89 - dG(H+)

G_acid is the computed free energy of losing the proton in the gas at 1 atm, and 1.89 takes it to
1 mol/L.
"""

from typing import NamedTuple

from calibration.campaign import Campaign
from calibration.classes import kind
from calibration.split import family
from calibration.tables import Acidity, Measurements

PER_PKA = 1.364
_PROTON_IN_GAS, _PROTON_HYDRATION, _TO_MOLAR = -6.28, -265.9, 1.89
# The reference level's G_acid of a neutral acid is too low: acetic acid's is 338.7, and not 341.4.
_ACIDITY_SHORTFALL = 2.7
# What a good model may be expected to miss a sound measurement by.
_NEUTRAL_SCATTER, _PKA_SCATTER = 0.45, 1.3
# The tables give this uncertainty where they know none.
_DEFAULT_UNCERTAINTY = 0.6


class Target(NamedTuple):
    """`value` is measured for the sum of the species' free energies, each with its sign."""

    group: str
    kind: str
    name: str
    family: str
    signs: dict[str, int]
    value: float
    scatter: float


def targets(campaign: Campaign, part: Measurements) -> list[Target]:
    """The measurements themselves. Their groups are "neutrals", "small ions" and "pKa"."""
    found = []
    for group, rows in (("neutrals", part.neutrals), ("small ions", part.small_ions)):
        for row in rows:
            scatter = row.uncertainty
            if group == "neutrals":
                excess = max(row.uncertainty**2 - _DEFAULT_UNCERTAINTY**2, 0.0)
                scatter = (_NEUTRAL_SCATTER**2 + excess) ** 0.5
            labels = kind(row.smiles), row.name, family(row.smiles)
            found.append(Target(group, *labels, {row.key: 1}, row.value, scatter))
    for pair in part.acidities:
        labels = kind(pair.ion), pair.ion, family(pair.neutral)
        signs = {pair.base: 1, pair.acid: -1}
        found.append(Target("pKa", *labels, signs, _difference(campaign, pair), _PKA_SCATTER))
    return found


def ion_targets(campaign: Campaign, part: Measurements) -> list[Target]:
    """The "cations" and "anions" whose neutral forms are measured."""
    measured = {family(row.smiles): row.value for row in part.neutrals}
    found = []
    for pair in part.acidities:
        if (name := family(pair.neutral)) in measured:
            group, sign = ("anions", 1) if pair.ion == pair.base else ("cations", -1)
            value = measured[name] + sign * _difference(campaign, pair)
            labels = kind(pair.ion), pair.ion, name
            found.append(Target(group, *labels, {pair.ion: 1}, value, _PKA_SCATTER))
    return found


def fitted_targets(campaign: Campaign) -> list[Target]:
    """The training part's measurements, and its anions as a measured gas-phase acidity has them.

    An anion then has two rows that disagree, and the fit lands between its pKa and its energy.
    """
    part = campaign.training
    anions = [each for each in ion_targets(campaign, part) if each.group == "anions"]
    corrected = [each._replace(value=each.value - _ACIDITY_SHORTFALL) for each in anions]
    return [*targets(campaign, part), *corrected]


def _difference(campaign: Campaign, pair: Acidity) -> float:
    base, acid = map(campaign.gas_free_energy, (pair.base, pair.acid))
    return PER_PKA * pair.pka - (base + _PROTON_IN_GAS - acid) - _TO_MOLAR - _PROTON_HYDRATION
