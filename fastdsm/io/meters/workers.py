"""Run the work on batches and blocks beside the caller, who stays free to answer Ctrl-C."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from fastdsm.cores import available_cores
from fastdsm.io.meters.memory import Room

T = TypeVar("T")

_MOST_THREADS = 4  # Each holds a batch, and Polars has threads of its own.
_SHARED_BYTES, _THREAD_BYTES = 170 << 20, 110 << 20  # While large files are read, as measured
_MOST_SENT = 8  # Batches with an executor at a time
_HEARTBEAT_SECONDS = 0.25


@dataclass(frozen=True)
class Task(Generic[T]):
    future: Future[T]
    again: Callable[[], T] | None  # The same work, if it was sent away


class Workers:
    """Threads, or the caller's executor for the work that can travel. Reports progress."""

    def __init__(
        self, executor: Executor | None, progress: Callable[[float], object] | None
    ) -> None:
        self.room = Room.now()  # Before the batches take theirs, which later steps use again
        fitting = max((self.room.free - _SHARED_BYTES) // (2 * _THREAD_BYTES), 1)
        self.threads = min(available_cores() + 1, _MOST_THREADS, fitting)  # One fills waits.
        self.at_hand = executor is None  # All work is done in this process, in the order given.
        self.ahead = self.threads if self.at_hand else _MOST_SENT
        self._executor, self._progress = executor, progress
        self._pool = ThreadPoolExecutor(self.threads, "fastdsm-reader")
        # glibc returns free memory to the system once it is twice the largest block that was ever
        # freed, up to 32 MiB. Freeing such a block first spares each batch its page faults.
        np.empty(31 * 2**20, np.uint8)
        self._running: set[Future] = set()
        self._share = 0.0
        self.reporting = False  # Stays true if the caller's callback raises.

    def check_room(self, file_bytes: int) -> None:
        """Refuse files whose batches do not fit in memory, before the first is read."""
        needed = min(_SHARED_BYTES + _THREAD_BYTES, 8 * file_bytes)
        self.room.check(needed, "Whatever they hold, the batches of these files")

    def start(self, work: Callable[[], T], local: bool = True) -> Task[T]:
        away = None if local else self._executor
        if away is None:
            future = self._pool.submit(work)
        else:
            with warnings.catch_warnings():  # Dask's, about the lines of a gzip file
                warnings.filterwarnings("ignore", "Sending large graph")
                future = away.submit(work)
        self._running.add(future)
        return Task(future, None if away is None else work)

    def finish(self, task: Task[T]) -> T:
        """Wait for a task. What fails elsewhere is done again here, where errors are worded."""
        while not wait([task.future], _HEARTBEAT_SECONDS).done:
            self.report(self._share)
            if task.future.cancelled():
                break
        self._running.discard(task.future)
        if task.again is not None and (task.future.cancelled() or task.future.exception()):
            return self.finish(self.start(task.again))
        return task.future.result()

    def results(self, works: Iterable[Callable[[], T]]) -> Iterator[T]:
        """Do local work in parallel, and give its results in order."""
        tasks: deque[Task[T]] = deque()
        for work in works:
            tasks.append(self.start(work))
            if len(tasks) > self.threads:
                yield self.finish(tasks.popleft())
        while tasks:
            yield self.finish(tasks.popleft())

    def report(self, share: float) -> None:
        self._share = max(self._share, min(share, 1.0))
        if self._progress is not None:
            self.reporting = True
            self._progress(self._share)
            self.reporting = False

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        self._pool.shutdown(wait=False)
