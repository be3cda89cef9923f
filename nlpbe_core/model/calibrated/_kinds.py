"""Sites sorted into kinds, only to warn of those that the fit never saw. No energy uses them."""

from collections.abc import Mapping, Sequence

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.model.calibrated._bonding import Bonding
from nlpbe_core.model.calibrated._sites import METALS, ORGANIC

# More than a phenolate leaves on its ring.
_OPEN = 0.3
_VALENCES = {"C": 4, "N": 3, "O": 2, "S": 2}
_DIANION = 1.7
# In Å: nearer than a molecule of water between them would allow.
_CONTACT = 3.5


def bond_kinds(
    symbols: Sequence[str], bonding: Bonding, terms: Mapping[str, HostArray]
) -> dict[str, int]:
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
    nearby_charge = terms["(-)"] + bonding.around(terms["(-)"])
    for atom, symbol in enumerate(symbols):
        partners = [symbols[other] for other in bonding.neighbours[atom][is_bonded[atom]]]
        site = f"{symbol} with {len(partners)} neighbour{'s' * (len(partners) != 1)}"
        if bonding.unpaired[atom] > _OPEN and len(partners) < _VALENCES.get(symbol, 0):
            site += " and an open valence"
        if terms["S3(+)"][atom] > 0.5:  # else it would pass for a sulfoxide's
            site += " and a positive charge"
        kinds.setdefault(site, atom)
        if nearby_charge[atom] > _DIANION:
            kinds.setdefault(f"{symbol} at the centre of a dianion", atom)
        for partner in partners:
            # Every element but carbon has few enough kinds of partner to have met them all.
            if symbol not in ("C", "H") and partner in ORGANIC:
                kinds.setdefault(f"{site}, bonded to {partner}", atom)
    return kinds


def metal_contacts(symbols: Sequence[str], positions: HostArray) -> dict[str, int]:
    """The same for metals, which bond to nothing but may touch other atoms."""
    return {
        f"{symbol} in a complex or an ion pair": atom
        for atom, symbol in reversed(list(enumerate(symbols)))
        if symbol in METALS
        and np.sum(np.linalg.norm(positions - positions[atom], axis=1) < _CONTACT) > 1
    }
