"""`logp`: how a molecule divides between a solvent and water.

    log P = (G(water) - G(solvent)) / (kT ln 10),        log D = log P + log10 f_0(pH)

G is that of all microstates without a net charge, and f_0 is their share in water. Ions stay there.
"""

import dataclasses
import math
from typing import Any, Unpack

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.jobs.equilibria._calculations import Species
from nlpbe_core.jobs.equilibria._corrections import fit_for, summed
from nlpbe_core.jobs.equilibria._job import Failure, Files, Job, JobKeywords, Result, Smiles
from nlpbe_core.jobs.equilibria._method import Method
from nlpbe_core.jobs.equilibria._microstates import Microstates, microstates_of, starting_state
from nlpbe_core.jobs.equilibria._molecules import Molecule
from nlpbe_core.jobs.equilibria._pka import Step, steps_of
from nlpbe_core.jobs.equilibria._sites import groups_of
from nlpbe_core.jobs.equilibria._species import boltzmann, energies_of
from nlpbe_core.jobs.equilibria._tasks import Plan, together
from nlpbe_core.jobs.equilibria._titration import (
    MARGIN,
    Titration,
    proton_activity,
    proton_free_energy,
)
from nlpbe_core.options import Role, options_with

OF_THE_SOLVENT = ("solvent", *options_with(Role.BY_SOLVENT))
"""The options that describe the phase beside water."""

_OCTANOL = "1-octanol"
# A charge that prevails only this far from the pH holds a hundredth of the molecules.
_POPULATED = 2.0
# The bar in log units: its floor, and the share of the two solvents' bars that does not cancel.
_LEAST_BAR, _UNCANCELLED = 0.2, 0.5
# Below this share of neutral molecules, ion pairs carry as much across.
_ION_PAIRS = 1e-3


@dataclasses.dataclass(frozen=True, kw_only=True)
class NeutralForm:
    """A microstate's `smiles`, and its `share_in_water` and `share_in_solvent`."""

    smiles: str
    share_in_water: float
    share_in_solvent: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class LogP(Result):
    """A molecule's partition between the `solvent` and water.

    Attributes:
        logp, uncertainty: of the molecule without a net charge, and one standard deviation.
        logp_raw: `logp` without the linear correction.
        logd, logd_uncertainty: the same of all its charges at the `ph`; None without one.
        neutral_share: the share without a net charge in water at that pH.
        steps: the pKa values behind it, as `Pka` has them.
        forms: the neutral microstates, with `smiles`, `share_in_water` and `share_in_solvent`.
    """

    logp: float
    logp_raw: float
    uncertainty: float
    solvent: str
    forms: tuple[NeutralForm, ...]
    ph: float | None = None
    logd: float | None = None
    logd_uncertainty: float | None = None
    neutral_share: float | None = None
    steps: tuple[Step, ...] = ()

    def cells(self) -> dict[str, Any]:
        """Return the columns of a table."""
        at_ph = ("ph", "logd", "logd_uncertainty", "neutral_share") if self.ph is not None else ()
        return {
            name: getattr(self, name)
            for name in ("logp", "uncertainty", "logp_raw", *at_ph, "solvent")
        }


