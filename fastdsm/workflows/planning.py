"""From meter files and tables to a solved day."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fastdsm.errors import InputError, option
from fastdsm.io.meters import Readings, Window
from fastdsm.io.tables import Tables
from fastdsm.io.text import Source
from fastdsm.io.time.horizon import Horizon
from fastdsm.plan import Plan
from fastdsm.workflows.alignment import horizon_of
from fastdsm.workflows.carrying import carried_over
from fastdsm.workflows.day import Day, build_day, read_tables, solve_day
from fastdsm.workflows.demand import Demand, forecast_demand, given_demand, given_horizon
from fastdsm.workflows.earlier import EarlierPlan, PlanSource, find_plans, in_force, without_devices
from fastdsm.workflows.job import Job, OnProgress
from fastdsm.workflows.reading import ONE_DAY, MeterSource, history_before, last_day_read, read
from fastdsm.workflows.settings import Settings, as_date
from fastdsm.workflows.solar import (
    Solar,
    added_back,
    counted_twice,
    net_of_solar,
    read_solar,
    separate_solar,
    with_solar,
)


def plan_day(
    history: MeterSource | None = None,
    day: dt.date | str | None = None,
    *,
    forecast: MeterSource | None = None,
    after: PlanSource | Sequence[PlanSource] | None = None,
    levels: Source | None = None,
    batteries: Source | None = None,
    generators: Source | None = None,
    flexible_loads: Source | None = None,
    heat_pumps: Source | None = None,
    water_heaters: Source | None = None,
    solar: MeterSource | None = None,
    solar_unit: str | None = None,
    solar_column: str | None = None,
    limits: Source | None = None,
    import_limit_kw: float = math.inf,
    export_limit_kw: float = math.inf,
    grid: Source | None = None,
    connections: Source | None = None,
    market: Source | None = None,
    prices: Source | Sequence[Source] | None = None,
    price_column: str | None = None,
    price_unit: str | None = None,
    mean_price: float | None = None,
    error_rule: str | None = None,
    confidence: float | None = None,
    weather: Source | Sequence[Source] | None = None,
    weekend: str = "sat,sun",
    holidays: Iterable[dt.date | str] = (),
    reading: Mapping[str, Any] | None = None,
    solar_reading: Mapping[str, Any] | None = None,
    solver: Mapping[str, Any] | None = None,
    progress: OnProgress | None = None,
    **keywords: Any,
) -> Plan:
    """Forecast a day from earlier meter readings, size the error budget, and solve.

    A table is a path or a frame. Meter readings are one or several of those, a folder, or the
    result of ``read_meters``.

    Args:
        history: Meter readings to forecast from.
        day: By default the day after the last reading, or all of ``forecast``.
        forecast: The demand, taken as given. A history then only sizes the error budget.
        after: Earlier plans, their folders, or a folder of those. Their devices' flows are taken
            out of the history, and the day starts where the last one ended.
        levels: A table of measured levels and temperatures to start from. They win over ``after``.
        batteries: A table of batteries and cars.
        generators: A table of generators.
        flexible_loads: A table of flexible loads.
        heat_pumps: A table of heat pumps.
        water_heaters: A table of water heaters.
        solar: Meter readings of solar generation, or a forecast of it.
        solar_unit: The unit of ``solar``, if it differs from the other readings'.
        solar_column: The heading of its values.
        limits: A table of connection limits and paid peaks.
        import_limit_kw: The limit of homes that have none in ``limits``.
        export_limit_kw: The same, for export.
        grid: A table of the nodes whose limits homes share.
        connections: A table of each home's node.
        market: A table of the fields of ``Market``, by slot or time.
        prices: An exchange's or supplier's exports, which set ``base_price``.
        price_column: The heading of the prices, or a part of it.
        price_unit: ``"per-MWh"``, ``"per-kWh"`` or ``"cents-per-kWh"``, where the files name none.
        mean_price: Sets the price slope, where ``market`` has none.
        error_rule: ``"aggregate"``, ``"variance"`` or ``"paper"``. It sets the error budget, where
            ``market`` has none.
        confidence: The share of past errors that the aggregate rule covers.
        weather: Outdoor temperatures, past and forecast.
        weekend: The weekly days off.
        holidays: Other dates that count as days off.
        reading: Keywords of ``read_meters``.
        solar_reading: Those that differ for ``solar``.
        solver: Keywords of ``solve``.
        progress: Called with a ``Progress`` at each stage.
        **keywords: Any keyword of ``read_meters`` or ``solve``, such as ``timezone`` or ``client``.

    Returns:
        The plan. ``context["assumptions"]`` lists all that was assumed, left out or filled, and
        ``context["warnings"]`` those of them that a person should read.
    """
    settings = Settings.of(plan_day, locals())
    date = None if day is None else as_date(day, "day")
    job = Job(progress, settings.solver.get("client"))
    earlier = None if after is None else find_plans(after)
    ready, notes = _prepare(history, forecast, date, earlier, settings, job)
    return solve_day(ready, notes, **{**settings.solver, "progress": progress})


def _prepare(
    history: MeterSource | None,
    forecast: MeterSource | None,
    day: dt.date | None,
    earlier: Sequence[EarlierPlan] | None,
    settings: Settings,
    job: Job,
) -> tuple[Day, list[str]]:
    """Return the day to solve, and notes on the files. The readings are freed on return."""
    meters, horizon = _read(history, forecast, day, settings, job)
    tables = read_tables(meters.homes, settings)
    solar = read_solar(meters.homes, horizon.day, horizon.starts[-1].date(), settings, job)
    plans, of_plans = in_force(earlier, horizon)
    start = carried_over(plans, meters.history, tables, horizon.day)
    meters, of_history = _demand_alone(meters, plans, solar, horizon, job)
    demand = _demand(meters, solar, horizon, tables, settings, job)
    read_files = (meters.history, meters.given, solar, tables)
    of_files = [note for files in read_files if files for note in files.notes]
    return build_day(demand, tables, start, settings), [*of_files, *of_plans, *of_history]


@dataclass(frozen=True, eq=False)
class _Meters:
    """The history and the given forecast. ``homes`` is the one whose meters are planned."""

    homes: Readings
    history: Readings | None
    given: Readings | None


def _read(
    history: MeterSource | None,
    forecast: MeterSource | None,
    day: dt.date | None,
    settings: Settings,
    job: Job,
) -> tuple[_Meters, Horizon]:
    """Read the demand's files, and find the slots to plan."""
    if forecast is not None:
        [given] = read(forecast, [Window(day, day, net_only=True)], settings.reading, job)
        horizon, past = given_horizon(given, day), None
        if history is not None:
            [past] = read(history, [history_before(horizon.day)], settings.reading, job, like=given)
        return _Meters(given, past, given), horizon
    if history is None:
        raise InputError(
            f"Give meter readings with {option('history')}, or the demand with "
            f"{option('forecast')}."
        )
    [past] = read(history, [history_before(day)], settings.reading, job, freed=True)
    slots = past.day_slots(day or last_day_read(past) + ONE_DAY)
    return _Meters(past, past, None), horizon_of(past, slots)


