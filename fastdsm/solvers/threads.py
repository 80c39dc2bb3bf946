"""Run numbered tasks on a few threads. Kernels release the GIL, so no threading layer is needed."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


class ThreadPool:
    """The calling thread and ``size - 1`` helpers, which end when the pool is dropped."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._helpers = ThreadPoolExecutor(max(size - 1, 1), "fastdsm")

    def drain(self, work: Callable[[int], bool], threads: int, kernel: Any) -> None:
        """Call ``work(thread)`` on up to ``threads`` threads, each until it says that all is taken.

        A number is used by one thread at a time. The caller works too and so sees Ctrl-C between
        calls; for the same reason it works alone until the ``kernel`` has been loaded.
        """
        abandoned = False

        def keep_working(thread: int) -> None:
            nonlocal abandoned
            try:
                while not (abandoned or work(thread)):
                    pass
            except BaseException:
                abandoned = True
                raise

        threads = min(threads, self.size) if kernel.overloads else 1
        helpers = [self._helpers.submit(keep_working, thread) for thread in range(1, threads)]
        keep_working(0)
        for helper in helpers:
            if not helper.cancel():
                helper.result()

    def map(self, task: Callable[[int, int], T], count: int, kernel: Any) -> list[T]:
        """Return ``task(i, thread)`` for each i below ``count``, in order."""
        results: list[Any] = [None] * count
        waiting = list(range(count - 1, -1, -1))

        def work(thread: int) -> bool:
            try:
                i = waiting.pop()
            except IndexError:
                return True
            results[i] = task(i, thread)
            return False

        self.drain(work, count, kernel)
        return results


def chunk_length(items: int, least: int, most: int, pieces: int = 32) -> int:
    """Return the length, from ``least`` to ``most``, that makes about ``pieces`` chunks of items.

    It never depends on the number of threads, so neither does any sum over the chunks.
    """
    return max(min(max(-(-items // pieces), least), most), 1)


def cut(items: int, least: int, most: int, pieces: int) -> list[slice]:
    length = chunk_length(items, least, most, pieces)
    return [slice(start, min(start + length, items)) for start in range(0, items, length)]
