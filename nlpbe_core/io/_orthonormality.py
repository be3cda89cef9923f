"""The proof that orbitals were read rightly: C^T S C = 1."""

import numpy as np

from nlpbe_core._arrays import HostArray

# Coefficients with five decimals leave errors of some 3e-5.
TOLERANCE = 2e-4
_PROBES = 8


def worst_orbital(orbitals: HostArray, overlap: HostArray) -> tuple[int, float]:
    """The column that departs most from orthonormality, and by how much."""
    weights = _weights(orbitals)
    errors = orbitals.T @ (overlap @ orbitals) - np.eye(len(weights))
    errors = np.nan_to_num(np.abs(errors * weights * weights[:, None]), nan=np.inf)
    # A damaged orbital spoils its whole row, but only one entry in each of the others.
    return int(np.minimum(errors, 1e9).sum(axis=1).argmax()), float(errors.max())


def misfit(orbitals: HostArray, overlap: HostArray) -> float:
    """The size of all errors together, estimated in quadratic time to rank many readings."""
    weights = _weights(orbitals)[:, None]
    probes = weights * np.random.default_rng(0).standard_normal((len(weights), _PROBES))
    errors = orbitals.T @ (overlap @ (orbitals @ probes)) - probes
    return float(np.nan_to_num(np.linalg.norm(weights * errors), nan=np.inf))


def _weights(orbitals: HostArray) -> HostArray:
    """Allow for the large coefficients of a diffuse basis, which magnify the rounding of S.

    The floor keeps a wrong reading from passing merely because its coefficients are huge.
    """
    return 1 / np.clip(np.linalg.norm(orbitals, axis=0), 1, 30)
