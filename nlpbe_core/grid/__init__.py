"""Axes, difference stencils and the fast inverse of the Laplacian."""
