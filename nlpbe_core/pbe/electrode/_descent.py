"""From the cycles so far to the next filling: DIIS that keeps going downhill.

Pulay's method mixes the densities and Fock matrices of past cycles so that the charging model's
step from the mixture is shortest. But it seeks any stationary point, and a cluster with partly
filled levels has many saddles. So a mixture that lies uphill is turned round. If Omega rises twice
even so, the mixture is the convex one of lowest energy (EDIIS), from which a step leads down.
"""

import collections
from typing import NamedTuple

import numpy as np
from scipy import optimize

from nlpbe_core._arrays import HostArray
from nlpbe_core.pbe.electrode._charging import ChargingModel
from nlpbe_core.pbe.electrode._filling import Filling

_HISTORY = 12
# In hartree. The solvent is not solved more tightly than a cycle needs, so a smaller rise is noise.
_NOISE = 1e-6
# A value that so many cycles in a row fail to reach was an artefact of early, rough integrals.
_MOST_RISES = 5
# The longest step away from a saddle, as the norm of the density matrix's change.
_FURTHEST = 0.5


class _Cycle(NamedTuple):
    """Omega, the density, and its Fock matrix; dOmega/dD; and the model's step from there."""

    value: float
    density: HostArray
    fock: HostArray
    slope: HostArray
    residual: HostArray


class Descent:
    """The memory of one SCF."""

    def __init__(self, model: ChargingModel) -> None:
        self._model, self._rises = model, 0
        self._cycles: collections.deque[_Cycle] = collections.deque(maxlen=_HISTORY)

    def next_filling(self, filling: Filling, fock: HostArray, value: float) -> Filling:
        """Take in a filling with its Fock matrix and its Omega, and return the next to try."""
        cycles, density = self._cycles, filling.density
        direct = self._model.step(density, fock)
        slope, residual = fock - filling.hamiltonian, direct.density - density
        cycles.append(_Cycle(value, density, fock, slope, residual))
        lowest = min(cycles, key=lambda cycle: cycle.value)
        self._rises = self._rises + 1 if value > lowest.value + _NOISE else 0
        if len(cycles) == 1 or self._rises > _MOST_RISES:
            self._restart(cycles[-1])
            return direct
        base = lowest if self._rises else cycles[-1]
        others = [cycle for cycle in cycles if cycle is not base]

        def changes(name: str) -> HostArray:
            return np.array([(getattr(c, name) - getattr(base, name)).ravel() for c in others])

        densities, focks = changes("density"), changes("fock")
        values = np.array([cycle.value - base.value for cycle in others])
        if self._rises > 1:
            weights = _lowest_mixture(values, densities @ focks.T)
            self._restart(base)
        else:
            weights = _shortest_mixture(base.residual.ravel(), changes("residual"))
            change, curvature = weights @ densities, densities @ changes("slope").T
            rise = weights @ (values + (curvature @ weights - np.diag(curvature)) / 2)
            if change @ base.slope.ravel() > 0 or rise > _NOISE:
                weights *= -min(1.0, _FURTHEST / float(np.linalg.norm(change)))
        return self._model.step(
            base.density + (weights @ densities).reshape(fock.shape),
            base.fock + (weights @ focks).reshape(fock.shape),
        )

    def _restart(self, cycle: _Cycle) -> None:
        self._cycles.clear()
        self._cycles.append(cycle)


def _shortest_mixture(residual: HostArray, changes: HostArray) -> HostArray:
    """Return the weights of the `changes` that best cancel the residual."""
    sizes = np.maximum(np.linalg.norm(changes, axis=1), 1e-14)
    return np.linalg.lstsq(changes.T / sizes, -residual, rcond=1e-6)[0] / sizes


def _lowest_mixture(values: HostArray, products: HostArray) -> HostArray:
    """Return the weights, none negative and at most 1 in all, that minimise a bound on Omega.

    The energy is quadratic in the density, with the `products` of the changes of density and Fock
    matrix. The entropy is concave, and so at least the mixture of the cycles' own.
    """
    scale = values[-1]
    linear, quadratic = (
        (values - np.diag(products) / 2) / scale,
        (products + products.T) / 2 / scale,
    )
    return optimize.minimize(
        lambda w: (w @ (linear + quadratic @ w / 2), linear + quadratic @ w),
        np.zeros(len(values)),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(np.ones(len(values)), ub=1),
        tol=1e-10,
    ).x
