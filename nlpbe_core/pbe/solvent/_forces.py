"""The solvent's forces at a fixed density matrix, and their change as a nucleus moves."""

import copy
import functools

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import UnsupportedError
from nlpbe_core.grid import anchor_weights
from nlpbe_core.medium import SOLVERS, Solution
from nlpbe_core.pbe.solvent._state import SolventState
from nlpbe_core.pbe.solvent._threads import one_blas_thread

# The forces' error is the root of the residual, where the energy's is the residual itself.
_TOLERANCE = 1e-16
# Integrals below this are left out. Forces need fewer digits than energy differences do; vitamin C
# loses 1.5e-6 hartree/bohr.
_THRESHOLD, _SMOOTH_THRESHOLD = 1e-8, 1e-11
# A one-sided difference takes half the solves of a central one. Its step, in bohr, must then be
# short, and the residuals, whose root is the error of a force, small beside the step's square.
_STEP = 2e-4
_REFERENCE_TOLERANCE, _DISPLACED_TOLERANCE = 1e-19, 1e-17


def check_differentiable(potential: str) -> None:
    """Refuse a potential whose energy the fitted one's forces do not follow."""
    if potential == "exact":
        raise UnsupportedError(
            "Forces are those of the fitted potential, and would not match the energy of "
            "potential='exact'. Use potential='df'."
        )


def solvent_gradient(
    state: SolventState, solution: Solution, density: HostArray, *, is_tight: bool = False
) -> HostArray:
    """The (atoms, 3) gradient in hartree/bohr, for the state's last `solution`, of that density.

    If that `is_tight`, it is taken as it is, and the gradient is made smooth enough to difference.
    """
    setup, solved_for = state.last_setup, state.solved_for
    assert setup is not None
    assert solved_for is not None
    medium, spheres = setup.medium, setup.solute.real_atoms
    is_default = setup.settings.solver == SOLVERS[0]  # the others' residuals are no energies
    is_enough = is_tight or (is_default and solution.residuals[-1] <= solved_for.force_residual)
    derivatives = medium.equations.derivatives(solution.solved, None if is_enough else _TOLERANCE)
    threshold = _SMOOTH_THRESHOLD if is_tight else _THRESHOLD
    potential = setup.differentiable_potential()
    gradient = potential.gradient(density, derivatives.by_potential(), threshold)
    gradient[spheres] += derivatives.by_centres(derivatives.by_spheres())
    # So far the lattice was held. It follows the atoms, and moving it is moving all of them the
    # other way. This also makes the forces sum to zero.
    net = np.sum(gradient, axis=0)
    gradient[spheres] -= anchor_weights(medium.grid, medium.cavity) * net
    return gradient


class Displacements:
    """Differences about the density `dm`, on a grid that only follows its anchor.

    Attributes:
        reference: a copy of the state, solved for `dm`.
    """

    def __init__(self, state: SolventState, dm: HostArray) -> None:
        self.reference = reference = copy.copy(state)
        reference.options = reference.options.with_value("solver_tol", _REFERENCE_TOLERANCE)
        reference.hold_grid(reference.setup())
        self._density = reference.solute().total_density(dm)
        self._gradient, self._fock = _first_derivatives(reference, self._density)

    @functools.cached_property
    def _orbital_slopes(self) -> HostArray:
        assert self.reference.result is not None
        potential = self.reference.setup().differentiable_potential()
        return potential.fock_slopes(self.reference.result.potential_derivative)

    def moving_orbitals(self, atom: int) -> HostArray:
        """The (3, nao, nao) slope of the Fock term as an atom's orbitals move in a fixed field.

        The mean over the atoms is taken off, so that moving them all changes nothing.
        """
        mol, slopes = self.reference.mol, self._orbital_slopes
        half, (start, stop) = -slopes / mol.natm, mol.aoslice_by_atom()[atom, 2:]
        half[:, start:stop] += slopes[:, start:stop]
        return half + half.mT

    def slopes(self, atom: int, axis: int, change: HostArray) -> tuple[HostArray, HostArray]:
        """Return the slopes of gradient and Fock term, where the density's own is `change`."""
        state = copy.copy(self.reference)
        state.options = state.options.with_value("solver_tol", _DISPLACED_TOLERANCE)
        positions = state.mol.atom_coords()
        positions[atom, axis] += _STEP
        state.mol = state.mol.copy()
        state.mol.symmetry, state.mol.verbose = False, 0
        state.mol.set_geom_(positions, unit="Bohr")
        with one_blas_thread():
            gradient, fock = _first_derivatives(state, self._density + _STEP * change)
        return (gradient - self._gradient) / _STEP, (fock - self._fock) / _STEP


def _first_derivatives(state: SolventState, density: HostArray) -> tuple[HostArray, HostArray]:
    solution, setup = state.solve(density), state.setup()
    fock = setup.potential.fock([solution.potential_derivative])[0]
    return solvent_gradient(state, solution, density, is_tight=True), fock
