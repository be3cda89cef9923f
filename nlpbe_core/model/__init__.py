"""What the solution is: radii, cavity and electrolyte. Nothing here knows of a grid.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.model._boltzmann import IonModel, ion_model_for
from nlpbe_core.model._cavity import (
    DEFAULT_DELTA,
    DEFAULT_STERN,
    Cavity,
    ion_access,
    ion_spheres,
    solvent_share,
    solvent_spheres,
)
from nlpbe_core.model._electrolyte import (
    DEFAULT_ION_RADIUS,
    DEFAULT_TEMPERATURE,
    Electrolyte,
    Ion,
    checked_ions,
    cold_warning,
    packing_share,
)
from nlpbe_core.model._elements import (
    ATOMIC_NUMBERS,
    BONDI_RADII,
    NON_METALS,
    SYMBOLS,
    UFF_RADII,
    atomic_radii,
    checked_overrides,
)
from nlpbe_core.model._pairing import pairing_warning
from nlpbe_core.model._salts import BULKY_IONS, SALT_IONS, NamedIon, named_ions
from nlpbe_core.model._spheres import DEEPEST, REACH, VACUUM_DEPTH, SpherePoints, Spheres, taper
from nlpbe_core.model.molecular import DEFAULT_ION_GAP, MolecularSurface, host_geometry, survey

__all__ = [
    "ATOMIC_NUMBERS",
    "BONDI_RADII",
    "BULKY_IONS",
    "DEEPEST",
    "DEFAULT_DELTA",
    "DEFAULT_ION_GAP",
    "DEFAULT_ION_RADIUS",
    "DEFAULT_STERN",
    "DEFAULT_TEMPERATURE",
    "NON_METALS",
    "REACH",
    "SALT_IONS",
    "SYMBOLS",
    "UFF_RADII",
    "VACUUM_DEPTH",
    "Cavity",
    "Electrolyte",
    "Ion",
    "IonModel",
    "MolecularSurface",
    "NamedIon",
    "SpherePoints",
    "Spheres",
    "atomic_radii",
    "checked_ions",
    "checked_overrides",
    "cold_warning",
    "host_geometry",
    "ion_access",
    "ion_model_for",
    "ion_spheres",
    "named_ions",
    "packing_share",
    "pairing_warning",
    "solvent_share",
    "solvent_spheres",
    "survey",
    "taper",
]
