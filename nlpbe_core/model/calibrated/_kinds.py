"""Sites sorted into kinds, only to warn of those that the fit never saw. No energy uses them."""

from collections.abc import Sequence

import numpy as np

from nlpbe_core.model.calibrated._bonding import Bonding
from nlpbe_core.model.calibrated._sites import ORGANIC

# More than a phenolate leaves on its ring.
_OPEN = 0.3


def bond_kinds(symbols: Sequence[str], bonding: Bonding) -> dict[str, int]:
    """Kinds such as "O with 2 neighbours, bonded to H", each with the first atom that has it."""
    is_bonded = bonding.bonds > 0.5
    # A proton on its way belongs to the nearer atom.
    for atom in np.flatnonzero(bonding.element("H") * (bonding.bonds.max(axis=1) > 0.2)).tolist():
        host = bonding.neighbours[atom, bonding.bonds[atom].argmax()]
        if symbols[host] != "H":
            is_bonded[bonding.neighbours == atom] = False
            is_bonded[atom] = bonding.neighbours[atom] == host
            is_bonded[host] |= bonding.neighbours[host] == atom
    kinds: dict[str, int] = {}
    for atom, symbol in enumerate(symbols):
        partners = [symbols[other] for other in bonding.neighbours[atom][is_bonded[atom]]]
        site = f"{symbol} with {len(partners)} neighbour{'s' * (len(partners) != 1)}"
        if bonding.unpaired[atom] > _OPEN:
            site += " and an open valence"
        kinds.setdefault(site, atom)
        for partner in partners:
            # Every element but carbon has few enough kinds of partner to have met them all.
            if symbol not in ("C", "H") and partner in ORGANIC:
                kinds.setdefault(f"{site}, bonded to {partner}", atom)
    return kinds
