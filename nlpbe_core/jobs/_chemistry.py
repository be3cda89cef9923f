"""The electronic-structure side of a job: from names on a command line to PySCF's objects."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.jobs._basis import core_potential
from nlpbe_core.model import ATOMIC_NUMBERS, PAPER, model_name

# The level of theory at which the calibrated model was fitted.
_REFERENCE_LEVEL: dict[str, Any] = {"xc": "b3lyp", "basis": "def2-svpd", "density_fit": True}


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
        is_paper = model_name(flags.get("model") or PAPER) == PAPER
        return cls(**(given if is_paper else _REFERENCE_LEVEL | given))

    def __post_init__(self) -> None:
        _checks.whole_number("charge", self.charge, at_least=-1000)
        _checks.whole_number("spin", self.spin, at_least=0)
        _checks.whole_number("max_cycle", self.max_cycle, at_least=1)
        if self.max_memory is not None:
            _checks.number("max_memory", self.max_memory, above=0, unit="MB")

    def molecule(self, symbols: Sequence[str], coordinates: Any) -> Any:
        """The PySCF molecule, with the ECPs that belong to the basis. Coordinates are in Å."""
        from pyscf import gto

        found = {
            each: core_potential(self.basis, self.ecp, each) for each in dict.fromkeys(symbols)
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
