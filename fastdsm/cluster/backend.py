"""The partitions on a cluster's workers, as the one backend that a solve expects."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from fastdsm.cluster.numbering import Numbering
from fastdsm.cluster.pool import WorkerPool
from fastdsm.cluster.state import Checkpoint, PartitionState, RecoveryLog
from fastdsm.errors import Shortfall
from fastdsm.model.checks import Floats
from fastdsm.model.market import Market
from fastdsm.model.solution import Status
from fastdsm.solvers.block import Answer, AuditResult, Census, Totals
from fastdsm.solvers.certificate.audit import certificate_of
from fastdsm.solvers.part import Part
from fastdsm.solvers.worst_case import Tariff

T = TypeVar("T")


class ClusterBackend:
    """Forwards each method of ``Backend`` to every partition, and logs what a rebuilt one needs."""

    def __init__(self, pool: WorkerPool, log: RecoveryLog, numbering: Numbering) -> None:
        self._pool, self._log, self._numbering = pool, log, numbering

    def census(self) -> Census:
        return self._total(Part.census)

    def answer(self, price: Floats, weight: Floats, share: float) -> Answer:
        query = (Part.answer, price.copy(), weight.copy(), share)
        self._log.checkpoint = Checkpoint()  # A partition lost now need not answer the last price.
        answer = self._total(*query)
        self._log.checkpoint = Checkpoint(query if share >= 1 else ())
        return answer

    def relax(self) -> Sequence[Shortfall]:
        found, known = self._pool.gather(PartitionState.on_part, Part.relax), self._log.shortfalls
        for index, misses in enumerate(found):
            known[index] = (*known.get(index, ()), *misses)
        return self._numbering.shortfalls(enumerate(found))

    def stop_burning(self) -> bool:
        found, log = self._pool.gather(PartitionState.stop_burning), self._log
        log.closed.update((index, closed) for index, closed in enumerate(found) if closed)
        log.checkpoint = Checkpoint() if any(found) else replace(log.checkpoint, netted=True)
        return any(found)

    def restrict(self) -> None:
        self._pool.gather(PartitionState.on_part, Part.restrict)

    def forget(self) -> None:
        self._log.forget()
        self._pool.gather(PartitionState.on_part, Part.forget)

    def totals(self) -> Totals:
        return self._total(Part.totals)

    def finish(self, tariff: Tariff, exact: bool) -> AuditResult:
        audit = self._pool.total(PartitionState.finish, tariff, exact)
        self._log.checkpoint = replace(self._log.checkpoint, finished=(tariff, True))
        return audit

    def certified(
        self, outcome: dict[str, Any], market: Market, audits: Mapping[int, AuditResult]
    ) -> dict[str, Any]:
        """Return the certificate and status of the audits that came with the schedules.

        A partition may have been rebuilt since ``finish``, and a certificate is for what is
        delivered. ``outcome`` is that of ``run_newton``.
        """
        tariff, tolerance = self._log.checkpoint.finished[0], outcome["certificate"].tolerance
        audit = functools.reduce(operator.add, (audits[index] for index in sorted(audits)))
        certificate = certificate_of(audit, market, tariff.price, tariff.ratio, tolerance)
        stop = Status.STALLED if outcome["status"] is Status.CONVERGED else outcome["status"]
        status = Status.CONVERGED if certificate.passed else stop
        return {"certificate": certificate, "status": status}

    def _total(self, method: Callable[..., T], *arguments: Any) -> T:
        return self._pool.total(PartitionState.on_part, method, *arguments)
