"""GFN2-xTB's energy surface, through tblite: its minima and its curvature."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.io._bonds import radii_of
from nlpbe_core.model import ATOMIC_NUMBERS
from nlpbe_core.units import BOHR

XTB = "GFN2-xTB"
MOST_XTB_ATOMS = 100
SEED = 20_240_229

_MOST_STEPS = 300
# In hartree/bohr.
_LARGEST_FORCE = 3e-4
# In Å. It leads off the saddle points that planes and symmetric starts can be.
_JOLT = 0.02
# In hartree/bohr^2, between atoms one, two and three bonds apart, and in any direction.
_STIFFNESS, _SOFTEST = {1: 0.45, 2: 0.07, 3: 0.004}, 0.008
# Walls that hold a molecule together, in sums of covalent radii: no bond may be longer, and no
# other pair closer. And their stiffness, in hartree/bohr^2.
_LONGEST_HELD, _CLOSEST_HELD, _WALL = 1.15, 1.25, 2.0
# In bohr.
_STEP = 0.005


class Conformer(NamedTuple):
    """`positions` in Å, and the `energy` in hartree by the `method` that relaxed them."""

    positions: HostArray
    energy: float
    method: str


def has_xtb() -> bool:
    """Whether tblite can be loaded."""
    try:
        import tblite.interface  # noqa: F401
    except ImportError:
        return False
    return True


class XtbSurface(NamedTuple):
    """The energy of some atoms as they move.

    Attributes:
        charge, spin: the net charge and the unpaired electrons.
        solvent: the name of one of xTB's implicit solvents, such as "water"; None for the gas.
    """

    symbols: Sequence[str]
    charge: int
    spin: int
    solvent: str | None

    def minimum(self, start: HostArray, bonded: HostArray, hold: bool = False) -> Conformer | None:
        """Relax positions in Å; None if xTB lacks an element or does not converge.

        `bonded` is the matrix of the bonds. With `hold`, walls keep them as they are.
        """
        from scipy import optimize
        from threadpoolctl import threadpool_limits

        bohr = (start + np.random.default_rng(SEED).normal(scale=_JOLT, size=start.shape)) / BOHR
        options = {"gtol": _LARGEST_FORCE, "maxiter": _MOST_STEPS}
        # On one thread, sums have one order, and so the result is the same in every run.
        with threadpool_limits(1):
            try:
                free = self._energy_and_gradient(bohr)
                found = optimize.minimize(
                    _within_walls(free, self.symbols, bonded) if hold else free,
                    bohr.ravel(),
                    jac=True,
                    method="BFGS",
                    options=options | {"hess_inv0": _compliance(bonded, bohr)},
                )
            except (RuntimeError, ValueError):
                return None
        if np.abs(found.jac).max() > 10 * _LARGEST_FORCE:
            return None
        return Conformer(found.x.reshape(-1, 3) * BOHR, float(found.fun), XTB)

    def hessian(self, positions: HostArray) -> HostArray | None:
        """Return the (3n, 3n) Hessian in hartree/bohr^2 at positions in Å; None as `minimum`."""
        from threadpoolctl import threadpool_limits

        flat = positions.ravel() / BOHR
        with threadpool_limits(1):
            try:
                surface = self._energy_and_gradient(positions / BOHR, accuracy=0.1)
                steps = _STEP * np.eye(flat.size)
                rows = np.array([surface(flat + s)[1] - surface(flat - s)[1] for s in steps])
            except (RuntimeError, ValueError):
                return None
        return (rows + rows.T) / (4 * _STEP)

    def _energy_and_gradient(self, bohr: HostArray, accuracy: float = 1.0) -> Any:
        """Return a function of flat positions, which starts each calculation from the last."""
        from tblite.interface import Calculator

        numbers, last = np.array([ATOMIC_NUMBERS[symbol] for symbol in self.symbols]), None
        calculator = Calculator(XTB, numbers, bohr, charge=self.charge, uhf=self.spin)
        calculator.set("verbosity", 0)
        calculator.set("accuracy", accuracy)
        if self.solvent == "water" and self.charge < -2:
            # In ALPB, the newer model, a small trianion's charges can run away.
            calculator.add("gbsa-solvation", self.solvent)
        elif self.solvent:
            calculator.add("alpb-solvation", self.solvent)

        def energy_and_gradient(flat: HostArray) -> tuple[float, HostArray]:
            nonlocal last
            calculator.update(flat.reshape(-1, 3))
            last = calculator.singlepoint(last)
            return float(last.get("energy")), last.get("gradient").ravel()

        return energy_and_gradient


def _within_walls(surface: Any, symbols: Sequence[str], bonded: HostArray) -> Any:
    radii = radii_of(symbols) / BOHR
    sums, diagonal = radii[:, None] + radii, np.diag(np.full(len(radii), 1e3))

    def energy_and_gradient(flat: HostArray) -> tuple[float, HostArray]:
        offsets = flat.reshape(-1, 1, 3) - flat.reshape(-1, 3)
        distances = np.linalg.norm(offsets, axis=2) + diagonal
        beyond = np.where(
            bonded,
            np.maximum(distances - _LONGEST_HELD * sums, 0),
            np.minimum(distances - _CLOSEST_HELD * sums, 0),
        )
        energy, gradient = surface(flat)
        pushes = np.einsum("ab,abx->ax", _WALL * beyond / distances, offsets)
        return energy + _WALL / 4 * np.sum(beyond**2), gradient + pushes.ravel()

    return energy_and_gradient


def _compliance(bonded: HostArray, bohr: HostArray) -> HostArray:
    """Return the inverse Hessian of springs between near atoms, which saves most of the steps."""
    from scipy.sparse.csgraph import shortest_path

    steps, hessian = shortest_path(bonded, unweighted=True), _SOFTEST * np.eye(bohr.size)
    for a, b in np.argwhere(np.triu(steps <= max(_STIFFNESS), 1)):
        along = (bohr[a] - bohr[b]) / np.linalg.norm(bohr[a] - bohr[b])
        places, row = np.r_[3 * a : 3 * a + 3, 3 * b : 3 * b + 3], np.r_[along, -along]
        hessian[np.ix_(places, places)] += _STIFFNESS[steps[a, b]] * np.outer(row, row)
    inverse = np.linalg.inv(hessian)
    return (inverse + inverse.T) / 2
