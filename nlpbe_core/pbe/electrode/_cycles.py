"""The cycles of an SCF that is open to electrons, for PySCF's objects and gpu4pyscf's alike.

    Omega = E - sigma S - mu (N - N0)

N0 is the neutral solute's number of electrons. At a fixed charge the last term is left out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pyscf import scf
from pyscf.lib import logger

from nlpbe_core._arrays import HostArray
from nlpbe_core.errors import ConvergenceError
from nlpbe_core.pbe.electrode._charging import ChargingModel
from nlpbe_core.pbe.electrode._descent import Descent
from nlpbe_core.pbe.electrode._filling import Filling, Reservoir

# Spins that differ by fewer electrons than this are first pushed apart.
_UNPOLARISED = 0.02
# In hartree: the size of the random matrix elements that break a symmetry in a long first step.
_DISTURBANCE = 5e-4


class Converged(NamedTuple):
    """The last cycle: what was minimised, in hartree, its filling, and PySCF's three arrays."""

    value: float
    filling: Filling
    orbitals: dict[str, Any]
    cycles: int


def converge(mf: Any, reservoir: Reservoir, dm0: Any, **guess_options: Any) -> Converged:
    """Minimise Omega from the density `dm0`, or else from the SCF's initial guess.

    Raises:
        ConvergenceError: if `max_cycle` cycles are not enough.
    """
    mol, spins = mf.mol, 2 if mf.istype("UHF") else 1
    hcore, overlap = mf.get_hcore(mol), mf.get_ovlp(mol)
    basis = scf.hf.check_linear_dependency(mf._on_host(overlap))
    dual = mf._on_host(overlap) @ basis

    def orthonormal(matrices: Any, vectors: HostArray) -> HostArray:
        stack = np.asarray(mf._on_host(matrices)).reshape(-1, *overlap.shape)
        return vectors.T @ stack @ vectors

    dm = mf.get_init_guess(mol, mf.init_guess, **guess_options) if dm0 is None else dm0
    if np.ndim(given := mf._on_host(dm)) != 1 + spins:  # the other kind of SCF's, or no density
        total = mf.with_solvent.state.solute().total_density(given)
        dm = mf._on_device(total if spins == 1 else np.array([total, total]) / 2)
    veff = mf.get_veff(mol, dm)
    density, fock = orthonormal(dm, dual), orthonormal(mf.get_fock(hcore, overlap, veff, dm), basis)
    model = ChargingModel(mol, basis, mf.with_solvent.state.setup().medium, reservoir)
    if spins == 2:
        fock += _spin_seed(density, fock, mol.nelec if dm0 is None else None, reservoir.width)
    filling = model.step(density, fock)
    distance = float(np.linalg.norm(filling.density - density))
    filling = Filling(
        filling.hamiltonian + min(distance, 1.0) * _disturbance(fock.shape), reservoir
    )

    descent, gradients, value = Descent(model), [], math.inf
    neutral = (reservoir.level or 0.0) * float(mol.atom_charges().sum())
    for cycle in range(mf.max_cycle):
        arrays = filling.energies, basis @ filling.orbitals, filling.occupations
        mo_energy, mo_coeff, mo_occ = (mf._on_device(a if spins == 2 else a[0]) for a in arrays)
        dm_last, dm = dm, mf.make_rdm1(mo_coeff, mo_occ)
        veff = mf.get_veff(mol, dm, dm_last, veff)
        fock = orthonormal(mf.get_fock(hcore, overlap, veff, dm), basis)
        last_value = value
        value = float(mf.energy_tot(dm, hcore, veff)) + filling.beyond_energy + neutral
        gradients.append(_gradient_norm(filling, fock))
        electrons = filling.occupations.sum()
        message = "cycle= %d Omega= %.15g  N= %.8f  |g|= %4.3g"
        logger.info(mf, message, cycle + 1, value, electrons, gradients[-1])
        orbitals = {"mo_energy": mo_energy, "mo_coeff": mo_coeff, "mo_occ": mo_occ}
        if callable(mf.callback):
            state = {"mf": mf, "mol": mol, "cycle": cycle, "dm": dm, "e_tot": value}
            mf.callback(state | orbitals | {"norm_gorb": gradients[-1]})
        is_level = abs(value - last_value) < mf.conv_tol
        if is_level and gradients[-1] < (mf.conv_tol_grad or math.sqrt(mf.conv_tol)):
            return Converged(value, filling, orbitals, cycle + 1)
        filling = descent.next_filling(filling, fock, value)
    raise ConvergenceError(
        f"The SCF did not converge in {mf.max_cycle} cycles: the residual (orbital gradient) is "
        f"{gradients[-1]:.2g}, at a charge of {mol.atom_charges().sum() - electrons:+.2f} e. Check "
        "the geometry and the voltage, raise max_cycle, or widen the smearing.",
        tuple(gradients),
    )


def _gradient_norm(filling: Filling, fock: HostArray) -> float:
    """Return how far the orbitals that hold electrons are from those of their own Fock matrix.

    Unlike PySCF's orbital gradient it also sees their levels, which set the charge and the forces.
    """
    errors = (fock - filling.hamiltonian) @ filling.orbitals
    return float(np.linalg.norm(errors * filling.occupations[:, None]))


def _disturbance(shape: tuple[int, ...]) -> HostArray:
    """Return a small disturbance, always the same, against saddles that symmetry would keep."""
    matrices = np.random.default_rng(0).normal(scale=_DISTURBANCE, size=shape)
    return (matrices + matrices.mT) / 2


def _spin_seed(
    density: HostArray, fock: HostArray, counts: tuple[int, int] | None, width: float
) -> HostArray | float:
    """Return a magnetic field for the first step, if the spins are alike and so would stay alike.

    It is as strong as the `counts` of electrons by spin need, or else parts a half-filled level.
    """
    if np.abs(density[0] - density[1]).max() > _UNPOLARISED:
        return 0.0
    splitting = 2 * width
    if counts and counts[0] != counts[1]:
        levels = np.linalg.eigvalsh(fock[0])
        alpha, beta = (levels[max(count - 1, 0) : count + 1].mean() for count in counts)
        splitting = alpha - beta
    return np.multiply.outer([-splitting / 2, splitting / 2], np.eye(fock.shape[-1]))
