"""Writes Molden text in each program's convention, and shares no code with the reader.

Functions are found by PySCF's labels, and their norms taken from its overlap matrix.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from pyscf import gto, scf

LETTERS = "spdfghi"
CARTESIAN = {
    2: "xx yy zz xy xz yz",
    3: "xxx yyy zzz xyy xxy xxz xzz yzz yyz xyz",
    4: "xxxx yyyy zzzz xxxy xxxz xyyy yyyz xzzz yzzz xxyy xxzz yyzz xxyz xyyz xyzz",
}
WATER = "O 0.1 0.2 0.05; H 0.3 0.95 0.6; H -0.2 -0.5 0.65"


@dataclass(frozen=True)
class Style:
    """How a program writes its basis. `length(d, l)` is a Cartesian function's squared norm."""

    pure: tuple = (2, 3, 4)
    flags: str = "[5D]\n[9G]"
    title: str = "test"
    folded: bool = False
    flipped: bool = False
    stretch: float = 1.0
    length: object = lambda product, whole: 1
    scale: str = "1.00"
    unit: str = "AU"
    number: str = "{:.14e}"
    occupation: str = "{:.8f}"
    full_charges: bool = False
    sparse: bool = False


STANDARD = Style()


def odd_factorial(n):
    return math.prod(range(2 * n - 1, 0, -2))


def file_functions(mol, style):
    """The file's functions as columns over the Cartesian functions of `mol`, and its shells."""
    cart = mol.copy()
    cart.cart = True
    overlap, starts = cart.intor("int1e_ovlp"), cart.ao_loc
    labels = [label[3] for label in cart.ao_labels(fmt=False)]
    columns, shells = [], []
    for shell in range(mol.nbas):
        angular = mol.bas_angular(shell)
        size = (angular + 1) * (angular + 2) // 2
        for contraction, weights in enumerate(mol.bas_ctr_coeff(shell).T):
            shells.append((mol.bas_atom(shell), angular, mol.bas_exp(shell), weights))
            first = starts[shell] + contraction * size
            if angular < 2:
                block, lengths = np.eye(size), np.ones(size)
            elif angular in style.pure or angular > 4:
                orders = sorted(range(-angular, angular + 1), key=lambda m: (abs(m), -m))
                block = gto.cart2sph(angular)[:, np.array(orders) + angular]
                lengths = [-1 if style.flipped and abs(m) in (3, 4) else 1 for m in orders]
            else:
                names = CARTESIAN[angular].split()
                block = np.eye(size)[:, [labels[first:].index(name) for name in names]]
                products = [math.prod(odd_factorial(n.count(a)) for a in "xyz") for n in names]
                lengths = np.sqrt([style.length(p, odd_factorial(angular)) for p in products])
            for part, length in zip(block.T, lengths, strict=True):
                column = np.zeros(len(overlap))
                column[first : first + size] = part
                columns.append(length * column / np.sqrt(column @ overlap @ column))
    return np.array(columns).T, shells


def in_file_basis(mol, orbitals, style):
    """Orbital coefficients as the file holds them."""
    cartesian = orbitals if mol.cart else mol.cart2sph_coeff() @ orbitals
    return np.linalg.lstsq(file_functions(mol, style)[0], cartesian, rcond=None)[0]


def header(mol, style=STANDARD):
    factor = 1 if style.unit.strip("()") == "AU" else 0.52917721092
    lines = ["[Molden Format]", "[Title]", style.title, f"[Atoms] {style.unit}"]
    for index, position in enumerate(mol.atom_coords() * factor):
        symbol = mol.atom_pure_symbol(index).removeprefix("GHOST-")
        charge = gto.charge(symbol) if style.full_charges else mol.atom_charge(index)
        lines.append(f"{symbol} {index + 1} {charge} " + " ".join(f"{x:.12f}" for x in position))
    lines.append("[GTO]")
    previous = None
    for atom, angular, exponents, weights in file_functions(mol, style)[1]:
        if atom != previous:
            lines += ["", f"{atom + 1} 0"]
        previous = atom
        if style.folded:
            weights = weights * (2 * exponents / np.pi) ** 0.75 * (4 * exponents) ** (angular / 2)
        lines.append(f"{LETTERS[angular]} {len(exponents)} {style.scale}")
        exponents = exponents / (float(style.scale) or 1) ** 2
        for exponent, weight in zip(exponents, weights * style.stretch, strict=True):
            lines.append(f" {exponent:.14e} {weight:.14e}")
    return "\n".join([*lines, "", style.flags, ""])


def orbital_lines(mol, orbitals, occupations, style=STANDARD, spin="Alpha", energies=None):
    energies = np.zeros(len(occupations)) if energies is None else energies
    lines = []
    columns = in_file_basis(mol, orbitals, style).T
    for column, occupation, energy in zip(columns, occupations, energies, strict=True):
        lines += [" Sym= A", f" Ene= {energy:.6f}", f" Spin= {spin}"]
        lines.append(f" Occup= {style.occupation.format(occupation)}")
        for index, value in enumerate(column, start=1):
            if abs(value) > 1e-13 or not style.sparse:
                lines.append(f"{index:4d} {style.number.format(value)}")
    return "\n".join([*lines, ""])


def molden_text(mol, orbitals, occupations, style=STANDARD, energies=None):
    """A whole file. Two sets of orbitals are alpha and beta."""
    if np.ndim(occupations[0]) == 0:
        body = orbital_lines(mol, orbitals, occupations, style, energies=energies)
    else:
        spins = zip(orbitals, occupations, ("Alpha", "Beta"), strict=True)
        body = "".join(orbital_lines(mol, c, n, style, spin) for c, n, spin in spins)
    return f"{header(mol, style)}[MO]\n{body}"


def scf_text(mf, style=STANDARD):
    return molden_text(mf.mol, mf.mo_coeff, mf.mo_occ, style, mf.mo_energy)


@functools.cache
def solved(atom=WATER, basis="6-31g", method="RHF", **options):
    """An SCF that tests share and must not change."""
    mf = getattr(scf, method)(gto.M(atom=atom, basis=basis, verbose=0, **options))
    mf.chkfile = None
    return mf.run(conv_tol=1e-7)


def total_density(mf):
    dm = np.asarray(mf.make_rdm1())
    return dm if dm.ndim == 2 else dm.sum(axis=0)


def model_orbitals(mol, style):
    """The bare nuclei's orbitals in the file's functions: cheap, and they use every function."""
    functions = file_functions(mol, style)[0]
    if not mol.cart:
        functions = np.linalg.lstsq(mol.cart2sph_coeff(), functions, rcond=None)[0]
    matrices = (functions.T @ m @ functions for m in (scf.hf.get_hcore(mol), scf.hf.get_ovlp(mol)))
    orbitals = functions @ scipy.linalg.eigh(*matrices)[1]
    return orbitals, 2.0 * (np.arange(orbitals.shape[1]) < mol.nelectron // 2)


def density_samples(mol, dm):
    """The density at points around the molecule, which no choice of AOs can change."""
    points = mol.atom_coords().mean(axis=0) + np.random.default_rng(1).normal(size=(60, 3))
    values = mol.eval_gto("GTOval", points)
    return np.einsum("pi,ij,pj->p", values, dm, values)


def assert_same_density(read, mol, dm):
    found, true = density_samples(read.mol, read.dm), density_samples(mol, dm)
    np.testing.assert_allclose(found, true, rtol=0, atol=1e-9)
    assert read.mol.atom_charges().tolist() == mol.atom_charges().tolist()
    assert read.mol.charge == mol.charge
    assert abs(read.n_electrons - mol.nelectron) < 1e-7
