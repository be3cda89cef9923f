"""The solvent's linear response: the Fock term's first-order change with the density matrix."""

from typing import Any

import numpy as np

from nlpbe_core.errors import InputError
from nlpbe_core.fit import real_matrices
from nlpbe_core.medium import Derivatives
from nlpbe_core.model import Electrolyte
from nlpbe_core.pbe._state import SolventState


def fock_response(state: SolventState, dms: Any, in_equilibrium: bool) -> Any:
    """The change for each of `dms`, about the last density, in the shape of `dms`."""
    if np.iscomplexobj(dms):
        real = fock_response(state, np.real(dms), in_equilibrium)
        return real + 1j * fock_response(state, np.imag(dms), in_equilibrium)
    changes, nao = real_matrices("dms", dms), state.mol.nao_nr()
    if changes.shape[-2:] != (nao, nao):
        raise InputError(f"dms has the shape {changes.shape}; it must end in ({nao}, {nao}).")
    stack = changes.reshape(-1, nao, nao)
    if not len(stack):
        return changes
    derivatives, potential = _derivatives(state, in_equilibrium), state.setup().potential
    potentials = potential.of_changes((stack + stack.mT) / 2)
    return potential.fock(derivatives.respond(potentials)).reshape(changes.shape)


def _derivatives(state: SolventState, in_equilibrium: bool) -> Derivatives:
    """Those of the last density's solution. Only the ions' response depends on it."""
    setup, options = state.setup(), state.options
    equations = setup.medium.inner
    # PySCF's own route to a vertical excitation only sets eps to eps_optical, on a copy.
    as_pyscf_leaves_it = options.value("eps") == options.value("eps_optical") and not in_equilibrium
    if options.is_optical or as_pyscf_leaves_it or not equations.electrolyte.ions:
        return equations.replace(equations.eps, Electrolyte()).derivatives(None)
    solution, solved_for = state.result, state.solved_for
    if solution is None or solved_for is None or solved_for.solute.key != setup.solute.key:
        raise InputError(
            "The ions' response depends on the ground state. Call kernel(dm) with its density, "
            "or run the SCF, first."
        )
    if solution.inner.equations is not equations:
        solution = state.solve(solved_for.density)
    return equations.derivatives(solution.inner.solved)
