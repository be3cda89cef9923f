"""A cheap model of what it costs to move electrons, which keeps the charge from sloshing.

Refilling the orbitals of a Fock matrix F(D0) overshoots many times over, since the levels rise as
they fill. So a step goes to the minimum of

    F . D + (n - n0) . gamma (n - n0) / 2 - sigma S - mu N

n holds the Löwdin populations of sites: the basis set's shells. gamma is the
Coulomb repulsion of Gaussian charges of the sites' sizes, inside a conductor for the solvent. It is
the inverse capacitance, for charge that comes from the electrode and for charge that moves within
the solute. The model shapes only the path: where D = D0, its term is gone.
"""

from typing import Any

import numpy as np
from pyscf import gto
from scipy import integrate, linalg, special
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial.distance import cdist

from nlpbe_core._arrays import HostArray
from nlpbe_core.medium import Medium
from nlpbe_core.pbe.electrode._filling import Filling, Reservoir

_MAX_STEPS = 60
# What rounding may do to a sum of orbital energies: in hartree, and as a share of it.
_ROUNDING, _ROUNDING_SHARE = 1e-10, 1e-13
# A step is solved for to this share of its energy, or to that many hartree.
_ENOUGH, _NOTHING = 1e-7, 1e-20


class ChargingModel:
    """The sites of a molecule in a medium, and their repulsion gamma = L L^T.

    Args:
        basis: the (nao, n) eigenvectors of the overlap matrix, each of unit overlap. All other
            matrices are in that basis.
    """

    def __init__(self, mol: Any, basis: HostArray, medium: Medium, reservoir: Reservoir) -> None:
        self._reservoir, self._to_lowdin = reservoir, basis / np.linalg.norm(basis, axis=0)
        contractions = mol._bas[:, gto.NCTR_OF]
        sizes = np.repeat(np.diff(mol.ao_loc_nr()) // contractions, contractions)
        site_of = np.repeat(np.arange(len(sizes)), sizes)
        widths = sizes / np.bincount(site_of, 1 / _widths(mol, basis @ self._to_lowdin.T))
        centres = mol.atom_coords()[np.repeat(mol._bas[:, gto.ATOM_OF], contractions)]
        values, vectors = np.linalg.eigh(_screened_repulsion(centres, widths, medium))
        # With a row for each function, which is its site's.
        self._factor = (vectors * np.sqrt(np.maximum(values, 0.0)))[site_of]

    def step(self, density: HostArray, fock: HostArray) -> Filling:
        """Return the model's minimum about a density and its Fock matrix.

        That is the filling of F + v, with the sites' potentials v = L y. Newton's method finds y,
        as the maximum of a concave function.
        """
        lowdin = self._to_lowdin
        start = np.sum(lowdin @ density.sum(axis=0) * lowdin, axis=1) @ self._factor

        def trial(y: HostArray) -> tuple[Filling, float]:
            filling = Filling(fock + (lowdin.T * (self._factor @ y)) @ lowdin, self._reservoir)
            band = np.vdot(filling.energies, filling.occupations) + filling.beyond_energy
            return filling, float(band - y @ (start + y / 2))

        y = np.zeros(len(start))
        filling, value = trial(y)
        for _ in range(_MAX_STEPS):
            orbitals = lowdin @ filling.orbitals
            populations = np.einsum("sik,sk->i", orbitals**2, filling.occupations)
            slope = populations @ self._factor - start - y
            if slope @ slope < max(_ENOUGH * (y @ y), _NOTHING):
                break
            change, _ = cg(self._curvature(filling, orbitals), slope, rtol=1e-4, maxiter=100)
            floor = value - _ROUNDING - _ROUNDING_SHARE * abs(value)
            while (ahead := trial(y + change))[1] < floor + 0.1 * slope @ change:
                change *= 0.4
            y, (filling, value) = y + change, ahead
        return filling

    def _curvature(self, filling: Filling, orbitals: HostArray) -> LinearOperator:
        """Return 1 - L^T (dn/dv) L, for the filling's `orbitals` in the Löwdin functions."""
        count = max(np.count_nonzero(filling.occupations, axis=1))
        filled, weights = orbitals[..., :count], filling.susceptibilities(count)
        weights[..., count:] *= 2  # for the pairs in the other order
        softness = np.einsum("sik,skk->i", filled**2, weights[..., :count])
        # At a fixed charge, the Fermi level follows the potential.
        follows = self._reservoir.level is None and softness.sum() > _ROUNDING

        def apply(y: HostArray) -> HostArray:
            potentials = self._factor @ y
            if follows:
                potentials -= softness @ potentials / softness.sum()
            lost = (filled.mT * potentials) @ orbitals * weights
            return y + np.einsum("sik,sik->i", orbitals @ lost.mT, filled) @ self._factor

        return LinearOperator((self._factor.shape[1],) * 2, apply, dtype=float)


def _widths(mol: Any, functions: HostArray) -> HostArray:
    """Return the standard deviation of each function's density along an axis, in bohr."""
    with mol.with_common_origin(mol.atom_coords().mean(axis=0)):
        moments = np.vstack([mol.intor("int1e_r"), mol.intor("int1e_r2")[None]])
    *centres, squares = np.sum(moments @ functions * functions, axis=1)
    return np.sqrt((squares - np.sum(np.square(centres), axis=0)) / 3)


def _screened_repulsion(centres: HostArray, widths: HostArray, medium: Medium) -> HostArray:
    """Return gamma: the sites' repulsion, less that of their images on the cavity's surface."""
    cavity, directions = medium.cavity, integrate.lebedev_rule(5)[0].T
    radii = cavity.radii_bohr
    points = (cavity.centres_bohr[:, None] + radii[:, None, None] * directions).reshape(-1, 3)
    is_outside = (cdist(points, cavity.centres_bohr) > radii - 1e-6).all(axis=1)
    # Patches of this size cover a sphere.
    patches = np.repeat(0.14 * radii, len(directions))[is_outside]
    places, sizes = np.vstack([centres, points[is_outside]]), np.append(widths, patches)
    distances = np.maximum(cdist(places, places), 1e-8)
    coulomb = special.erf(distances / np.sqrt(2 * np.add.outer(sizes**2, sizes**2))) / distances
    sites, surface = slice(len(centres)), slice(len(centres), None)
    images = linalg.pinvh(coulomb[surface, surface]) @ coulomb[surface, sites]
    return coulomb[sites, sites] - (1 - 1 / medium.eps) * coulomb[sites, surface] @ images
