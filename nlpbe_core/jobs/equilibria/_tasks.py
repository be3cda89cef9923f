"""Plans, and how they are carried out: on any executor, with each result kept on disk.

A plan is a generator. It yields a list of tasks that may run at once, is sent their records, and
in the end returns its result. So the chemistry reads from top to bottom, and knows no workers.
"""

import collections
import hashlib
import json
import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from nlpbe_core import __version__
from nlpbe_core.backend import prepare_worker
from nlpbe_core.errors import BackendError, InputError, NLPBEError
from nlpbe_core.io import FilePath, atomic_write, file_name
from nlpbe_core.jobs._outcome import Progress
from nlpbe_core.jobs._workers import (
    describe,
    next_finished,
    result_of,
    submitter,
    watching,
    worker_count,
)

ResultT = TypeVar("ResultT")
Record: TypeAlias = dict[str, Any]

# Raise it whenever a task's record changes its form or its value. Older ones are then not found.
_FORMAT_VERSION = 1


class Task(NamedTuple):
    """A call that gives a record of plain numbers and text.

    Attributes:
        label: what it does, for the progress.
        identity: all that the record depends on, as JSON can hold it.
        backend: the one whose device a worker chooses first.
    """

    label: str
    function: Callable[..., Record]
    arguments: tuple[Any, ...]
    identity: Any
    backend: Any = "cpu"

    @property
    def key(self) -> str:
        """A name that only the same calculation has."""
        whole = [_FORMAT_VERSION, __version__, self.function.__name__, self.identity]
        return hashlib.sha256(json.dumps(whole, default=repr).encode()).hexdigest()[:32]


Plan: TypeAlias = Generator[list[Task], list[Record], ResultT]


def together(plans: Iterable[Plan[ResultT]]) -> Plan[list[ResultT]]:
    """Carry plans out side by side, and return their results in order."""
    running = dict(enumerate(plans))
    answers: dict[int, Any] = dict.fromkeys(running)
    results: dict[int, ResultT] = {}
    while True:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = running[index].send(answer)
            except StopIteration as end:
                results[index] = end.value
        if not asked:
            return [results[index] for index in running]
        records = iter((yield [task for tasks in asked.values() for task in tasks]))
        answers = {index: [next(records) for _ in tasks] for index, tasks in asked.items()}


class Cache:
    """Tasks' records, a file each, in a `folder`: True is the user's own, and False is none."""

    def __init__(self, folder: FilePath | bool) -> None:
        if folder is True:
            home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
            folder = Path(home, "nlpbe", "results")
        self._folder = None if folder is False else Path(file_name(folder))
        self._unsaved: dict[str, Record] = {}
        if self._folder is None:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            problem = None if os.access(self._folder, os.W_OK) else "Permission denied"
        except OSError as error:
            problem = error.strerror
        if problem:
            raise InputError(
                f"Results cannot be kept in {self._folder}: {problem}. Name another folder with "
                "--cache, or keep none with --no-cache."
            )

    def get(self, key: str) -> Record | None:
        """Return a record; None if there is none, or only a damaged one."""
        if self._folder is None:
            return self._unsaved.get(key)
        try:
            stored = json.loads((self._folder / f"{key}.json").read_bytes())
            is_whole = stored["checksum"] == _checksum(stored["record"])
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return stored["record"] if is_whole else None

    def put(self, task: Task, record: Record) -> None:
        """Keep a record, on disk at once."""
        if self._folder is None:
            self._unsaved[task.key] = record
            return
        head = {"format_version": _FORMAT_VERSION, "task": task.label}
        with atomic_write(self._folder / f"{task.key}.json") as stream:
            json.dump(head | {"checksum": _checksum(record), "record": record}, stream)


def _checksum(record: Record) -> str:
    return hashlib.sha256(json.dumps(record).encode()).hexdigest()[:16]


