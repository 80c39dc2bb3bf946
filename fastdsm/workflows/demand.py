"""The demand of the day to plan: forecast from a history, or taken as given."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError, Routine, option
from fastdsm.forecast import METHOD, Forecast, PastErrors, forecast_day
from fastdsm.io.meters import Readings
from fastdsm.io.tables import Tables
from fastdsm.io.text.messages import count
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Floats
from fastdsm.model.fleet import MAX_SLOTS
from fastdsm.workflows.alignment import horizon_of, read_on
from fastdsm.workflows.job import Job
from fastdsm.workflows.reading import span_of
from fastdsm.workflows.settings import Settings


@dataclass(frozen=True, eq=False)
class Demand:
    """Arrays have a row per id and a column per slot. ``size_kwh`` is the usual Σ |kwh|.

    ``yesterday_kwh`` is the simplest rival of a forecast: each meter's latest day, repeated.
    """

    horizon: Horizon
    ids: tuple[str, ...]
    kwh: Floats
    size_kwh: Floats
    errors: PastErrors | None
    notes: tuple[str, ...]
    solar_kwh: Floats | None = None
    yesterday_kwh: Floats | None = None


def forecast_demand(
    history: Readings, horizon: Horizon, tables: Tables, settings: Settings, job: Job
) -> Demand:
    """Forecast the meters that were read lately."""
    forecast = _forecast(history, horizon.day, tables, settings, job)
    time_of_day = horizon.clock // horizon.slot_minutes
    return Demand(
        horizon,
        tuple(history.ids[row] for row in forecast.rows),
        forecast.kwh[:, time_of_day],
        forecast.size_kwh[time_of_day],
        forecast.errors,
        (Routine(METHOD), *forecast.notes),
        yesterday_kwh=forecast.yesterday_kwh[:, time_of_day],
    )


def given_demand(
    given: Readings,
    history: Readings | None,
    horizon: Horizon,
    tables: Tables,
    settings: Settings,
    job: Job,
) -> Demand:
    """Take the demand as given, with the past errors of a forecast from the history, if any."""
    kwh = read_on(given, horizon, given.ids)
    refuse_gaps("The forecast", kwh, given.ids, horizon)
    errors, notes = None, [Routine("Demand is taken as given.")]
    if history is not None:
        errors = _forecast(history, horizon.day, tables, settings, job).errors
        notes += [Routine("Past errors are those of fastdsm's forecast of the history, not yours.")]
    return Demand(horizon, given.ids, kwh, np.abs(kwh).sum(axis=0), errors, tuple(notes))


def given_horizon(given: Readings, day: dt.date | None) -> Horizon:
    """The slots of ``day`` in a given forecast, or by default all that it has."""
    slots = range(given.slots) if day is None else given.day_slots(day)
    first, last = span_of(given)
    if slots.start < 0 or slots.stop > given.slots:
        raise InputError(
            f"The forecast runs from {first} to {last} and does not hold all of {day}. "
            f"Choose another day, or leave out {option('day')} to plan all of it."
        )
    if len(slots) > MAX_SLOTS:
        raise InputError(
            f"The forecast has {len(slots):,} slots, from {first} to {last}, and a plan holds at "
            f"most {MAX_SLOTS:,}. Choose a day with {option('day')}, or pass past readings with "
            f"{option('history')}."
        )
    return horizon_of(given, slots)


def refuse_gaps(what: str, kwh: Floats, ids: Sequence[str], horizon: Horizon) -> None:
    gaps = np.argwhere(np.isnan(kwh))
    if gaps.size:
        row, slot = gaps[0]
        raise InputError(
            f"{what} has no value for meter {ids[row]!r} at {horizon.label(slot)} "
            f"({count(len(gaps), 'gap')} in all). Fill every slot: a gap is never read as zero."
        )


def _forecast(
    history: Readings, day: dt.date, tables: Tables, settings: Settings, job: Job
) -> Forecast:
    first, last = span_of(history)
    if day <= first:
        raise InputError(
            f"There is no reading before {day} to forecast from; the files run from {first} to "
            f"{last}. Choose a later day."
        )
    return forecast_day(
        history,
        day,
        settings.is_day_off,
        temperature_c=tables.temperatures if tables.has("weather") else None,
        executor=job.workers(),
        progress=job.gauge("forecasting"),
    )
