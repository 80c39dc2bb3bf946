"""The search for an equilibrium within a grid's limits.

The game is first solved without limits, which is all there is to do if it passes none. Otherwise
the limits that it comes near are watched, and it is solved within those. Limits that the new plan
passes join the watch, until there are none.
"""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.grid import GridSchedule
from fastdsm.model.market import Market
from fastdsm.model.solution import Status
from fastdsm.solvers.grid.newton import Congested, StagedNewton
from fastdsm.solvers.grid.setting import GridSetting
from fastdsm.solvers.grid.watch import GridSurvey, newly_watched, watch_of
from fastdsm.solvers.grid.zones import GridBackend
from fastdsm.solvers.newton.search import Newton
from fastdsm.solvers.problem import Run
from fastdsm.solvers.tally import Tally
from fastdsm.solvers.worst_case import tie_weight
from fastdsm_kernels.grid.pairs import Goal
from fastdsm_kernels.tolerances import SMALL_KWH

_NEAR = 0.8  # The share of a limit at which it is watched
_PASSED_KWH = 2e-8  # A flow that is no further over a limit passes it only by rounding.
_MOST_STEPS = 1000  # of one tree for one price


class GridSearch:
    """The limits that a solve watches and their prices, through all of its rounds."""

    def __init__(
        self, backend: GridBackend, market: Market, run: Run, setting: GridSetting
    ) -> None:
        self.backend, self.market, self.run, self.setting = backend, market, run, setting
        self.grid, self.bounds, self.cap = setting.grid, setting.bounds, setting.grid.overload_price
        self.watched, self.watches = np.zeros(self.grid.nodes, bool), 0
        self.congestion_price = np.zeros(self.bounds[0].shape)
        self.tie = tie_weight(market, behind_grid=True)

    def solve(self, start: Floats | None, tally: Tally) -> tuple[Floats, Status, GridSchedule]:
        """As ``Newton.solve``, and return the flows and congestion prices too."""
        if start is not None and self.watched.any():  # A later round goes on from the last.
            return self._within_limits(start, start, self.backend.survey_grid(), tally)
        price, stop = tally.solve(Newton(self.backend, self.market, self.run, self.tie), start)
        self.cap = self.cap or self.setting.default_cap(price, self.market)
        survey = self.backend.survey_grid()
        if not self._widen(survey):
            return price, stop, GridSchedule(survey.flow_kwh, self.congestion_price, self.cap)
        warm = None if start is None else self.setting.warm_prices(self.cap)
        if warm is None:
            return self._within_limits(price, None, survey, tally)
        self.congestion_price = warm
        self.watched |= warm.any(axis=1) & (survey.homes > 0)
        return self._within_limits(price, start, survey, tally)

    def _within_limits(
        self, price: Floats, guess: Floats | None, survey: GridSurvey, tally: Tally
    ) -> tuple[Floats, Status, GridSchedule]:
        """Solve and widen the watch in turn. ``guess`` may go with the congestion prices."""
        while True:
            goal, self.watches = self._goal(price, survey), self.watches + 1
            watch = watch_of(
                self.watches, self.grid, self.watched, survey, self.bounds, self.congestion_price
            )
            block = Congested(self.backend, watch, goal, self.run)
            newton = StagedNewton(block, self.market, self.run, self.tie)
            newton.guess = guess
            price, stop = tally.solve(newton, price)
            survey, guess = self.backend.survey_grid(), price
            tally.passes += survey.answered / newton.demand.households - newton.passes
            self.congestion_price = survey.congestion_price
            self.congestion_price[watch.trunk.node] = block.trunk.congestion_price
            stop = Status.TIME_LIMIT if self.run.out_of_time else stop
            if stop is Status.TIME_LIMIT or not self._widen(survey):
                return price, stop, GridSchedule(survey.flow_kwh, self.congestion_price, goal.cap)

    def _widen(self, survey: GridSurvey) -> bool:
        """If a limit that is not watched is passed, watch it and those that are near."""
        flow, (low, high) = survey.flow_kwh, self.bounds
        excess = np.maximum(flow - high, low - flow).max(axis=1)
        if not (excess[~self.watched] > _PASSED_KWH).any():
            return False
        near = np.maximum(flow - _NEAR * high, _NEAR * low - flow).max(axis=1) > 0
        most = 8 ** min(self.watches + 1, 10)
        self.watched |= newly_watched(self.grid, self.watched, excess, near, most)
        return True

    def _goal(self, price: Floats, survey: GridSurvey) -> Goal:
        """Take the sizes that tell what is small from the price and flows so far."""
        assert self.cap is not None
        behind = survey.homes > 0
        each = abs(survey.flow_kwh[behind]).mean(axis=1) / survey.homes[behind]
        home_kwh = max(float(each[self.watched[behind]].mean()), SMALL_KWH)
        typical = float(abs(price).mean())
        typical = typical if typical > 1e-12 else self.cap / 100
        return Goal(
            cap=self.cap,
            home_kwh=home_kwh,
            price=typical + float(self.market.import_fee.mean()),
            soft_weight=0.2 * typical / home_kwh,
            tolerance=0.1 * SMALL_KWH * min(self.run.tolerance, 1e-6),
            most_steps=_MOST_STEPS,
        )