def logp(
    file: Files = None,
    *,
    smiles: Smiles = None,
    ph: float | None = None,
    **options: Unpack[JobKeywords],
) -> LogP | list[LogP | Failure]:
    """Compute a molecule's log P. It may be drawn in any protonation state.

    Args:
        file, smiles, **options: as for `free_energy`, whose errors are this function's too. The
            `solvent`, by default 1-octanol, is the phase beside water. A salt is in the water.
        ph: of the water, for log D.

    Returns:
        The result; or for several molecules a list, with a result or a `Failure` for each.
    """
    given = {name: value for name, value in options.items() if value is not None}
    own = {name: given.pop(name) for name in OF_THE_SOLVENT if name in given}
    job = Job[LogP](file, smiles, given)
    water = job.method
    other = water.with_options({**water.without_salt().options, **(own or {"solvent": _OCTANOL})})
    if other.settings.is_water():
        raise InputError("log P needs a solvent beside water. Name another, or none for octanol.")
    centre = 7.0 if ph is None else _checks.number("ph", ph, at_least=-2, at_most=16)
    width = 0.0 if ph is None else _POPULATED + MARGIN
    reach = centre - width, centre + width

    def plan(name: str, molecule: Molecule) -> Plan[LogP]:
        molecule = molecule.searched()
        start = starting_state(molecule.species, *reach)
        found = yield from microstates_of(start, *reach, needs_neutral=True)
        if 0 not in found.by_charge:
            raise InputError(
                f"{start} has no form without a net charge, and an ion crosses only with a "
                "counter-ion. For its own transfer, run `nlpbe free-energy` in each solvent."
            )
        fields, doubts = yield from _partition(found, start.spin, water, other)
        notes = other.settings.model.notes(other.settings, molecule.symbols, is_frozen=False)
        if ph is not None:
            titration = Titration(
                found, start.spin, water, proton_free_energy(water.settings, None)
            )
            ends = [0, *map(found.dominant, reach)]
            if min(ends) < max(ends):
                yield from titration.compute(range(min(ends), max(ends) + 1))
            fields |= _distribution(titration, centre, fields, water)
            doubts += titration.warnings() + water.temperature_warnings("The proton's solvation")
            notes += titration.notes() + [
                "Ions are taken to stay in the water. With their counter-ions they do cross, so a "
                "measured log D levels off 3 to 4 units below log P."
            ] * (fields["neutral_share"] < _ION_PAIRS)
        return LogP(**job.head(name, molecule, notes, doubts), **fields)

    return job.run(plan)


def _partition(
    found: Microstates, spin: int, water: Method, other: Method
) -> Plan[tuple[dict[str, Any], list[str]]]:
    """Return the fields of log P, and the warnings."""
    states = [Species(each.smiles, 0, spin) for each in found.low(0, with_plainest=True)]
    # One geometry serves both phases, so that its errors cancel. A zwitterion's must be water's.
    solvents = ["water" if "zwitterion" in groups_of(each.name) else None for each in states]
    pairs = yield from together(
        energies_of(state, [other, water], xtb_solvent=solvent)
        for state, solvent in zip(states, solvents, strict=True)
    )
    in_other, other_shares = boltzmann((pair[0].g for pair in pairs), water.kt)
    in_water, water_shares = boltzmann((pair[1].g for pair in pairs), water.kt)
    forms, doubts, variance = [], [], 0.0
    for state, pair, *shares in zip(states, pairs, other_shares, water_shares, strict=True):
        forms += [
            NeutralForm(smiles=state.name, share_in_solvent=shares[0], share_in_water=shares[1])
        ]
        for energy, share in zip(pair, shares, strict=True):
            variance += share * energy.bar**2
            doubts += energy.all_warnings(state) * (share > 0.1)
    without_salt, _ = boltzmann((pair[1].g - pair[1].salt for pair in pairs), water.kt)
    raw, pure = ((each - in_other) / water.per_pk for each in (in_water, without_salt))
    fit = fit_for(other, "logp") if other.settings.solvent == _OCTANOL and not spin else None
    return {
        "logp": raw + (fit["slope"] - 1) * pure + fit["intercept"] if fit else raw,
        "logp_raw": raw,
        "uncertainty": math.hypot(_LEAST_BAR, _UNCANCELLED * math.sqrt(variance) / water.per_pk),
        "solvent": other.settings.solvent or f"eps {other.settings.eps:g}",
        "forms": tuple(forms),
    }, doubts


def _distribution(
    titration: Titration, ph: float, partition: dict[str, Any], water: Method
) -> dict[str, Any]:
    """Return the fields of log D."""
    steps = titration.steps()
    levels = {steps[0] if steps else 0: 0.0}
    for step in steps:
        levels[step - 1] = levels[step] + titration.pka(step) - ph
    total, shares = summed(list(levels.values()))
    by_charge = dict(zip(levels, shares, strict=True))
    # A step counts as much as the share of the molecules that lie beyond it, seen from charge 0.
    bars = (
        titration.bar(step) * sum(x for q, x in by_charge.items() if (q >= step) == (step > 0))
        for step in steps
    )
    return {
        "ph": ph,
        "logd": partition["logp"] + total - levels[0],
        "logd_uncertainty": math.hypot(partition["uncertainty"], *bars),
        "neutral_share": by_charge[0],
        "steps": steps_of(titration, proton_activity(water.settings)),
    }
