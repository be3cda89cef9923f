"""The molecular surface: where a probe fits, and where lines cross it."""

from nlpbe_core.model.molecular._geometry import host_geometry
from nlpbe_core.model.molecular._lines import survey
from nlpbe_core.model.molecular._surface import DEFAULT_ION_GAP, MolecularSurface

__all__ = ["DEFAULT_ION_GAP", "MolecularSurface", "host_geometry", "survey"]
