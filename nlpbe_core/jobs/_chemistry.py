"""The electronic-structure side of a job: from names on a command line to PySCF's objects."""

import dataclasses
import importlib.util
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

from nlpbe_core import _checks
from nlpbe_core.errors import BackendError, InputError
from nlpbe_core.io import MAX_FUNCTIONS, check_size
from nlpbe_core.model import ATOMIC_NUMBERS
from nlpbe_core.solvation import model_of

# Bases whose ECPs PySCF keeps under another name.
_FAMILIES = {
    r"(ccecp(?:[-_]?(?:he|reg|28|36))?)[-_]?(?:aug|cc).*": r"\1",
    r"bfd.*": "bfd",
    r"aug-?(cc.*pp)": r"\1",
    r"cc-?pwcv(.z)-?pp": r"cc-pv\1-pp",
    r"(?:ma-?)?def2.*": "def2-svp",
}
# Of a bare nucleus's 1s energy, a basis with a core reaches nearly all, and a valence one a part.
# Beyond krypton, a core that was contracted for a relativistic Hamiltonian reaches less.
_CORE_SHARE, _HEAVY_CORE_SHARE = 0.8, 0.4


@dataclasses.dataclass(frozen=True)
class Chemistry:
    """Charge, spin and method. `spin` counts unpaired electrons, as in PySCF."""

    charge: int = 0
    spin: int = 0
    basis: str = "def2-svp"
    ecp: str | None = None
    xc: str = "b3lyp"
    density_fit: bool = False
    max_cycle: int = 100
    max_memory: float | None = None

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self:
        """From those of `flags` that are fields here and were given, and the model's defaults."""
        given = {name: flags[name] for name in CHEMISTRY if flags.get(name) is not None}
        model = model_of({"model": flags["model"]} if flags.get("model") else {})
        return cls(**{**model.level_of_theory, **given})

    def __post_init__(self) -> None:
        _checks.whole_number("charge", self.charge, at_least=-1000)
        _checks.whole_number("spin", self.spin, at_least=0)
        _checks.whole_number("max_cycle", self.max_cycle, at_least=1)
        if self.max_memory is not None:
            _checks.number("max_memory", self.max_memory, above=0, unit="MB")

    def molecule(self, symbols: Sequence[str], coordinates: Any) -> Any:
        """The PySCF molecule, with the ECPs that belong to the basis. Coordinates are in Å."""
        from pyscf import gto

        check_size(len(symbols), lambda problem: InputError(f"For an SCF, {problem}"))
        found = {
            each: _core_potential(self.basis, self.ecp, each) for each in dict.fromkeys(symbols)
        }
        ecp = {element: potential for element, potential in found.items() if potential}
        electrons = sum(ATOMIC_NUMBERS[s] - (ecp[s][0] if s in ecp else 0) for s in symbols)
        self._check_electrons(electrons - self.charge)
        mol = gto.M(
            atom=list(zip(symbols, coordinates.tolist(), strict=True)),
            basis=self.basis,
            ecp=ecp,
            charge=self.charge,
            spin=self.spin,
            max_memory=self.max_memory,
            verbose=0,
            parse_arg=False,
        )
        if mol.nao_nr() > MAX_FUNCTIONS:
            raise InputError(
                f"The molecule has {mol.nao_nr():,} functions in {self.basis}, and an SCF may have "
                f"{MAX_FUNCTIONS:,}. Take a smaller basis; for a protein, make a PQR file of it."
            )
        if max(mol.nelec) > mol.nao_nr():
            raise InputError(
                f"The basis {self.basis} has too few functions for {mol.nelectron} electrons with "
                f"spin {self.spin}. Check --charge and --spin, or take a larger basis."
            )
        return mol

    def scf(self, mol: Any) -> Any:
        """The gas-phase SCF object: restricted for a closed shell, else unrestricted."""
        if self.xc.strip().lower() == "hf":
            mf = mol.UHF() if mol.spin else mol.RHF()
        else:
            mf = mol.UKS(xc=self.xc) if mol.spin else mol.RKS(xc=self.xc)
            _check_functional(mf)
        mf.max_cycle, mf.chkfile = self.max_cycle, None
        return mf.density_fit() if self.density_fit else mf

    def _check_electrons(self, electrons: int) -> None:
        if electrons < 1:
            raise InputError(
                f"With charge {self.charge:+d} the molecule has no electrons left. Check --charge."
            )
        if self.spin > electrons or (electrons - self.spin) % 2:
            raise InputError(
                f"With charge {self.charge} the molecule has {electrons} electron(s), which cannot "
                f"have spin {self.spin}. Give an ion's --charge, or a radical's --spin (the "
                "number of unpaired electrons)."
            )


