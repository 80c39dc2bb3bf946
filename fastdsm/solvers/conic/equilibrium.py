"""Method "clarabel": the whole robust game as one second-order cone program.

Per slot, let m = L/N be the mean load, m0 = b/(K·N), a = sqrt(α/N) and g = m0 + (1 + 1/N)·m. The
worst case is a trust-region problem, and its dual in ν = N + 1 + N·y/a leaves the equilibrium as
the minimum, over the devices and y ≥ 0, of fuel, wear, fees and

    K/2 · [ N²·(m0 + m)² + Σ l² + N²·a·(y + g²/y) + a·mean((l - m)²)/(a + y) ]

Each quotient is a rotated cone. y and g are of the size of one home's load, whatever N is.

Sums over homes are taken in groups, each with its own copy of m and y. Rows that touch every home
would make the time to order the sparse factors grow as N², and Clarabel does that step without
letting Ctrl-C through.
"""

from __future__ import annotations

from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.model.solution import Status
from fastdsm.solvers.conic.background import Post, interruptibly
from fastdsm.solvers.conic.burning import without_idle_burning
from fastdsm.solvers.conic.households import Households
from fastdsm.solvers.conic.optimum import FEASIBLE_KWH, Limits, Outcome, minimise
from fastdsm.solvers.conic.response import best_response, require_bounded
from fastdsm.solvers.conic.violation import largest_violation
from fastdsm.solvers.problem import Attempt, Problem, Run

_ITERATIONS = 200
_GROUP = 256  # Homes
_STAGE = "solving the cone program"


def solve_cone(problem: Problem, run: Run) -> Attempt:
    """Return the equilibrium, or feasible schedules near the last iterate at a limit."""
    run.report(_STAGE)
    return interruptibly(
        lambda post: _solve(problem, run, post), lambda iteration: run.report(_STAGE, iteration)
    )


def _solve(problem: Problem, run: Run, post: Post) -> Attempt:
    history: dict[str, list[float]] = {"gap": [], "primal_residual": [], "dual_residual": []}

    def watch(info: Any) -> None:
        figures = (info.gap_rel, info.res_primal, info.res_dual)
        for column, figure in zip(history.values(), figures, strict=True):
            column.append(figure)
        post.send(info.iterations)

    def stop() -> bool:
        return post.abandoned or run.out_of_time

    game = _Game(problem)
    iterations = _ITERATIONS if run.max_iterations is None else run.max_iterations
    curvature = float(problem.market.price_slope.mean())
    optimum = minimise(game.program, curvature, Limits(iterations, stop, watch))
    if post.abandoned:
        raise CancelledError
    require_bounded(problem, optimum)
    status = Status.TIME_LIMIT if run.out_of_time else Status.STALLED
    if optimum.outcome is Outcome.OUT_OF_ITERATIONS:
        status = Status.ITERATION_LIMIT
    price, finishing = (
        game.price(optimum.x, optimum.multipliers),
        Limits(stop=lambda: post.abandoned),
    )
    if largest_violation(game.private, optimum.x[: game.private.q.size]) <= 10 * FEASIBLE_KWH:
        x = without_idle_burning(game.homes, game.program, optimum.x, finishing)
        schedules = game.homes.schedules(x)
    else:
        # An early iterate is not feasible. Each home answers its price, held near its loads as
        # firmly as if the whole fleet moved with it.
        weight = problem.fleet.households * problem.market.price_slope
        offset = weight * optimum.x[game.homes.load]
        schedules = best_response(problem, price - offset, weight, finishing).schedules
    return Attempt(schedules, price, status, optimum.iterations, history)


