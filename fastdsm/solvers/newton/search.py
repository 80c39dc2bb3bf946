"""Newton's method on the slot prices.

Given p, each household minimises Σ p·l + w/2·l² with w = K·(1 + c). The equilibrium is the root of
F(p) = Σ l(p) − L(p), the gradient of a concave function, where L(p) is the total that p stands for.

A home flips from idle to full power over a relative change in price of about 1/N, so a cold start
would crawl. The search therefore begins with a small game, in which a sample of the homes stands
for all and has its w raised to match. Each such game predicts the p of one eight times larger. A
sample that is large enough also takes the next game's w, which is the harder half of that step.

Where prices in several slots meet, many homes flip together, and the fleet's first steps would
be spent on finding such cliffs. The last sample has the same cliffs at an eighth of the cost. So it
takes those steps, with its total corrected to the fleet's: a defect correction, as in multigrid.
Where the cliffs are many, the fleet widens them instead, by a first rough solve at a larger w. A
sample that gets nowhere at the fleet's w takes that larger one too.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.market import Market
from fastdsm.model.solution import Status
from fastdsm.solvers.block import Answer, Block, Work
from fastdsm.solvers.newton.line_search import Probe, between
from fastdsm.solvers.problem import Run
from fastdsm.solvers.worst_case import in_kwh, ratio_at, slot_terms, slot_worst_case, tie_weight
from fastdsm_kernels.data.layout import DRIFT, JACOBIAN, SHIFT, SQUARES
from fastdsm_kernels.market import newton_step
from fastdsm_kernels.market.newton_step import EXCESS, MARKET_PRICE, PRICE, RATIO, ROUNDING
from fastdsm_kernels.tolerances import EPS, SMALL_KWH

MAX_ITERATIONS = 500
GROWTH = 8  # The ratio between samples
LARGE_SAMPLE = 50  # Enough homes that some are marginal even at the next game's w
EASY_PASSES = 3  # A sampled game that takes no more has no cliffs worth scouting.
HARD_PASSES = 22  # One that takes more has too many cliffs to scout.
FUTILE_PASSES = 8  # So has one that is further from its answer after these than at its start.
SOFTENED = 0.35  # The fleet then first solves roughly with w divided by this.
STUCK_STEPS = 12  # A search whose residual has not halved in so many may be going in a circle.


class Point(NamedTuple):
    """The households' answer to one price; the kernels' ``newton_step`` names the ``rows``."""

    answer: Answer
    rows: Floats
    residual: float
    value: float
    noise: float


def _stages(active: int) -> list[tuple[float, float]]:
    """List the games to solve: the share of homes that answers, and the share that sets w."""
    stages: list[tuple[float, float]] = []
    for k in range(int(math.log(max(active, 1), GROWTH)), 0, -1):
        share = float(GROWTH) ** -k
        if not stages or stages[-1][1] < share:
            stages.append((share, share))
        if share * active >= LARGE_SAMPLE:
            stages.append((share, share * GROWTH))
    return [*stages, (1.0, 1.0)]


class Newton:
    """One search for the equilibrium prices of a block.

    Where the price is given, p is that price and w is ``tie``; see ``worst_case.tie_weight``.
    """

    def __init__(self, block: Block, market: Market, run: Run, tie: Floats | None = None) -> None:
        self.tie = tie_weight(market, behind_grid=False) if tie is None else tie
        self.block, self.market, self.run = block, market, run
        census = block.census()
        self.demand, self.active = census.demand, census.active
        n, total, spread = self.demand.households, self.demand.total, self.demand.spread
        self.terms = slot_terms(n, market)
        self.idle = slot_worst_case(n, total, spread, market)
        self.game = newton_step.Game(
            total.copy(), spread.copy(), np.empty(total.size), np.empty(total.size)
        )
        self.size = float(np.mean(abs(total) + np.sqrt(n * spread))) + SMALL_KWH * n
        self.iterations, self.passes, self.work = 0, 0.0, Work()
        self.residuals: list[float] = []
        self._share = 1.0
        self._defect = np.zeros(total.size)  # What is added to a sample's total
        self._factor = np.empty((total.size, total.size))

    def solve(self, start: Floats | None = None) -> tuple[Floats, Status]:
        """Return the price K·P, and the status to report if the certificate fails.

        The block's last answer is to the final p. ``start`` is a guess of the price.
        """
        point = None
        if not self.market.price_slope.any():
            self._hold(self.idle.ratio)
            point = self._evaluate(self.idle.price)
        elif start is not None:
            point = self._warm_start(start)
        point, status = self._converge(point or self._sampled_start())
        unfinished = point.answer.work.unfinished
        return point.rows[MARKET_PRICE], Status.ITERATION_LIMIT if unfinished else status

    def _warm_start(self, guess: Floats) -> Point | None:
        """Try a few steps from a guess, and give up unless they close in quickly."""
        point = self._refreshed(self._evaluate(self._held_at(guess)))
        for closer in (0.1, 0.03, 0.01):
            if point.residual > closer * self.size:
                return None
            if point.residual <= 0.003 * self.size or self._spent():
                break
            self.iterations += 1
            point = self._line_search(point, 2)
        return point

    def _held_at(self, guess: Floats) -> Floats:
        """Hold the c that goes with a guess of the price K·P, and return its p."""
        n, total = self.demand.households, self.demand.total
        guess = np.where(self.tie > 0, self.market.base_price, guess)
        norm = n * (in_kwh(guess, self.market) + total / n) ** 2 + self.demand.spread
        self._hold(ratio_at(norm, n, self.market))
        return guess * (1 + self.game.held)

    def _spent(self) -> Status | None:
        limit = MAX_ITERATIONS if self.run.max_iterations is None else self.run.max_iterations
        if self.run.out_of_time:
            return Status.TIME_LIMIT
        return Status.ITERATION_LIMIT if self.iterations >= limit else None

    def _hold(self, ratio: Floats, share: float = 1.0, scale: float = 1.0) -> None:
        # A lone home is the whole fleet, so its c need not be held in its weight.
        self.game.held[:] = ratio if self.demand.households > 1 else 0.0
        self.game.weight[:] = (self.market.price_slope * (1 + self.game.held) + self.tie) / scale
        self._share = share

    def _sampled_start(self) -> Point:
        """Solve ever larger samples of the game, and evaluate the whole at the p they predict."""
        price, ratio = self.idle.price * (1 + self.idle.ratio), self.idle.ratio
        share, passes = 1.0, 0.0
        for (share, scale), (_, following) in itertools.pairwise(_stages(self.active)):
            self._hold(ratio, share, scale)
            before = self.passes
            point, solved = self._approach(price, FUTILE_PASSES if scale == 1 else math.inf)
            if not solved:
                self._hold(ratio, share, SOFTENED)
                point, _ = self._approach(point.rows[PRICE])
                return self._softened_start(self._predicted(point, 1.0), point.rows[RATIO])
            ratio, passes = point.rows[RATIO], (self.passes - before) / share
            price = self._predicted(point, scale / following)
            if self.run.out_of_time:
                break
        if passes > HARD_PASSES and not self._spent():
            return self._softened_start(price, ratio)
        self._hold(ratio)
        point = self._refreshed(self._evaluate(price))
        # Scouting changes the sample's schedules, so a step of the whole fleet must follow it.
        if passes <= EASY_PASSES or self._spent() or self._distance(point) <= 1000:
            return point
        if (scouted := self._scout(point, share)) is None:
            return point
        self.iterations += 1
        return self._evaluate(scouted)

    def _softened_start(self, price: Floats, ratio: Floats) -> Point:
        """Solve the fleet roughly at a larger w, and evaluate it at the p that this predicts."""
        self._hold(ratio, 1.0, SOFTENED)
        point = self._refreshed(self._evaluate(price))
        point = self._descend_to(point, 0.03 * point.residual, 30)
        self._hold(ratio)
        return self._evaluate(self._predicted(point, SOFTENED))

    def _predicted(self, point: Point, factor: float) -> Floats:
        """Return the p at which F would be 0 once w is multiplied by ``factor``."""
        pull = point.rows[EXCESS] + point.answer.sums[DRIFT] * (1 - factor)
        return point.rows[PRICE] + self._step(point, pull)

    def _scout(self, point: Point, share: float) -> Floats | None:
        """Let a sample look for a better p, or return None if it finds Newton's step sound."""
        price, step = point.rows[PRICE], self._step(point, point.rows[EXCESS])
        self._share = share
        sums = self._evaluate(price).answer.sums
        self._defect = point.answer.sums[SHIFT] - sums[SHIFT]
        sums[SHIFT] += self._defect
        lower = sums[JACOBIAN:]
        expected = sums[SHIFT] - np.einsum("ij,j", lower + np.tril(lower, -1).T, step)
        surprise = abs(self._evaluate(price + step).answer.sums[SHIFT] - expected).max()
        scout = None
        if surprise > 0.4 * point.residual:
            scout = self._descend_to(self._point(price, Answer(sums)), 0.3 * point.residual, 30)
        self._share, self._defect = 1.0, np.zeros(price.size)
        return None if scout is None else scout.rows[PRICE]

    def _approach(self, price: Floats, patience: float = math.inf) -> tuple[Point, bool]:
        """Solve a sampled game, as closely as its sampling error makes worthwhile.

        Give up, and return False, where F is larger than at first after ``patience`` passes.
        """
        before, point = self.passes, self._refreshed(self._evaluate(price))
        first, error = point.residual, self.size / (self.active * self._share)
        for _ in range(100):
            if point.residual <= error or self.run.out_of_time:
                break
            if point.residual > first and self.passes - before > patience * self._share:
                return point, False
            point = self._line_search(point)
        return self._refreshed(point), True

    def _descend_to(self, point: Point, residual: float, steps: int) -> Point:
        for _ in range(steps):
            if point.residual <= residual or self.run.out_of_time:
                break
            point = self._line_search(point)
        return point

    def _converge(self, point: Point) -> tuple[Point, Status]:
        """Step until F is as small as asked or as rounding allows, and the held c is true."""
        best, since_best = np.inf, 0
        while True:
            point = self._refreshed(point)
            self.residuals.append(point.residual)
            self.run.report("solving", self.iterations, point.residual)
            distance = self._distance(point)
            stale = abs(point.rows[RATIO] - self.game.held).max() * (self.demand.households > 1)
            settled = stale <= 20 * self.run.tolerance
            best, since_best = (distance, 0) if distance < 0.5 * best else (best, since_best + 1)
            near = distance <= 1 or (distance <= 1000 and since_best >= 4)
            if near and settled:
                return point, Status.STALLED
            if spent := self._spent():
                return point, spent
            self.iterations += 1
            disturbance = 0.0 if settled else stale * self.size  # What a new c might do to F
            if disturbance and (near or point.residual < 0.1 * disturbance):
                point, best = self._reweighted(point, disturbance), np.inf
                continue
            if 0 < disturbance < 0.1 * point.residual:  # Too little to need a pass of its own
                self._hold(point.rows[RATIO])
                point = self._point(point.rows[PRICE], point.answer)
            point = self._line_search(point, strict=since_best >= STUCK_STEPS)

    def _reweighted(self, point: Point, disturbance: float) -> Point:
        """Take a step with the households' weight moved to the new c, at the same mean cost.

        No line search guards this step, so it is taken back if F grows by more than c explains.
        """
        step, weight = self._step(point, point.rows[EXCESS]), self.game.weight.copy()
        self._hold(point.rows[RATIO])
        mean_load = (self.demand.total + point.answer.sums[SHIFT]) / self.demand.households
        price = point.rows[PRICE] - (self.game.weight - weight) * mean_load
        trial = self._evaluate(price + step)
        return trial if trial.residual <= point.residual + disturbance else self._evaluate(price)

    def _distance(self, point: Point) -> float:
        """The residual as a multiple of the tolerance, or of rounding where that is larger."""
        slack = 16 * EPS * self.size + point.answer.noise_kwh
        return newton_step.distance(
            self.terms, point.answer.sums, point.rows, self.run.tolerance, self.size, slack
        )

    def _evaluate(self, price: Floats) -> Point:
        answer = self.block.answer(price, self.game.weight.copy(), self._share)
        self.passes += self._share
        self.work += answer.work
        answer.sums[SHIFT] += self._defect
        return self._point(price, answer)

    def _point(self, price: Floats, answer: Answer) -> Point:
        rows = np.empty((ROUNDING + 1, price.size))
        rows[PRICE] = price
        residual, value, noise = newton_step.assess(self.terms, self.game, answer.sums, rows)
        if answer.noise_kwh:
            noise += answer.noise_kwh * float(abs(price).sum())
        return Point(answer, rows, residual, value, noise)

    def _refreshed(self, point: Point) -> Point:
        """Update the spread of the loads, which moves L(p) but no household."""
        shift, squares = point.answer.sums[SHIFT], point.answer.sums[SQUARES]
        moved = shift * (2 * self.demand.total + shift) / self.demand.households
        np.maximum(self.demand.spread + squares - moved, 0, out=self.game.spread)
        return self._point(point.rows[PRICE], point.answer)

    def _step(self, point: Point, excess: Floats) -> Floats:
        """Solve (J + dL/dp)·step = excess.

        Where both signs are worst L does not move with p, so a damping term stands in.
        """
        step, damping = excess.copy(), min(max(point.residual / self.size, 1e-9), 1.0)
        newton_step.solve_step(
            self.terms,
            point.answer.sums,
            point.rows,
            damping,
            self._factor,
            step,
        )
        return step

    def _line_search(self, point: Point, tries: int = 30, *, strict: bool = False) -> Point:
        """Find a length of step that gains in value and takes away much of the slope.

        A step that gains may overshoot far, unless ``strict``. In a small fleet the next spread can
        undo the gain, and the steps then jump to and fro across one cliff.
        """
        step = self._step(point, point.rows[EXCESS])

        def probe(length: float, at: Point) -> Probe:
            return Probe(length, at.value, *newton_step.along(at.answer.sums, at.rows, step))

        start = low = probe(0.0, point)
        high, length, least = None, 1.0, 1e-3
        for _ in range(tries):
            trial = self._evaluate(point.rows[PRICE] + length * step)
            here = probe(length, trial)
            gain = here.value - start.value - 0.01 * length * start.slope
            # Where rounding hides the gain, only a smaller slope shows that the step was good.
            overshoot = 2.0 if gain > point.noise and not strict else 0.7
            if (
                gain >= -point.noise
                and -overshoot * start.slope <= here.slope <= 0.85 * start.slope
            ):
                break
            if self._distance(trial) <= 4 or self.run.out_of_time:
                break
            low, high = (here, high) if here.slope > 0 else (low, here)
            if high is not None:
                # A cliff that was wrongly placed beside ``low`` would be placed there again.
                least = min(8 * least + 0.1, 0.5) if low is here else 1e-3
                length = between(low, high, point.noise, least)
            elif length < 1e9:
                length *= min(start.slope / max(start.slope - here.slope, 1e-300), 8)
            else:
                break
        return trial
