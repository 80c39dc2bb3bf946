"""The client's line to one shard, and to the scheduler. Nothing here waits without a limit."""

from __future__ import annotations

import asyncio
import concurrent.futures
import uuid
from collections.abc import Coroutine
from typing import Any

from fastdsm import __version__
from fastdsm.cluster.shard import Build, Call, Reply, Shard
from fastdsm.errors import ClusterError


class Link:
    """One shard, which starts with the first request.

    A link that has failed is never used again, so no request can reach a shard twice, or reach
    one that Dask rebuilt without its parts.
    """

    def __init__(self, client: Any, address: str, threads: int) -> None:
        self.client, self.address, self.threads = client, address, threads
        self._started: Any = None
        self._actor: Any = None

    def send(self, request: Build | Call) -> concurrent.futures.Future[Reply]:
        """The future raises only if the link failed."""
        return _in_loop(self.client, self._exchange(request))

    def close(self) -> None:
        """Let the worker free the shard. It does so too if this process dies."""
        if self._started is not None and self.client.status == "running":
            _in_loop(self.client, self._cancel())

    async def _exchange(self, request: Build | Call) -> Reply:
        if self._actor is None and (refusal := await self._start()) is not None:
            return Reply(error=refusal)
        return await self._actor.serve(request)

    async def _start(self) -> ClusterError | None:
        import distributed

        key = f"fastdsm-shard-{uuid.uuid4().hex}"
        self._started = self.client.submit(
            Shard, __version__, key=key, actor=True, workers=[self.address]
        )
        try:
            await self._started
        except (OSError, distributed.KilledWorker, concurrent.futures.CancelledError):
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
            self._actor = distributed.Actor(Shard, self.address, key)
        return None

    async def _cancel(self) -> None:
        await self.client.cancel([self._started])


def roster(client: Any, timeout: float) -> dict[str, int]:
    """Return the workers' threads by address, in a fixed order."""

    async def ask() -> dict[str, int]:
        return await client.nthreads()

    asked = _in_loop(client, ask())
    try:
        return dict(sorted(asked.result(timeout).items()))
    except Exception as error:
        asked.cancel()
        raise ClusterError(
            f"The Dask scheduler is gone, or did not answer within {timeout:g} s. Check that it "
            "runs and can be reached, then solve again."
        ) from error


def _in_loop(client: Any, work: Coroutine[Any, Any, Any]) -> concurrent.futures.Future[Any]:
    """Run on the client's event loop. Dask cannot wait for the first of several actors."""
    try:
        return asyncio.run_coroutine_threadsafe(work, client.loop.asyncio_loop)
    except (RuntimeError, AttributeError) as error:  # The client has closed, and its loop with it.
        work.close()
        failed: concurrent.futures.Future[Any] = concurrent.futures.Future()
        failed.set_exception(error)
        return failed
