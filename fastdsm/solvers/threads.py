"""Run numbered tasks on a few threads. Kernels release the GIL, so no threading layer is needed."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

T = TypeVar("T")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Team:
    """The calling thread and ``size - 1`` helpers, which end when the team is dropped."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._helpers = ThreadPoolExecutor(max(size - 1, 1), "fastdsm")

    def map(self, task: Callable[[int, int], T], count: int, kernel: Any) -> list[T]:
        """Return ``task(i, lane)`` for each i below ``count``, in order.

        A lane is used by one thread at a time. The caller works too and so sees Ctrl-C between
        tasks; for the same reason it works alone until the task's ``kernel`` has been compiled.
        """
        if count == 1 or self.size == 1 or not kernel.overloads:
            return [task(i, 0) for i in range(count)]
        results: list[Any] = [None] * count
        waiting = list(range(count - 1, -1, -1))

        def work(lane: int) -> None:
            try:
                while True:
                    try:
                        i = waiting.pop()
                    except IndexError:
                        return
                    results[i] = task(i, lane)
            finally:
                waiting.clear()

        helpers = [self._helpers.submit(work, lane) for lane in range(1, min(self.size, count))]
        try:
            work(0)
        finally:
            running = [helper for helper in helpers if not helper.cancel()]
            wait(running)
        for helper in running:
            helper.result()
        return results


def cut(length: int, least: int, most: int, pieces: int = 64) -> list[slice]:
    """Cut a range into about ``pieces`` runs, each of ``least`` to ``most`` items.

    The cut never depends on the number of threads, so neither does any sum over the runs.
    """
    size = max(min(max(-(-length // pieces), least), most), 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
