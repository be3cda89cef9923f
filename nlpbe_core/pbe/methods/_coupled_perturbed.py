"""The Hessian of a solvated SCF, from the coupled-perturbed equations.

    H_xy = H0_xy + d_x (dG/dy) - U_y . D_x + W_x . D_y - W_x . (A + R)^-1 W_y
    W_x  = d_x (dG/dD) - U_x

H0 is PySCF's Hessian of the solvated orbitals in a fixed reaction field, and D_x is its change of
the density. U_x is what the Fock term gains as the basis moves through that field. d_x follows the
nucleus x and D_x together, and is a difference of two solves. The last term lets the orbitals relax
in the changed field W_x. In it, A is the orbital Hessian and R the solvent's response. That term
is small and variational, so few vectors and a coarse grid settle it.

U cancels from the sum. But without it, W and D_x would be huge in a basis with diffuse functions.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyscf.lib import logger

from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import ConvergenceError
from nlpbe_core.medium import SOLVERS
from nlpbe_core.pbe.scf import CONTROL
from nlpbe_core.pbe.solvent import NLPBE, Displacements, Response, relaxation_response
from nlpbe_core.solvation import Settings

# The modules of the classes that PySCF's Hessian knows. It would overlook any other's terms.
_COVERED = {
    "builtins",
    "pyscf.lib.misc",
    "pyscf.df.df_jk",
    "pyscf.x2c.x2c",
    "pyscf.x2c.sfx2c1e",
    *(
        f"pyscf.{name}{end}"
        for name in ("scf.hf", "scf.uhf", "dft.rks", "dft.uks")
        for end in ("", "_symm")
    ),
}

# A direction joins the subspace if it promises more than this, in hartree/bohr^2. It is 0.1 per cm
# of a hydrogen's vibration at 250.
_LEAST_GAIN = 2e-6
_MAX_ROUNDS = 50
_SMALLEST_GAP = 0.05
# So many density matrices are held at once.
_BATCH = 16


def obstacle(mf: Any, grid_response: bool) -> str | None:
    """Return what keeps the coupled equations from this solvated SCF, if anything does."""
    gas, solvent = mf.undo_solvent().remove_soscf(), mf.with_solvent
    settings: Settings = solvent.state.options.settings()
    full = 1 if gas.istype("UHF") else 2
    occupations = np.atleast_2d(gas.mo_occ)
    obstacles = {
        "PySCF's Hessian lacks the response of the occupations": CONTROL in vars(mf),
        f"PySCF has no analytic Hessian of {type(gas).__name__}": getattr(gas, "only_dfj", False)
        or any(base.__module__ not in _COVERED for base in type(gas).__mro__),
        "PySCF's Hessian lacks the quadrature grid's response; leave grid_response unset": (
            grid_response and gas.istype("KohnShamDFT")
        ),
        "PySCF's Hessian needs full and empty orbitals of each spin, and no others": any(
            set(spin) != {0, full} for spin in occupations
        ),
        # A box follows the outermost atoms, with a kink where two are level.
        "the grid is a box, by length, ngrids or boundary": bool(
            settings.length or settings.ngrids or settings.boundary == "dirichlet"
        ),
        "the solvent is not solved by the default solver and potential": (
            (settings.solver, settings.potential) != (SOLVERS[0], "df")
            or (type(solvent).kernel, type(solvent).grad) != (NLPBE.kernel, NLPBE.grad)
        ),
    }
    return next((reason for reason, applies in obstacles.items() if applies), None)


def coupled_hessian(mf: Any, atoms: Sequence[int], log: Any) -> HostArray:
    """The (atoms, atoms, 3, 3) Hessian of a converged SCF."""
    gas = mf.undo_solvent()
    rotations = Rotations(gas)
    displacements = Displacements(mf.with_solvent.state, mf.make_rdm1())
    held, orbital_changes = _in_fixed_field(gas, atoms, displacements.moving_orbitals)
    # Moving all atoms alike changes nothing, which gives the last one's rows.
    is_whole = sorted(atoms) == list(range(mf.mol.natm))
    rows, moving = np.zeros((2, len(atoms), 3, 3 * len(atoms)))
    fields = np.zeros((len(atoms), 3, rotations.size))
    for row, atom in enumerate(atoms):
        for axis, by_basis in enumerate(displacements.moving_orbitals(atom)):
            moving[row, axis] = rotations.traces(by_basis, orbital_changes)
            if is_whole and atom == atoms[-1]:
                continue
            change = rotations.total_density([spin[3 * row + axis] for spin in orbital_changes])
            gradient, fock = displacements.slopes(atom, axis, change)
            field = fock - by_basis
            rows[row, axis] = gradient[list(atoms)].ravel() + rotations.traces(
                field, orbital_changes
            )
            fields[row, axis] = rotations.gradients(field[None])[0]
        logger.info(log, "Solvated Hessian: atom %d of %d done", row + 1, len(atoms))
    if is_whole:
        rows[-1], fields[-1] = -rows.sum(axis=0), -fields.sum(axis=0)
    response = relaxation_response(displacements.reference)
    solvent = rows.reshape(3 * len(atoms), -1) - moving.reshape(3 * len(atoms), -1).T
    solvent += relaxation(rotations, response, fields.reshape(len(solvent), -1))
    return held + solvent.reshape(len(atoms), 3, len(atoms), 3).transpose(0, 2, 1, 3)


def _in_fixed_field(
    gas: Any, atoms: Sequence[int], moving_orbitals: Callable[[int], HostArray]
) -> tuple[HostArray, list[HostArray]]:
    """PySCF's Hessian, and each spin's (coordinates, nao, occupied) change of its orbitals."""
    hessian = gas.Hessian()
    changes: list[HostArray] = []
    hessian.max_memory = gas.max_memory
    make_h1, solve_mo1 = hessian.make_h1, hessian.solve_mo1

    def by_spin(by_atom: Any) -> Any:
        return by_atom if gas.istype("UHF") else [by_atom]

    def with_field(*args: Any, **kwargs: Any) -> Any:
        slopes = make_h1(*args, **kwargs)
        for spin in by_spin(slopes):
            for atom in atoms:
                spin[atom] = spin[atom] + moving_orbitals(atom)
        return slopes

    def recording(*args: Any, **kwargs: Any) -> Any:
        orbitals, energies = solve_mo1(*args, **kwargs)
        changes.extend(np.concatenate([spin[atom] for atom in atoms]) for spin in by_spin(orbitals))
        return orbitals, energies

    hessian.make_h1, hessian.solve_mo1 = with_field, recording
    # PySCF's terms for these are for all atoms in their order, whichever were asked for.
    if gas.do_disp() or gas.do_gcp() or "with_df" in vars(gas):
        held = hessian.kernel()[np.ix_(atoms, atoms)]
    else:
        held = hessian.kernel(atmlst=list(atoms))
    del hessian.make_h1, hessian.solve_mo1
    return held, changes


class Rotations:
    """The rotations between occupied and virtual orbitals, as one vector for all spins."""

    def __init__(self, gas: Any) -> None:
        self._is_restricted = not gas.istype("UHF")
        spins = [(gas.mo_coeff, gas.mo_occ, gas.mo_energy)]
        spins = spins if self._is_restricted else list(zip(*spins[0], strict=True))
        self._occupation = 2 / len(spins)
        self._occupied = [orbitals[:, n > 0] for orbitals, n, _ in spins]
        self._virtual = [orbitals[:, n == 0] for orbitals, n, _ in spins]
        gaps = [np.subtract.outer(e[n == 0], e[n > 0]).ravel() for _, n, e in spins]
        self._splits = np.cumsum([len(part) for part in gaps])[:-1]
        self.diagonal = 2 * self._occupation * np.concatenate(gaps)
        self.size, self._gas = len(self.diagonal), gas

    def total_density(self, changes: Sequence[HostArray]) -> HostArray:
        """Return the change of the density, from that of each spin's occupied orbitals."""
        return np.sum(self._densities(changes), axis=0)

    def traces(self, fock: HostArray, changes: Sequence[HostArray]) -> HostArray:
        """Return the trace of `fock` with each density, for stacks of changes of the orbitals."""
        pairs = zip(changes, self._occupied, strict=True)
        traces = [np.tensordot(change, fock @ full, axes=2) for change, full in pairs]
        return 2 * self._occupation * np.sum(traces, axis=0)

    def gradients(self, focks: HostArray) -> HostArray:
        """Return the orbital gradients for a stack of Fock terms, or for one stack a spin."""
        each = np.broadcast_to(focks, (len(self._occupied), *focks.shape[-3:]))
        blocks = [
            (empty.T @ (fock @ full)).reshape(len(fock), -1)
            for fock, empty, full in zip(each, self._virtual, self._occupied, strict=True)
        ]
        return 2 * self._occupation * np.hstack(blocks)

    def hessian(self, solvent: Response) -> Response:
        """Return the map A + R, which takes a stack of rotations."""
        gas = self._gas.gen_response(hermi=1)

        def apply(vectors: HostArray) -> HostArray:
            parts = zip(self._virtual, np.split(vectors, self._splits, axis=1), strict=True)
            rotated = [empty @ part.reshape(len(part), empty.shape[1], -1) for empty, part in parts]
            densities = self._densities(rotated)
            focks = gas(densities[0] if self._is_restricted else densities)
            return self.diagonal * vectors + self.gradients(focks + solvent(densities.sum(axis=0)))

        return apply

    def _densities(self, changes: Sequence[HostArray]) -> HostArray:
        halves = np.array([c @ full.T for c, full in zip(changes, self._occupied, strict=True)])
        return self._occupation * (halves + halves.mT)


