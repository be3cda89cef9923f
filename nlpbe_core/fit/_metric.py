"""The Coulomb metric (P|Q) of a fitting set, factored."""

import functools
from typing import Any, Self

import numpy as np
import scipy.linalg

from nlpbe_core._arrays import HostArray

# Above this order, factoring in place is worth waking SciPy's threads.
_LARGE_METRIC = 2500


class Metric:
    """`lower` is L, where (P|Q) = L L^T."""

    def __init__(self, lower: HostArray) -> None:
        self.lower = lower

    @classmethod
    def of(cls, auxmol: Any, ridge: float = 0.0) -> Self | None:
        """With the diagonal raised by the share `ridge`; None if the functions are dependent."""
        metric = auxmol.intor("int2c2e", hermi=1)
        metric[np.diag_indices_from(metric)] *= 1 + ridge
        try:
            if len(metric) > _LARGE_METRIC:
                return cls(scipy.linalg.cholesky(metric, lower=True, overwrite_a=True))
            return cls(np.linalg.cholesky(metric, upper=True).T)
        except (scipy.linalg.LinAlgError, ValueError):
            return None

    def solve(self, rows: HostArray) -> HostArray:
        """(P|Q)^-1 applied to each row."""
        # Row by row, since a solve for many would wake SciPy's own pool of threads, and those then
        # spin on the cores that NumPy's need.
        solve = functools.partial(scipy.linalg.blas.dtrsv, self.lower, lower=True)
        return np.array([solve(solve(row), trans=1) for row in rows])
