"""The three methods, each as a step that the frame in ``solve`` can repeat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.grid import GridSchedule
from fastdsm.model.market import Market
from fastdsm.model.solution import VIOLATION_LIMIT_KWH, Status
from fastdsm.solvers.grid.search import GridSearch
from fastdsm.solvers.grid.setting import GridSetting
from fastdsm.solvers.newton.search import Newton
from fastdsm.solvers.part import Backend, Part
from fastdsm.solvers.problem import Attempt, Run
from fastdsm.solvers.tally import Tally


class Estimate(NamedTuple):
    """A method's prices. ``stop`` becomes the plan's status if the certificate fails."""

    price: Floats
    stop: Status
    grid: GridSchedule | None = None


# A method leaves its schedules with the backend, and adds its work to the tally.
Method: TypeAlias = Callable[[Tally], Estimate]


def newton_method(
    backend: Backend, market: Market, run: Run, start: Floats | None, setting: GridSetting | None
) -> Method:
    """Each round starts from the prices of the last."""
    search = None if setting is None else GridSearch(backend, market, run, setting)

    def method(tally: Tally) -> Estimate:
        nonlocal start
        if search is None:
            estimate = Estimate(*tally.solve(Newton(backend, market, run), start))
        else:
            estimate = Estimate(*search.solve(start, tally))
        start = estimate.price
        return estimate

    return method


def proximal_method(part: Part, run: Run, options: Any) -> Method:
    from fastdsm.solvers.proximal import solve_proximal

    return lambda tally: _adopted(part, solve_proximal(part.problem, run, options), tally)


def clarabel_method(part: Part, run: Run, setting: GridSetting | None) -> Method:
    from fastdsm.solvers.conic import solve_cone

    cap = None if setting is None else setting.grid.overload_price

    def method(tally: Tally) -> Estimate:
        nonlocal cap
        if setting is not None and cap is None:
            tally.add(unlimited := solve_cone(part.problem, run))
            cap = setting.default_cap(unlimited.price, part.market)
        attempt = solve_cone(replace(part.problem, overload_price=cap), run)
        estimate = _adopted(part, attempt, tally)
        if setting is None or cap is None or attempt.congestion_price is None:
            return estimate
        flow = part.survey_grid().flow_kwh
        price = _at_cap(attempt.congestion_price, cap, flow, *setting.bounds)
        return estimate._replace(grid=GridSchedule(flow, price, cap))

    return method


def _adopted(part: Part, attempt: Attempt, tally: Tally) -> Estimate:
    part.homes.adopt(attempt.schedules)
    tally.add(attempt)
    return Estimate(attempt.price, attempt.stop)


def _at_cap(price: Floats, cap: float, flow: Floats, low: Floats, high: Floats) -> Floats:
    """Give overloads the cap itself, which an interior-point method only nears."""
    over = np.where(price > 0, flow - high, low - flow) > VIOLATION_LIMIT_KWH
    return np.where(over & (abs(price) > 0.999 * cap), np.sign(price) * cap, price.clip(-cap, cap))
