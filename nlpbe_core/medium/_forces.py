"""The derivative of G by the centres of the spheres, with the lattice and phi_sol held.

G is stationary in phi, so only its explicit dependence counts:

    dG = -(eps_bulk - 1) sum over faces of w (D phi)^2 dS / 8 pi - sum(volumes dPi/dlambda dlambda)

and since S and lambda are products over the spheres, dS/dR_A = S d ln s_A / dR_A.
"""

from nlpbe_core._arrays import Array
from nlpbe_core.grid._stencil import face_axes, face_weights
from nlpbe_core.medium._discrete import DiscreteModel
from nlpbe_core.model._cavity import ion_spheres, solvent_spheres


def cavity_gradient(model: DiscreteModel, phi: Array) -> Array:
    """The (spheres, 3) gradient at the solution `phi`, in hartree/bohr."""
    sampled = model.sampled
    space, xp, grid, cavity = sampled.space, sampled.space.xp, sampled.grid, sampled.cavity
    gradient = space.full((len(cavity.radii_bohr), 3), 0.0)
    for axis, share in enumerate(sampled.face_shares):
        by_log_share = model.dielectric.gauss.differences.to_faces(phi, axis) ** 2
        by_log_share *= share
        by_log_share *= -0.5 * (model.dielectric.eps - 1) * face_weights(space, grid, axis)
        spheres = solvent_spheres(space, cavity, face_axes(grid, axis))
        gradient += xp.stack(
            [s.centre_gradient(by_log_share[s.block] * s.log_slope) for s in spheres]
        )
    if model.boltzmann:
        by_log_access = -sampled.volumes * model.boltzmann.ideal_pressure(phi, sampled.access)
        gradient += xp.stack(
            [
                s.centre_gradient(by_log_access[s.block] * (s.log_slope + s.taper_log_slope()))
                for s in ion_spheres(space, cavity, grid.axes)
            ]
        )
    return gradient
