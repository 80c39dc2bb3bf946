"""From meter files and tables to a solved day."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdsm.errors import InfeasibleError, InputError
from fastdsm.forecast import size_budget
from fastdsm.io.meters import Readings
from fastdsm.io.tables.batteries import BatteryTable
from fastdsm.io.tables.devices import FlexibleLoadTable, GeneratorTable
from fastdsm.io.tables.horizon import Horizon
from fastdsm.io.tables.limits import LimitTable
from fastdsm.io.tables.market import MarketTable
from fastdsm.io.text import Source
from fastdsm.model.checks import Array, Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market
from fastdsm.model.solution import Progress
from fastdsm.plan import Plan
from fastdsm.workflows.alignment import rows_of
from fastdsm.workflows.demand import Demand, Meters
from fastdsm.workflows.settings import DEFAULT_MEAN_PRICE, Settings, as_date

OnProgress = Callable[[Progress], None]


def plan_day(
    history: Source | Sequence[Source] | Readings | None = None,
    day: dt.date | str | None = None,
    *,
    forecast: Source | Sequence[Source] | Readings | None = None,
    progress: OnProgress | None = None,
    **settings: Any,
) -> Plan:
    """Forecast a day from earlier meter readings, size the error budget, and solve.

    ``history`` is one or several paths or frames, or the result of ``read_meters``. ``day``
    defaults to the day after the last reading. With ``forecast`` the demand is taken as given,
    and a history serves only to size the error budget. The other keywords are the fields of
    ``Settings``. All that was assumed is in ``plan.context["assumptions"]``.
    """
    chosen = Settings(**settings)
    date = None if day is None else as_date(day, "--day")
    report = progress or (lambda _: None)
    report(Progress("reading the files"))
    planner = Planner(Meters(history, forecast, chosen))
    report(Progress("forecasting"))
    return planner.solve(planner.prepare(date), progress=progress)


@dataclass(frozen=True, eq=False)
class Day:
    """A day that is ready to solve. ``notes`` hold for it alone, and ``rules`` for any like it."""

    horizon: Horizon
    fleet: Fleet
    market: Market
    error_rule: str
    battery_rows: Array  # Each of the fleet's batteries, as a device of the table
    rules: tuple[str, ...]
    notes: tuple[str, ...]


class Planner:
    """Reads the tables once, and then makes the fleet and the market of any day."""

    def __init__(self, meters: Meters) -> None:
        self.meters = meters
        self.settings = given = meters.settings
        ids = meters.main.ids

        def read(kind: type, source: Source | None, argument: object = ids) -> Any:
            return None if source is None else kind(source, argument)

        self.batteries: BatteryTable | None = read(BatteryTable, given.batteries)
        self.generators: GeneratorTable | None = read(GeneratorTable, given.generators)
        self.loads: FlexibleLoadTable | None = read(FlexibleLoadTable, given.flexible_loads)
        self.limits: LimitTable | None = read(LimitTable, given.limits)
        self.market: MarketTable | None = read(
            MarketTable, given.market, given.reading.get("day_first")
        )
        self._refuse_two_sources("price_slope", "mean_price")
        self._refuse_two_sources("error_budget", "error_rule", "confidence")
        tables = (self.batteries, self.generators, self.loads, self.limits, self.market)
        self.assumptions = meters.notes + [
            f"{note}." for table in tables if table is not None for note in table.columns.notes
        ]
        if self.batteries or self.generators or self.loads:
            self.assumptions.append(
                "The demand is taken to hold none of the devices in the tables."
            )

    def prepare(self, day: dt.date | None, stored_kwh: Floats | None = None) -> Day:
        """``stored_kwh`` has a start level, or NaN, for each battery of the table."""
        demand = self.meters.demand(day)
        notes, horizon = list(demand.notes), demand.horizon
        fleet_row = rows_of(self.meters.main.ids, demand.ids)
        batteries, battery_rows = None, np.zeros(0, np.int64)
        if self.batteries:
            batteries = self.batteries.on(horizon, fleet_row, notes, stored_kwh)
            battery_rows = self.batteries.planned(fleet_row)
        fleet = Fleet(
            demand.kwh,
            horizon.slot_hours,
            demand.ids,
            batteries=batteries,
            generators=self.generators.on(horizon, fleet_row, notes) if self.generators else None,
            flexible_loads=self.loads.on(horizon, fleet_row, notes) if self.loads else None,
            solar_kwh=demand.solar_kwh,
            import_limit_kw=self._limit("import_limit_kw", horizon, fleet_row),
            export_limit_kw=self._limit("export_limit_kw", horizon, fleet_row),
        )
        fields = {} if self.market is None else self.market.on(horizon, notes)
        rules, rule = [], "table"
        if "price_slope" not in fields:
            fields["price_slope"], sentence = _price_slope(demand, self.settings.mean_price)
            rules.append(sentence)
        if "error_budget" not in fields:
            budget = size_budget(
                horizon,
                demand.kwh,
                demand.size_kwh,
                demand.errors,
                solar_kwh=demand.solar_kwh,
                rule=self.settings.error_rule,
                confidence=self.settings.confidence,
            )
            fields["error_budget"], rule = budget.kwh2, budget.rule
            rules.append(budget.note)
        return Day(horizon, fleet, Market(**fields), rule, battery_rows, tuple(rules), tuple(notes))

    def solve(self, day: Day, **options: Any) -> Plan:
        """Solve a prepared day, and record in the plan where it came from."""
        from fastdsm.api import solve

        horizon = day.horizon
        try:
            plan = solve(day.fleet, day.market, **{**self.settings.solver, **options})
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
            "assumptions": [*self.assumptions, *day.notes, *day.rules],
        }
        return replace(plan, context=context)

    def _limit(self, name: str, horizon: Horizon, fleet_row: Array) -> Floats | float:
        otherwise = getattr(self.settings, name)
        return self.limits.on(horizon, fleet_row, name, otherwise) if self.limits else otherwise

    def _refuse_two_sources(self, column: str, *settings: str) -> None:
        for name in settings:
            given = getattr(self.settings, name) is not None
            if given and self.market is not None and column in self.market.values:
                raise InputError(
                    f"{self.market.columns.name} has a column {column}, which "
                    f"--{name.replace('_', '-')} would set too. Leave out one of the two."
                )


def _price_slope(demand: Demand, mean_price: float | None) -> tuple[Floats, str]:
    """The one K at which demand pays the mean price. Exports count by size, so K stays finite."""
    price = DEFAULT_MEAN_PRICE if mean_price is None else mean_price
    total = np.abs(demand.kwh).sum(axis=0)
    if not total.any():
        raise InputError(
            f"The demand on {demand.horizon.day} is zero throughout, so no mean price can set the "
            "price slope. Check the readings, or give price_slope in a --market table."
        )
    return np.full(total.size, price * total.sum() / (total**2).sum()), (
        f"The price slope is set so that unscheduled demand pays {price:g} a kWh on average, "
        "before the error margin and any base price."
    )
