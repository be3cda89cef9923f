"""AMGCL, the optional algebraic multigrid. `python -m nlpbe_backends.amgcl` builds it."""

__all__: list[str] = []
