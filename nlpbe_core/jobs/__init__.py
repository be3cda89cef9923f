"""Whole calculations, from a molecule to its solvation energy. The command line runs these."""
