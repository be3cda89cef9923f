"""The calculations that take time. Each is a task: it runs on any worker, and gives a record."""

import base64
import contextlib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlpbe_core.errors import ConvergenceError, NLPBEWarning
from nlpbe_core.grid import coarse_spacing_warning
from nlpbe_core.io import XtbSurface, ensemble_from, ensemble_of, parsed
from nlpbe_core.jobs._chemistry import Chemistry
from nlpbe_core.jobs._salt_effect import without_salt
from nlpbe_core.jobs.equilibria._method import Method
from nlpbe_core.jobs.equilibria._tasks import Record, Task
from nlpbe_core.jobs.equilibria._thermochemistry import wavenumbers
from nlpbe_core.units import BOHR

Positions = Sequence[Sequence[float]]

# The energy is then within about 0.01 kcal/mol.
_CONVERGENCE = {"conv_tol": 5e-5, "conv_tol_grad": 5e-3, "conv_check": False}
# In hartree. It calms an SCF whose orbitals swap, at the cost of more cycles.
_LEVEL_SHIFT = 0.2
# Up to this size, NumPy's threads and PySCF's cost each other more than NumPy's gain.
_FEW_FUNCTIONS = 400


class Species(NamedTuple):
    """A molecule with one charge, one spin and one set of bonds.

    Attributes:
        name: its SMILES, or else its formula.
        positions: None if conformers are to be sought for that SMILES; else its one geometry, in Å.
        symbols: the elements at those positions.
    """

    name: str
    charge: int
    spin: int
    symbols: tuple[str, ...] = ()
    positions: Positions | None = None

    def __str__(self) -> str:
        atoms = re.findall(r"([+-])(\d*)\]", self.name)
        drawn = sum(int(sign + (size or "1")) for sign, size in atoms)
        return self.name if drawn == self.charge else f"{self.name} with charge {self.charge:+d}"


def conformer_task(species: Species, solvent: str, tries: int) -> Task:
    """Return the search for a species' minima in one of xTB's solvents.

    Its record has `symbols`, `is_held`, and the `energies` and `positions` of the minima.
    """
    arguments = species, solvent, tries
    return Task(f"Conformers of {species}", _conformers, arguments, arguments)


def frequency_task(species: Species, solvent: str) -> Task:
    """Return the calculation of xTB's `wavenumbers` at a species' positions."""
    return Task(f"Frequencies of {species}", _frequencies, (species, solvent), (species, solvent))


def scf_task(species: Species, number: int, methods: Sequence[Method]) -> Task:
    """Return the SCFs of one conformer, in each method's pure solvent. They share their integrals.

    Its record has a list `solutions`. Each has `energy`, `e_solvent` and `bar` in hartree,
    `positions`, `warnings`, and the `density` for `salt_task`.
    """
    pure = [method.without_salt() for method in methods]
    chemistry = methods[0].chemistry(species.charge, species.spin)
    arguments = species, chemistry, [each.options for each in pure], methods[0].optimize
    identity = species[1:], [each.identity() for each in pure]
    label = f"SCF of {species}, conformer {number}"
    return Task(label, _scfs, arguments, identity, methods[0].options.get("backend", "cpu"))


def salt_task(species: Species, number: int, method: Method, solution: Record) -> Task:
    """Return the `energy` that salt adds to one of the `solutions` of `scf_task`, and `warnings`.

    The density stays as it is. Its change would add a hundredth of a kcal/mol.
    """
    species = species._replace(positions=solution["positions"])
    chemistry = method.chemistry(species.charge, species.spin)
    arguments = species, chemistry, method.options, solution["density"]
    identity, backend = (species[1:], method.identity()), method.options.get("backend", "cpu")
    return Task(f"Salt around {species}, conformer {number}", _salt, arguments, identity, backend)


def _conformers(species: Species, solvent: str, tries: int) -> Record:
    from rdkit import Chem, rdBase

    if species.positions is None:
        mol = Chem.AddHs(parsed(species.name))
        symbols = tuple(atom.GetSymbol() for atom in mol.GetAtoms())
        with rdBase.BlockLogs():
            found = ensemble_of(mol, XtbSurface(symbols, *species[1:3], solvent), tries)
    else:
        symbols, start = species.symbols, np.array(species.positions)
        found = ensemble_from([start], XtbSurface(symbols, *species[1:3], solvent))
    return {
        "symbols": symbols,
        "is_held": found.is_held,
        "energies": [round(each.energy, 8) for each in found.conformers],
        "positions": [each.positions.tolist() for each in found.conformers],
    }


