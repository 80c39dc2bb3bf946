"""Newton's method on the slot prices.

Given p, each household minimises Σ p·l + w/2·l² with w = K·(1 + c). The equilibrium is the root of
F(p) = Σ l(p) − L(p), the gradient of a concave function, where L(p) is the total that p stands for.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.market import Market
from fastdsm.model.solution import Status
from fastdsm.solvers.block import Answer, Block
from fastdsm.solvers.problem import Run
from fastdsm.solvers.worst_case import slot_terms, slot_worst_case
from fastdsm_kernels import slots
from fastdsm_kernels.forest import EPS
from fastdsm_kernels.layout import DRIFT, JACOBIAN, SHIFT, SQUARES

MAX_ITERATIONS = 300
FIRST_SAMPLE, GROWTH = 24, 8
TRACE = False


@dataclass(frozen=True, eq=False)
class Point:
    """The households' answer to one price, and the market's side of it."""

    price: Floats  # p
    answer: Answer
    excess: Floats  # F
    give: Floats  # dL/dp
    ratio: Floats  # c
    market_price: Floats  # K·P


class Newton:
    """One search for the equilibrium prices of a block."""

    def __init__(self, block: Block, market: Market, run: Run) -> None:
        self.block, self.market, self.run = block, market, run
        census = block.census()
        self.demand, self.active = census.demand, census.active
        self.terms = slot_terms(self.demand.households, market)
        self.iterations, self.passes, self.active_set_iterations = 0, 0.0, 0
        self.residuals: list[float] = []
        n, total = self.demand.households, self.demand.total
        idle = slot_worst_case(n, total, self.demand.spread, market)
        # Held while F is one fixed function: the c in the households' weight, and Σ (l − L/N)².
        self.held, self.spread = idle.ratio, self.demand.spread
        self.idle_price = idle.price
        self.share = 1.0
        self.size = float(np.mean(abs(total) + np.sqrt(n * self.spread))) + 0.01 * n
        self._factor = np.empty((total.size, total.size))

    def solve(self, start: Floats | None = None) -> tuple[Floats, Status]:
        """Return the price K·P, and the status to report if the certificate fails.

        The block's last answer is to the final p. ``start`` is a guess of the price.
        """
        if start is None:
            price = self._sampled_start()
        else:
            price = start * (1 + self.held)
        self.share = 1.0
        point, status = self._converge(price)
        return point.market_price, status

    def _sampled_start(self) -> Floats:
        """Solve ever larger samples of the game, and predict the whole game's p from them."""
        price = self.idle_price * (1 + self.held)
        levels = round(np.log(max(self.active / FIRST_SAMPLE, 1)) / np.log(GROWTH) + 0.2)
        shares = [float(GROWTH) ** -k for k in range(levels, -1, -1)]
        for self.share, following in zip(shares, shares[1:], strict=False):
            point = self._approach(price)
            drift = point.answer.sums[DRIFT] * (1 - self.share / following)
            price = point.price + self._step(point, point.excess + drift)
            self.held = point.ratio
            if self.run.out_of_time:
                break
        return price

    def _approach(self, price: Floats) -> Point:
        """Solve a sampled game, as closely as its sampling error makes worthwhile."""
        point = self._evaluate(price)
        enough = 0.1 * self.size / (self.active * self.share)
        for _ in range(30):
            point = self._refreshed(point)
            if abs(point.excess).max() <= enough or self.run.out_of_time:
                break
            point = self._line_search(point)
        return point

    def _converge(self, price: Floats) -> tuple[Point, Status]:
        limit = MAX_ITERATIONS if self.run.max_iterations is None else self.run.max_iterations
        point, best, since_best = self._evaluate(price), np.inf, 0
        while True:
            point = self._refreshed(point)
            residual = float(abs(point.excess).max())
            self.residuals.append(residual)
            self.run.report("solving", self.iterations, residual)
            distance = float((abs(point.excess) / self._enough(point)).max())
            stale = float(abs(point.ratio - self.held).max()) if self.demand.households > 1 else 0
            settled = stale <= 20 * self.run.tolerance
            best, since_best = (distance, 0) if distance < 0.5 * best else (best, since_best + 1)
            if settled and (distance <= 1 or (distance <= 1000 and since_best >= 4)):
                return point, Status.STALLED
            if self.run.out_of_time:
                return point, Status.TIME_LIMIT
            if self.iterations >= limit:
                return point, Status.ITERATION_LIMIT
            self.iterations += 1
            if settled or (stale > 1e-4 and residual > stale * self.size):
                point = self._line_search(point)
                continue
            # Move the weight to the new c, and predict the households' answer to that.
            sums = point.answer.sums.copy()
            sums[SHIFT] -= (
                sums[DRIFT] * float(np.mean((point.ratio - self.held) / (1 + self.held))) * 0
            )
            price = (
                point.price
                + self.market.price_slope
                * (self.held - point.ratio)
                * (self.demand.total + sums[SHIFT])
                / self.demand.households
            )
            self.held, best = point.ratio, np.inf
            point = self._point(price, Answer(sums))
            point = self._evaluate(price) if stale > 1e-4 else self._line_search(point, 3)

    def _enough(self, point: Point) -> Floats:
        """The residual to stop at: the tolerance, or what the last bits of p are worth."""
        stiffness = point.answer.sums[JACOBIAN:].diagonal() + point.give
        rounding = EPS * (4 * abs(point.price).max() * stiffness + 16 * self.size)
        wanted = self.run.tolerance * min(0.1 * self.size, 1e3)
        return np.maximum(rounding, wanted) + point.answer.noise_kwh

    def _evaluate(self, price: Floats) -> Point:
        weight = self.market.price_slope * (1 + self.held) / self.share
        answer = self.block.answer(price, weight, self.share)
        self.passes += self.share
        self.active_set_iterations += answer.active_set_iterations
        point = self._point(price, answer)
        if TRACE:
            print(
                f"{self.share:.5f} F={abs(point.excess).max():.3e} it/home={answer.active_set_iterations / self.share / self.active:.2f}"
            )
        return point

    def _point(self, price: Floats, answer: Answer) -> Point:
        out = np.empty((4, price.size))
        slots.implied_load(self.terms, price, self.held, self.spread, out)
        excess = (self.demand.total - out[0]) + answer.sums[SHIFT]
        return Point(price, answer, excess, out[1], out[2], out[3])

    def _refreshed(self, point: Point) -> Point:
        """Update the spread of the loads, which moves L(p) but no household."""
        shift, squares = point.answer.sums[SHIFT], point.answer.sums[SQUARES]
        moved = shift * (2 * self.demand.total + shift) / self.demand.households
        self.spread = np.maximum(self.demand.spread + squares - moved, 0)
        return self._point(point.price, point.answer)

    def _step(self, point: Point, excess: Floats) -> Floats:
        # Where both signs are worst L does not move with p, and a damping term stands in.
        damping = min(max(abs(excess).max() / self.size, 1e-9), 1.0) / self.market.price_slope
        step = excess.copy()
        diagonal = np.where(point.give > 0, point.give, damping)
        slots.solve_step(point.answer.sums[JACOBIAN:], diagonal, self._factor, step)
        return step

    def _line_search(self, point: Point, tries: int = 30) -> Point:
        """Go along the Newton step to near the root of F·step, which falls with the distance."""
        step = self._step(point, point.excess)
        first = float(point.excess @ step)
        low, high, length = (0.0, first), None, 1.0
        for _ in range(tries):
            trial = self._evaluate(point.price + length * step)
            slope = float(trial.excess @ step)
            if TRACE:
                print("      t", length, slope / first)
            done = (abs(trial.excess) <= 4 * self._enough(trial)).all()
            if done or self.run.out_of_time or (-0.5 * first <= slope <= 0.9 * first):
                break
            if slope > 0:
                low = (length, slope)
            else:
                high = (length, slope)
            if high is None:
                if slope < 0.99 * first or length > 1e6:
                    break
                length *= 4
            else:
                part = low[1] / (low[1] - high[1])
                length = low[0] + (high[0] - low[0]) * min(max(part, 0.1), 0.9)
        return trial
