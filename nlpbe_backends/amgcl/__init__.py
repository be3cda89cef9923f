"""AMGCL, the optional algebraic multigrid. `python -m nlpbe_backends.amgcl` builds it."""

from nlpbe_backends.amgcl._cycles import (
    exported_cycles as exported_cycles,
    native_cycles as native_cycles,
)

# The public names. Those imported with `as` are only for nlpbe's other packages.
__all__: list[str] = []