def _demand_alone(
    meters: _Meters, plans: Sequence[EarlierPlan], solar: Solar | None, horizon: Horizon, job: Job
) -> tuple[_Meters, list[str]]:
    """Take the devices' flows and the solar power out of the history. Return it, and notes."""
    if meters.history is None:
        return meters, []
    history, exports, notes = without_devices(meters.history, plans, horizon, job)
    # Beside a given demand the history only sizes the budget, and may keep its solar power.
    if solar and (not meters.given or solar.has_a_day_before(horizon.day)):
        rows = net_of_solar(history, exports, solar)
        history = separate_solar(history, rows, solar, horizon.day)
        notes += added_back(history, rows)
    return replace(meters, history=history), notes


def _demand(
    meters: _Meters,
    solar: Solar | None,
    horizon: Horizon,
    tables: Tables,
    settings: Settings,
    job: Job,
) -> Demand:
    """Forecast the demand and the solar power, or take them as given."""
    as_given = bool(solar and solar.is_a_forecast(horizon, meters.homes, bool(meters.given)))
    if meters.given is None:
        demand = forecast_demand(meters.history or meters.homes, horizon, tables, settings, job)
        return with_solar(demand, solar, as_given, job)
    demand = given_demand(meters.given, meters.history, horizon, tables, settings, job)
    demand = with_solar(demand, solar, as_given, job)
    return replace(demand, notes=(*demand.notes, *counted_twice(demand)))
