"""Solar power apart from demand, so that it counts once and can be curtailed."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from fastdsm.errors import InputError, Routine, Spelling, current_spelling, option, spelling_options
from fastdsm.forecast import HISTORY_DAYS, forecast_day, last_read_slot
from fastdsm.io.meters import Readings, Window
from fastdsm.io.text.messages import count, listing
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Array
from fastdsm.workflows.alignment import horizon_of, pick, read_on, rows_of, slots_of
from fastdsm.workflows.demand import Demand, refuse_gaps
from fastdsm.workflows.job import Job
from fastdsm.workflows.reading import ONE_DAY, editable, last_day_read, read, span_of
from fastdsm.workflows.settings import Settings

_OWN_OPTIONS = {"unit": "solar_unit", "value_column": "solar_column"}
_BLOCK_METERS = 1024


@dataclass(frozen=True, eq=False)
class Solar:
    """What the panels generated: ``past`` to forecast from, and ``days`` for those planned."""

    past: Readings
    days: Readings
    notes: tuple[str, ...]

    @property
    def ids(self) -> tuple[str, ...]:
        return self.past.ids

    def known_before(self, day: dt.date) -> bool:
        return last_read_slot(self.past.net_kwh, self.past.day_slots(day).start) is not None

    def has_a_day_before(self, day: dt.date) -> bool:
        return self.known_before(day) and self.past.day_slots(day - ONE_DAY).start >= 0

    def is_a_forecast(self, horizon: Horizon, homes: Readings, demand_is_given: bool) -> bool:
        """Whether the file's values for a day to plan are a forecast, not that day's readings.

        They are if it holds all of a day that the meters have not reached, or that it could not
        forecast for lack of a whole day before.
        """
        if not self.known_before(horizon.day):
            return True
        if (slots_of(horizon, self.days) < 0).any():
            return False
        ahead = demand_is_given or span_of(homes)[1] < horizon.day
        return ahead or not self.has_a_day_before(horizon.day)


def read_solar(
    homes: Readings, first: dt.date, last: dt.date, settings: Settings, job: Job
) -> Solar | None:
    """Read the solar file for the days from ``first`` to ``last``, under the ids of ``homes``."""
    if settings.solar is None:
        return None
    options = {**settings.reading, "value_column": None, **settings.solar_reading}
    if options["value_column"]:
        options["export"] = None
    # The past must reach as far back as the homes' history, to be added to it.
    since = min(first, last_day_read(homes, first) + ONE_DAY)
    windows = [Window(since, last, HISTORY_DAYS, history=True), Window(first, last, net_only=True)]
    with spelling_options(partial(_spell_for_solar, current_spelling())):
        past, days = read(settings.solar, windows, options, job, like=homes, generation=True)
    notes = [type(note)(f"Solar: {note}") for note in past.notes if note not in homes.notes]
    ids = past.ids
    if len(ids) == len(homes.ids) == 1 and ids != homes.ids:
        notes.append(f"Solar: the one meter, {ids[0]!r}, was taken as {homes.ids[0]!r}.")
        ids = homes.ids
    if unknown := sorted(set(ids) - set(homes.ids)):
        raise InputError(
            f"The solar readings have {count(len(unknown), 'meter')} with no demand: "
            f"{listing(unknown)}. Give each panel its household's id, such as {homes.ids[0]!r}."
        )
    return Solar(replace(past, ids=ids), replace(days, ids=ids), tuple(notes))


def net_of_solar(history: Readings, exports: Array, solar: Solar | None) -> Array:
    """The rows of the meters that have panels and ``exports``, and so hold their solar power."""
    if solar is None:
        return np.zeros(0, np.int64)
    rows = rows_of(solar.ids, history.ids)
    return rows[(rows >= 0) & exports[rows]]


def separate_solar(history: Readings, rows: Array, solar: Solar | None, day: dt.date) -> Readings:
    """Add the solar readings back to these ``rows`` of the history."""
    if solar is None or not rows.size:
        return history
    ids = [history.ids[row] for row in rows]
    if not solar.has_a_day_before(day):
        raise InputError(
            f"The history of {listing(ids)} shows exports, so it already holds their solar power, "
            f"and {option('solar')} would count it twice. Give solar readings for the earlier "
            "days too, or leave these meters out of the solar file."
        )
    history = editable(history, day)
    slots = slots_of(horizon_of(history, range(history.slots)), solar.past)
    panels = rows_of(ids, solar.ids)
    for start in range(0, rows.size, _BLOCK_METERS):
        block = slice(start, start + _BLOCK_METERS)
        history.net_kwh[rows[block]] += pick(solar.past.net_kwh, panels[block], slots)
    return history


def added_back(history: Readings, rows: Array) -> list[str]:
    """The warning that goes with ``separate_solar``."""
    if not rows.size:
        return []
    names = listing(history.ids[row] for row in rows)
    return [f"Solar readings were added back to the history of meters that export: {names}."]


def with_solar(demand: Demand, solar: Solar | None, as_given: bool, job: Job) -> Demand:
    """Give each home its solar power: the file's own for the day, or a forecast from its past."""
    if solar is None:
        return demand
    horizon, errors = demand.horizon, demand.errors
    notes: list[str] = []
    kwh = np.full((len(solar.ids), horizon.slots), np.nan)
    if as_given:
        kwh = read_on(solar.days, horizon, solar.ids)
        notes.append(Routine("Solar power is taken as given."))
    holed = np.isnan(kwh).any(axis=1)
    if as_given and not solar.known_before(horizon.day):
        refuse_gaps("The solar forecast", kwh, solar.ids, horizon)
    elif holed.any():
        forecast = forecast_day(
            solar.past, horizon.day, lambda _: False, "solar meter", executor=job.workers()
        )
        wanted = holed[forecast.rows]
        kwh[forecast.rows[wanted]] = forecast.kwh[wanted][:, horizon.clock // horizon.slot_minutes]
        errors = errors and errors.less(forecast.errors)
        notes += [*forecast.notes, _forecast_note(solar.ids, holed, as_given)]
    panels = pick(np.maximum(kwh, 0), rows_of(demand.ids, solar.ids), np.arange(horizon.slots))
    panels = np.nan_to_num(panels, copy=False)
    return replace(demand, solar_kwh=panels, errors=errors, notes=(*demand.notes, *notes))


def counted_twice(demand: Demand) -> list[str]:
    """Warn of a given demand that seems to hold the solar power that is given beside it."""
    if demand.solar_kwh is None:
        return []
    twice = np.flatnonzero((demand.kwh < 0).any(axis=1) & demand.solar_kwh.any(axis=1))
    if not twice.size:
        return []
    return [
        f"The forecast of {listing(demand.ids[row] for row in twice)} shows exports. If it "
        "already holds their solar power, that counts twice."
    ]


def _forecast_note(ids: Sequence[str], holed: Array, as_given: bool) -> str:
    if not as_given:
        return Routine("Solar power is forecast from its earlier readings.")
    names = listing(compress(ids, holed))
    return f"The solar file has gaps on the day for {names}, so theirs is forecast from its past."


def _spell_for_solar(spell: Spelling, name: str, value: object) -> str:
    """The solar file's unit and column have options of their own."""
    return spell(_OWN_OPTIONS.get(name, name), value)
