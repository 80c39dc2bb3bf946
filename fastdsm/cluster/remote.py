"""The client's line to one worker, and to the scheduler. Nothing here waits without a limit."""

from __future__ import annotations

import asyncio
import uuid
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError, Future
from typing import Any

from fastdsm.cluster.actor import Build, Call, Reply, WorkerActor
from fastdsm.errors import ClusterError
from fastdsm.version import __version__


class RemoteWorker:
    """One worker's partitions, its actor, which starts with the first request, and that request.

    After a fault it is never used again. So no request can reach an actor twice, or reach one that
    Dask rebuilt without its partitions.
    """

    def __init__(self, client: Any, address: str, threads: int) -> None:
        self.client, self.address, self.threads = client, address, threads
        self.assigned: set[int] = set()
        self.built: set[int] = set()
        self.pending: Future[Reply] | None = None  # It raises only if the link failed.
        self.asked: list[int] = []  # The partitions that the pending request answers for
        self._started: Any = None
        self._actor: Any = None

    def send(self, request: Build | Call, asked: list[int]) -> None:
        self.pending, self.asked = _in_loop(self.client, lambda: self._exchange(request)), asked

    def receive(self) -> Reply | None:
        """Return the reply if it has come. Raise ``ConnectionError`` if it never will."""
        if self.pending is None or not self.pending.done():
            return None
        pending, self.pending = self.pending, None
        try:
            return pending.result()
        except Exception as error:
            raise ConnectionError(repr(error)) from error

    def close(self) -> None:
        """Let the worker free the actor. It does so too if this process dies."""
        if self.pending is not None:
            self.pending.cancel()
        if self._started is not None and self.client.status == "running":
            _in_loop(self.client, lambda: self.client.cancel([self._started]))

    async def _exchange(self, request: Build | Call) -> Reply:
        if self._actor is None and (refusal := await self._start()) is not None:
            return Reply(error=refusal)
        return await self._actor.serve(request)

    async def _start(self) -> ClusterError | None:
        import distributed

        key = f"fastdsm-actor-{uuid.uuid4().hex}"
        self._started = self.client.submit(
            WorkerActor, __version__, key=key, actor=True, workers=[self.address]
        )
        try:
            await self._started
        except (OSError, distributed.KilledWorker, CancelledError):
            raise
        except Exception as error:
            if self.address not in await self.client.nthreads():
                raise
            return ClusterError(
                f"The worker at {self.address} cannot run fastdsm ({error}). Install fastdsm "
                f"{__version__} on the scheduler and on every worker."
            )
        # The handle that the future gives is bound to the default client, which may be another.
        with self.client.as_current():
            self._actor = distributed.Actor(WorkerActor, self.address, key)
        return None


def list_workers(client: Any, timeout: float) -> dict[str, int]:
    """Return the workers' threads by address, in a fixed order."""
    asked = _in_loop(client, client.nthreads)
    try:
        return dict(sorted(asked.result(timeout).items()))
    except Exception as error:
        asked.cancel()
        raise ClusterError(
            f"The Dask scheduler is gone, or did not answer within {timeout:g} s. Check that it "
            "runs and can be reached, then solve again."
        ) from error


def _in_loop(client: Any, start: Callable[[], Awaitable[Any]]) -> Future[Any]:
    """Run on the client's event loop. Dask cannot wait for the first of several actors."""

    async def run() -> Any:
        return await start()

    work = run()
    try:
        return asyncio.run_coroutine_threadsafe(work, client.loop.asyncio_loop)
    except (RuntimeError, AttributeError) as error:  # The client has closed, and its loop with it.
        work.close()
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed
