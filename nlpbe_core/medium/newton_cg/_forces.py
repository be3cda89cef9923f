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
    space, xp, grid, cavity = sampled.space, sampled.space.xp, sampled.grid, sampled.cavity
    gradient = space.full((len(cavity.radii_bohr), 4), 0.0)
    for axes, by_log_share in model.dielectric.by_log_shares(phi):
        spheres = solvent_spheres(space, cavity, axes)
        gradient += xp.stack([s.gradient(by_log_share[s.block] * s.log_slope) for s in spheres])
    if model.ion_model:
        by_log_access = -sampled.volumes * model.ion_model.ideal_pressure(phi, sampled.access)
        gradient += xp.stack(
            [
                s.gradient(by_log_access[s.block] * (s.log_slope + s.taper_log_slope()))
                for s in ion_spheres(space, cavity, grid.axes)
            ]
        )
    return gradient
