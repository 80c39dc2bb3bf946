"""Trees of limits that answer a price, each by finding its own congestion prices."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.solvers.block import Answer, Work
from fastdsm.solvers.threads import ThreadPool, cut
from fastdsm_kernels.data.layout import COST, DRIFT, JACOBIAN, SHIFT, SQUARES
from fastdsm_kernels.grid import layout, search
from fastdsm_kernels.grid.pairs import Goal

_SUMS = [SHIFT, SQUARES, DRIFT, COST]  # in the order of the grid kernels' rows
_BATCH_BYTES = 2**24  # of answers that are held at once

# Lets the own homes of some of the forest's rows answer a price and a weight for each row. The
# answer's sums have a leading axis for those rows.
Responder: TypeAlias = Callable[[Array, Floats, Floats], Answer]


@dataclass(frozen=True, eq=False)
class Limits:
    """Nodes in depth-first order, tree after tree, and the trees in the order of their zones.

    A zone is a set of homes that are given one price from outside.
    """

    node: Array  # each one's row in the grid
    parent: Array  # its parent's place in ``node``, or -1
    zone: Array
    homes: Array  # how many are behind it
    low: Floats  # (nodes, slots): the limits in kWh, less the demand behind the node
    high: Floats
    start: Floats  # a guess of the congestion prices


class Trees:
    """Holds each tree's prices and last answer, which predict its prices for the next query."""

    def __init__(self, limits: Limits, pool: ThreadPool, *, batched: bool) -> None:
        self.limits, self.pool = limits, pool
        nodes, slots = limits.low.shape
        first = np.append(np.flatnonzero(limits.parent < 0), nodes)
        self._sizes, self._zone, trees = np.diff(first), limits.zone[first[:-1]], first.size - 1
        rows = np.zeros((nodes, layout.ROWS, slots))
        rows[:, layout.LOW], rows[:, layout.HIGH] = limits.low, limits.high
        rows[:, layout.START] = limits.start
        self.forest = layout.Forest(
            first,
            np.where(limits.parent < 0, -1, limits.parent - np.repeat(first[:-1], self._sizes)),
            limits.homes.astype(np.float64),
            rows,
            np.empty((nodes, layout.packed_size(slots))),
            np.full((trees, 2, slots), np.inf),
            np.zeros((trees, 2, slots)),
            np.zeros(trees, layout.SEARCH),
        )
        largest = int(self._sizes.max(initial=0))
        lanes = pool.size if trees > 1 else 1
        self._work = [layout.new_workspace(largest, slots) for _ in range(lanes)]
        self._batch = max(_BATCH_BYTES // (8 * slots**2), 1) if batched else nodes + 1
        self._goal = (0.0, 0)

    @property
    def congestion_price(self) -> Floats:
        """Each node's own price in the last answer."""
        return self.forest.rows[:, layout.START]

    def answer(
        self, price: Floats, weight: Floats, goal: Goal, respond: Responder, deadline: float
    ) -> Answer:
        """Solve every tree for its zone's row of ``price`` and ``weight``; add them up by zone.

        After the ``deadline``, by ``time.perf_counter``, each tree takes the quickest way out.
        """
        searches, work = self.forest.searches, Work()
        waiting = self._pose(price[self._zone], weight[self._zone], goal)
        self._advance(waiting, np.empty((0, 0, 0)), goal)
        while waiting.size:
            if time.perf_counter() > deadline:
                goal = goal._replace(most_steps=0)
            batch = (np.cumsum(self._sizes[waiting]) - 1) // self._batch
            for trees in np.split(waiting, np.flatnonzero(np.diff(batch)) + 1):
                work += self._step(trees, goal, respond)
            waiting = waiting[searches["phase"][waiting] != layout.SOLVED]
        # The errors of rough answers are corrected, and what is left of them mostly cancels.
        errors = searches["residual"] + searches["noise"]
        noise = float(errors.sum() if goal.tolerance else np.sqrt((errors**2).sum()))
        return Answer(self._sums(len(price), rough=not goal.tolerance), work, noise)

    def _pose(self, price: Floats, weight: Floats, goal: Goal) -> Array:
        """Write down a query, and return the trees to which it is new."""
        above, weights = self.forest.above, self.forest.weight[:, 0]
        change = price - above[:, 0]
        self.forest.searches["moved"] = moved = abs(change).max(axis=1)
        same_goal = self._goal == (goal.tolerance, goal.most_steps)
        new = (moved != 0) | (weight != weights).any(axis=1) | (not same_goal)
        above[:, 0], above[new, 1], weights[:] = price, change[new], weight
        self._goal = goal.tolerance, goal.most_steps
        return np.flatnonzero(new)

    def _step(self, trees: Array, goal: Goal, respond: Responder) -> Work:
        forest, sizes = self.forest, self._sizes[trees]
        nodes = ranges(forest.first[trees], sizes)
        weight = np.repeat(forest.weight[trees, 1], sizes, axis=0)
        answer = respond(nodes, forest.rows[nodes, layout.PRICE], weight)
        forest.rows[nodes, : len(_SUMS)] = answer.sums[:, _SUMS]
        forest.searches["noise"][trees] = answer.noise_kwh / trees.size
        self._advance(trees, answer.sums, goal)
        return answer.work

    def _advance(self, trees: Array, sums: Floats, goal: Goal) -> None:
        runs, ends = cut(trees.size, 2, 64, 8), np.append(0, np.cumsum(self._sizes[trees]))

        def task(i: int, lane: int) -> None:
            answers = sums[ends[runs[i].start] : ends[runs[i].stop]]
            search.advance(self.forest, trees[runs[i]], answers, goal, self._work[lane])

        self.pool.map(task, len(runs), search.advance)

    def _sums(self, zones: int, *, rough: bool) -> Floats:
        slots = self.forest.rows.shape[2]
        edges = np.searchsorted(self._zone, np.arange(zones + 1)).tolist()
        runs = [
            (zone, np.arange(first + run.start, first + run.stop))
            for zone, (first, stop) in enumerate(itertools.pairwise(edges))
            for run in cut(stop - first, 4, 256, 8)
        ]

        def task(i: int, lane: int) -> tuple[Floats, Floats]:
            rows, jacobian = np.zeros((len(_SUMS), slots)), np.zeros(layout.packed_size(slots))
            search.summarise(self.forest, runs[i][1], rough, self._work[lane], rows, jacobian)
            return rows, jacobian

        sums, lower = np.zeros((zones, JACOBIAN + slots, slots)), np.tri(slots, dtype=bool)
        found = self.pool.map(task, len(runs), search.summarise)
        for (zone, _), (rows, jacobian) in zip(runs, found, strict=True):
            sums[zone, _SUMS] += rows
            sums[zone, JACOBIAN:][lower] += jacobian
        return sums


def ranges(starts: Array, lengths: Array) -> Array:
    """Join runs of consecutive numbers."""
    ends = np.cumsum(lengths)
    return np.arange(lengths.sum()) + np.repeat(starts - (ends - lengths), lengths)