class _Game:
    """``private`` is the households' program, and ``program`` extends it by the market's terms."""

    def __init__(self, problem: Problem) -> None:
        fleet, self._market = problem.fleet, problem.market
        self.homes = Households(problem)
        self.private = self.homes.builder.program()
        self._N = N = fleet.households
        K, build = self._market.price_slope, self.homes.builder
        self._mean = build.variables((fleet.slots,), cost=N * self._market.base_price)
        build.curve(self._mean, self._mean, K * N**2)
        build.curve(self.homes.load, self.homes.load, K)
        active = self.homes.load[self.homes.active]
        self._groups = [active[first : first + _GROUP] for first in range(0, len(active), _GROUP)]
        self._passive = fleet.demand_kwh[~self.homes.active]
        total = build.rows(self._passive.sum(axis=0), "zero")
        build.add(total, self._mean, -N)
        for loads in self._groups:
            build.add(total, self._sum_of(loads))
        self._uncertain = np.flatnonzero(self._market.error_budget > 0)
        self._g_row, self._g_unit = self._add_worst_case(self._uncertain)
        self.program = build.program()

    def price(self, x: Floats, multipliers: Floats) -> Floats:
        """Return b + K·(L + S). The cost's slope in g is N·K·S, even where it has a kink."""
        price = self._market.base_price + self._market.price_slope * x[self.homes.load].sum(axis=0)
        price[self._uncertain] -= 2 * multipliers[self._g_row] / (self._g_unit * self._N)
        return price

    def _add_worst_case(self, slots: Array) -> tuple[Array, Floats]:
        """Add the terms in y. Return the rows that hold 2·g, and the unit that it is held in."""
        N, build, fleet = self._N, self.homes.builder, self.homes.problem.fleet
        K, mean = self._market.price_slope[slots], self._mean[slots]
        a = np.sqrt(self._market.error_budget[slots] / N)
        m0 = self._market.base_price[slots] / (K * N)
        # A rotated cone is well conditioned when its two factors are alike, so guess their sizes.
        net = fleet.demand_kwh - (0.0 if fleet.solar_kwh is None else fleet.solar_kwh)
        spread = np.sqrt(np.mean(net**2)) + fleet.slot_hours / 4
        unit = np.abs(m0) + spread
        y = build.variables(slots.shape, cost=K / 2 * N**2 * a * unit)
        quotient = build.variables(slots.shape, cost=K / 2 * N**2 * a * unit)
        g_row = self._rotated_cones(0.0, y, 1.0, quotient, 2 * (m0 / unit)[:, None])[:, 0]
        build.add(g_row, mean, 2 * (1 + 1 / N) / unit)

        def add_scatter(homes: int, constants: Floats, y: Array) -> Array:
            """Add a·Σ (l - m)²/(a + y) for some homes, and return the rows that hold l - m."""
            t = build.variables(slots.shape, cost=K / 2 * a * spread**2 / (a + unit) * homes / N)
            return self._rotated_cones(a / (a + unit), y, unit / (a + unit), t, constants)

        for loads in self._groups:
            rows = add_scatter(
                len(loads), np.zeros((slots.size, len(loads))), self._sum_of(y[None])
            )
            scale = 2 / (spread * np.sqrt(len(loads)))
            build.add(rows, loads[:, slots].T, scale)
            build.add(rows, self._sum_of(mean[None])[:, None], -scale)
        if len(passive := self._passive[:, slots]):
            # They enter through their mean and their scatter about it.
            moments = np.column_stack([passive.mean(axis=0), passive.std(axis=0)])
            build.add(add_scatter(len(passive), 2 / spread * moments, y)[:, 0], mean, -2 / spread)
        return g_row, unit

    def _sum_of(self, terms: Array) -> Array:
        """Return new variables that equal the sums of the columns of ``terms``."""
        build = self.homes.builder
        sums, rows = build.variables(terms.shape[1:]), build.rows(np.zeros(terms.shape[1]), "zero")
        build.add(rows, terms)
        build.add(rows, sums, -1.0)
        return sums

    def _rotated_cones(
        self, offset: Floats | float, y: Array, gain: Floats | float, t: Array, constants: Floats
    ) -> Array:
        """Require 4·(offset + gain·y)·t ≥ |r|² in each slot, and return the rows of r."""
        build, (slots, size) = self.homes.builder, constants.shape
        heads = np.broadcast_to(offset, (2, slots)).T
        rows = build.rows(np.hstack([heads, constants]), (("second_order", size + 2),) * slots)
        for row, sign in ((rows[:, 0], 1.0), (rows[:, 1], -1.0)):
            build.add(row, y, gain)
            build.add(row, t, sign)
        return rows[:, 2:]
