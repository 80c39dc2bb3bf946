"""Keep numbered partitions on a cluster's workers, call them, and rebuild a lost worker's.

Dask restarts a dead worker, but recovers nothing that its actors held.
"""

from __future__ import annotations

import functools
import operator
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

from fastdsm.cluster.actor import Build, Call, Reply
from fastdsm.cluster.connection import patience
from fastdsm.cluster.remote import RemoteWorker, list_workers
from fastdsm.errors import ClusterError

T = TypeVar("T")

_WATCH_SECONDS = 1.0  # Between looks at the scheduler's list of workers, during a long call
_POLL_SECONDS = 0.1  # Between such looks while waiting for a worker
_GRACE = 0.2  # The share of the timeout for which a lost worker's replacement is awaited
_MOST_LOSSES = 3  # Of one partition during one call: what Dask allows a task


class WorkerPool:
    """The workers of one solve. Each partition answers each call exactly once, whoever dies."""

    def __init__(self, client: Any, report: Callable[[str], object]) -> None:
        self._client, self._report, self._timeout = client, report, patience()
        self._workers: dict[str, RemoteWorker] = {}
        self._failed: set[str] = set()
        self.size = 1  # The workers to expect
        self.size = len(self._available())

    def hold(self, count: int, spec: Callable[[int, int], Callable[[], object]]) -> None:
        """Take on ``count`` partitions. A worker builds one with ``spec(index, its threads)()``."""
        self.count, self._spec = count, spec

    def total(self, task: Callable[..., T], *arguments: Any) -> T:
        """Return the sum of ``task(state, *arguments)``, in one call to each worker.

        The order of the sum depends on where the partitions are, and not on who answers first.
        """
        replies = sorted(self._run(Call(task, arguments, add=True)), key=operator.itemgetter(0))
        return functools.reduce(operator.add, (value for _, value in replies))

    def gather(self, task: Callable[..., T], *arguments: Any) -> list[T]:
        """Return ``task(state, *arguments)`` for each partition, in one call to each worker."""
        found: dict[int, T] = {}
        for asked, values in self._run(Call(task, arguments)):
            found.update(zip(asked, values, strict=True))
        return [found[index] for index in range(self.count)]

    def stream(
        self, task: Callable[..., T], *arguments: Any, free: bool = False
    ) -> Iterator[tuple[int, T]]:
        """Yield each index with ``task(state, *arguments)``, as they come.

        Each has a message of its own, so that none is large and a death loses little work.
        """
        for (index,), (value,) in self._run(Call(task, arguments, free=free), most=1):
            yield index, value

    def drain(self) -> None:
        """After an error, give the requests that are under way the timeout to end."""
        if self._client.status == "running":
            wait(self._pending(), self._timeout)

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[1].close()

    def _run(self, call: Call, most: int | None = None) -> Iterator[tuple[list[int], Any]]:
        todo, losses, watched = set(range(self.count)), Counter[int](), time.monotonic()
        while todo:
            self._place(todo)
            for worker in self._workers.values():
                if worker.pending is None and (own := sorted(worker.assigned & todo)):
                    self._ask(worker, own[:most], call)
            wait(self._pending(), _WATCH_SECONDS, FIRST_COMPLETED)
            gone: set[str] = set()
            if time.monotonic() - watched >= _WATCH_SECONDS:
                gone = self._workers.keys() - list_workers(self._client, self._timeout).keys()
                watched = time.monotonic()
            for worker in list(self._workers.values()):
                try:
                    if (reply := worker.receive()) is None and worker.address in gone:
                        raise ConnectionError("it left the cluster")
                except ConnectionError as fault:
                    losses.update(worker.built & todo)
                    self._lose(worker, fault, losses)
                    continue
                if reply is not None and reply.error is not None:
                    raise reply.error
                if reply is not None and worker.asked:
                    todo.difference_update(worker.asked)
                    yield worker.asked, reply.value

    def _ask(self, worker: RemoteWorker, own: list[int], call: Call) -> None:
        if missing := set(own) - worker.built:
            worker.built.add(index := min(missing))
            worker.send(Build(index, self._spec(index, worker.threads)), [])
        elif len(own) == len(worker.built):  # Left unlisted, they take a fixed number of bytes.
            worker.send(call, own)
        else:
            worker.send(call._replace(partitions=own), own)

    def _pending(self) -> list[Future[Reply]]:
        return [worker.pending for worker in self._workers.values() if worker.pending]

    def _place(self, wanted: set[int]) -> None:
        """Give each partition that has no worker to the one with the fewest for its threads."""
        homeless = wanted.difference(*(worker.assigned for worker in self._workers.values()))
        if not homeless:
            return
        workers = [
            self._workers.setdefault(address, RemoteWorker(self._client, address, threads))
            for address, threads in self._available().items()
        ]
        for index in sorted(homeless):
            min(workers, key=lambda w: (len(w.assigned) + 1) / w.threads).assigned.add(index)

    def _available(self) -> dict[str, int]:
        """Return the workers to use, after a short wait for the replacements of lost ones.

        Dask restarts a dead worker within seconds, and the others may have no room for its share.
        An address that failed counts again after that wait, since only its link may have broken.
        """
        began = time.monotonic()
        while True:
            listed, waited = list_workers(self._client, self._timeout), time.monotonic() - began
            sound = {address: n for address, n in listed.items() if address not in self._failed}
            if len(sound) >= self.size:
                return sound
            if listed and waited >= _GRACE * self._timeout:
                self.size = len(listed)
                self._failed.clear()
                return listed
            if waited >= self._timeout:
                raise ClusterError(
                    f"The Dask cluster has no worker, and none joined within {self._timeout:g} s. "
                    "Start workers and solve again; if they died, their logs say why."
                )
            time.sleep(_POLL_SECONDS)

    def _lose(self, worker: RemoteWorker, fault: Exception, losses: Counter[int]) -> None:
        self._workers.pop(worker.address).close()
        self._failed.add(worker.address)
        for index, count in losses.most_common(1):
            if count > _MOST_LOSSES:
                raise ClusterError(
                    f"{count} workers in turn were lost while they held part {index} of the fleet "
                    f"(the last, at {worker.address}: {fault}). They may have run out of memory: "
                    "see their logs, and add workers or memory."
                )
        self._report("replacing a lost worker")
