"""The Hessian of a solvated SCF: from the coupled-perturbed equations, or by differences.

Central differences of analytic gradients serve every method. Solvent and ions relax fully at each
displaced geometry. The grid keeps its size and only follows its anchor, so no row of points comes
or goes between two gradients.
"""

from typing import Any, ClassVar

import numpy as np
from pyscf import lib
from pyscf.lib import logger

from nlpbe_core import _checks
from nlpbe_core._arrays import HostArray
from nlpbe_core._pyscf import SecondOrderSCF
from nlpbe_core.errors import ConvergenceError, InputError, UnsupportedError
from nlpbe_core.pbe.methods._coupled_perturbed import coupled_hessian, obstacle
from nlpbe_core.pbe.methods._gradients import check_has_forces
from nlpbe_core.pbe.scf import run_if_stale, solvent_at, without_symmetry
from nlpbe_core.pbe.solvent import NEARBY, one_blas_thread

# An error in the orbitals enters a gradient at first order, and is then divided by the step.
_ORBITAL_GRADIENT_TOLERANCE = 3e-7
# In the coupled equations it is not divided.
_COUPLED_GRADIENT_TOLERANCE, _USUAL_GRADIENT_TOLERANCE = 1e-5, 3.2e-5
_ADVICE = "Raise max_cycle, or check that the state is stable and not degenerate."
_METHODS = ("coupled", "differences")
# What an SCF object shares with its copies and changes when the geometry does.
_GEOMETRY_CACHES = ("with_df", "grids", "nlcgrids", "with_x2c", "second_grids")


