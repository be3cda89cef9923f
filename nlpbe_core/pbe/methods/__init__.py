"""One file for each thing that PySCF builds on a solvated SCF."""
