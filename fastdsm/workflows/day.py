"""From a day's demand to its plan: the steps that ``plan_day`` and ``backtest`` share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from fastdsm.api import solve
from fastdsm.errors import InfeasibleError
from fastdsm.io.meters import Readings
from fastdsm.io.tables import Tables
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Floats
from fastdsm.model.fleet import Fleet, changed
from fastdsm.model.market import Market
from fastdsm.plan import Plan
from fastdsm.workflows.carrying import Start
from fastdsm.workflows.demand import Demand
from fastdsm.workflows.pricing import build_market, refuse_two_sources
from fastdsm.workflows.results import stated
from fastdsm.workflows.settings import Settings


@dataclass(frozen=True, eq=False)
class Day:
    """A day that is ready to solve, and all that was assumed for it alone."""

    horizon: Horizon
    fleet: Fleet
    market: Market
    error_rule: str
    listed_peak_kw: Floats  # The paid peak by the tables alone
    notes: tuple[str, ...]


def read_tables(homes: Readings, settings: Settings) -> Tables:
    tables = Tables(settings.tables, homes.ids, **settings.table_options)
    refuse_two_sources(tables, settings)
    return tables


def build_day(demand: Demand, tables: Tables, start: Start, settings: Settings) -> Day:
    """Build the fleet and its market."""
    horizon, notes = demand.horizon, [*start.notes, *demand.notes]
    fleet = tables.fleet(
        horizon, demand.ids, demand.kwh, notes, solar_kwh=demand.solar_kwh, levels=start.levels
    )
    listed_kw = fleet.paid_peak_kw
    fleet = changed(fleet, paid_peak_kw=start.paid_kw(demand, listed_kw))
    notes += start.newcomers(demand.ids)
    market, error_rule, market_notes = build_market(demand, tables, settings)
    return Day(horizon, fleet, market, error_rule, listed_kw, (*notes, *market_notes))


def solve_day(day: Day, standing: Iterable[str], **keywords: Any) -> Plan:
    """Solve, and record in the plan its dates and notes, the ``standing`` ones first."""
    horizon = day.horizon
    try:
        plan = solve(day.fleet, day.market, **keywords)
    except InfeasibleError as error:
        error.add_note(
            f"Slot 0 starts at {horizon.label(0)}, and each lasts {horizon.slot_minutes} "
            "minutes. Devices count from 0, in their table's order."
        )
        raise
    context = {
        "day": horizon.day.isoformat(),
        "timezone": horizon.timezone,
        "slot_starts": [start.isoformat() for start in horizon.starts],
        "error_rule": day.error_rule,
        **stated([*standing, *day.notes]),
    }
    return replace(plan, context=context)
