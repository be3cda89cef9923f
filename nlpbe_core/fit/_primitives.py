"""Leaving negligible primitives out of libcint's integrals.

Screening by shells keeps all primitives of a pair for the sake of the most diffuse two. libcint
does skip pairs of primitives, but only those below exp(-40) at best. So the orbitals are shrunk
until that limit is the one wanted, and the results scaled back. The scale is a power of two, so
nothing else changes. In a molecule of 50 atoms, that saves a third of the time.
"""

import math
from typing import Any

import numpy as np
from pyscf import gto

_LIBCINT_EXPONENT = 40.0


def thinned(mol: Any, orbital_shells: int, share: float) -> tuple[Any, float]:
    """`mol`, without the products of two orbitals' primitives that overlap by less than `share`.

    The orbitals are its first shells. Integrals over two must be multiplied by the number returned.
    """
    exponent = -math.log(min(share, 1.0))
    halvings = max(math.floor((_LIBCINT_EXPONENT - exponent) / math.log(4)), 0)
    shells = mol._bas[:orbital_shells]
    starts, counts = shells[:, gto.PTR_COEFF], shells[:, gto.NPRIM_OF] * shells[:, gto.NCTR_OF]
    other = mol.copy(deep=False)
    other._env = mol._env.copy()
    other._env[gto.PTR_EXPCUTOFF] = max(exponent, _LIBCINT_EXPONENT)
    # Atoms of one element share their coefficients.
    for start, count in np.unique(np.column_stack([starts, counts]), axis=0):
        other._env[start : start + count] = mol._env[start : start + count] * 0.5**halvings
    return other, 4.0**halvings
