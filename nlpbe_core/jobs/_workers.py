"""Work on an executor of `concurrent.futures` or on a Dask client, alike."""

import concurrent.futures as futures
import contextlib
import os
import pickle
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from nlpbe_core.errors import BackendError, InputError, NLPBEError

ResultT = TypeVar("ResultT")


class _Call(NamedTuple):
    """A call that is made as it is unpickled. Dask's scheduler gets bytes, and needs no nlpbe."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def check_executor(executor: Any) -> None:
    """Refuse what is neither None nor an executor."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be an Executor or a Dask client, not {executor!r}.")


def submitter(executor: Any) -> Callable[..., futures.Future[Any]]:
    """Return a function like `Executor.submit`."""
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not type(pool).__module__.startswith("distributed."):
        return pool.submit
    return lambda function, *given: pool.submit(pickle.loads, pickle.dumps(_Call(function, given)))


def worker_count(executor: Any) -> int:
    """Return how many tasks run at once. The executor interface has no word for that."""
    if executor is None:
        return 1
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):
        return sum(client.nthreads().values()) or 1
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def next_finished(running: Any) -> list[futures.Future[Any]]:
    """Wait for some futures. Results come first, so that a lost executor does not take them."""
    done, _ = futures.wait(running, return_when=futures.FIRST_COMPLETED)
    return sorted(done, key=lambda each: each.cancelled() or each.exception() is not None)


def result_of(future: futures.Future[ResultT]) -> ResultT | Exception:
    """Return the result of a task that catches its own errors, or why it alone has none."""
    try:
        return future.result()
    except (futures.BrokenExecutor, futures.CancelledError):
        raise
    except ImportError as error:
        raise BackendError(
            f"A worker cannot load nlpbe ({error}). Install the same nlpbe for every worker, and "
            "run the job again."
        ) from None
    except Exception as error:  # Dask gives up on a task that kills each worker that tries it
        return error


@contextlib.contextmanager
def watching(running: Any, how_to_resume: str) -> Iterator[None]:
    """Explain the loss of the workers, and in the end cancel the futures still `running`."""
    try:
        yield
    except (futures.BrokenExecutor, futures.CancelledError, OSError) as error:
        raise BackendError(
            f"The workers were lost ({describe(error)}). If they ran out of memory, use fewer. "
            f"{how_to_resume}"
        ) from error
    finally:
        for future in running:
            future.cancel()


def describe(error: BaseException) -> str:
    """An error as one line of text that any file can hold."""
    text = str(error) if isinstance(error, NLPBEError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split()).encode(errors="backslashreplace").decode()