class Hessian(lib.StreamObject):
    """The Hessian of a solvated SCF, with the interface of PySCF's.

    Attributes:
        method: "coupled" or "differences"; by default the first, where it applies.
        step: the displacement of the differences, in bohr.
        atmlst: the atoms to include; by default all.
        grid_response: whether DFT follows its quadrature grid. Only differences can, so True
            asks for them. By default they do, and the coupled equations hold it as PySCF's do.
    """

    _keys: ClassVar[set[str]] = {"mol", "base", "atmlst", "de", "method", "step", "grid_response"}

    def __init__(self, mf: Any) -> None:
        check_has_forces(mf.with_solvent)
        self.base, self.mol = mf, mf.mol
        self.verbose, self.stdout = mf.verbose, mf.stdout
        self.method: str | None = None
        self.step = 5e-3
        self.grid_response: bool | None = None
        self.atmlst: Any = None
        self.de: HostArray | None = None

    def kernel(self, *, atmlst: Any = None) -> HostArray:
        """Return the (atoms, atoms, 3, 3) Hessian in hartree/bohr^2, for `atmlst` if given.

        Raises:
            InputError: if `atmlst` names no atom, or one that the molecule lacks.
            UnsupportedError: if the solvent has no forces, or the chosen `method` does not apply.
            ConvergenceError: if an SCF or the orbitals' response does not converge.
        """
        step = _checks.number("step", self.step, above=0, at_most=NEARBY, unit="bohr")
        if self.method is not None:
            _checks.choice("method", self.method, _METHODS)
        if atmlst is not None:
            self.atmlst = atmlst
        run_if_stale(self.base)
        check_has_forces(self.base.with_solvent)
        self.mol = self.base.mol
        unique, order = np.unique(_chosen_atoms(self.atmlst, self.mol.natm), return_inverse=True)
        atoms = unique.tolist()
        with one_blas_thread(self.base.with_solvent.state.is_light()):
            hessian = self._coupled(atoms) if self.method != "differences" else None
            if hessian is None:
                hessian = self._differenced(atoms, step)
        self.de = ((hessian + hessian.transpose(1, 0, 3, 2)) / 2)[np.ix_(order, order)]
        return self.de

    hess = kernel

    def _coupled(self, atoms: list[int]) -> HostArray | None:
        """Solve the coupled equations; None if they do not apply and were not asked for."""
        if not (reason := obstacle(self.base, bool(self.grid_response))):
            worker = self._worker(_COUPLED_GRADIENT_TOLERANCE)
            if not _has_finished_orbitals(self.base):
                worker.kernel(np.asarray(self.base.make_rdm1()))
            if not worker.converged:
                raise ConvergenceError(f"The SCF did not converge. {_ADVICE}")
            try:
                return coupled_hessian(worker, atoms, self)
            except NotImplementedError as error:
                reason = f"PySCF's Hessian does not cover this method ({error})"
        if self.method:
            raise UnsupportedError(
                f"method='coupled' does not apply: {reason}. Or set method=None."
            )
        logger.note(self, "The Hessian is by differences, since %s.", reason)
        return None

    def _differenced(self, atoms: list[int], step: float) -> HostArray:
        worker, density = self._worker(_ORBITAL_GRADIENT_TOLERANCE), self.base.make_rdm1()
        hessian = np.empty((len(atoms), len(atoms), 3, 3))
        for row, atom in enumerate(atoms):
            for axis in range(3):
                shift = np.zeros((worker.mol.natm, 3))
                shift[atom, axis] = step
                ahead = self._gradient(worker, shift, density)
                # The density is nearly linear in the shift, which gives a good second guess.
                behind = self._gradient(worker, -shift, 2 * density - worker.make_rdm1())
                hessian[row, :, axis] = (ahead - behind)[atoms] / (2 * step)
            logger.info(self, "Solvated Hessian: atom %d of %d done", row + 1, len(atoms))
        return hessian

    def _worker(self, gradient_tolerance: float) -> Any:
        """Return a copy of the SCF that can be moved without touching the original."""
        mf = self.base
        setup = solvent_at(mf, mf.mol).state.setup()
        solvent = mf.with_solvent.copy()
        solvent.state.hold_grid(setup)
        worker = mf.undo_solvent().remove_soscf().copy()
        if mf.mol.symmetry:
            worker = without_symmetry(worker)  # which a displacement would break
        for name in _GEOMETRY_CACHES:
            if vars(worker).get(name) is not None:
                setattr(worker, name, lib.view(vars(worker)[name], type(vars(worker)[name])))
        worker.chkfile = worker.callback = None
        worker.verbose = solvent.verbose = min(self.verbose, logger.WARN)
        worker.conv_tol = min(mf.conv_tol, 1e-10)
        worker.conv_tol_grad = min(mf.conv_tol_grad or 1, gradient_tolerance)
        worker.max_cycle = max(mf.max_cycle, 100)
        return mf._attach(worker, solvent)

    def _gradient(self, worker: Any, shift: HostArray, guess: HostArray) -> HostArray:
        mol = self.base.mol.copy()
        mol.symmetry, mol.verbose = False, 0
        mol.set_geom_(mol.atom_coords() + shift, unit="Bohr")
        worker.reset(mol).kernel(np.asarray(guess))
        if not worker.converged:
            raise ConvergenceError(
                f"The SCF did not converge with atom {np.nonzero(shift)[0][0]} displaced. "
                + _ADVICE
            )
        gradients = worker.nuc_grad_method()
        if hasattr(gradients, "grid_response"):
            gradients.grid_response = self.grid_response is None or self.grid_response
        return gradients.kernel()


def _has_finished_orbitals(mf: Any) -> bool:
    """Whether the orbitals are canonical, and as well converged as PySCF's are by default."""
    tolerance = mf.conv_tol_grad or mf.conv_tol**0.5
    is_plain = mf.conv_check and not (mf.check_convergence or mf.mol.symmetry)
    is_own = not isinstance(mf, SecondOrderSCF) and not np.any(mf.level_shift)
    return bool(mf.converged and tolerance <= _USUAL_GRADIENT_TOLERANCE and is_plain and is_own)


def _chosen_atoms(atmlst: Any, count: int) -> Any:
    atoms = np.arange(count) if atmlst is None else np.ravel(atmlst)
    if atoms.dtype.kind not in "iu" or not np.all((-count <= atoms) & (atoms < count)):
        raise InputError(f"atmlst must list atoms from 0 to {count - 1}, not {atmlst!r}.")
    return atoms % count
