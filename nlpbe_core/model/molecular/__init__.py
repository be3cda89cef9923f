"""The molecular surface: where a probe can roll, and where lines cross the surface that it leaves.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.model.molecular._lines import survey
from nlpbe_core.model.molecular._surface import DEFAULT_ION_GAP, MolecularSurface

__all__ = ["DEFAULT_ION_GAP", "MolecularSurface", "survey"]
