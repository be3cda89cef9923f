"""Conversions between the interface's units and the atomic units used inside."""

__all__ = ["BOHR", "KCAL_PER_HARTREE"]

BOHR = 0.52917721092
"""Ångström per bohr. PySCF's value, so that its atoms and our grid agree to the last digit."""

KCAL_PER_HARTREE = 627.5094740631
"""kcal/mol per hartree."""

EV_PER_HARTREE = 27.211386245988
HARTREE_PER_KELVIN = 3.166811563e-6
PER_BOHR3_PER_MOLAR = 6.02214076e23 * 1e-27 * BOHR**3
_JOULE_PER_HARTREE = 4.3597447222071e-18
HARTREE_PER_BOHR2_PER_DYN_CM = 1e-3 * (BOHR * 1e-10) ** 2 / _JOULE_PER_HARTREE
HARTREE_PER_BOHR3_PER_GPA = 1e9 * (BOHR * 1e-10) ** 3 / _JOULE_PER_HARTREE
