"""A molecule's geometry and thermal free energy from its SMILES, by the library's own GFN2-xTB.

G - E is at 25 °C and 1 atm. A zwitterion or a dianion may have no minimum in the gas phase, so
xTB's implicit water can be switched on.
"""

from typing import Any

import numpy as np

from calibration.tables import charge, structure
from nlpbe_core.io import XtbSurface, ensemble_of
from nlpbe_core.jobs.equilibria._thermochemistry import thermal_terms, wavenumbers
from nlpbe_core.units import KCAL_PER_HARTREE

TEMPERATURE = 298.15
_CONFORMERS_REFINED = 3


def relaxed(smiles: str, spin: int = 0, in_water: bool = False) -> dict[str, Any]:
    """The symbols, positions in Å, and G - E and xTB's E in kcal/mol, of the lowest conformer."""
    symbols = [atom.GetSymbol() for atom in structure(smiles).GetAtoms()]
    surface = XtbSurface(symbols, charge(smiles), spin, "water" if in_water else None)
    if len(symbols) == 1:  # xTB need not know it
        positions, energy, modes = np.zeros((1, 3)), 0.0, []
    else:
        found = ensemble_of(structure(smiles), surface, _CONFORMERS_REFINED)
        if found.is_held or not found.conformers:
            return {"failure": "it does not keep its bonds"}
        positions, energy, _ = found.conformers[0]
        modes = wavenumbers(symbols, positions, surface.hessian(positions))
    # Without the spin's entropy: no fitted difference changes the spin.
    terms = thermal_terms(symbols, positions, modes, 0, TEMPERATURE)
    return {
        "symbols": symbols,
        "positions": positions.round(4).tolist(),
        "thermal": round((terms.zero_point + terms.thermal) * KCAL_PER_HARTREE, 3),
        "xtb": round(energy * KCAL_PER_HARTREE, 2),
    }
