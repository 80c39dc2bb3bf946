"""A partition's state on a worker, and the client's log from which any worker can rebuild it."""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from fastdsm.errors import Shortfall
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market, per_slot
from fastdsm.solvers.block import AuditResult
from fastdsm.solvers.part import Part

T = TypeVar("T")
Loader = Callable[[], Fleet]  # It is sent to a worker, and gives the same households each time.


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """How far every partition has come since its constraints last changed."""

    answered: tuple[Any, ...] = ()  # The method of ``Part`` that all homes answered, and its query
    netted: bool = False  # No store charges and discharges at once
    finished: tuple[Any, ...] = ()  # The arguments of ``Part.finish``


@dataclass(frozen=True, eq=False)
class PartitionSpec:
    """All that builds a partition as it stands. ``closed`` holds ``Part.closed``, compressed."""

    index: int
    load: Loader
    market: Market
    threads: int
    shortfalls: tuple[Shortfall, ...]
    closed: bytes | None
    checkpoint: Checkpoint

    def __call__(self) -> PartitionState:
        return PartitionState(self)


class RecoveryLog:
    """What the client remembers of the partitions. It changes only between calls.

    Closed directions are kept and not found again, since a rebuilt partition might close others.
    """

    def __init__(self, loader: Callable[[int], Loader], market: Market, threads: int | None):
        self._loader, self._market, self._threads = loader, market, threads
        self.forget()

    def forget(self) -> None:
        self.shortfalls: dict[int, tuple[Shortfall, ...]] = {}
        self.closed: dict[int, bytes] = {}
        self.checkpoint = Checkpoint()

    def spec(self, index: int, worker_threads: int) -> PartitionSpec:
        given = (self._loader(index), self._market, self._threads or worker_threads)
        adjusted = (self.shortfalls.get(index, ()), self.closed.get(index))
        return PartitionSpec(index, *given, *adjusted, self.checkpoint)


class PartitionState:
    """A partition's fleet, and the ``Part`` that solves it, which is made on first use."""

    audit: AuditResult

    def __init__(self, spec: PartitionSpec) -> None:
        self.index, self.fleet = spec.index, spec.load()
        self._market = per_slot(spec.market, self.fleet.slots)
        closed = None if spec.closed is None else pickle.loads(zlib.decompress(spec.closed))
        self._settings = (spec.threads, spec.shortfalls, closed)
        self._replay(spec.checkpoint)

    @cached_property
    def part(self) -> Part:
        return Part(self.fleet, self._market, *self._settings)

    def on_part(self, method: Callable[..., T], *arguments: Any) -> T:
        return method(self.part, *arguments)

    def stop_burning(self) -> bytes | None:
        """Return the closed directions, if there are new ones."""
        return zlib.compress(pickle.dumps(self.part.closed)) if self.part.stop_burning() else None

    def finish(self, *arguments: Any) -> AuditResult:
        self.audit = self.part.finish(*arguments)
        return self.audit

    def _replay(self, checkpoint: Checkpoint) -> None:
        """Do again what the lost state had done.

        The loads come out the same, being unique. Their split among a home's devices need not, so
        it is netted and audited afresh, and the plan's certificate is taken from that audit.
        """
        if not checkpoint.answered:
            return
        self.on_part(*checkpoint.answered)
        while checkpoint.netted and self.part.stop_burning():
            self.part.restrict()
            self.part.relax()
            self.on_part(*checkpoint.answered)
        if checkpoint.finished:
            self.finish(*checkpoint.finished)


def rechecked(fleet: Fleet) -> Fleet:
    """Return a copy of a fleet that may have been pickled, with its arrays read-only again."""
    return Fleet(**vars(fleet))
