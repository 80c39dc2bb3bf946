"""The homes that own a custom load, which answer prices through Clarabel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.checks import Array, Floats
from fastdsm.model.primitives import Flows
from fastdsm.model.solution import CustomLoadSchedule, Schedules
from fastdsm.solvers.conic.cones import largest_violation
from fastdsm.solvers.conic.households import HouseholdProgram, PrimitiveSchedules
from fastdsm.solvers.conic.optimum import Optimum, minimise
from fastdsm.solvers.conic.polish import EPS
from fastdsm.solvers.conic.program import Program, standard_constraints
from fastdsm.solvers.conic.response import require_bounded, without_idle_burning
from fastdsm.solvers.conic.shortfalls import least_shortfalls
from fastdsm.solvers.problem import Problem


class ConeAnswer(NamedTuple):
    """For each home: -∂load/∂price, all that it pays besides the price, and its load's error."""

    jacobian: Floats
    own_cost: Floats
    noise_kwh: Floats


class ConeHomes:
    """Every home of a problem that has a custom load, with all of its other devices.

    ``rows`` holds their row numbers, sorted. Each is solved alone, so that each is scaled to its
    own size and no home's answer depends on another's.
    """

    def __init__(self, problem: Problem) -> None:
        self.rows = np.unique([load.household for load in problem.fleet.custom_loads])
        self._problem = problem
        self._homes = [_ConeHome(HouseholdProgram(problem, row)) for row in self.rows[:, None]]
        self._custom: dict[int, CustomLoadSchedule] = {}

    def shortfalls(self) -> list[Shortfall]:
        """Return the least that these homes must miss, for ``adjustments.relaxed``."""
        return [miss for row in self.rows[:, None] for miss in least_shortfalls(self._problem, row)]

    def respond(
        self,
        rows: Array,
        price: Floats,
        weight: Floats,
        load: Floats,
        curtailed: Floats,
        flows: Flows,
    ) -> ConeAnswer:
        """Let some homes minimise price·l + weight/2·l² + private costs.

        ``price`` and ``weight`` have one row, or one for each of ``rows``. The schedules are
        written into the other arguments, which are the whole fleet's.
        """
        out = PrimitiveSchedules(load, curtailed, flows, self._custom)
        homes = [self._homes[i] for i in np.searchsorted(self.rows, rows)]
        price, weight = (np.broadcast_to(a, (len(homes), load.shape[1])) for a in (price, weight))
        found = ConeAnswer(np.empty((*price.shape, load.shape[1])), *np.empty((2, len(homes))))
        for i, home in enumerate(homes):
            answer = home.respond(price[i], weight[i], out)
            found.jacobian[i], found.own_cost[i], found.noise_kwh[i] = answer
        return found

    def custom_schedules(self) -> tuple[CustomLoadSchedule, ...]:
        """Return the last response's schedules, in the order of the fleet's ``custom_loads``."""
        return tuple(self._custom[device] for device in sorted(self._custom))

    def audit(
        self, schedules: Schedules, marginal: Floats, weight: Floats
    ) -> tuple[float, Floats, Floats]:
        """Return the largest violation in kWh, each home's regret, and its price behind the meter.

        A home's cost of energy has the slope ``marginal`` at its load, which has a row for each of
        ``rows``, and the second derivative ``weight``.
        """
        whole = PrimitiveSchedules.of(self._problem, schedules)
        found = (home.audit(whole, marginal[i], weight) for i, home in enumerate(self._homes))
        violation, regret, bus_price = map(np.array, zip(*found, strict=True))
        return float(violation.max()), regret, bus_price


class _ConeHome:
    """One home's program, kept for answering one price after another."""

    def __init__(self, home: HouseholdProgram) -> None:
        self._home, self._load, self._program = home, home.load[0], home.builder.program()
        self._constraints = standard_constraints(self._program)
        self._last: Optimum | None = None

    def respond(
        self, price: Floats, weight: Floats, out: PrimitiveSchedules
    ) -> tuple[Floats, float, float]:
        program, optimum = self._solve(price, weight, self._last)
        self._last, load = optimum, optimum.x[self._load]
        if optimum.sensitivity is not None:
            jacobian = optimum.sensitivity(self._load)
            marginal = np.abs(price) + weight * np.abs(load)
            noise_kwh = max(optimum.residual, EPS) * np.max(np.abs(jacobian) @ marginal + abs(load))
        else:
            jacobian, noise_kwh = self._differences(price, weight, load)
        x = without_idle_burning(self._home, program, optimum.x)
        self._home.write(x, out)
        return jacobian, self._program.cost(x), noise_kwh

    def audit(
        self, schedules: PrimitiveSchedules, marginal: Floats, weight: Floats
    ) -> tuple[float, float, Floats]:
        x = self._home.point(schedules, self._program.q.size)
        if not (np.isfinite(x).all() and np.isfinite(marginal).all()):
            return np.inf, np.inf, np.zeros(weight.size)
        program, best = self._solve(marginal - weight * x[self._load], weight)
        # The difference of the two costs, without the cancellation of forming each.
        regret = (x - best.x) @ (program.P @ (x + best.x) / 2 + program.q)
        bus_price = -best.multipliers[self._home.bus[0]]
        return largest_violation(program, x), max(float(regret), 0.0), bus_price

    def _solve(
        self, price: Floats, weight: Floats, near: Optimum | None = None
    ) -> tuple[Program, Optimum]:
        program = self._program.priced(self._load, price, weight)
        optimum = minimise(program, float(weight.mean()), constraints=self._constraints, near=near)
        return program, require_bounded(self._home, optimum)

    def _differences(self, price: Floats, weight: Floats, load: Floats) -> tuple[Floats, float]:
        """Estimate the Jacobian and the noise from nearby prices, where the polish has failed."""

        def moved(by: Floats) -> Floats:
            return load - self._solve(price + by, weight)[1].x[self._load]

        noise_kwh = float(np.abs(moved(16 * EPS * price)).max()) + EPS * np.abs(load).max()
        size, jacobian = 1 + np.abs(load).max(), np.zeros((load.size, load.size))
        for slot, unit in enumerate(np.eye(load.size)):
            # The load may be as free as 1/weight, or far stiffer. Seek a move well above the noise.
            step = 1e-3 * weight[slot] * size
            change = moved(step * unit)
            if (longer := 1e-3 * abs(price[slot])) > step and change[slot] < 1e-5 * size:
                step = min(longer, 100 * step * 1e-5 * size / max(change[slot], noise_kwh, EPS))
                change = moved(step * unit)
            jacobian[slot] = change / step
        values, vectors = np.linalg.eigh((jacobian + jacobian.T) / 2)
        return (vectors * np.maximum(values, 0)) @ vectors.T, noise_kwh
