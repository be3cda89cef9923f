"""Keeping NumPy's threads out of work that is too small for them.

PySCF's threads and NumPy's are separate pools, and each spins for a while after its work. Where
the two take turns quickly, a small product waits for a core far longer than it computes.
"""

import contextlib
import functools
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Within, matrix products run on the calling thread."""
    return _pools().limit(limits=1, user_api="blas")


@functools.cache
def _pools() -> Any:
    return ThreadpoolController()
