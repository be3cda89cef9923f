"""What the occupations of orbitals, from any file, say of their number and spin."""

import numpy as np

from nlpbe_core._arrays import HostArray

# Rounded or omitted small occupations leave the sum this far from a whole number.
COUNT_TOLERANCE = 0.02


def unpaired_electrons(occupations: list[HostArray], electrons: int) -> tuple[int, list[str]]:
    """PySCF's `spin` from one restricted set or two unrestricted ones, and notes."""
    if len(occupations) == 2:
        excess = occupations[0].sum() - occupations[1].sum()
        if abs(excess - round(excess)) < 0.1 and (electrons - round(excess)) % 2 == 0:
            return round(excess), []
    elif np.abs(occupations[0] - occupations[0].round()).max() < 1e-4:
        return int(np.count_nonzero(occupations[0].round() == 1)), []
    return electrons % 2, [
        "Fractional occupations do not tell the spin, so the lowest was set; the density does not "
        "depend on it."
    ]
