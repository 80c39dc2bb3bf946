"""The parts on a cluster's workers, as the one block of players that a solve expects."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastdsm.cluster.crew import Crew
from fastdsm.cluster.numbering import Numbering
from fastdsm.cluster.ranking import Ranking, rank_rows, rank_runs
from fastdsm.cluster.resident import Recipe, Resident, Source, Stage
from fastdsm.cluster.sample import draw, sample_of, sampled_share
from fastdsm.errors import Shortfall
from fastdsm.model.checks import Floats
from fastdsm.model.market import Market
from fastdsm.model.solution import Status
from fastdsm.solvers.block import Answer, AuditResult, Census, Totals
from fastdsm.solvers.certificate.audit import certificate_of
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.threads import available_cores
from fastdsm_kernels.market.billing import Tariff


class Ledger:
    """All that the client must remember to rebuild any part. It changes only between calls.

    Closed directions are kept and not found again, since a rebuilt part might close others.
    """

    def __init__(
        self, source_of: Callable[[int], Source], market: Market, threads: int | None
    ) -> None:
        self._source_of, self._market, self._threads = source_of, market, threads
        self.rankings: dict[int, Ranking] = {}
        self.forget()

    def forget(self) -> None:
        self.shortfalls: dict[int, tuple[Shortfall, ...]] = {}
        self.closed: dict[int, bytes] = {}
        self.stage = Stage()

    def recipe(self, index: int, worker_threads: int) -> Recipe:
        return Recipe(
            index,
            self._source_of(index),
            self._market,
            self._threads or worker_threads,
            self.shortfalls.get(index, ()),
            self.closed.get(index),
            self.rankings.get(index),
            self.stage,
        )


class ClusterBackend:
    """``Backend`` over a crew that builds its parts from ``ledger``. ``market`` is per slot."""

    def __init__(self, crew: Crew, ledger: Ledger, numbering: Numbering, market: Market) -> None:
        self._crew, self._ledger, self._numbering, self._market = crew, ledger, numbering, market

    @functools.cached_property
    def _census(self) -> Census:
        return self._crew.total(Resident.census)

    @functools.cached_property
    def _sample(self) -> Households | None:
        """Rank the homes, and fetch the first. None if only custom loads can move."""
        rankings = self._ledger.rankings = self._rankings()
        list(self._crew.each(Resident.rank, lambda index: (rankings[index],)))
        draws = self._crew.total(draw, sampled_share(self._census.active))
        if not draws:
            return None
        return sample_of(draws, rankings[0].sizes, self._market, available_cores())

    def _rankings(self) -> dict[int, Ranking]:
        rows = [place["households"] for place in self._numbering.places]
        if all(isinstance(own, range) for own in rows):
            sizes = dict(self._crew.total(Resident.stratum_sizes))
            return rank_runs([sizes[index] for index in range(len(rows))])
        found = self._crew.total(Resident.strata)
        return rank_rows({i: (np.take(rows[i], own), strata) for i, own, strata in found})

    def census(self) -> Census:
        return self._census

    def answer(self, price: Floats, weight: Floats, share: float) -> Answer:
        sample = self._sample if share < 1 else None
        if sample is not None and share <= sampled_share(self._census.active):
            return sample.answer(price, weight, share)
        self._ledger.stage = Stage()  # A part that is lost now need not answer the last price.
        answer = self._crew.total(Resident.answer, price, weight, share)
        if share >= 1:
            self._ledger.stage = Stage(query=(price.copy(), weight.copy()))
        return answer

    def relax(self) -> Sequence[Shortfall]:
        found, known = self._crew.total(Resident.relax), self._ledger.shortfalls
        for index, misses in found:
            known[index] = (*known.get(index, ()), *misses)
        return self._numbering.shortfalls(found)

    def stop_burning(self) -> bool:
        closed, ledger = self._crew.total(Resident.stop_burning), self._ledger
        ledger.closed.update(closed)
        ledger.stage = Stage() if closed else replace(ledger.stage, netted=True)
        return bool(closed)

    def restrict(self) -> None:
        self._crew.total(Resident.restrict)

    def forget(self) -> None:
        vars(self).pop("_sample", None)  # Its schedules would be a warm start.
        self._ledger.forget()
        self._crew.total(Resident.forget)

    def totals(self) -> Totals:
        return self._crew.total(Resident.totals)

    def finish(self, tariff: Tariff, exact: bool) -> AuditResult:
        findings = self._crew.total(Resident.finish, tariff, exact)
        self._ledger.stage = replace(self._ledger.stage, tariff=tariff)
        return findings

    def certified(
        self, outcome: dict[str, Any], findings: Mapping[int, AuditResult]
    ) -> dict[str, Any]:
        """Return the outcome of ``run_method``, judged by the audit that came with the schedules.

        A part may have been rebuilt since ``finish``, and a certificate is for what is delivered.
        """
        tariff, tolerance = self._ledger.stage.tariff, outcome["certificate"].tolerance
        assert tariff is not None
        found = functools.reduce(operator.add, (findings[index] for index in sorted(findings)))
        certificate = certificate_of(found, self._market, tariff.price, tariff.ratio, tolerance)
        stop = Status.STALLED if outcome["status"] is Status.CONVERGED else outcome["status"]
        status = Status.CONVERGED if certificate.passed else stop
        return outcome | {"certificate": certificate, "status": status}
