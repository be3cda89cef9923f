"""Hypothesis strategies for solutes and solutions."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from nlpbe_core import Electrolyte


class Cluster(NamedTuple):
    positions: np.ndarray
    radii: np.ndarray
    charges: np.ndarray


def reals(low, high):
    return st.floats(low, high, allow_subnormal=False)


def vectors(bound):
    return st.tuples(*[reals(-bound, bound)] * 3).map(np.array)


@st.composite
def clusters(draw):
    """One to four partial charges with a whole net charge, in spheres of the default size."""
    count = draw(st.integers(1, 4))
    positions = np.array([draw(vectors(1.2)) for _ in range(count)])
    radii = np.array([draw(reals(2.5, 3.4)) for _ in range(count)])
    partial = np.array([draw(reals(-0.5, 0.5)) for _ in range(count)])
    return Cluster(positions, radii, partial + (draw(st.integers(-2, 2)) - partial.sum()) / count)


@st.composite
def electrolytes(draw, symmetric=False):
    """A binary salt of any kind, or none."""
    cation = draw(st.integers(1, 2))
    anion = cation if symmetric else draw(st.integers(1, 2))
    amount = draw(st.sampled_from([0.15, 0.0, 1e-3, 0.5]))
    sizes = [draw(st.sampled_from([4.3, 0.0, 2.5])) for _ in range(2)]
    ions = [(cation, amount * anion, sizes[0]), (-anion, amount * cation, sizes[1])]
    return Electrolyte(ions, temperature=draw(reals(270, 370)), linear=draw(st.booleans()))
