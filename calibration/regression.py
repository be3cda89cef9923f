"""Robust ridge regression, and its cross-validation by families of molecules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.split import fold

_FOLDS = 10
_REWEIGHTINGS = 12
# A row that is off by this many of its scatters counts half.
_OUTLIER = 2.0


class Problem(NamedTuple):
    """design @ x should be `values`, each to within its scatter."""

    design: np.ndarray
    values: np.ndarray
    scatters: np.ndarray
    families: Sequence[str]

    def solve(self, widths: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The x that is likeliest if each of its parts is 0 +- its width, under Cauchy's loss."""
        design = self.design[rows] * widths / self.scatters[rows, None]
        values = self.values[rows] / self.scatters[rows]
        weights = np.ones(len(values))
        for _ in range(_REWEIGHTINGS):
            weighted = design.T * weights
            x = np.linalg.solve(weighted @ design + np.eye(len(widths)), weighted @ values)
            weights = 1 / (1 + ((design @ x - values) / _OUTLIER) ** 2)
        return x * widths

    def cross_validated(self, widths: np.ndarray) -> np.ndarray:
        """Each row's error in a fit that saw nothing of its family."""
        folds = np.array([fold(name, _FOLDS) for name in self.families])
        errors = np.empty(len(self.values))
        for left_out in (folds == each for each in range(_FOLDS)):
            x = self.solve(widths, ~left_out)
            errors[left_out] = self.design[left_out] @ x - self.values[left_out]
        return errors
