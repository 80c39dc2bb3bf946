"""Plan and settle past days in turn, each from the readings before it."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.io.meters import Readings, Window
from fastdsm.io.tables import Tables, end_levels
from fastdsm.io.text import Source
from fastdsm.model.checks import Array
from fastdsm.model.settlement import DEFAULT_PENALTY
from fastdsm.workflows.alignment import horizon_of, netted_kwh, read_on, rows_of, slots_of
from fastdsm.workflows.carrying import Peaks, Start, charges_peaks
from fastdsm.workflows.day import build_day, read_tables, solve_day
from fastdsm.workflows.demand import Demand, forecast_demand
from fastdsm.workflows.job import Job, OnProgress
from fastdsm.workflows.ledger import Backtest, Ledger
from fastdsm.workflows.metering import Truth, as_scheduled, as_unscheduled
from fastdsm.workflows.reading import (
    ONE_DAY,
    MeterSource,
    editable,
    exported_before,
    history_before,
    read,
    span_of,
)
from fastdsm.workflows.results import PenaltyRule
from fastdsm.workflows.settings import Settings, as_date
from fastdsm.workflows.solar import (
    Solar,
    added_back,
    net_of_solar,
    read_solar,
    separate_solar,
    with_solar,
)


def backtest(
    readings: MeterSource,
    first_day: dt.date | str,
    last_day: dt.date | str,
    *,
    under_penalty: float = DEFAULT_PENALTY,
    over_penalty: float = DEFAULT_PENALTY,
    penalties: str = "each",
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
) -> Backtest:
    """Plan and settle each day from ``first_day`` to ``last_day``, both included.

    Each plan uses only the readings before its day. It starts with the levels and temperatures
    that the day before left, and with the month's metered peak as paid. The penalties are as for
    ``settle_day``, and the other keywords as for ``plan_day``.
    """
    settings = Settings.of(backtest, locals())
    rule = PenaltyRule.checked(under_penalty, over_penalty, penalties)
    first, last = _checked_days(first_day, last_day)
    job = Job(progress, settings.solver.get("client"))
    past = _read(readings, first, last, settings, job)
    tables = read_tables(past.history, settings)

    ledger, plan = Ledger(rule), None
    start = idle_start = Start()  # With the devices scheduled, and without
    peaks = idle_peaks = Peaks.metered(past.history, first)
    days = (last - first).days + 1
    for number in range(days):
        date = first + number * ONE_DAY
        today = job.within(f"planning {date}, day {number + 1} of {days}")
        past = _with_solar_apart(past, date)
        demand = _forecast(past, date, tables, settings, today)
        truth = _truth(past, demand)
        if np.isnan(truth.used_kwh).all():
            ledger.skip(date)
            continue
        day = build_day(demand, tables, start, settings)
        keywords = {**settings.solver, "warm_start": plan, "progress": today.progress}
        plan = solve_day(day, (), **keywords)
        metered = as_scheduled(plan, truth, rule)
        idle_paid_kw = idle_start.paid_kw(demand, day.listed_peak_kw)
        idle = as_unscheduled(plan, truth, idle_paid_kw, rule)
        ledger.add(day, demand, metered, idle)
        peaks = peaks.raised_by(Peaks(date, demand.ids, metered.peak_kw))
        idle_peaks = idle_peaks.raised_by(Peaks(date, demand.ids, idle.peak_kw))
        start = Start(end_levels(plan), peaks if charges_peaks(tables) else None)
        idle_start = Start(peaks=idle_peaks if charges_peaks(tables) else None)
    if plan is None:
        raise InputError(f"No planned meter has a reading from {first} to {last}. Choose others.")
    return ledger.result([*past.notes, *tables.notes, *added_back(past.history, past.net_rows)])


@dataclass(frozen=True, eq=False)
class _Past:
    """The readings of a backtest: those to forecast from, those to bill, and the panels'.

    ``net_rows`` are the meters that are known to be net of solar power. It is added back to their
    history, and not to their billed readings.
    """

    history: Readings
    billed: Readings
    solar: Solar | None
    net_rows: Array
    notes: tuple[str, ...]


def _checked_days(first_day: dt.date | str, last_day: dt.date | str) -> tuple[dt.date, dt.date]:
    first, last = as_date(first_day, "first_day"), as_date(last_day, "last_day")
    if last < first:
        raise InputError(
            f"{option('last_day')} is {last}, which is before {option('first_day')}, {first}. "
            "Swap them."
        )
    return first, last


def _read(
    source: MeterSource, first: dt.date, last: dt.date, settings: Settings, job: Job
) -> _Past:
    # Only an import fee needs what was drawn apart from the net.
    no_fee = settings.tables["market"] is None and settings.tables["prices"] is None
    windows = [history_before(first, last), Window(first, last, net_only=no_fee)]
    history, billed = read(source, windows, settings.reading, job)
    begins, ends = span_of(history)
    if first <= begins or last > ends:
        raise InputError(
            f"The readings run from {begins} to {ends}, and the backtest from {first} to {last}. "
            "Start after their first day, so that there is a history to forecast from, and end by "
            "their last."
        )
    solar = read_solar(history, first, last, settings, job)
    if solar and not solar.known_before(first):
        raise InputError(
            f"The solar readings start on {span_of(solar.past)[0]}, so there are none to forecast "
            f"{first} from. Start the backtest later."
        )
    notes = (*history.notes, *(solar.notes if solar else ()))
    history = editable(history, first, last) if solar else history
    return _Past(history, billed, solar, np.zeros(0, np.int64), notes)


def _with_solar_apart(past: _Past, date: dt.date) -> _Past:
    """Add solar power back to the meters whose first export came before ``date``."""
    rows = net_of_solar(past.history, exported_before(past.history, date), past.solar)
    history = separate_solar(past.history, np.setdiff1d(rows, past.net_rows), past.solar, date)
    return replace(past, history=history, net_rows=rows)


def _forecast(past: _Past, date: dt.date, tables: Tables, settings: Settings, job: Job) -> Demand:
    horizon = horizon_of(past.billed, past.billed.day_slots(date))
    demand = forecast_demand(past.history, horizon, tables, settings, job)
    return with_solar(demand, past.solar, False, job)


def _truth(past: _Past, demand: Demand) -> Truth:
    billed, horizon = past.billed, demand.horizon
    rows = rows_of(demand.ids, billed.ids)
    used, generated = read_on(billed, horizon, demand.ids), None
    if past.solar is not None:
        generated = read_on(past.solar.days, horizon, demand.ids)
        holds_solar = np.isin(rows, past.net_rows)
        used[holds_solar] += generated[holds_solar]
    return Truth(used, generated, netted_kwh(billed, rows, slots_of(horizon, billed)))
