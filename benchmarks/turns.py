"""Long calculations timed side by side, a cycle of each in turn.

A shared machine's speed drifts by more within a minute than a solvent adds to an SCF. Calculations
that take turns every few seconds see the same drift, which then cancels in their ratio.
"""

import collections
import gc
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Work = Callable[[Callable[[], None]], Any]
"""Takes a function, which it calls whenever another may have a turn."""


def timed_in_turns(works: Sequence[Work]) -> list[tuple[float, Any]]:
    """Each work's wall time, without the others' turns, and its result. One runs at a time."""
    queue, changed = collections.deque(range(len(works))), threading.Condition()

    def run(index: int) -> tuple[float, Any]:
        waited, started = 0.0, time.perf_counter()

        def wait() -> None:
            nonlocal waited
            paused = time.perf_counter()
            with changed:
                changed.notify_all()
                changed.wait_for(lambda: queue[0] == index)
            time.sleep(0.2)  # lets the last turn's threads stop spinning
            waited += time.perf_counter() - paused

        def give_way() -> None:
            queue.rotate(-1)
            wait()

        try:
            wait()
            result = works[index](give_way)
            return time.perf_counter() - started - waited, result
        finally:
            with changed:
                queue.remove(index)
                changed.notify_all()

    gc.collect()
    with ThreadPoolExecutor(len(works)) as pool:
        return list(pool.map(run, range(len(works))))
