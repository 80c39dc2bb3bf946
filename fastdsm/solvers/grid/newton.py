"""Newton's method on the slot prices, for homes that keep the limits of a watch.

Such homes are again a ``Block``, with a concave value and a Jacobian, so the method applies as it
is. Only its start differs.
"""

from __future__ import annotations

import itertools
import math
import time
from dataclasses import replace

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.model.solution import Status
from fastdsm.solvers.block import Answer, Census
from fastdsm.solvers.grid.trees import Trees
from fastdsm.solvers.grid.watch import Watch
from fastdsm.solvers.grid.zones import GridBackend, ZoneQuery
from fastdsm.solvers.newton.search import Newton, Point
from fastdsm.solvers.problem import Run
from fastdsm.solvers.threads import ThreadPool
from fastdsm_kernels.data.layout import DRIFT, JACOBIAN
from fastdsm_kernels.grid.pairs import Goal
from fastdsm_kernels.grid.search import FALL, SPREAD
from fastdsm_kernels.market.newton_step import EXCESS, MARKET_PRICE, PRICE, RATIO

_NEAR = 0.01  # A guess is near if its flows miss their limits by this share of the fleet's load.
_LONG_STEP = 5.0  # A stage is solved again if its step in p moves homes by so many typical loads.


class Congested:
    """The households as a ``Block`` that keeps the limits of a watch, as closely as ``goal``."""

    def __init__(self, backend: GridBackend, watch: Watch, goal: Goal, run: Run) -> None:
        self.backend, self.watch, self.goal, self.run = backend, watch, goal, run
        self.exact = goal
        self.trunk = Trees(watch.trunk, ThreadPool(1), batched=False)
        shape = (watch.trunk.node.size + 1, watch.trunk.low.shape[1])
        self._price, self._weight = np.empty(shape), np.empty(shape)  # of each zone
        self._zones = Answer(np.empty(0))

    def census(self) -> Census:
        return self.backend.census()

    def answer(self, price: Floats, weight: Floats, share: float) -> Answer:
        """See ``Block.answer``. All homes answer, whatever the ``share``."""
        self._price[0], self._weight[0] = price, weight
        if not self.watch.trunk.node.size:
            self._respond(np.zeros(0, np.int64), self._price[:0], self._weight[:0])
            return replace(self._zones, sums=self._zones.sums[0])
        deadline = time.perf_counter() + self.run.time_limit - self.run.seconds
        trunk = self.trunk.answer(price[None], weight[None], self.goal, self._respond, deadline)
        return replace(trunk, sums=trunk.sums[0] + self._zones.sums[0])

    def _respond(self, nodes: Array, price: Floats, weight: Floats) -> Answer:
        self._price[nodes + 1], self._weight[nodes + 1] = price, weight
        left = self.run.time_limit - self.run.seconds
        # The trunk's line search could be led astray by rough answers.
        goal = self.exact if nodes.size and self.goal.most_steps > 1 else self.goal
        query = ZoneQuery(self.watch, self._price.copy(), self._weight.copy(), goal, left)
        self._zones = self.backend.answer_zones(query)
        return replace(self._zones, sums=self._zones.sums[nodes + 1])


class StagedNewton(Newton):
    """Newton's method with a start that suits a grid.

    A sample of the homes says little of any one feeder. So all homes answer, roughly, at a w so
    large that their answer is smooth, and each stage predicts all prices for a smaller w.
    """

    block: Congested
    guess: Floats | None = None  # A price that may go with the watch's congestion prices

    def solve(self, start: Floats | None = None) -> tuple[Floats, Status]:
        """As ``Newton.solve``. ``start`` need only be near the price of the smoothest stage."""
        exact = self.block.exact
        self.block.goal = exact._replace(tolerance=0.0, most_steps=1)
        price = None if self.guess is None else self._held_at(self.guess)
        if price is None or self._evaluate(price).answer.noise_kwh > _NEAR * self.size:
            self.block.goal = exact._replace(tolerance=0.0)
            price = self._held_at(self.idle.price if start is None else start)
            price = self._descend(price, exact.soft_weight / self.game.weight.min())
        self.block.goal = exact
        point, status = self._converge(self._evaluate(price))
        unfinished = point.answer.work.unfinished
        return point.rows[MARKET_PRICE], Status.ITERATION_LIMIT if unfinished else status

    def _descend(self, price: Floats, softest: float) -> Floats:
        """Lower w from ``softest`` times its own, and return the p that this predicts."""
        stages, ratio = math.ceil(math.log(max(softest, 1), FALL)), self.game.held.copy()
        weight = self.game.weight.copy()
        scaled = np.outer(
            np.geomspace(softest, 1, stages + 1), weight.clip(0, SPREAD * weight.min())
        )
        for soft, following in itertools.pairwise(np.maximum(scaled, weight)):
            self.run.report("approaching the limits", self.iterations)
            self._hold(ratio)
            self.game.weight[:] *= soft / weight
            point, fall = self._roughly(price), soft / following
            price = self._predicted(point, fall.min() if fall.max() < 1.5 * fall.min() else 1.0)
            ratio = point.rows[RATIO]
            if self.run.out_of_time:
                break
        self._hold(ratio)
        return price

    def _roughly(self, price: Floats) -> Point:
        point = self._refreshed(self._evaluate(price))
        for _ in range(4):
            moves = abs(self._step(point, point.rows[EXCESS])) / self.game.weight
            if moves.max() <= _LONG_STEP * self.block.goal.home_kwh:
                break
            point = self._line_search(point, 4)
        return point

    def _predicted(self, point: Point, fall: float) -> Floats:
        """Return p for a w that is ``fall`` times smaller, if no active set were to change.

        The Jacobian grows as w falls. Without that, the step would overshoot in slots that tie.
        """
        sums = point.answer.sums.copy()
        sums[JACOBIAN:] *= fall
        pull = point.rows[EXCESS] + sums[DRIFT] * (fall - 1)
        return point.rows[PRICE] + self._step(point._replace(answer=Answer(sums)), pull)
