"""The Coulomb fit of a density, from the two passes of an SCF that holds no integrals.

Such an SCF fits the density to its own functions Q, s = (Q|Q)^-1 (Q|ij) D, and forms J = (ij|Q) s.
Our functions P are others, but what they see of that fit leaves only a small remainder:

    (P|ij) D = (P|Q) s + r[D],        (ij|P) w = (ij|Q) (Q|Q)^-1 (Q|P) w + U[w]

So the solvent rides on the SCF's passes. Only r and U need passes of our own, and they are held at
their values for a reference density D0. The Fock term is then the exact derivative of the energy
G + U . (D - D0), whose error is of second order in D - D0. D0 is renewed as the SCF settles,
usually once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto

from nlpbe_core._arrays import HostArray
from nlpbe_core.fit._density_fit import DensityFit
from nlpbe_core.fit._direct import DirectThreeCentre
from nlpbe_core.fit._functions import like_orbitals
from nlpbe_core.fit._metric import Metric

# Distances between densities are in hartree. The first reference waits until the SCF's steps are
# this short. It must not wait much longer, or its jump in the Fock term would cost cycles.
_FIRST_STEP = 0.1
# The energy's error, over the distance from the reference.
_ERROR_SHARE = 1e-4


class SharedPasses:
    """Stands in for `fit` through one SCF: `of_density`, then `transpose`, in each cycle.

    Args:
        theirs: the SCF's fitting molecule, and `metric` its factored (Q|Q).
        threshold: the SCF's, below which integrals are left out.
        tolerance: the error that the converged energy may have, in hartree.
        starts_warm: whether the first density is close enough to serve as a reference.

    Attributes:
        coulomb: the SCF's J, after `transpose`.
        energy: U . (D - D0), likewise.
    """

    def __init__(
        self,
        mol: Any,
        fit: DensityFit,
        theirs: Any,
        metric: Metric,
        threshold: float,
        tolerance: float,
        starts_warm: bool,
    ) -> None:
        self.auxmol, self._fit, self._metric = fit.auxmol, fit, metric
        self._integrals = DirectThreeCentre(mol, theirs, threshold)
        ours, spherical = like_orbitals(mol, fit.auxmol)
        self._cross = gto.intor_cross("int2c2e", ours, theirs)
        self._spherical = spherical
        self._starts_warm = starts_warm
        self._reach = tolerance / _ERROR_SHARE
        self._latest: _Fitted | None = None
        self._reference: _Fitted | None = None
        self._remainder: HostArray | float = 0.0
        self._fock_remainder = np.zeros((mol.nao_nr(),) * 2)
        self.coulomb, self.energy = np.zeros_like(self._fock_remainder), 0.0

    def of_density(self, density: HostArray) -> HostArray:
        """Our coefficients, from the SCF's first pass."""
        projection = self._integrals.project(density[None])[0]
        latest = _Fitted(density, projection, self._metric.solve(projection[None])[0])
        previous, self._latest = self._latest, latest
        through_theirs = self._fit.solve_metric(
            (self._cross @ latest.coefficients @ self._spherical)[None]
        )[0]
        if self._needs_reference(latest, previous):
            self._reference = latest
            self._remainder = self._fit.of_density(density) - through_theirs
        return through_theirs + self._remainder

    def transpose(self, derivatives: HostArray) -> HostArray:
        """The Fock term, in a stack of one, from the SCF's second pass."""
        assert self._latest is not None
        weights = self._fit.solve_metric(derivatives) @ self._spherical.T
        both = np.vstack([self._latest.coefficients, self._metric.solve(weights @ self._cross)])
        self.coulomb, fock = self._integrals.expand(both)
        if self._reference is self._latest:
            self._fock_remainder = self._fit.transpose(derivatives)[0] - fock
        if self._reference:
            change = self._latest.density - self._reference.density
            self.energy = float(np.vdot(self._fock_remainder, change))
        return (fock + self._fock_remainder)[None]

    def _needs_reference(self, latest: "_Fitted", previous: "_Fitted | None") -> bool:
        step = latest.distance(previous) if previous else math.inf
        if self._reference is None:
            return self._starts_warm or step < _FIRST_STEP
        # Not before the steps are so short that the new one may last. A warm start can be far off.
        distance = latest.distance(self._reference)
        return any(step < reach < distance for reach in (self._reach, _FIRST_STEP))


class _Fitted(NamedTuple):
    """A density, with its projection on the SCF's functions and its fit to them."""

    density: HostArray
    projection: HostArray
    coefficients: HostArray

    def distance(self, other: "_Fitted") -> float:
        """The Coulomb repulsion of their difference with itself, in hartree."""
        return float(
            (self.projection - other.projection) @ (self.coefficients - other.coefficients)
        )
