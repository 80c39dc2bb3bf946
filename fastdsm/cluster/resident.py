"""One part of the fleet on a worker, and the recipe from which any worker can build it again."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from fastdsm.cluster.ranking import RankedSampler, Ranking
from fastdsm.errors import Shortfall
from fastdsm.model.checks import Array, Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market, per_slot
from fastdsm.solvers.block import Answer, AuditResult, Census, Totals
from fastdsm.solvers.part import Part
from fastdsm_kernels.household.strata import STRATA
from fastdsm_kernels.market.billing import Tariff


class Source(Protocol):
    """Where a part's households come from. It is sent to the worker."""

    def load(self) -> Fleet: ...


@dataclass(frozen=True, eq=False)
class Stage:
    """How far every part has come since its constraints last changed."""

    query: tuple[Floats, Floats] | None = None  # The price and weight that all homes answered
    netted: bool = False  # No battery burns
    tariff: Tariff | None = None  # The homes are billed and audited


@dataclass(frozen=True, eq=False)
class Recipe:
    """``shortfalls`` are numbered within the part, and ``closed`` is its two masks, packed."""

    index: int
    source: Source
    market: Market
    threads: int
    shortfalls: tuple[Shortfall, ...]
    closed: bytes | None
    ranking: Ranking | None
    stage: Stage

    def __call__(self) -> Resident:
        return Resident(self)


class Resident:
    """A ``Part`` whose methods return what can be added across parts.

    What belongs to one part comes as a list with one pair, of its index and that value, or none.
    """

    sampler: RankedSampler
    findings: AuditResult

    def __init__(self, recipe: Recipe) -> None:
        self.index, self.threads = recipe.index, recipe.threads
        self.fleet = recipe.source.load()
        # This copies the arrays. The transport may have made them writable, and Numba would then
        # compile every kernel again.
        self.market = per_slot(recipe.market, self.fleet.slots)
        self._shortfalls = recipe.shortfalls
        self._closed = recipe.closed
        if recipe.ranking is not None:
            self.rank(recipe.ranking)
        self._catch_up(recipe.stage)

    @cached_property
    def part(self) -> Part:
        shape = (len(self.fleet.batteries or ()), self.fleet.slots)
        closed = None if self._closed is None else _unpacked(self._closed, shape)
        return Part(self.fleet, self.market, self.threads, self._shortfalls, closed)

    def census(self) -> Census:
        return self.part.census()

    def answer(self, price: Floats, weight: Floats, share: float) -> Answer:
        if share < 1:
            self.part.homes.sampler = self.sampler
        return self.part.answer(price, weight, share)

    def strata(self) -> list[tuple[int, Array, Array]]:
        """Return the rows of the homes that can be sampled, and their strata."""
        homes = self.part.homes.state.homes
        return [(self.index, homes["row"].copy(), homes["stratum"].copy())]

    def stratum_sizes(self) -> list[tuple[int, Array]]:
        return [(self.index, np.bincount(self.strata()[0][2], minlength=STRATA))]

    def rank(self, ranking: Ranking) -> None:
        self.sampler = RankedSampler(ranking.ranks_of(self.strata()[0][2]), ranking.sizes)

    def relax(self) -> list[tuple[int, Sequence[Shortfall]]]:
        found = self.part.relax()
        self._shortfalls = self.part.shortfalls
        return [(self.index, found)] if found else []

    def stop_burning(self) -> list[tuple[int, bytes]]:
        if not self.part.stop_burning():
            return []
        self._closed = _packed(self.part.closed)
        return [(self.index, self._closed)]

    def restrict(self) -> int:
        """Drop the schedules even if nothing was closed here: netted flows are no warm start."""
        vars(self).pop("part", None)
        return 0

    def forget(self) -> int:
        """Go back to the constraints as they were given."""
        self._shortfalls, self._closed = (), None
        return self.restrict()

    def totals(self) -> Totals:
        return self.part.totals()

    def finish(self, tariff: Tariff, exact: bool) -> AuditResult:
        self.findings = self.part.finish(tariff, exact)
        return self.findings

    def _catch_up(self, stage: Stage) -> None:
        """Do again what the lost twin of this part had done.

        The loads come out the same, being unique. Their split among a home's devices need not, so
        it is netted and audited afresh, and the plan's certificate is taken from those findings.
        """
        if stage.query is None:
            return
        self.answer(*stage.query, 1.0)
        while stage.netted and self.stop_burning():
            self.restrict()
            self.relax()
            self.answer(*stage.query, 1.0)
        if stage.tariff is not None:
            self.finish(stage.tariff, exact=True)


def rechecked(fleet: Fleet) -> Fleet:
    """Return a copy of a fleet that may have been pickled, with its arrays read-only again."""
    return Fleet(**vars(fleet))


def _packed(masks: tuple[Array, Array]) -> bytes:
    return zlib.compress(np.packbits(masks).tobytes())


def _unpacked(packed: bytes, shape: tuple[int, int]) -> tuple[Array, Array]:
    bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8))
    charge, discharge = bits[: 2 * shape[0] * shape[1]].view(bool).reshape(2, *shape)
    return charge, discharge
