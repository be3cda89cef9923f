"""`redox`: one-electron potentials.

    E = (G(oxidised) - G(reduced)) / e - E_reference

The electron is at rest in the bulk, and has no free energy; the references' values assume so.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Unpack

from nlpbe_core import _checks
from nlpbe_core.jobs.equilibria._calculations import Species
from nlpbe_core.jobs.equilibria._corrections import fit_for
from nlpbe_core.jobs.equilibria._job import Failure, Files, Job, JobKeywords, Result, Smiles
from nlpbe_core.jobs.equilibria._method import Method
from nlpbe_core.jobs.equilibria._molecules import Molecule
from nlpbe_core.jobs.equilibria._species import SpeciesEnergy, energy_of
from nlpbe_core.jobs.equilibria._tasks import Plan, together
from nlpbe_core.options import Electrode
from nlpbe_core.units import EV_PER_HARTREE

_CHARGES = {"oxidation": 1, "reduction": -1}
# In V: what the level of theory adds to an uncorrected value's bar, and a product that falls apart.
_LEVEL_BAR, _HELD_BAR = 0.25, 0.4
# The solvated electron's absolute potential in water, in V. Below it, a solvent takes the electron.
_SOLVATED_ELECTRON = 1.4
_UNCORRECTED = (
    "The potentials are uncorrected. The linear correction is for molecules without a metal in "
    "aprotic solvents, at the calibrated model's own level and GFN2-xTB's geometries."
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Couple:
    """One electron's loss or gain. Potentials are in V.

    Attributes:
        way: "oxidation" or "reduction".
        potential_raw: `potential` without the linear correction.
        solvent_bar: the solvation model's own bar, which is a part of `uncertainty`.
        charge, spin: of the product.
        falls_apart: whether the product loses a bond or makes one as it relaxes. The potential is
            then that of the product held together.
    """

    way: str
    potential: float
    uncertainty: float
    potential_raw: float
    solvent_bar: float
    charge: int
    spin: int
    falls_apart: bool


@dataclasses.dataclass(frozen=True, kw_only=True)
class Redox(Result):
    """A molecule's one-electron potentials, in V against the `reference`.

    Attributes:
        oxidation, reduction: the reduction potentials of the two couples; None if not asked for.
        couples: each with `way`, `potential`, `uncertainty`, `potential_raw`, the product's
            `charge` and `spin`, and whether it `falls_apart`.
        reference, reference_absolute: the electrode's name, and its absolute potential.
        is_corrected: whether the linear correction applies.
    """

    oxidation: float | None
    reduction: float | None
    couples: tuple[Couple, ...]
    reference: str
    reference_absolute: float
    is_corrected: bool

    def cells(self) -> dict[str, Any]:
        """Return the columns of a table."""
        names = {"": "potential", "_uncertainty": "uncertainty", "_raw": "potential_raw"}
        names["_falls_apart"] = "falls_apart"
        cells = {c.way + end: getattr(c, name) for c in self.couples for end, name in names.items()}
        return cells | {"reference": self.reference}


def redox(
    file: Files = None,
    *,
    smiles: Smiles = None,
    reference: str | float = "SHE",
    oxidation: bool = False,
    reduction: bool = False,
    **options: Unpack[JobKeywords],
) -> Redox | list[Redox | Failure]:
    """Compute the potentials at which a molecule, as it is drawn, loses and gains an electron.

    Args:
        file, smiles, **options: as for `free_energy`, whose errors are this function's too.
        reference: "SHE", "SCE", "Ag/AgCl" or "Fc"; or an electrode's absolute potential in V.
        oxidation, reduction: ask for that one alone. By default both are computed.

    Returns:
        The result; or for several molecules a list, with a result or a `Failure` for each.
    """
    job = Job[Redox](file, smiles, options)
    method, electrode = job.method, job.method.settings.electrode(reference)
    asked = {"oxidation": oxidation, "reduction": reduction}
    ways = [way for way, is_asked in asked.items() if _checks.flag(way, is_asked)] or list(asked)

    def plan(name: str, molecule: Molecule) -> Plan[Redox]:
        molecule = molecule.searched()
        parent = molecule.species
        # Most of what the fit mends is the ions' solvation in acetonitrile. Water's is calibrated.
        is_like_the_fit = parent.positions is None and not method.is_protic
        fit = fit_for(method, "redox") if is_like_the_fit else None
        both = [_as_drawn(parent, method), *(_product(parent, way, method) for way in ways)]
        (_, start), *products = yield from together(both)
        couples = {}
        doubts = start.all_warnings(parent) + method.temperature_warnings("The reference electrode")
        for way, (product, end) in zip(ways, products, strict=True):
            couples[way] = couple = _couple(way, start, product, end, electrode, fit)
            doubts += end.warnings + _doubts(couple, electrode)
        notes = [] if fit else [_UNCORRECTED]
        notes += [
            f"The {electrode.name}'s absolute potential in this solvent is an estimate."
        ] * bool(electrode.uncertainty)
        potentials: dict[str, Any] = {
            way: couples[way].potential if way in couples else None for way in asked
        }
        return Redox(
            **job.head(name, molecule, notes, doubts),
            **potentials,
            couples=tuple(couples.values()),
            reference=electrode.name,
            reference_absolute=electrode.volts,
            is_corrected=fit is not None,
        )

    return job.run(plan)


def _as_drawn(species: Species, method: Method) -> Plan[tuple[Species, SpeciesEnergy]]:
    return species, (yield from energy_of(species, method))


def _product(parent: Species, way: str, method: Method) -> Plan[tuple[Species, SpeciesEnergy]]:
    """Compute the product in the spin states that one electron can lead to, and keep the lower."""
    charge = parent.charge + _CHARGES[way]
    states = [
        parent._replace(charge=charge, spin=s) for s in {abs(parent.spin - 1), parent.spin + 1}
    ]
    if len(states) > 1:
        first = yield from together(energy_of(each, method, scfs=1) for each in states)
        states = [min(zip(states, first, strict=True), key=lambda pair: pair[1].g)[0]]
    return (yield from _as_drawn(states[0], method))


def _couple(
    way: str,
    start: SpeciesEnergy,
    product: Species,
    end: SpeciesEnergy,
    electrode: Electrode,
    fit: Mapping[str, Any] | None,
) -> Couple:
    absolute = _CHARGES[way] * (end.g - start.g) * EV_PER_HARTREE
    of_solvent = math.hypot(start.bar, end.bar) * EV_PER_HARTREE
    shift, bars = 0.0, [_LEVEL_BAR, of_solvent]
    if fit:
        oxidised = max(product.charge, product.charge - _CHARGES[way])
        shift = fit["cations" if oxidised > 0 else "anions"]
        # The fit's own scatter holds the solvent's bar of its molecules.
        bars = [fit["bar"], math.sqrt(max(of_solvent**2 - fit["solvent_bar"] ** 2, 0))]
    return Couple(
        way=way,
        potential=absolute + shift - electrode.volts,
        uncertainty=math.hypot(*bars, electrode.uncertainty, _HELD_BAR * end.is_held),
        potential_raw=absolute - electrode.volts,
        solvent_bar=of_solvent,
        charge=product.charge,
        spin=product.spin,
        falls_apart=end.is_held,
    )


def _doubts(couple: Couple, electrode: Electrode) -> list[str]:
    if couple.falls_apart:
        return [
            f"The product of the {couple.way} falls apart: it does not keep its bonds as it "
            "relaxes. The potential is that of the product held together. A measured wave will be "
            "irreversible, and may come at a milder potential."
        ]
    return [
        f"The {couple.way} lies beyond that of the solvent itself, and the electron is barely "
        "bound. Take the potential only as a sign that it cannot be reached."
    ] * (couple.potential + electrode.volts < _SOLVATED_ELECTRON)
