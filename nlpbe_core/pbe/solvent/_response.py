"""The solvent's linear response: the Fock term's first-order change with the density matrix."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import InputError
from nlpbe_core.fit import FittedPotential, real_matrices
from nlpbe_core.grid import coarsened, resolving_spacing
from nlpbe_core.medium import DEFAULT_MAX_STEPS, Derivatives, Limits, WeakResponse
from nlpbe_core.model import Electrolyte
from nlpbe_core.pbe.solvent._setup import has_automatic_grid
from nlpbe_core.pbe.solvent._state import SolventState
from nlpbe_core.pbe.solvent._threads import one_blas_thread

Response: TypeAlias = Callable[[Any], Any]
"""From changes of the density matrix to those of the Fock term, in the same shape."""


class Coarseness(NamedTuple):
    """A grid's spacing over the one that resolves the cavity, and the error of the solve on it."""

    factor: float
    error: float


# These give the energy of a response to 1 part in 100, and to 1 in 1,000, up to that permittivity.
ROUGH, FAIR = Coarseness(2.8, 2e-3), Coarseness(1.7, 2e-4)
_WEAK_EPS = 3.0
_RELAXATION_FACTOR, _RELAXATION_RESIDUAL = 1.65, 1e-6


def fock_response(state: SolventState, dms: Any, in_equilibrium: bool) -> Any:
    """The change for each of `dms`, about the last density, in the shape of `dms`."""

    def respond(stack: HostArray) -> HostArray:
        derivatives, potential = _derivatives(state, in_equilibrium), state.setup().potential
        return potential.fock(derivatives.respond(potential.of_changes(stack)))

    return _for_any_shape(respond, dms, state.mol.nao_nr())


def coarse_response(state: SolventState, coarseness: Coarseness) -> Response:
    """A quick response of the solvent's electrons, for the trial vectors of one eigensolver."""
    setup = state.setup()
    medium = setup.medium
    grid = coarsened(medium.grid, coarseness.factor * resolving_spacing(medium.cavity))
    with one_blas_thread():
        potential = FittedPotential(setup.solute, setup.fit, medium, grid)
        weak = WeakResponse(
            medium.equations.space, grid, medium.cavity, medium.eps, coarseness.error
        )
    low_rank = potential.nystrom_response(functools.partial(map, weak))

    def respond(stack: HostArray) -> HostArray:
        with one_blas_thread():
            return low_rank(stack)

    return lambda dms: _for_any_shape(respond, dms, setup.solute.mol.nao_nr())


def excitation_responses(
    state: SolventState, in_equilibrium: bool
) -> tuple[Response, Response] | None:
    """Return a response to find excited states with, and a better one for their energies.

    None if the user has chosen the tolerance or the potential.
    """
    setup = state.setup()
    if not in_equilibrium and allows_coarse_response(state):
        return coarse_response(state, ROUGH), coarse_response(state, FAIR)
    if setup.settings.solver_tol is not None or not isinstance(setup.potential, FittedPotential):
        return None
    low_rank = setup.potential.nystrom_response(_derivatives(state, in_equilibrium).respond)
    return (
        lambda dms: _for_any_shape(low_rank, dms, setup.solute.mol.nao_nr()),
        lambda dms: fock_response(state, dms, in_equilibrium),
    )


def relaxation_response(state: SolventState) -> Response:
    """The whole solvent's response about the last density, to a few parts in 100."""
    setup = state.setup()
    if not has_automatic_grid(setup.settings):
        return lambda dms: fock_response(state, dms, in_equilibrium=True)
    (equations, potential), solved = setup.coarse(_RELAXATION_FACTOR), None
    if not equations.is_linear:
        assert state.solved_for is not None
        phi_sol = potential.of_solute(state.solved_for.density).smoothed
        solved = equations.solve(phi_sol, None, Limits(1e-8, DEFAULT_MAX_STEPS))
    derivatives = equations.derivatives(solved)

    def respond(stack: HostArray) -> HostArray:
        with one_blas_thread():
            changes = potential.of_changes(stack)
            return potential.fock(derivatives.respond(changes, _RELAXATION_RESIDUAL))

    return respond


def allows_coarse_response(state: SolventState) -> bool:
    """Whether the solvent is a weak dielectric, on a grid that the user has left to us."""
    setup = state.setup()
    return (
        setup.settings.eps <= _WEAK_EPS
        and not setup.medium.electrolyte.ions
        and setup.settings.solver_tol is None
        and has_automatic_grid(setup.settings)
    )


def _for_any_shape(respond: Callable[[HostArray], HostArray], dms: Any, nao: int) -> Any:
    """`respond` takes a stack of real symmetric matrices."""
    if np.iscomplexobj(dms):
        real, imaginary = (_for_any_shape(respond, part(dms), nao) for part in (np.real, np.imag))
        return real + 1j * imaginary
    changes = real_matrices("dms", dms)
    if changes.shape[-2:] != (nao, nao):
        raise InputError(f"dms has the shape {changes.shape}; it must end in ({nao}, {nao}).")
    stack = changes.reshape(-1, nao, nao)
    return respond((stack + stack.mT) / 2).reshape(changes.shape) if len(stack) else changes


def _derivatives(state: SolventState, in_equilibrium: bool) -> Derivatives:
    """Return the derivatives at the last density, where the response depends on that."""
    setup, options = state.setup(), state.options
    equations = setup.medium.equations
    # PySCF's own route to a vertical excitation only sets eps to eps_optical, on a copy.
    as_pyscf_leaves_it = options.value("eps") == options.value("eps_optical") and not in_equilibrium
    if options.is_optical or as_pyscf_leaves_it or equations.is_linear:
        return equations.replace(equations.eps, Electrolyte()).derivatives(None)
    state.catch_up()
    solution, solved_for = state.result, state.solved_for
    if solution is None or solved_for is None or solved_for.solute.key != setup.solute.key:
        raise InputError(
            "This solvent's response depends on the ground state. Call kernel(dm) with its "
            "density, or run the SCF, first."
        )
    if solution.equations is not equations:
        solution = state.solve(solved_for.density)
    return equations.derivatives(solution.solved)
