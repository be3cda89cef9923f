"""Point charges for the tests, and their exact energy in a sphere."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.special import eval_legendre

from nlpbe_core.units import BOHR, KCAL_PER_HARTREE

COULOMB = KCAL_PER_HARTREE * BOHR
APBS_FLAGS = ("--cavity", "molecular", "--eps-solute", "2")


def kirkwood(places, charges, radius, eps_solute, eps):
    """The energy of charges in a sphere, in kcal/mol."""
    n, lengths = np.arange(300)[:, None, None], np.linalg.norm(places, axis=1)
    products = np.outer(lengths, lengths)
    cosines = np.clip(places @ places.T / np.where(products, products, 1), -1, 1)
    response = (n + 1) * (eps_solute - eps) / ((n + 1) * eps + n * eps_solute) / eps_solute
    series = response * (products / radius**2) ** n * eval_legendre(n, cosines)
    return COULOMB / (2 * radius) * charges @ series.sum(axis=0) @ charges


def blob(count):
    """Rows of x, y, z, charge and radius, in a cube that is looser than a protein."""
    rng, edge = np.random.default_rng(count), 2.9 * np.cbrt(count)
    columns = rng.uniform(0, edge, (count, 3)), rng.uniform(-0.4, 0.4, count), np.full(count, 1.7)
    return np.column_stack(columns).round(3).tolist()


def real_file(name):
    """One of APBS's examples."""
    if not (folder := os.environ.get("NLPBE_PQR_DIR")):
        pytest.skip("NLPBE_PQR_DIR is not set")
    return Path(folder, f"{name}.pqr")