CHEMISTRY = [field.name for field in dataclasses.fields(Chemistry)]


def check_can_optimize() -> None:
    """Refuse a geometry optimisation, before any work, if its optimiser is not installed."""
    if not importlib.util.find_spec("geometric"):
        raise BackendError(
            "Geometry optimisation needs geomeTRIC: run `pip install geometric`, or install nlpbe "
            "with the extra geomopt."
        )


def _check_functional(mf: Any) -> None:
    from pyscf.dft import libxc

    try:
        hybrid, parts = libxc.parse_xc(mf.xc)
        mf.do_nlc()
    except (LookupError, ValueError, NotImplementedError):
        hybrid, parts = (0,), ()
    if not parts and not any(hybrid):
        raise InputError(
            f"The functional {mf.xc!r} is unknown to PySCF, or not supported by it. "
            "Try b3lyp, pbe, pbe0 or hf."
        )
    if mf.do_disp():
        try:
            mf.get_dispersion()
        except (ImportError, RuntimeError, ValueError) as error:
            raise InputError(
                f"The dispersion correction of {mf.xc!r} is not available: {error}"
            ) from None


def named_shells(name: str, element: str, option: str) -> Any:
    """Return an element's shells in the set that the `option`, such as "basis", names."""
    from pyscf import gto

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF's advice to install basis-set-exchange
        try:
            return gto.format_basis({element: name})
        except (RuntimeError, LookupError, ValueError, OSError, AssertionError):
            wide = "def2-svp" if option == "basis" else "def2-universal-jkfit"
            raise InputError(
                f"The {option} {name!r} is unknown to PySCF or has no functions for {element}. "
                f"Check its name; {wide} covers hydrogen to radon."
            ) from None


def _core_potential(basis: str, ecp: str | None, element: str) -> Any:
    """The element's ECP in PySCF's format, or None. A valence basis without one is refused."""
    shells = named_shells(basis, element, "basis")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF's advice to install basis-set-exchange
        if ecp is not None:
            found = _load_ecp(ecp, element)
            if found is None:
                raise InputError(f"The ECP {ecp!r} is unknown to PySCF. Check its name.")
        else:
            name = basis.strip().lower()
            matches = ((re.fullmatch(key, name), family) for key, family in _FAMILIES.items())
            names = [basis, *(match.expand(family) for match, family in matches if match)]
            found = next(filter(None, (_load_ecp(each, element) for each in names)), None)
    number = ATOMIC_NUMBERS[element]
    needed = _CORE_SHARE if number <= 36 else _HEAVY_CORE_SHARE
    if not found and number > 2 and _core_share(element, shells) < needed:
        raise InputError(
            f"The basis {basis!r} has no core functions for {element}, and no ECP was found. "
            "Name the ECP that it was made for with --ecp, or take another basis."
        )
    return found or None


def _load_ecp(name: str, element: str) -> Any:
    """Return an element's ECP: empty if the named set has none, None if there is no such set."""
    from pyscf import gto

    try:
        return gto.basis.load_ecp(name, element)
    except (RuntimeError, LookupError, ValueError, TypeError, OSError):
        return None


def _core_share(element: str, shells: Any) -> float:
    """The lowest energy of one electron at the bare nucleus, over the exact -Z^2 / 2."""
    import numpy as np
    from pyscf import gto

    basis = [shell for shell in shells[element] if shell[0] == 0]
    if not basis:
        return 0.0
    atom = gto.M(atom=[(element, (0, 0, 0))], basis=basis, spin=None, verbose=0, parse_arg=False)
    sizes, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = vectors[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])
    hamiltonian = orthonormal.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ orthonormal
    return float(np.linalg.eigvalsh(hamiltonian)[0] / (-0.5 * ATOMIC_NUMBERS[element] ** 2))
