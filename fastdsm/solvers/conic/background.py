"""Run compiled work that never looks at signals, and still answer Ctrl-C."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


class Post:
    """The worker's link to its caller: it sends progress, and learns if no one is waiting."""

    def __init__(self) -> None:
        self.abandoned = False
        self.messages: queue.SimpleQueue[int | None] = queue.SimpleQueue()

    def send(self, iteration: int) -> None:
        self.messages.put(iteration)


def interruptibly(work: Callable[[Post], T], receive: Callable[[int], object]) -> T:
    """Run ``work`` in a thread, and pass what it sends to ``receive`` in this one.

    An exception here, from Ctrl-C or from ``receive``, is raised at once. The thread ends when it
    next sees ``abandoned``. It is no daemon, since Clarabel aborts the process if it calls back
    into an interpreter that has shut down.
    """
    post, result = Post(), Future[T]()

    def serve() -> None:
        try:
            result.set_result(work(post))
        except BaseException as error:
            result.set_exception(error)
        finally:
            post.messages.put(None)

    threading.Thread(target=serve, name="fastdsm-clarabel").start()
    try:
        while True:
            try:
                message = post.messages.get(timeout=0.1)  # Windows cannot interrupt a plain wait.
            except queue.Empty:
                continue
            if message is None:
                return result.result()
            receive(message)
    finally:
        post.abandoned = True
