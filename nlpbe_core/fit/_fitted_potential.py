"""From a density matrix to the solute's potential on the grid, and back to a Fock matrix."""

import copy
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

import numpy as np
from pyscf import gto

from nlpbe_core._arrays import Array, HostArray
from nlpbe_core.fit._density_fit import DensityFit
from nlpbe_core.fit._nystrom import NystromMap
from nlpbe_core.fit._solute import Solute
from nlpbe_core.grid import Grid
from nlpbe_core.medium import Medium
from nlpbe_core.solutes import (
    Shell,
    ShellPotential,
    SolutePotential,
    ladder_for,
    point_charge_potential,
    vacuum_radius,
    with_true_cores,
)


class FittedPotential:
    """The default map: a Coulomb fit, whose functions' potentials are separable Gaussians.

    It is onto the medium's grid, or roughly onto a `coarse` one.
    """

    def __init__(
        self, solute: Solute, fit: DensityFit, medium: Medium, coarse: Grid | None = None
    ) -> None:
        self._solute, self._fit = solute, fit
        self._space, self._grid = medium.equations.space, coarse or medium.grid
        clearance = vacuum_radius(medium.cavity, solute.centres[solute.real_atoms])
        self._ladder = ladder_for(self._grid, clearance, rough=coarse is not None)
        shells = list(_shells(fit.auxmol))
        harmonics = [gto.cart2sph(k) for k in range(max(s.momentum for s in shells) + 1)]
        self._shells = ShellPotential(
            self._space, self._grid, self._ladder, solute.centres, solute.charges, shells, harmonics
        )

    def through(self, passes: Any) -> Self:
        """Return a copy that fits densities by `passes`, which stands in for the `DensityFit`."""
        other: Self = copy.copy(self)
        other._fit = passes
        return other

    def of_solute(self, density: HostArray) -> SolutePotential:
        """The potential of the nuclei and a total density."""
        coefficients = self._fit.of_density(density)
        smoothed = self._shells.evaluate(coefficients, nuclei=True)
        # No reference to self: a kept result must not keep the three-centre integrals alive.
        at_points = functools.partial(
            _potential_at, self._solute, self._fit.auxmol, self._grid, coefficients
        )
        cores = self._solute.centres, self._ladder.inner, at_points
        true = functools.partial(with_true_cores, self._space, self._grid, smoothed, *cores)
        return SolutePotential(smoothed, true)

    def of_changes(self, densities: HostArray) -> Iterator[Array]:
        """The potential of each of a stack of symmetric matrices, without the nuclei."""
        for coefficients in self._fit.coefficients(densities):
            yield self._shells.evaluate(coefficients, nuclei=False)

    def fock(self, grid_charges: Iterable[Array]) -> HostArray:
        """For each set of charges on the grid, the matrix of an electron's energy in its field."""
        return self._fit.transpose(np.array([self._shells.transpose(q) for q in grid_charges]))

    def nystrom_response(
        self, respond: Callable[[Iterable[Array]], Iterable[Array]]
    ) -> Callable[[HostArray], HostArray]:
        """Return `fock(respond(of_changes(...)))` by Nyström's method, for an eigensolver."""

        def of_coefficients(stack: HostArray) -> HostArray:
            charges = respond(self._shells.evaluate(each, nuclei=False) for each in stack)
            return np.array([self._shells.transpose(each) for each in charges])

        low_rank = NystromMap(of_coefficients)
        return lambda densities: self._fit.transpose(low_rank(self._fit.coefficients(densities)))

    def fock_slopes(self, grid_charges: Array) -> HostArray:
        """The (3, nao, nao) derivative of one `fock` matrix by the first orbital's centre."""
        return self._fit.transpose_slopes(self._shells.transpose(grid_charges))

    def gradient(self, density: HostArray, grid_charges: Array, threshold: float) -> HostArray:
        """The (atoms, 3) derivative of the solute's energy in the field of fixed charges."""
        coefficients = self._fit.of_density(density)
        by_coefficients, moving_functions = self._shells.derivatives(coefficients, grid_charges)
        return moving_functions + self._fit.gradient(
            density, coefficients, by_coefficients, threshold
        )


def _shells(auxmol: Any) -> Iterator[Shell]:
    values = auxmol._env.tolist()
    columns = [gto.ATOM_OF, gto.ANG_OF, gto.NPRIM_OF, gto.NCTR_OF, gto.PTR_EXP, gto.PTR_COEFF]
    for atom, momentum, primitives, count, first, start in auxmol._bas[:, columns].tolist():
        exponents = tuple(values[first : first + primitives])
        for row in range(start, start + count * primitives, primitives):
            yield Shell(atom, momentum, exponents, tuple(values[row : row + primitives]))


def _potential_at(
    solute: Solute, auxmol: Any, grid: Any, coefficients: HostArray, points: HostArray
) -> HostArray:
    electrons = gto.intor_cross("int2c2e", gto.fakemol_for_charges(points), auxmol) @ coefficients
    return point_charge_potential(grid, solute.centres, solute.charges, points) - electrons
