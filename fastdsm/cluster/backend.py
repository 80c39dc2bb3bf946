"""The partitions on a cluster's workers, as the one backend that a solve expects."""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from fastdsm.cluster.numbering import Numbering
from fastdsm.cluster.pool import WorkerPool
from fastdsm.cluster.state import Checkpoint, PartitionState, RecoveryLog
from fastdsm.errors import Shortfall
from fastdsm.model.checks import Floats
from fastdsm.model.grid import GridSchedule
from fastdsm.model.market import Market
from fastdsm.model.solution import Status
from fastdsm.solvers.block import Answer, AuditResult, Census, Totals
from fastdsm.solvers.certificate.limits import certify
from fastdsm.solvers.compilation import announcing_compilation, compile_grid_kernels
from fastdsm.solvers.grid.setting import GridSetting
from fastdsm.solvers.grid.watch import GridSurvey
from fastdsm.solvers.grid.zones import ZoneQuery
from fastdsm.solvers.part import Part
from fastdsm.solvers.problem import Run
from fastdsm.solvers.solve import run_newton
from fastdsm.solvers.worst_case import Tariff

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class ClusterBackend:
    """Forwards each method of ``Backend`` to every partition, and logs what a rebuilt one needs."""

    pool: WorkerPool
    log: RecoveryLog
    numbering: Numbering
    market: Market  # per slot
    setting: GridSetting | None
    _audits: dict[int, AuditResult] = field(default_factory=dict)

    def census(self) -> Census:
        return self._total(Part.census)

    def answer(self, price: Floats, weight: Floats, share: float) -> Answer:
        if share < 1:
            return self._total(Part.answer, price, weight, share)
        return self._logged(Part.answer, price.copy(), weight.copy(), share)

    def answer_zones(self, query: ZoneQuery) -> Answer:
        return self._logged(Part.answer_zones, copy.deepcopy(query))

    def survey_grid(self) -> GridSurvey:
        return self._total(Part.survey_grid)

    def relax(self) -> Sequence[Shortfall]:
        found, known = self.pool.gather(PartitionState.on_part, Part.relax), self.log.shortfalls
        for index, misses in enumerate(found):
            known[index] = (*known.get(index, ()), *misses)
        return self.numbering.shortfalls(found)

    def stop_burning(self) -> bool:
        found, log = self.pool.gather(PartitionState.stop_burning), self.log
        log.closed.update((index, closed) for index, closed in enumerate(found) if closed)
        log.checkpoint = Checkpoint() if any(found) else replace(log.checkpoint, netted=True)
        return any(found)

    def restrict(self) -> None:
        self.pool.gather(PartitionState.on_part, Part.restrict)

    def forget(self) -> None:
        self.log.forget()
        self.pool.gather(PartitionState.on_part, Part.forget)

    def totals(self) -> Totals:
        return self._total(Part.totals)

    def finish(self, tariff: Tariff, exact: bool, grid: GridSchedule | None) -> AuditResult:
        audit = self.pool.total(PartitionState.finish, tariff, exact, grid)
        self.log.checkpoint = replace(self.log.checkpoint, finished=(tariff, True, grid))
        return audit

    def solve(self, run: Run, on_infeasible: str, start: Floats | None) -> dict[str, Any]:
        """Return the outcome of ``run_newton``. The schedules stay on the workers."""
        with announcing_compilation(run):  # Workers on this machine then only read the cache.
            if self.setting is not None:
                compile_grid_kernels(run)
            run.report("preparing the households")
            return run_newton(self, self.market, run, on_infeasible, start, self.setting)

    def deliver(self, task: Callable[..., T], *arguments: Any) -> Iterator[tuple[int, T]]:
        """Yield each partition's index and ``task(state, *arguments)``, and let it go."""
        for index, (value, audit) in self.pool.stream(with_audit, task, *arguments, free=True):
            self._audits[index] = audit
            yield index, value

    def certified(self, outcome: dict[str, Any]) -> dict[str, Any]:
        """Return the certificate and status of what was delivered.

        A partition may have been rebuilt since ``finish``, with other flows behind the same loads.
        """
        tariff, _, grid = self.log.checkpoint.finished
        audit = functools.reduce(operator.add, (self._audits[i] for i in sorted(self._audits)))
        tolerance = outcome["certificate"].tolerance
        certificate = certify(audit, self.market, tariff, tolerance, self.setting, grid)
        stop = Status.STALLED if outcome["status"] is Status.CONVERGED else outcome["status"]
        status = Status.CONVERGED if certificate.passed else stop
        return {"certificate": certificate, "status": status}

    def _logged(self, *query: Any) -> Answer:
        self.log.checkpoint = Checkpoint()  # A partition lost now need not answer the last query.
        answer: Answer = self._total(*query)
        self.log.checkpoint = Checkpoint(query)
        return answer

    def _total(self, method: Callable[..., T], *arguments: Any) -> T:
        return self.pool.total(PartitionState.on_part, method, *arguments)


def with_audit(state: PartitionState, task: Callable[..., T], *more: Any) -> tuple[T, AuditResult]:
    return task(state, *more), state.audit