def relaxation(rotations: Rotations, solvent: Response, fields: HostArray) -> HostArray:
    """Return -W_x . (A + R)^-1 W_y, for the orbital gradients W in small static `fields`.

    The equations are solved for all fields in one growing subspace, where the result's error is of
    second order in that of the orbitals.
    """
    apply = rotations.hessian(solvent)
    # In these units the orbital Hessian is close to 1.
    units = np.maximum(rotations.diagonal, _SMALLEST_GAP) ** -0.5
    fields = residuals = fields * units
    basis = images = np.empty((0, rotations.size))
    energies = np.zeros((len(fields), len(fields)))
    for _ in range(_MAX_ROUNDS):
        # What is left within the subspace is the error of the solvent's response.
        residuals = residuals - residuals @ basis.T @ basis
        _, sizes, directions = np.linalg.svd(residuals, full_matrices=False)
        new = directions[sizes**2 > _LEAST_GAIN]
        if not len(new):
            return energies - residuals @ residuals.T
        batches = np.split(new * units, range(_BATCH, len(new), _BATCH))
        basis = np.vstack([basis, new])
        images = np.vstack([images, *(apply(batch) * units for batch in batches)])
        matrix, projected = basis @ images.T, fields @ basis.T
        weights = projected @ np.linalg.pinv((matrix + matrix.T) / 2, 1e-6, hermitian=True)
        energies, residuals = -weights @ projected.T, fields - weights @ images
    raise ConvergenceError(
        "The orbitals' response to the solvent did not converge. Check that the state is stable "
        "and not degenerate, or set the Hessian's method='differences'."
    )
