"""The derivative of G by the centres and radii of the spheres, with the lattice and phi_sol held.

G is stationary in phi, so only its explicit dependence counts:

    dG = -sum over faces of w (D phi)^2 d eps / 8 pi - sum(volumes dPi/dlambda dlambda)

eps follows from S. S and lambda are products over the spheres, so dS/dR_A = S d ln s_A / dR_A.
"""

from nlpbe_core._arrays import Array
from nlpbe_core.medium.discrete import DiscreteModel
from nlpbe_core.model import ion_spheres, solvent_spheres


def cavity_gradient(model: DiscreteModel, phi: Array) -> Array:
    """The (spheres, 4) gradient at the solution `phi`, in hartree/bohr."""
    sampled = model.sampled
    space, grid, cavity = sampled.space, sampled.grid, sampled.cavity
    gradient = space.full((len(cavity.radii_bohr), 4), 0.0)
    for axes, by_log_share in model.dielectric.by_log_shares(phi):
        gradient += solvent_spheres(space, cavity, axes).log_product_gradient(False, by_log_share)
    if ions := model.ion_model:
        by_log_access = space.pointwise(
            lambda phi, access, volumes: -volumes * ions.ideal_pressure(phi, access),
            phi,
            sampled.access,
            sampled.volumes,
        )
        gradient += ion_spheres(space, cavity, grid.axes).log_product_gradient(True, by_log_access)
    return gradient
