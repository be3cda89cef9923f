"""Finite differences, against which the array-level derivatives are checked."""

import numpy as np

from nlpbe_core import Electrolyte

TWO_TO_ONE = Electrolyte([(2, 0.1, 4.3), (-1, 0.2, 3.3)])


def direction(like, seed=0):
    """A random unit step, which tests all components of a gradient with one difference."""
    step = np.random.default_rng(seed).normal(size=np.shape(like))
    return step / np.linalg.norm(step)


def slope(energy_at, step=1e-4):
    """Of a function of one number, at 0."""
    return (energy_at(step) - energy_at(-step)) / (2 * step)
