"""One home's program, kept for answering one price after another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.solution import Schedules
from fastdsm.solvers.conic.burning import without_idle_burning
from fastdsm.solvers.conic.households import Households
from fastdsm.solvers.conic.optimum import Optimum, minimise
from fastdsm.solvers.conic.polish import EPS
from fastdsm.solvers.conic.program import Program
from fastdsm.solvers.conic.response import require_bounded
from fastdsm.solvers.conic.standard import standard_constraints
from fastdsm.solvers.conic.violation import largest_violation
from fastdsm.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class Answer:
    """A home's schedules, -∂load/∂price, and an estimate of the largest error in its load."""

    schedules: Schedules
    jacobian: Floats
    noise_kwh: float


class Home:
    """A problem of a single household."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._parts = problem, Households(problem)
        self._program = self._parts.builder.program()
        self._constraints = standard_constraints(self._program)
        self._load = self._parts.load[0]
        self._last: Optimum | None = None

    def respond(self, price: Floats, weight: Floats) -> Answer:
        program, optimum = self._solve(price, weight, self._last)
        self._last = optimum
        load = optimum.x[self._load]
        if optimum.sensitivity is not None:
            jacobian = optimum.sensitivity(self._load)
            marginal = np.abs(price) + weight * np.abs(load)
            noise_kwh = max(optimum.residual, EPS) * np.max(np.abs(jacobian) @ marginal + abs(load))
        else:
            jacobian, noise_kwh = self._differences(price, weight, load)
        x = without_idle_burning(self._parts, program, optimum.x)
        return Answer(self._parts.schedules(x), jacobian, float(noise_kwh))

    def audit(self, schedules: Schedules, marginal: Floats) -> tuple[float, float]:
        """Return the schedules' largest violation, and what the home could save by itself."""
        x = self._parts.point(schedules, self._program.q.size)
        if not (np.isfinite(x).all() and np.isfinite(marginal).all()):
            return np.inf, np.inf
        stray = np.abs(schedules.curtailed_kwh[~self._parts.sunny]).max(initial=0.0)
        weight = 2 * self._problem.market.price_slope
        program, best = self._solve(marginal - weight * x[self._load], weight)
        # The difference of the two costs, without the cancellation of forming each.
        regret = (x - best.x) @ (program.P @ (x + best.x) / 2 + program.q)
        return max(largest_violation(program, x), stray), max(float(regret), 0.0)

    def _solve(
        self, price: Floats, weight: Floats, near: Optimum | None = None
    ) -> tuple[Program, Optimum]:
        program = self._program.priced(self._load, price, weight)
        optimum = minimise(program, float(weight.mean()), constraints=self._constraints, near=near)
        require_bounded(self._problem, optimum)
        return program, optimum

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
