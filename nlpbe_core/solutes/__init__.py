"""The solute's potential on the grid, and the transpose of that map."""
