"""A point charge at the centre of one sphere, solved in one dimension.

It shares no code, constant or formula with the library: finite volumes in r, Newton steps with a
tridiagonal solve, and the ions' terms written straight from their definition.
"""

import numpy as np
from scipy import constants
from scipy.linalg import solve_banded
from scipy.special import erfc

ANGSTROM = 1e-10 / constants.value("Bohr radius")
HARTREE = constants.value("Hartree energy")
KCAL = HARTREE * constants.N_A / 4184
MOLAR = constants.N_A * 1e-27 / ANGSTROM**3


def radial_energy(
    charge, radius, *, ions=(), eps=78.3553, delta=0.265, stern=0.44, kelvin=298.15, linear=False
):
    """The solvation free energy in kcal/mol; lengths in Å, ions as (z, mol/L, radius)."""
    kt = constants.k * kelvin / HARTREE
    # In Å. The solvent ends well outside the first point, and the wall's effect is 1e-5 kcal/mol.
    near = np.linspace(0.1, radius + 4, 6000)
    r = np.concatenate([near, np.geomspace(near[-1], 1e7, 12000)[1:]])
    middle = np.sqrt(r[1:] * r[:-1])
    vacuum = ANGSTROM / (1 / r[:-1] - 1 / r[1:])  # the capacitance of each shell
    shells = vacuum * (1 + (eps - 1) * erfc((radius - middle) / delta) / 2)
    volumes = 4 * np.pi / 3 * np.diff(np.append(r[0], middle) ** 3) * ANGSTROM**3
    u = (r[:-1] - radius - stern) / delta
    t = np.clip(u + 3, 0, 1)
    access = erfc(-u) / 2 * t**3 * (10 - 15 * t + 6 * t**2)

    z, c, size = np.array(ions or [(1, 0, 0)], dtype=float).T[:, :, None]
    c = c * MOLAR
    site = (c * 4 * np.pi / 3 * (size * ANGSTROM) ** 3).sum() / max(c.sum(), 1e-300) / 0.74

    def ion_terms(phi):
        x = np.where(access > 0, z * phi / kt, 0)
        if linear:
            slope = access * (c * z * z).sum() / kt
            return kt * c.sum() * (access - 1) + slope * phi**2 / 2, -slope * phi, slope
        change = np.expm1(np.minimum(-x, 300))
        excess = (c * (access * change + (access - 1))).sum(0)
        crowding = 1 + site * excess
        rho = access * (c * z * change).sum(0) / crowding
        slope = (access * (c * z * z * (1 + change)).sum(0) / crowding - site * rho**2) / kt
        return kt * (np.log1p(site * excess) / site if site else excess), rho, slope

    def functional(phi):
        drop = -np.diff(np.append(phi, 0))
        return charge * phi[0] - shells @ drop**2 / 2 - volumes @ ion_terms(phi)[0]

    phi = np.zeros(len(shells))
    for _ in range(200):
        _, rho, slope = ion_terms(phi)
        flux = -shells * np.diff(np.append(phi, 0))
        gradient = np.append(charge, flux[:-1]) - flux + volumes * rho
        diagonal = shells + np.append(0, shells[:-1]) + volumes * slope
        bands = [np.append(0, -shells[:-1]), diagonal, np.append(-shells[:-1], 0)]
        step = solve_banded((1, 1), bands, gradient)
        if step @ gradient < 1e-12:
            return (functional(phi) - charge**2 / (2 * r[0] * ANGSTROM)) * KCAL
        while functional(phi + step) < functional(phi):
            step /= 2
        phi += step
    raise AssertionError("the radial solver did not converge")
