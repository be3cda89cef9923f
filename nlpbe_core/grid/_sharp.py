"""How a grid is laid around a molecular surface. Lengths are in bohr."""

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.grid._axis import Padding
from nlpbe_core.model import MolecularSurface
from nlpbe_core.units import BOHR

# A seven-point stencil needs no smooth join to the core, so the cells start to grow at once. They
# cost the energy 1e-5 of itself at any permittivity.
SHARP_PADDING = Padding(11, 1e4 / BOHR, power=1.5)

# A small solute gets this many points in its core, and one of a protein's size the next spacing,
# at which the energy errs by about 0.35 %. Past millions of points, it gets the last: 0.45 %.
_FEW_POINTS, _USUAL_SPACING = 1e5, 0.4 / BOHR
_MANY_POINTS, _WIDEST_SPACING = 4e6, 0.45 / BOHR
# With the padding, these take 3 GB.
_MOST_POINTS = 1.1e7
# The error follows the spacing over the charges' depth. Those of a protein lie no deeper than this.
_USUAL_DEPTH = 1.8 / BOHR


def sharp_reach(surface: MolecularSurface, margin: float) -> HostArray:
    """How far from each atom the core extends: past the probe's centre and the ions' surface."""
    return surface.radii_bohr + max(surface.stern_bohr, surface.probe_bohr) + margin


def sharp_spacing(
    surface: MolecularSurface, depth: float | None = None, needed: float = np.inf
) -> float:
    """By the solute's size, and at most what is `needed` if memory allows.

    `depth` is how far the charges typically are from the solvent; by default the least radius.
    """
    centres, reach = surface.centres_bohr, sharp_reach(surface, 0.5 / BOHR)[:, None]
    edge = np.prod((centres + reach).max(axis=0) - (centres - reach).min(axis=0)) ** (1 / 3)
    few, many, most = edge / np.cbrt([_FEW_POINTS, _MANY_POINTS, _MOST_POINTS])
    scale = max((depth or surface.radii_bohr.min()) / _USUAL_DEPTH, 1.0)
    widest = np.clip(many, scale * _USUAL_SPACING, scale * _WIDEST_SPACING)
    return float(max(min(few, widest, needed), most))
