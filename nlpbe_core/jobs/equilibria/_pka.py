"""`pka`: a molecule's macroscopic pKa values in a range, and its microstates."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.io import FilePath, check_picture_name, new_figure, parsed, save_figure
from nlpbe_core.jobs.equilibria._job import Failure, Files, Job, JobKeywords, Result, Smiles
from nlpbe_core.jobs.equilibria._microstates import microstates_of, starting_state
from nlpbe_core.jobs.equilibria._molecules import Molecule
from nlpbe_core.jobs.equilibria._tasks import Plan
from nlpbe_core.jobs.equilibria._titration import (
    MARGIN,
    Titration,
    proton_activity,
    proton_free_energy,
)

_IN_WATER, _ELSEWHERE = (0.0, 14.0), (0.0, 32.0)
# How far a pKa in another solvent may lie above and below that in water.
_WEAKER, _STRONGER = 8.0, 2.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Step:
    """One macroscopic pKa.

    Attributes:
        acid_charge: the charge before the proton is lost.
        pka: in the solution asked for. In salt it is the apparent constant, of concentrations.
        uncertainty: one standard deviation.
        pka_raw: `pka` without the linear correction.
        pka_mixed: the pH at which a meter finds acid and base alike. It has the proton's activity.
        pka_without_salt: the thermodynamic constant.
    """

    acid_charge: int
    pka: float
    uncertainty: float
    pka_raw: float
    pka_mixed: float
    pka_without_salt: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class MicrostateShare:
    """A microstate's `smiles`, `charge`, `share` of that charge, and raw `g` in hartree or None."""

    smiles: str
    charge: int
    share: float
    g: float | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pka(Result):
    """A molecule's acidity.

    Attributes:
        steps: those in the `range`, from the highest charge down. Each has `acid_charge`, `pka`,
            `uncertainty`, `pka_raw`, `pka_mixed` and `pka_without_salt`.
        outside_range: further steps that were computed on the way.
        microstates: each with `smiles`, `charge`, its `share` of that charge, and its raw `g`.
        is_corrected: whether the linear correction applies.
    """

    steps: tuple[Step, ...]
    outside_range: tuple[Step, ...]
    range: tuple[float, float]
    microstates: tuple[MicrostateShare, ...]
    is_corrected: bool

    def cells(self) -> dict[str, Any]:
        """Return the columns of a table."""
        names = ["pka", "uncertainty", "acid_charge", "pka_raw"]
        if any(step.pka != step.pka_without_salt for step in self.steps):
            names += ["pka_mixed", "pka_without_salt"]
        steps = enumerate(self.steps, 1)
        cells = {f"{name}_{n}": getattr(step, name) for n, step in steps for name in names}
        return {"steps": len(self.steps), **cells}


def pka(
    file: Files = None,
    *,
    smiles: Smiles = None,
    range: Sequence[float] | None = None,
    proton: float | None = None,
    plot: FilePath | None = None,
    **options: Unpack[JobKeywords],
) -> Pka | list[Pka | Failure]:
    """Compute a molecule's macroscopic pKa values. It may be drawn in any protonation state.

    Args:
        file, smiles, **options: as for `free_energy`, whose errors are this function's too.
        range: the lowest and the highest pKa; by default 0 and 14 in water, and else 0 and 32.
        proton: its solvation free energy in kcal/mol. It is known for water and DMSO.
        plot: a picture of the species against pH, as PNG, SVG or PDF.

    Returns:
        The result; or for several molecules a list, with a result or a `Failure` for each.
    """
    job = Job[Pka](file, smiles, options, plot)
    method, in_water = job.method, job.method.settings.is_water()
    low, high = (
        _checked_range(range) if range is not None else _IN_WATER if in_water else _ELSEWHERE
    )
    of_proton = proton_free_energy(method.settings, proton)
    reach = (low - MARGIN, high + MARGIN) if in_water else (low - _WEAKER, high + _STRONGER)
    if plot is not None:
        check_picture_name(plot)

    def plan(name: str, molecule: Molecule) -> Plan[Pka]:
        molecule = molecule.searched()
        found = yield from microstates_of(starting_state(molecule.species, *reach), *reach)
        titration = Titration(found, molecule.species.spin, method, of_proton)
        estimates = {q: x for q, x in found.estimates().items() if reach[0] <= x <= reach[1]}
        likely = [q for q, x in estimates.items() if in_water and low <= x <= high]
        yield from titration.compute(q - lost for q in likely for lost in (0, 1))
        for charge in sorted(estimates, key=lambda charge: abs(charge - 0.5)):
            # A further proton leaves at a higher pH.
            done = {q: titration.pka(q) for q in titration.steps()}
            if not any(x > high if q > charge else x < low for q, x in done.items()):
                yield from titration.compute([charge, charge - 1])
        steps = steps_of(titration, proton_activity(method.settings))
        states = microstate_shares(titration)
        if not states:
            only = found.by_charge[found.dominant((low + high) / 2)][0]
            states = (MicrostateShare(smiles=only.smiles, charge=only.charge, share=1.0, g=None),)
        doubts = titration.warnings() + method.temperature_warnings("The proton's solvation")
        if titration.is_corrected:
            doubts += _extrapolation_warnings(step for step in steps if low <= step.pka <= high)
        return Pka(
            **job.head(name, molecule, titration.notes(), doubts + _lewis_acid_warnings(molecule)),
            steps=tuple(step for step in steps if low <= step.pka <= high),
            outside_range=tuple(step for step in steps if not low <= step.pka <= high),
            range=(low, high),
            microstates=states,
            is_corrected=titration.is_corrected,
        )

    result = job.run(plan)
    if plot is not None and isinstance(result, Pka):
        _plot_species(plot, result)
    return result


