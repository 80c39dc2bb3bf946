"""Keep numbered parts on a cluster's workers, call them, and rebuild those of a lost worker."""

from __future__ import annotations

import functools
import operator
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from fastdsm.cluster.connection import patience
from fastdsm.cluster.link import Link, roster
from fastdsm.cluster.shard import Build, Call, Reply
from fastdsm.errors import ClusterError

T = TypeVar("T")
Indices = tuple[int, ...]
# Given a part's index and its worker's threads, return what builds that part as it stands now.
Builder = Callable[[int, int], Callable[[], object]]

_WATCH_SECONDS = 1.0  # Between looks at the scheduler's list of workers, during a long call
_POLL_SECONDS = 0.1  # Between such looks while waiting for a worker
_GRACE = 0.2  # The share of the timeout for which a lost worker's replacement is awaited
_MOST_LOSSES = 3  # Of one part during one call: what Dask allows a task


@dataclass(eq=False)
class _Member:
    """A worker's parts, and its one request under way with the parts that this will answer for."""

    link: Link
    parts: set[int] = field(default_factory=set)
    built: set[int] = field(default_factory=set)
    pending: Future[Reply] | None = None
    asked: Indices = ()


class Crew:
    """The workers of one solve. Each part answers each call exactly once, whichever of them die."""

    def __init__(self, client: Any, report: Callable[[str], object]) -> None:
        self._client, self._report, self._timeout = client, report, patience()
        self._members: dict[str, _Member] = {}
        self._failed: set[str] = set()
        self.size = 1  # The workers to expect
        self.size = len(self._workers())

    def hold(self, count: int, builder: Builder) -> None:
        """Take on parts 0 to ``count - 1``. Each is built when a call first needs it."""
        self.count, self._builder = count, builder

    def total(self, task: Callable[..., T], *arguments: Any) -> T:
        """Return the sum of ``task(part, *arguments)``, in one call to each worker.

        The order of the sum depends on where the parts are, and not on who answers first.
        """
        replies = self._run(lambda own: Call(task, arguments, _compact(own)), together=True)
        values = (value for _, value in sorted(replies, key=operator.itemgetter(0)))
        return functools.reduce(operator.add, values)

    def each(
        self,
        task: Callable[..., T],
        arguments: Callable[[int], tuple[Any, ...]] = lambda index: (),
        *,
        last: bool = False,
    ) -> Iterator[tuple[int, T]]:
        """Yield each index with ``task(part, *arguments(index))``, as they come.

        Every part has a message of its own, so that none is large and a death loses little work.
        """
        return self._run(lambda own: Call(task, arguments(own[0]), own, last), together=False)

    def settle(self) -> None:
        """After an error, give the requests that are under way the timeout to end."""
        if self._client.status == "running":
            wait(self._pending(), self._timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for member in list(self._members.values()):
            self._dismiss(member)

    def _run(self, call: Callable[[Indices], Call], together: bool) -> Iterator[tuple[int, Any]]:
        todo, losses = set(range(self.count)), Counter[int]()
        watched = time.monotonic()
        while todo:
            self._place(todo)
            for member in self._members.values():
                if member.pending is None and (own := tuple(sorted(member.parts & todo))):
                    self._ask(member, own if together else own[:1], call)
            wait(self._pending(), _WATCH_SECONDS, FIRST_COMPLETED)
            listed = None
            if time.monotonic() - watched >= _WATCH_SECONDS:
                listed, watched = roster(self._client, self._timeout), time.monotonic()
            for member in list(self._members.values()):
                if (fault := _fault(member, listed)) is not None:
                    self._lose(member, fault, todo, losses)
                elif member.pending is not None and _succeeded(member.pending):
                    reply, member.pending = member.pending.result(), None
                    if reply.error is not None:
                        raise reply.error
                    if member.asked:
                        todo.difference_update(member.asked)
                        yield member.asked[0], reply.value

    def _ask(self, member: _Member, own: Indices, call: Callable[[Indices], Call]) -> None:
        request: Build | Call
        missing = next((index for index in own if index not in member.built), None)
        if missing is None:
            request, member.asked = call(own), own
        else:
            request, member.asked = Build(missing, self._builder(missing, member.link.threads)), ()
            member.built.add(missing)
        member.pending = member.link.send(request)

    def _pending(self) -> list[Future[Reply]]:
        return [member.pending for member in self._members.values() if member.pending is not None]

    def _place(self, wanted: set[int]) -> None:
        """Give each part that has no worker to the one with the fewest parts for its threads."""
        homeless = wanted.difference(*(member.parts for member in self._members.values()))
        if not homeless:
            return
        workers = self._workers()
        for address, threads in workers.items():
            if address not in self._members:
                self._members[address] = _Member(Link(self._client, address, threads))
        members = [self._members[address] for address in workers]
        for index in sorted(homeless):
            min(members, key=lambda m: (len(m.parts) + 1) / m.link.threads).parts.add(index)

    def _workers(self) -> dict[str, int]:
        """Return the workers to use, after a short wait for the replacements of lost ones.

        Dask restarts a dead worker within seconds, and the others may have no room for its parts.
        An address that failed counts again after that wait, since only its link may have broken.
        """
        began = time.monotonic()
        while True:
            listed, waited = roster(self._client, self._timeout), time.monotonic() - began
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

    def _lose(self, member: _Member, fault: str, todo: set[int], losses: Counter[int]) -> None:
        address = member.link.address
        self._dismiss(member)
        self._failed.add(address)
        losses.update(member.built & todo)
        if losses and (worst := losses.most_common(1)[0])[1] > _MOST_LOSSES:
            raise ClusterError(
                f"{worst[1]} workers in turn were lost while they held part {worst[0]} of the "
                f"fleet (the last, at {address}: {fault}). They may have run out of memory: see "
                "their logs, and add workers or memory."
            )
        self._report("replacing a lost worker")

    def _dismiss(self, member: _Member) -> None:
        del self._members[member.link.address]
        if member.pending is not None:
            member.pending.cancel()
        member.link.close()


def _succeeded(future: Future[Reply]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


def _fault(member: _Member, listed: dict[str, int] | None) -> str | None:
    """Say why a worker is lost, if it is. ``listed`` is the scheduler's list, if that is fresh."""
    pending = member.pending
    if pending is not None and pending.done():
        if _succeeded(pending):
            return None
        return "its work was cancelled" if pending.cancelled() else repr(pending.exception())
    return None if listed is None or member.link.address in listed else "it left the cluster"


def _compact(indices: Indices) -> Indices | range:
    """Parts are dealt in turn, so a worker's are mostly a range, whose size in bytes is fixed."""
    step = indices[1] - indices[0] if len(indices) > 1 else 1
    evenly = range(indices[0], indices[-1] + 1, step)
    return evenly if tuple(evenly) == indices else indices