def _frequencies(species: Species, solvent: str) -> Record:
    symbols, positions = species.symbols, np.array(species.positions)
    if len(symbols) == 1:
        return {"wavenumbers": []}
    hessian = XtbSurface(symbols, species.charge, species.spin, solvent).hessian(positions)
    if hessian is None:
        raise ConvergenceError("GFN2-xTB does not converge. Check the geometry, charge and spin.")
    return {"wavenumbers": wavenumbers(symbols, positions, hessian).round(2).tolist()}


def _scfs(
    species: Species, chemistry: Chemistry, solutions: Sequence[Mapping[str, Any]], optimize: bool
) -> Record:
    # Imported here, since they bring in PySCF.
    from nlpbe_core.jobs._quick_scf import quickened
    from nlpbe_core.jobs._scf import relaxed
    from nlpbe_core.pbe import NLPBE, one_blas_thread, pbe_for_scf

    mol, records = chemistry.molecule(species.symbols, np.array(species.positions)), []
    gas, density = None if optimize else quickened(chemistry.scf(mol)).set(**_CONVERGENCE), None
    for options in solutions:
        with _quietly(), one_blas_thread(mol.nao_nr() <= _FEW_FUNCTIONS):
            mf = pbe_for_scf(gas or chemistry.scf(mol), NLPBE(mol, **options))
            if optimize:
                mf, density = relaxed(mf, "solution", lambda _: None), None
            density = _converged(mf, density).make_rdm1()
        records.append(_scf_record(mf))
    return {"solutions": records}


def _converged(mf: Any, start: Any) -> Any:
    mf.kernel(start)
    if not mf.converged:
        mf.set(level_shift=_LEVEL_SHIFT).kernel(mf.make_rdm1())
    if not mf.converged:
        raise ConvergenceError(
            f"it did not converge in twice {mf.max_cycle} cycles. Check --charge and --spin, or "
            "raise --max-cycle."
        )
    return mf


def _scf_record(mf: Any) -> Record:
    mol, solvent = mf.mol, mf.with_solvent
    coarse = coarse_spacing_warning(solvent.result.grid, solvent.result.cavity)
    doubts, half = list(filter(None, [coarse, *solvent.state.warnings()])), mol.spin / 2
    if mol.spin and (squared := mf.spin_square()[0]) > 1.2 * half * (half + 1):
        doubts.append(
            f"An SCF is spin-contaminated: <S^2> is {squared:.2f}, not {half * (half + 1):.2f}. "
            "Its energy may be off by several kcal/mol; try a functional with less exact exchange."
        )
    orbitals = np.hstack(list(mf.mo_coeff)) if mol.spin else mf.mo_coeff
    filling = np.ravel(mf.mo_occ)
    factor = (orbitals * np.sqrt(filling))[:, filling > 0].astype("<f4")
    bar = solvent.result.dg_uncertainty
    return {
        "energy": round(float(mf.e_tot), 7),
        "e_solvent": round(float(solvent.e), 7),
        "bar": bar and round(bar, 7),
        "positions": (mol.atom_coords() * BOHR).round(5).tolist(),
        "warnings": doubts,
        "density": base64.b64encode(factor.tobytes()).decode(),
    }


def _salt(
    species: Species, chemistry: Chemistry, options: Mapping[str, Any], density: str
) -> Record:
    from nlpbe_core.pbe import NLPBE

    mol = chemistry.molecule(species.symbols, np.array(species.positions))
    factor = np.frombuffer(base64.b64decode(density), "<f4").reshape(mol.nao_nr(), -1).astype(float)
    with _quietly():
        state = NLPBE(mol, **without_salt(options)).state
        pure = state.solve(factor @ factor.T).energy
        state.replace_options(options)
        salted = state.solve(factor @ factor.T).energy
    return {"energy": round(salted - pure, 7), "warnings": state.warnings()}


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Hold warnings back. They go into the record, and are raised for the species that matter."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NLPBEWarning)
        yield
