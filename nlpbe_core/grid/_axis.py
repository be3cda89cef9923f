"""One axis of the grid, and the staggered eighth-order derivative along it.

Nodes sit at whole steps t of a smooth map x(t), faces at half steps. In the core dx/dt = h. In the
padding, t steps beyond the core, dx/dt = h exp(a t^p). With p above 2, that joins the core with two
continuous derivatives. The potential is zero on a wall one step past the last node.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from nlpbe_core._arrays import HostArray

# The weights of the nodes 1/2, 3/2, 5/2 and 7/2 steps from a face.
_WEIGHTS = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)

STENCIL_REACH = 2 * len(_WEIGHTS) - 1
"""How many nodes away a derivative and its transpose, one after the other, can see."""

# In wider cells, the difference of a vacuum potential is mostly discretisation error.
_WIDEST_SOURCE_CELL = 1.2


class Padding(NamedTuple):
    """`steps` to a wall `wall` bohr beyond the core, and the power p of their growth.

    A wall that even steps would reach leaves them unstretched.
    """

    steps: int
    wall: float
    power: float = 3.0


@dataclass(frozen=True, eq=False)
class Axis:
    """Positions and cell widths, in bohr, of n nodes and the n + 1 faces around them."""

    spacing: float
    nodes: HostArray
    faces: HostArray
    widths: HostArray
    face_widths: HostArray

    @classmethod
    def build(cls, start: float, spacing: float, core: int, padding: Padding) -> Self:
        """`core` even nodes from `start`, with `padding` on both sides."""
        power = padding.power
        rate = _stretch_rate(padding.steps, padding.wall / spacing, power)
        steps = np.arange(1 - 2 * padding.steps, 2 * (core - 1 + padding.steps)) / 2
        in_core = np.clip(steps, 0, core - 1)
        beyond = steps - in_core
        positions = start + spacing * (in_core + _stretched(beyond, rate, power))
        widths = spacing * np.exp(rate * np.abs(beyond) ** power)
        return cls(spacing, positions[1::2], positions[::2], widths[1::2], widths[::2])

    @functools.cached_property
    def derivative(self) -> HostArray:
        """The (n + 1, n) matrix d/dt from nodes to faces, with the field odd about each wall."""
        count, ghosts = len(self.nodes), len(_WEIGHTS) - 1
        identity, wall = np.eye(count), np.zeros((1, count))
        extended = np.vstack(
            [-identity[:ghosts][::-1], wall, identity, wall, -identity[-ghosts:][::-1]]
        )
        matrix = np.zeros((count + 1, count))
        for distance, weight in enumerate(_WEIGHTS):
            ahead, behind = ghosts + 1 + distance, ghosts - distance
            matrix += weight * (extended[ahead:][: count + 1] - extended[behind:][: count + 1])
        return matrix

    @functools.cached_property
    def stiffness(self) -> HostArray:
        """The symmetric matrix of -d2/dx2, integrated over each cell."""
        return self.derivative.T @ (self.derivative / self.face_widths[:, None])

    @functools.cached_property
    def source(self) -> slice:
        """The nodes that may hold solute charge: narrow cells out of the walls' reach."""
        narrow = np.flatnonzero(self.widths < _WIDEST_SOURCE_CELL * self.spacing)
        stop = min(int(narrow[-1]) + 1, len(self.nodes) - STENCIL_REACH)
        return slice(max(int(narrow[0]), STENCIL_REACH), stop)


def _stretched(steps: HostArray, rate: float, power: float) -> HostArray:
    """The integral of exp(rate |t|^power) from 0 to each of `steps`, by its series."""
    exponent = rate * np.abs(steps) ** power
    order = np.arange(1, 100)
    terms = np.cumprod(exponent[:, None] / order, axis=1)
    return steps * (1 + terms @ (1 / (power * order + 1)))


@functools.lru_cache(maxsize=32)
def _stretch_rate(padding: int, distance: float, power: float) -> float:
    """The rate a at which `padding` steps cover `distance` core spacings."""
    if distance <= padding:
        return 0.0
    low, high = 0.0, 30.0 / padding**power
    for _ in range(60):
        middle = (low + high) / 2
        if _stretched(np.array([float(padding)]), middle, power)[0] < distance:
            low = middle
        else:
            high = middle
    return low