def steps_of(titration: Titration, log_gamma: float) -> tuple[Step, ...]:
    """Return the computed steps, given log10 of the proton's activity coefficient."""
    return tuple(
        Step(
            acid_charge=charge,
            pka=titration.pka(charge) + log_gamma,
            uncertainty=titration.bar(charge),
            pka_raw=titration.pka(charge, raw=True) + log_gamma,
            pka_mixed=titration.pka(charge),
            pka_without_salt=titration.pka(charge, salt=False),
        )
        for charge in titration.steps()
    )


def microstate_shares(titration: Titration) -> tuple[MicrostateShare, ...]:
    """Return the computed microstates, from the highest charge and the largest share down."""
    states = (
        MicrostateShare(smiles=smiles, charge=charge, share=share, g=energies[smiles].g)
        for charge, energies in titration.energies.items()
        for smiles, share in titration.shares(charge).items()
    )
    return tuple(sorted(states, key=lambda each: (-each.charge, -each.share)))


def _checked_range(values: Any) -> tuple[float, float]:
    ends = _checks.finite_array("range", values)
    if ends.shape != (2,) or not -20 <= ends[0] < ends[1] <= 60:
        raise InputError(
            f"range must be the lowest and then the highest pKa, from -20 to 60, not {values!r}."
        )
    return float(ends[0]), float(ends[1])


def _extrapolation_warnings(steps: Iterable[Step]) -> list[str]:
    return [
        f"The correction was fitted to pKa values from 0 to 14, and draws others towards those. "
        f"The true value for {step.pka:.1f} may lie nearer the uncorrected {step.pka_raw:.1f}."
        for step in steps
        if not _IN_WATER[0] <= step.pka <= _IN_WATER[1]
    ]


def _lewis_acid_warnings(molecule: Molecule) -> list[str]:
    atoms = parsed(molecule.species.name).GetAtoms()
    return [
        "Boron acts as an acid by taking up hydroxide, and only the loss of a proton is computed. "
        "For that other equilibrium, run `nlpbe free-energy` on each species."
    ] * any(atom.GetSymbol() == "B" and atom.GetTotalDegree() == 3 for atom in atoms)


def _plot_species(path: FilePath, result: Pka) -> None:
    """Draw each charge's share against pH, and its microstates' where several matter."""
    ph = np.linspace(*result.range, 281)
    constants = {step.acid_charge: step.pka_mixed for step in result.steps + result.outside_range}
    charges = sorted({each.charge for each in result.microstates}, reverse=True)
    logs = np.cumsum([0 * ph, *(ph - constants.get(q, math.nan) for q in charges[:-1])], axis=0)
    amounts = 10 ** (logs - logs.max(axis=0))
    figure = new_figure(7, 4.5)
    plot = figure.subplots()
    for charge, shares in zip(charges, amounts / amounts.sum(axis=0), strict=True):
        states = [
            each for each in result.microstates if each.charge == charge and each.share > 0.02
        ]
        label = f"charge {charge:+d}" + (f": {states[0].smiles}" if len(states) == 1 else "")
        (line,) = plot.plot(ph, shares, label=label)
        for each, style in zip(states if states[1:] else [], ("--", ":", "-.", ":"), strict=False):
            plot.plot(ph, each.share * shares, style, color=line.get_color(), label=each.smiles)
    plot.set(xlabel="pH", ylabel="share", xlim=result.range, ylim=(0, 1.02))
    plot.grid(alpha=0.3)
    for text in figure.legend(loc="outside lower center", ncols=2, fontsize="small").get_texts():
        text.set_parse_math(False)
    save_figure(path, figure)
