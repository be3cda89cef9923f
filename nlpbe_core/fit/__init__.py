"""The Coulomb fit of a density. It knows PySCF's integrals, and no SCF."""
