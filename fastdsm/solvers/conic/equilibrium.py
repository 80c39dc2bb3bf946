"""Method "clarabel": the whole robust game as one second-order cone program.

Per slot, let m = L/N be the mean load, m0 = b/(K·N), a = sqrt(α/N) and g = m0 + (1 + 1/N)·m. The
worst case is a trust-region problem, and its dual in ν = N + 1 + N·y/a leaves the equilibrium as
the minimum, over the devices and y ≥ 0, of fuel, wear, fees and

    K/2 · [ N²·(m0 + m)² + Σ l² + N²·a·(y + g²/y) + a·mean((l - m)²)/(a + y) ]

Each quotient is a rotated cone. y and g are of the size of one home's load, whatever N is.

Where K = 0 the price is given, and the cost is b·L + tie/2·Σ l² with the problem's tie weight.

Sums over homes are taken in groups, each with its own copy of m and y. Rows that touch every home
would slow the ordering of the sparse factors, which Clarabel does without letting Ctrl-C through.
"""

from __future__ import annotations

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.model.grid import path_prices
from fastdsm.model.solution import Status
from fastdsm.solvers.conic.cones import largest_violation
from fastdsm.solvers.conic.households import HouseholdProgram, PrimitiveSchedules
from fastdsm.solvers.conic.limits import GridLimits, in_groups
from fastdsm.solvers.conic.optimum import FEASIBLE_KWH, RUN_TO_END, StopRule, Termination, minimise
from fastdsm.solvers.conic.response import best_response, require_bounded, without_idle_burning
from fastdsm.solvers.problem import Attempt, Problem, Run

_STAGE = "solving the cone program"
_HISTORY = {"gap": "gap_rel", "primal_residual": "res_primal", "dual_residual": "res_dual"}


def solve_cone(problem: Problem, run: Run) -> Attempt:
    """Return the equilibrium, or feasible schedules near the last iterate at a limit.

    Clarabel never looks at signals, so it runs in a thread while this one reports progress and
    answers Ctrl-C. That thread stops at its next step, and the interpreter waits for it on exit.
    """
    run.report(_STAGE)
    steps: list[Any] = []
    abandoned, thread = threading.Event(), ThreadPoolExecutor(1, "fastdsm-clarabel")
    try:
        future, reported, running = thread.submit(_solve, problem, run, steps, abandoned), 0, True
        while running:
            running = bool(wait([future], timeout=0.1).not_done)
            for info in steps[reported:]:
                run.report(_STAGE, info.iterations)
                reported += 1
        return future.result()
    finally:
        abandoned.set()
        thread.shutdown(wait=False)


def _solve(problem: Problem, run: Run, steps: list[Any], abandoned: threading.Event) -> Attempt:
    game = _Game(problem)
    iterations = RUN_TO_END.iterations if run.max_iterations is None else run.max_iterations
    rule = StopRule(iterations, lambda: abandoned.is_set() or run.out_of_time, steps.append)
    optimum = require_bounded(game.homes, minimise(game.program, game.weight.mean(), rule))
    if abandoned.is_set():
        raise CancelledError
    status = Status.TIME_LIMIT if run.out_of_time else Status.STALLED
    if optimum.status is Termination.OUT_OF_ITERATIONS:
        status = Status.ITERATION_LIMIT
    x, price = optimum.x, game.price(optimum.x, optimum.multipliers)
    congestion = game.limits.congestion_price(optimum.multipliers) if game.limits else None
    finishing = StopRule(stop=abandoned.is_set)
    if largest_violation(game.private, x[: game.private.q.size]) <= 10 * FEASIBLE_KWH:
        out = PrimitiveSchedules.blank(problem)
        game.homes.write(without_idle_burning(game.homes, game.program, x, finishing), out)
        schedules = out.lifted(problem)
    else:
        # An early iterate is not feasible. Each home answers its price, held near its loads as
        # firmly as if the whole fleet moved with it.
        weight = problem.fleet.households * game.weight
        own_price = price - weight * x[game.homes.load]
        if congestion is not None and (grid := problem.fleet.grid):
            own_price += path_prices(grid, congestion)[grid.node]
        schedules = best_response(problem, own_price, weight, finishing).schedules
    history = {name: [getattr(info, key) for info in steps] for name, key in _HISTORY.items()}
    return Attempt(schedules, price, status, optimum.iterations, history, congestion)


class _Game:
    """``private`` is the households' program, and ``program`` extends it by market and grid."""

    def __init__(self, problem: Problem) -> None:
        fleet, self._market = problem.fleet, problem.market
        self.homes = HouseholdProgram(problem)
        self.private = self.homes.builder.program()
        self._N = N = fleet.households
        K, build = self._market.price_slope, self.homes.builder
        self.weight = K + problem.tie_weight
        self._mean = build.variables((fleet.slots,), cost=N * self._market.base_price)
        build.curve(self._mean, self._mean, K * N**2)
        build.curve(self.homes.load, self.homes.load, self.weight)
        self._groups = in_groups(self.homes.load[self.homes.active])
        self._passive = fleet.demand_kwh[~self.homes.active]
        total = build.rows(self._passive.sum(axis=0), "zero")
        build.add(total, self._mean, -N)
        for loads in self._groups:
            build.add(total, build.sums(loads))
        self._uncertain = np.flatnonzero((self._market.error_budget > 0) & (K > 0))
        self._g_row, self._g_unit = self._add_worst_case(self._uncertain)
        self.limits = None
        if fleet.grid is not None and problem.overload_price is not None:
            self.limits = GridLimits(self.homes, fleet.grid, problem.overload_price)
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
            rows = add_scatter(len(loads), np.zeros((slots.size, len(loads))), build.sums(y[None]))
            scale = 2 / (spread * np.sqrt(len(loads)))
            build.add(rows, loads[:, slots].T, scale)
            build.add(rows, build.sums(mean[None])[:, None], -scale)
        if len(passive := self._passive[:, slots]):
            # They enter through their mean and their scatter about it.
            moments = np.column_stack([passive.mean(axis=0), passive.std(axis=0)])
            build.add(add_scatter(len(passive), 2 / spread * moments, y)[:, 0], mean, -2 / spread)
        return g_row, unit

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
