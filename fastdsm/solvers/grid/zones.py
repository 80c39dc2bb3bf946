"""The grid's side of one part of the fleet: its homes answer by zone, within their local limits."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import Grid, households_behind
from fastdsm.solvers.block import Answer, Block
from fastdsm.solvers.grid.trees import Limits, Trees, ranges
from fastdsm.solvers.grid.watch import GridSurvey, Watch, places
from fastdsm.solvers.households.local import Households
from fastdsm_kernels.grid.pairs import Goal


@dataclass(frozen=True, eq=False)
class ZoneQuery:
    """A price and a weight for each zone of ``watch``, of shape (zones, slots)."""

    watch: Watch
    price: Floats
    weight: Floats
    goal: Goal
    seconds_left: float


class GridBackend(Block, Protocol):
    """What a grid's solver asks of the households. ``Part`` documents each method."""

    def answer_zones(self, query: ZoneQuery) -> Answer: ...
    def survey_grid(self) -> GridSurvey: ...


class Zones:
    """A part's homes under one watch."""

    def __init__(self, homes: Households, grid: Grid, watch: Watch) -> None:
        self.homes, self.number, self.answered = homes, watch.number, 0
        limits = _with_homes(watch.local, households_behind(grid) > 0)
        self.trees = Trees(limits, homes.pool, batched=True)
        # A group is a local node's own homes or, after those, a zone's homes behind no local node.
        local = places(grid, limits.node)[grid.node]
        zone = places(grid, watch.trunk.node)[grid.node] + 1
        group = np.where(local >= 0, local, limits.node.size + zone)
        self._rows = np.argsort(group, kind="stable")
        self._sizes = np.bincount(group, minlength=limits.node.size + watch.trunk.node.size + 1)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def answer(self, query: ZoneQuery) -> Answer:
        """Return sums with a leading axis for the zones."""
        deadline = time.perf_counter() + query.seconds_left
        unlimited = np.arange(self.trees.limits.node.size, self._sizes.size)
        limited = self.trees.answer(query.price, query.weight, query.goal, self._respond, deadline)
        return limited + self._respond(unlimited, query.price, query.weight)

    def _respond(self, groups: Array, price: Floats, weight: Floats) -> Answer:
        sizes, work, noise = self._sizes[groups], self.homes.work, self.homes.noise_kwh
        rows = self._rows[ranges(self._starts[groups], sizes)]
        self.answered += rows.size
        sums = self.homes.answer_groups(rows, np.append(0, np.cumsum(sizes)), price, weight)
        return Answer(sums, self.homes.work - work, self.homes.noise_kwh - noise)


class GridShare:
    """A part's homes on the grid, under whatever watch the latest query has."""

    def __init__(self, homes: Households, fleet: Fleet) -> None:
        assert fleet.grid is not None
        self.homes, self.grid = homes, fleet.grid
        self._demand, self._behind = (
            self.grid.flow_kwh(fleet.demand_kwh),
            households_behind(self.grid),
        )
        self._zones: Zones | None = None

    def answer(self, query: ZoneQuery) -> Answer:
        if self._zones is None or self._zones.number != query.watch.number:
            self._zones = None  # Free its arrays first.
            self._zones = Zones(self.homes, self.grid, query.watch)
        return self._zones.answer(query)

    def survey(self) -> GridSurvey:
        flow, zones, homes = self.grid.flow_kwh(self.homes.loads()), self._zones, self._behind
        price, answered = np.zeros(flow.shape), 0 if zones is None else zones.answered
        if zones is not None:
            price[zones.trees.limits.node] = zones.trees.congestion_price
        return GridSurvey(flow, self._demand, price, homes, np.minimum(homes, 1), answered)


def _with_homes(limits: Limits, has_homes: Array) -> Limits:
    """Keep the trees that are in this part."""
    keep = has_homes[limits.node]
    place = np.append(np.cumsum(keep) - 1, -1)
    fields = {name: values[keep] for name, values in vars(limits).items()}
    return Limits(**fields | {"parent": place[fields["parent"]]})
