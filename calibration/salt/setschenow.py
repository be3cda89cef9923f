"""The sites' tensions in salt, from Setschenow constants in NaCl.

    ln(10) k_s = ln gamma of exclusion and electrostatics, at 1 M + sum_A 2 s_A area_A / kT

Sodium's and chloride's own tensions t_i sum to zero by definition, so this is linear in s.
"""

import collections
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calibration.fit import FEWEST_FAMILIES, KCAL_PER_DYN_CM_A2
from calibration.regression import Problem
from calibration.salt.solves import KT
from calibration.salt.tables import Setschenow
from calibration.solvate import atoms_of
from calibration.split import family
from calibration.tables import Species
from nlpbe_core.model import Parameters
from nlpbe_core.units import KCAL_PER_HARTREE

_SCATTER = 0.03
# In dyn/cm for each mol/L: for all atoms alike, and those to try for an element and a bond.
_COMMON_WIDTH = 1.0
_FORMS = [(0.0, 0.0), (0.3, 0.0), *((0.3, width) for width in (0.03, 0.06, 0.12, 0.25))]


def per_tension(species: Species, parameters: Parameters, areas: Any) -> dict[str, float]:
    """What a tension of 1 dyn/cm on each term adds to ln gamma."""
    by_atom = np.array(areas) * KCAL_PER_DYN_CM_A2 / (KT * KCAL_PER_HARTREE)
    terms = atoms_of(species, parameters).terms
    return {name: float(values @ by_atom) for name, values in terms.items()}


def fit(
    solutes: Sequence[Setschenow], records: Mapping[str, Any], water: Parameters
) -> tuple[dict[str, float], float]:
    """The tensions by term, and their cross-validated mean error in L/mol."""
    rows, values, families = [], [], collections.defaultdict(set)
    for each in solutes:
        record = records[each.geometry.key]
        rows.append(per_tension(each.geometry, water, record["areas"]))
        values.append(each.value - record["ln_gamma"][0] / math.log(10))
        for name, weight in rows[-1].items():
            if abs(weight) > 0.01:
                families[name].add(family(each.smiles))
    names = [name for name in rows[0] if len(families[name]) >= FEWEST_FAMILIES]
    design = np.array([[2 * row[name] / math.log(10) for name in names] for row in rows])
    groups = [family(each.smiles) for each in solutes]
    problem = Problem(design, np.array(values), np.full(len(values), _SCATTER), groups)
    widths = [
        np.array([_COMMON_WIDTH if n == "any" else form[not n.isalpha()] for n in names])
        for form in _FORMS
    ]
    errors = [float(np.abs(problem.cross_validated(each)).mean()) for each in widths]
    tensions = problem.solve(widths[int(np.argmin(errors))]).round(4).tolist()
    return {name: x for name, x in zip(names, tensions, strict=True) if x}, min(errors)
