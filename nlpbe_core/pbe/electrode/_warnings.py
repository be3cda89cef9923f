"""When a result at a fixed potential means little."""

from collections.abc import Sequence

import numpy as np

from nlpbe_core.model import NON_METALS
from nlpbe_core.pbe.electrode._filling import Levels
from nlpbe_core.solvation import Settings
from nlpbe_core.units import EV_PER_HARTREE

# In e. A charge this close to a whole number counts as one.
_NEARLY_WHOLE = 0.05
# The extra electrons that a solute may hold, beyond one an atom.
_MOST_BOUND = 2.5
# A solute with this many metal atoms is a cluster, whatever its gap.
_CLUSTER = 3
# Atoms other than hydrogen: as many as pyrene has make a molecule large.
_LARGE = 16
# In eV: a wide gap for a small molecule, and for a large one.
_WIDE_GAP, _WIDE_GAP_IF_LARGE = 1.5, 4.0


def salt_warning(settings: Settings) -> str | None:
    """Return a warning if no ions can balance the solute's charge."""
    if any(ion.charge for ion in settings.electrolyte().ions):
        return None
    return (
        "The solution has no salt, so no ions balance the solute's charge, and no electrode could "
        "set its potential. Add a supporting electrolyte, as with cb=0.1 or --cb 0.1."
    )


def leak_warning(symbols: Sequence[str | None], charge: float) -> str | None:
    """Return a warning if the solute has more electrons than its atoms could bind."""
    if -charge < _MOST_BOUND + sum(symbol is not None for symbol in symbols):
        return None
    return (
        f"The solute has taken {-charge:.0f} electrons, more than its atoms can bind. They fill "
        "diffuse functions out in the solvent, which nothing keeps them from. Take a higher "
        "voltage, or a basis without those functions."
    )


def gap_warning(symbols: Sequence[str | None], charge: float, levels: Levels) -> str | None:
    """Return a warning if a molecule with a wide gap has a fractional charge."""
    elements = [s for s in symbols if s not in (None, "H")]
    metals = sum(symbol not in NON_METALS for symbol in elements)
    if abs(charge - round(charge)) < _NEARLY_WHOLE or metals >= _CLUSTER:
        return None
    # The widest step between the last full level and the first empty one.
    energies, shares = np.sort(levels.energies, axis=None), levels.occupations / levels.full
    first, last = max(np.sum(shares > 0.99) - 1, 0), np.sum(shares > 0.01)
    gap = np.diff(energies[first : last + 1]).max(initial=0.0) * EV_PER_HARTREE
    if gap < (_WIDE_GAP if len(elements) < _LARGE else _WIDE_GAP_IF_LARGE):
        return None
    return (
        f"The solute is a molecule with a gap of {gap:.1f} eV, and has taken a charge of "
        f"{charge:+.2f} e. A real one gains and loses whole electrons: the fraction comes from the "
        "smearing and the functional's self-interaction. For its redox potentials, use "
        "`nlpbe redox`."
    )
