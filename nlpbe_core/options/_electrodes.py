"""Reference electrodes on the absolute scale, whose zero is an electron at rest in the bulk.

    E(vs reference) = E(absolute) - E_reference(absolute)

SHE, SCE and Ag/AgCl are the aqueous electrodes. In another solvent they sit behind a liquid
junction, whose potential is part of their value there.
"""

import re
from typing import Any, NamedTuple

from nlpbe_core import _checks
from nlpbe_core.errors import InputError

ELECTRODES = ("SHE", "SCE", "Ag/AgCl", "Fc")

# In V. It goes with -265.9 kcal/mol for the proton: Isse and Gennaro, doi:10.1021/jp100402x.
_SHE = 4.281
# Over the SHE, both with saturated KCl: Bard and Faulkner, Electrochemical Methods.
_AQUEOUS = {"SHE": 0.0, "SCE": 0.241, "Ag/AgCl": 0.197}
# The aqueous SCE's absolute potential in each solvent: Isse and Gennaro again.
_SCE = {
    "water": _SHE + _AQUEOUS["SCE"],
    "acetonitrile": 4.429,
    "N,N-dimethylformamide": 4.350,
    "dimethylsulfoxide": 4.348,
}
# Ferrocene over the aqueous SCE: Connelly and Geiger, doi:10.1021/cr940053x.
_FERROCENE = {
    "water": 0.16,
    "acetonitrile": 0.40,
    "N,N-dimethylformamide": 0.45,
    "dimethylsulfoxide": 0.43,
    "dichloromethane": 0.46,
    "tetrahydrofuran": 0.56,
    "acetone": 0.48,
    "propylene carbonate": 0.38,
    "nitromethane": 0.35,
    "1,2-dimethoxyethane": 0.51,
}
# Where no junction was measured, ferrocene is taken to have its absolute potential of acetonitrile.
# The four solvents above put it between 4.68 and 4.83 V.
_UNCERTAINTY_WITHOUT_JUNCTION = 0.15
_SPELLINGS = {"nhe": "SHE", "agagcl": "Ag/AgCl", "agcl": "Ag/AgCl"}
_SPELLINGS |= dict.fromkeys(["fc", "fcfc", "ferrocene"], "Fc")


class Electrode(NamedTuple):
    """A reference electrode in one solvent.

    Attributes:
        name: one of `ELECTRODES`, or the user's own number with its unit.
        volts: its absolute potential.
        uncertainty: what an unmeasured liquid junction adds to a potential's error bar, in V.
    """

    name: str
    volts: float
    uncertainty: float = 0.0


def reference_electrode(reference: Any, solvent: str | None) -> Electrode:
    """Return the electrode that `reference` names, or whose absolute potential in V it is.

    Args:
        reference: one of `ELECTRODES` in any usual spelling, a number, or a number as text.
        solvent: a listed solvent's `Solvent.name`; anything else is a solvent without values.

    Raises:
        InputError: for an unknown name, or a solvent in which that electrode has no known value.
    """
    if isinstance(reference, str) and re.fullmatch(r"\s*[-+]?[\d.]*\d[\d.]*\s*V?\s*", reference):
        reference = _as_number(reference)
    if not isinstance(reference, str):
        name = "A reference electrode's absolute potential"
        volts = _checks.number(name, reference, at_least=0, at_most=10, unit="V")
        return Electrode(f"{volts:g} V absolute", volts)
    plain = re.sub(r"[\W_0]", "", reference.lower())
    name = _SPELLINGS.get(plain) or _checks.choice("reference", reference, ELECTRODES)
    if solvent not in _FERROCENE:
        raise InputError(
            f"The absolute potential of {name} is not known in {solvent or 'this solvent'}, only "
            f"in {'; '.join(_FERROCENE)}. Give it in V as the reference, as in --reference 4.83, "
            "which is ferrocene's in acetonitrile."
        )
    over_sce = _FERROCENE[solvent] if name == "Fc" else _AQUEOUS[name] - _AQUEOUS["SCE"]
    if solvent in _SCE:
        return Electrode(name, round(_SCE[solvent] + over_sce, 3))
    sce = _SCE["acetonitrile"] + _FERROCENE["acetonitrile"] - _FERROCENE[solvent]
    return Electrode(name, round(sce + over_sce, 3), _UNCERTAINTY_WITHOUT_JUNCTION)


def _as_number(text: str) -> float | str:
    try:
        return float(text.strip().removesuffix("V"))
    except ValueError:
        return text
