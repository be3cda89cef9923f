"""A count of what a card would be asked to do."""

import collections
import contextlib

TOTALS = collections.Counter()


@contextlib.contextmanager
def counting():
    """Yields a Counter, filled at the end, of "launches", "uploads" and "reads".

    A library's call, a fill and a copy on the card are each a launch.
    """
    before, counts = TOTALS.copy(), collections.Counter()
    yield counts
    counts.update(TOTALS - before)
