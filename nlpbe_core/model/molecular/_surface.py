"""The molecular, or solvent-excluded, surface.

The solvent is all that a ball of the probe's radius can cover without overlapping an atom, in
closed cavities too. The permittivity jumps at its boundary. Ions are in the solvent, and no nearer
to an atom's centre than its radius plus `stern`.
"""

import functools
from typing import Any

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.model.molecular._geometry import host_geometry
from nlpbe_core.model.molecular._probe import Probe
from nlpbe_core.units import BOHR

DEFAULT_ION_GAP = 2.0
# Three indices of atoms must fit into one 64-bit integer.
_MAX_ATOMS = 2_000_000


class MolecularSurface:
    """A sharp cavity for point charges, which `Medium` takes in place of a `Cavity`.

    All lengths are in ångström.

    Args:
        centres: the (n, 3) centres of the atoms.
        radii: their own radii, without the probe's. An atom of radius 0 takes no room.
        probe: the radius of the solvent. With 0, the surface is that of the atoms' spheres.
        stern: how far outside the atoms' radii the ions stay.
    """

    def __init__(
        self, centres: Any, radii: Any, *, probe: float = 1.4, stern: float = DEFAULT_ION_GAP
    ) -> None:
        self.centres_bohr = _checks.positions("centres", centres) / BOHR
        self.radii_bohr = _checks.one_per_point("radii", radii, len(self.centres_bohr)) / BOHR
        self.probe_bohr = _checks.number("probe", probe, at_least=0, at_most=1e3, unit="Å") / BOHR
        self.stern_bohr = _checks.number("stern", stern, at_least=0, unit="Å") / BOHR
        if self.radii_bohr.min() < 0:
            raise InputError(
                f"Atom {self.radii_bohr.argmin()} has the radius "
                f"{self.radii_bohr.min() * BOHR:g} Å; no radius may be negative."
            )
        if not self.radii_bohr.any():
            raise InputError("All radii are 0, so there is no cavity. Give the atoms' radii.")
        if len(self.radii_bohr) > _MAX_ATOMS:
            raise InputError(
                f"A molecular surface takes at most {_MAX_ATOMS:,} atoms, not "
                f"{len(self.radii_bohr):,}. Leave out the distant parts of the solute."
            )

    @functools.cached_property
    def rolling_probe(self) -> Probe:
        """Where the probe can be."""
        return Probe(host_geometry(), self.centres_bohr, self.radii_bohr, self.probe_bohr)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "rolling_probe"}