def carry_out(
    plans: Sequence[Plan[ResultT]], cache: Cache, executor: Any, show: Progress
) -> Iterator[tuple[int, ResultT | NLPBEError]]:
    """Yield each plan's index and its result, or the error that ended it, as it finishes."""
    schedule, running = _Schedule(plans, cache), dict[Any, Task]()
    submit = None if executor is None else submitter(executor)

    def settle(task: Task, answer: tuple[Record, float] | Exception) -> None:
        if not isinstance(answer, Exception):
            schedule.settle(task, answer[0])
            show(f"{task.label}: {answer[1]:.1f} s")
        else:
            schedule.settle(task, answer)

    with watching(running, "What is finished is kept, so run it again."):
        while True:
            while len(running) < worker_count(executor) and (task := schedule.next_task()):
                if submit is None:
                    settle(task, _timed(task))
                else:
                    running[submit(_timed, task, True)] = task
                yield from schedule.finished()
            yield from schedule.finished()
            if not running:
                return
            for future in next_finished(running):
                settle(running.pop(future), result_of(future))


def _timed(task: Task, is_worker: bool = False) -> tuple[Record, float] | Exception:
    started = time.perf_counter()
    try:
        if is_worker:
            prepare_worker(task.backend)
        # Through JSON, so that a fresh record and a stored one are the same.
        record = json.loads(json.dumps(task.function(*task.arguments), allow_nan=False))
    except Exception as error:  # whatever PySCF raises for one molecule must not end the others
        return error if isinstance(error, NLPBEError) else NLPBEError(describe(error))
    return record, time.perf_counter() - started


class _Schedule:
    """Which tasks are due. A further plan starts only when the earlier ones have none to give."""

    def __init__(self, plans: Sequence[Plan[Any]], cache: Cache) -> None:
        self._plans, self._cache, self._unstarted = plans, cache, iter(range(len(plans)))
        self._due: collections.deque[Task] = collections.deque()
        # By plan, the keys that it asked for and the records so far; and by key, who waits for it.
        self._asked: dict[int, tuple[list[str], dict[str, Record]]] = {}
        self._waiting: dict[str, set[int]] = {}
        self._finished: list[tuple[int, Any]] = []

    def next_task(self) -> Task | None:
        while True:
            while self._due:
                task = self._due.popleft()
                if self._waiting[task.key] & self._asked.keys():
                    return task
                del self._waiting[task.key]  # its plans have failed meanwhile
            if (index := next(self._unstarted, None)) is None:
                return None
            self._advance(index, None)

    def settle(self, task: Task, answer: Record | Exception) -> None:
        if isinstance(answer, BackendError):  # it would fail every molecule
            raise answer
        if not isinstance(answer, Exception):
            self._cache.put(task, answer)
        for index in sorted(self._waiting.pop(task.key) & self._asked.keys()):
            keys, records = self._asked[index]
            if isinstance(answer, Exception):
                del self._asked[index]
                kind = type(answer) if isinstance(answer, NLPBEError) else NLPBEError
                self._finished.append((index, kind(f"{task.label}: {describe(answer)}")))
                continue
            records[task.key] = answer
            if records.keys() >= set(keys):
                del self._asked[index]
                self._advance(index, [records[key] for key in keys])

    def finished(self) -> list[tuple[int, Any]]:
        finished, self._finished = self._finished, []
        return finished

    def _advance(self, index: int, answer: Any) -> None:
        """Run a plan until it asks for something that is not stored."""
        while True:
            try:
                tasks = self._plans[index].send(answer)
            except StopIteration as end:
                return self._finished.append((index, end.value))
            except BackendError:
                raise
            except NLPBEError as error:
                return self._finished.append((index, error))
            keys = [task.key for task in tasks]
            records = {key: found for key in keys if (found := self._cache.get(key)) is not None}
            if records.keys() < set(keys):
                break
            answer = [records[key] for key in keys]
        self._asked[index] = keys, records
        for key, task in zip(keys, tasks, strict=True):
            if key not in records:
                self._due += [task] * (key not in self._waiting)
                self._waiting.setdefault(key, set()).add(index)
