"""A basis by name, with the effective core potential that it was made for."""

import re
import warnings
from typing import Any

from nlpbe_core.errors import InputError
from nlpbe_core.model import ATOMIC_NUMBERS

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


def core_potential(basis: str, ecp: str | None, element: str) -> Any:
    """The element's ECP in PySCF's format, or None. A valence basis without one is refused."""
    from pyscf import gto

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF's advice to install basis-set-exchange
        try:
            shells = gto.format_basis({element: basis})
        except (RuntimeError, LookupError, ValueError, OSError, AssertionError):
            raise InputError(
                f"The basis {basis!r} is unknown to PySCF or has no functions for {element}. "
                "Check its name; def2-svp covers hydrogen to radon."
            ) from None
        if ecp is not None:
            found = _load(ecp, element)
            if found is None:
                raise InputError(f"The ECP {ecp!r} is unknown to PySCF. Check its name.")
        else:
            name = basis.strip().lower()
            matches = ((re.fullmatch(key, name), family) for key, family in _FAMILIES.items())
            names = [basis, *(match.expand(family) for match, family in matches if match)]
            found = next(filter(None, (_load(each, element) for each in names)), None)
    number = ATOMIC_NUMBERS[element]
    needed = _CORE_SHARE if number <= 36 else _HEAVY_CORE_SHARE
    if not found and number > 2 and _core_share(element, shells) < needed:
        raise InputError(
            f"The basis {basis!r} has no core functions for {element}, and no ECP was found. "
            "Name the ECP that it was made for with --ecp, or take another basis."
        )
    return found or None


def _load(name: str, element: str) -> Any:
    """Empty if the set has none for the element, and None if there is no such set."""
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
