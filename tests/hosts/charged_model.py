"""What the tests of the two bridges share."""

import importlib

import numpy as np

from nlpbe_core import Cavity, Medium, solve_point_charges
from tests.backends.optional import absent
from tests.differences import TWO_TO_ONE

POSITIONS, CHARGES = np.array([[0, 0, 0.1], [1.2, 0.3, 0]]), np.array([-1.3, 0.3])
RADII = np.array([2.9, 2.6])
ARGUMENTS = POSITIONS, CHARGES, RADII


def library(name):
    """PyTorch or JAX, with our bridge to it."""
    try:
        return importlib.import_module(name), importlib.import_module(f"nlpbe_backends.{name}")
    except ImportError as error:
        return absent(name, str(error))


def plain_energy(positions=POSITIONS, charges=CHARGES, radii=RADII):
    medium = Medium(Cavity(positions, radii), TWO_TO_ONE)
    return solve_point_charges(medium, positions, charges).energy
