"""What the nuclei's motion adds to a molecule's energy: a rigid rotor with harmonic vibrations.

    G - E = sum_k [h nu_k / 2 + kT ln(1 - exp(-h nu_k / kT))] - kT ln(q_trans q_rot g / sigma)

The entropy of a very soft mode is an artefact of the harmonic form, so each nu_k is raised to at
least 100 per cm (Ribeiro et al., doi:10.1021/jp205508z). g counts the spin states.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.io import bonds_in
from nlpbe_core.units import BOHR, HARTREE_PER_KELVIN, PER_BOHR3_PER_MOLAR

_WAVENUMBERS_PER_HARTREE = 219474.6313632
_ELECTRON_MASSES_PER_DALTON = 1822.888486209
_MOLAR_KELVIN_PER_ATM = 101.325 / 8.314462618
_SOFTEST_MODE = 100.0
# In Å: how far an atom may lie from the image of its like, and from the axis of a linear molecule.
_SYMMETRIC, _ON_AXIS = 0.2, 0.06


class Thermal(NamedTuple):
    """The parts of G - E, in hartree.

    Attributes:
        thermal: all but the zero-point energy, for an ideal gas at 1 atm.
        standard_state: the way from there to 1 mol/L.
    """

    zero_point: float
    thermal: float
    standard_state: float


def wavenumbers(symbols: Sequence[str], positions: HostArray, hessian: HostArray) -> HostArray:
    """Return the vibrations in 1/cm, rising, for positions in Å. Imaginary ones are negative."""
    masses = _masses(symbols)
    centred = positions - masses @ positions / masses.sum()
    moves = [np.broadcast_to(axis, centred.shape) for axis in np.eye(3)]
    moves += [np.cross(axis, centred) for axis in np.eye(3)]
    rigid = np.array([(np.sqrt(masses)[:, None] * move).ravel() for move in moves])
    vibrations = np.linalg.svd(rigid)[2][5 if _is_linear(positions) else 6 :]
    vibrations = vibrations / np.sqrt(np.repeat(masses, 3))
    curvatures = np.linalg.eigvalsh(vibrations @ hessian @ vibrations.T)
    return np.sign(curvatures) * np.sqrt(np.abs(curvatures)) * _WAVENUMBERS_PER_HARTREE


def thermal_terms(
    symbols: Sequence[str],
    positions: HostArray,
    vibrations: Sequence[float],
    spin: int,
    temperature: float,
) -> Thermal:
    """Return G - E of one conformer, from its `vibrations` in 1/cm and its unpaired electrons."""
    kt, masses = temperature * HARTREE_PER_KELVIN, _masses(symbols)
    quanta = np.maximum(np.abs(vibrations), _SOFTEST_MODE) / _WAVENUMBERS_PER_HARTREE
    at_one_atm = _MOLAR_KELVIN_PER_ATM / temperature
    states = (masses.sum() * kt / (2 * math.pi)) ** 1.5 / (at_one_atm * PER_BOHR3_PER_MOLAR)
    if len(symbols) > 1:
        centred = (positions - masses @ positions / masses.sum()) / BOHR
        second_moments = np.linalg.eigvalsh((masses * centred.T) @ centred)
        rotors = 2 * kt * (second_moments.sum() - second_moments)
        states *= rotors.max() if _is_linear(positions) else math.sqrt(math.pi * rotors.prod())
    states *= (spin + 1) / symmetry_of(symbols, positions).rotations
    thermal = kt * (np.log1p(-np.exp(-quanta / kt)).sum() - math.log(states))
    return Thermal(float(quanta.sum() / 2), float(thermal), -kt * math.log(at_one_atm))


class Symmetry(NamedTuple):
    """The symmetry number sigma, and whether the mirror image is another shape."""

    rotations: int
    is_chiral: bool


def symmetry_of(symbols: Sequence[str], positions: HostArray) -> Symmetry:
    """Find the rotations and reflections that map the atoms onto their like.

    A methyl group turns so freely that it counts as a point: its three wells cancel its symmetry.
    """
    from scipy.spatial.distance import cdist

    elements, bonded = np.array(symbols), bonds_in(symbols, positions)
    is_hydrogen = elements == "H"
    is_top = (bonded[:, is_hydrogen].sum(axis=1) == 3) & (bonded.sum(axis=1) == 4)
    stays = ~(is_hydrogen & bonded[:, is_top].any(axis=1))
    if not _is_linear(positions[stays]):  # else the top is the molecule's own rotation
        elements, positions = elements[stays], positions[stays]
    points, is_alike = positions - positions.mean(axis=0), elements[:, None] == elements

    def maps(images: HostArray) -> bool:
        nearest = np.where(is_alike, cdist(images, points), np.inf).min(axis=1)
        return bool(nearest.max() < _SYMMETRIC)

    if _is_linear(points):
        return Symmetry(2 if len(points) > 1 and maps(-points) else 1, False)
    # Where two atoms go fixes an operation, but for a reflection in their plane.
    radii = np.linalg.norm(points, axis=1)
    first = int(radii.argmax())
    second = int(np.linalg.norm(np.cross(points[first], points), axis=1).argmax())
    may_be = is_alike & (np.abs(radii[:, None] - radii) < _SYMMETRIC)
    gaps = cdist(points, points)
    is_image = np.outer(may_be[first], may_be[second])
    is_image &= (np.abs(gaps - gaps[first, second]) < _SYMMETRIC) & (gaps > 0)
    local = points @ _frame(points[first], points[second]).T
    frames = [_frame(points[a], points[b]) for a, b in np.argwhere(is_image)]
    return Symmetry(
        sum(maps(local @ frame) for frame in frames),
        not any(maps(local * [1, 1, -1] @ frame) for frame in frames),
    )


def _frame(first: HostArray, second: HostArray) -> HostArray:
    normal = np.cross(first, second)
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-12)


def _is_linear(positions: HostArray) -> bool:
    centred = positions - positions.mean(axis=0)
    axis = np.linalg.svd(centred)[2][0]
    return bool(np.linalg.norm(np.cross(centred, axis), axis=1).max() < _ON_AXIS)


def _masses(symbols: Sequence[str]) -> HostArray:
    from pyscf.data import elements

    daltons = [elements.MASSES[elements.charge(symbol)] for symbol in symbols]
    return _ELECTRON_MASSES_PER_DALTON * np.array(daltons)
