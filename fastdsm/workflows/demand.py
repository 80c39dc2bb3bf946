"""The demand and solar power of the day to plan: forecast from a history, or taken as given."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastdsm.errors import InputError
from fastdsm.forecast.profiles import (
    HISTORY_DAYS,
    Forecast,
    PastErrors,
    forecast_day,
    last_read_slot,
)
from fastdsm.io.meters import Readings
from fastdsm.io.meters.options import count, listing
from fastdsm.io.tables.horizon import Horizon
from fastdsm.io.text import Source
from fastdsm.model.checks import Array, Floats
from fastdsm.model.fleet import MAX_SLOTS
from fastdsm.workflows.alignment import as_readings, horizon_of, pick, rows_of, slots_of
from fastdsm.workflows.settings import Settings

FORECAST_METHOD = (
    f"Demand is forecast from up to {HISTORY_DAYS} days of readings before the day: a mean of "
    "like days that favours recent ones, moved toward the fleet's latest level. Gaps are left out."
)


@dataclass(frozen=True, eq=False)
class Demand:
    """Arrays have a row per id and a column per slot. ``size_kwh`` is the usual Σ |kwh|."""

    horizon: Horizon
    ids: tuple[str, ...]
    kwh: Floats
    size_kwh: Floats
    errors: PastErrors | None
    notes: tuple[str, ...]
    solar_kwh: Floats | None = None

    @property
    def solar_total_kwh(self) -> Floats:
        return (
            np.zeros_like(self.size_kwh) if self.solar_kwh is None else self.solar_kwh.sum(axis=0)
        )


class Meters:
    """The history, the given forecast and the solar readings of one run, each read once."""

    def __init__(
        self,
        history: Source | Sequence[Source] | Readings | None,
        forecast: Source | Sequence[Source] | Readings | None,
        settings: Settings,
    ) -> None:
        self.settings = settings
        self.given = None if forecast is None else as_readings(forecast, settings.reading)
        self.history = None
        if history is not None:
            self.history = as_readings(history, settings.reading, like=self.given)
        main = self.given or self.history
        if main is None:
            raise InputError("Give meter readings with --history, or the demand with --forecast.")
        self.main = main
        self.solar = None if settings.solar is None else self._read_solar(settings.solar)
        self._added_back: tuple[Array, Readings] | None = None  # The last result of _gross

    @property
    def notes(self) -> list[str]:
        """What the reader assumed, and where the demand comes from."""
        every = (self.history, self.given, self.solar)
        read = [note for readings in every if readings for note in readings.notes]
        source = "Demand is taken as given." if self.given else FORECAST_METHOD
        return list(dict.fromkeys([*read, source]))

    def demand(self, day: dt.date | None) -> Demand:
        """The demand on ``day``; by default, all that was given or the day after the history."""
        demand = self._as_given(self.given, day) if self.given else self._forecast(day)
        return demand if self.solar is None else self._with_solar(demand, self.solar)

    def metered(self, horizon: Horizon, ids: Sequence[str]) -> tuple[Floats, Floats | None]:
        """What these meters really used, and generated, with NaN for gaps."""
        used = _on(self._gross(self.main, horizon.day), horizon, ids)
        return used, None if self.solar is None else _on(self.solar, horizon, ids)

    def _read_solar(self, source: Source) -> Readings:
        """Return readings whose ``net_kwh`` is the power generated."""
        own = {k: v for k, v in self.settings.solar_reading.items() if v is not None}
        options = {**self.settings.reading, "value_column": None, **own}
        if own.get("value_column"):
            options["export"] = None
        solar = as_readings(source, options, like=self.main)
        notes = [f"Solar: {note}" for note in solar.notes if note not in self.main.notes]
        kwh = solar.net_kwh
        if solar.exported_kwh is not None and np.nansum(solar.exported_kwh) > 0:
            # One channel whose sign varies is generation, less the inverter's own use at night.
            signed = not ((solar.drawn_kwh > 0) & (solar.exported_kwh > 0)).any()
            if signed and np.nansum(solar.exported_kwh) < 0.05 * np.nansum(solar.drawn_kwh):
                kwh = solar.drawn_kwh
                notes.append("Solar: small negative readings were taken as no generation.")
            else:
                kwh = solar.exported_kwh
                notes.append("Solar: the file's exported or generated energy was taken as output.")
        ids = solar.ids
        if len(ids) == len(self.main.ids) == 1 and ids != self.main.ids:
            notes.append(f"Solar: the one meter, {ids[0]!r}, was taken as {self.main.ids[0]!r}.")
            ids = self.main.ids
        if unknown := sorted(set(ids) - set(self.main.ids)):
            raise InputError(
                f"The solar readings have {count(len(unknown), 'meter')} with no demand: "
                f"{listing(unknown)}. Give each panel its household's id, such as "
                f"{self.main.ids[0]!r}."
            )
        return replace(solar, ids=ids, net_kwh=np.maximum(kwh, 0), notes=tuple(notes))

    def _exporters(self, readings: Readings, day: dt.date) -> Array:
        """The meters with solar readings that exported before ``day``, and so are net of solar."""
        if self.solar is None:
            return np.zeros(0, np.int64)
        rows = rows_of(self.solar.ids, readings.ids)
        rows, before = rows[rows >= 0], max(readings.day_slots(day).start, 0)
        exports = readings.net_kwh[rows, :before] < 0
        if readings.exported_kwh is not None:
            exports |= readings.exported_kwh[rows, :before] > 0
        return rows[exports.any(axis=1)]

    def _gross(self, readings: Readings, day: dt.date) -> Readings:
        """Add solar back to the meters that are net of it, so that it does not count twice."""
        rows = self._exporters(readings, day)
        if self.solar is None or not rows.size or not _has_history(self.solar, day):
            return readings
        if self._added_back is None or not np.array_equal(self._added_back[0], rows):
            everything = horizon_of(readings, range(readings.slots))
            kwh = readings.net_kwh.copy()
            kwh[rows] += _on(self.solar, everything, [readings.ids[row] for row in rows])
            self._added_back = rows, replace(readings, net_kwh=kwh)
        return self._added_back[1]

    def _from_history(self, history: Readings, day: dt.date) -> Forecast:
        forecast = forecast_day(self._gross(history, day), day, self.settings.is_day_off)
        exporters = self._exporters(history, day)
        if self.solar is None or not exporters.size or self.given:
            return forecast
        names = listing(history.ids[row] for row in exporters)
        if not _has_history(self.solar, day):
            raise InputError(
                f"The history of {names} shows exports, so it already holds their solar power, "
                "and --solar would count it twice. Give solar readings for the earlier days too, "
                "or leave these meters out of the solar file."
            )
        note = f"Solar readings were added back to the history of meters that export: {names}."
        return replace(forecast, notes=(*forecast.notes, note))

    def _forecast(self, day: dt.date | None) -> Demand:
        history = self.main
        if day is None:
            last = last_read_slot(history.net_kwh, history.slots)
            day = history.slot_start(last or 0).date() + dt.timedelta(1)
        forecast = self._from_history(history, day)
        horizon = horizon_of(history, history.day_slots(day))
        time_of_day = horizon.clock // horizon.slot_minutes
        return Demand(
            horizon,
            tuple(history.ids[row] for row in forecast.rows),
            forecast.kwh[:, time_of_day],
            forecast.size_kwh[time_of_day],
            forecast.errors,
            forecast.notes,
        )

    def _as_given(self, given: Readings, day: dt.date | None) -> Demand:
        slots = range(given.slots) if day is None else given.day_slots(day)
        span = f"{given.first_day} to {given.last_day}"
        if slots.start < 0 or slots.stop > given.slots:
            raise InputError(
                f"The forecast runs from {span} and does not hold all of {day}. "
                "Choose another day, or leave out --day to plan all of it."
            )
        if len(slots) > MAX_SLOTS:
            raise InputError(
                f"The forecast has {len(slots):,} slots, from {span}, and a plan holds at most "
                f"{MAX_SLOTS:,}. Choose a day with --day, or pass past readings with --history."
            )
        horizon = horizon_of(given, slots)
        kwh = given.net_kwh[:, slots.start : slots.stop]
        _refuse_gaps("The forecast", kwh, given.ids, horizon)
        errors = None
        notes: tuple[str, ...] = ()
        if self.history is not None:
            errors = self._from_history(self.history, horizon.day).errors
            notes = ("Past errors are those of fastdsm's forecast of the history, not yours.",)
        return Demand(horizon, given.ids, kwh, np.abs(kwh).sum(axis=0), errors, notes)

    def _with_solar(self, demand: Demand, solar: Readings) -> Demand:
        horizon, errors = demand.horizon, demand.errors
        holds_it = (slots_of(horizon, solar) >= 0).all()
        notes: tuple[str, ...]
        if (self.given and holds_it) or not _has_history(solar, horizon.day):
            ids, kwh = solar.ids, _on(solar, horizon, solar.ids)
            _refuse_gaps("The solar forecast", kwh, ids, horizon)
            notes = ("Solar power is taken as given.",)
        else:
            forecast = forecast_day(solar, horizon.day, lambda _: False, "solar meter")
            ids = tuple(solar.ids[row] for row in forecast.rows)
            kwh = forecast.kwh[:, horizon.clock // horizon.slot_minutes]
            errors = errors and errors.less(forecast.errors)
            notes = (*forecast.notes, "Solar power is forecast from its earlier readings.")
        panels = pick(np.maximum(kwh, 0), rows_of(demand.ids, ids), np.arange(horizon.slots))
        panels = np.nan_to_num(panels)
        if self.given and (twice := np.flatnonzero((demand.kwh < 0).any(1) & panels.any(1))).size:
            notes += (
                f"The forecast of {listing(demand.ids[row] for row in twice)} shows exports. If "
                "it already holds their solar power, that now counts twice.",
            )
        return replace(
            demand,
            solar_kwh=panels,
            errors=errors,
            notes=(*demand.notes, *notes),
        )


def _on(readings: Readings, horizon: Horizon, ids: Sequence[str]) -> Floats:
    return pick(readings.net_kwh, rows_of(ids, readings.ids), slots_of(horizon, readings))


def _has_history(readings: Readings, day: dt.date) -> bool:
    return last_read_slot(readings.net_kwh, readings.day_slots(day).start) is not None


def _refuse_gaps(what: str, kwh: Floats, ids: Sequence[str], horizon: Horizon) -> None:
    gaps = np.argwhere(np.isnan(kwh))
    if gaps.size:
        row, slot = gaps[0]
        raise InputError(
            f"{what} has no value for meter {ids[row]!r} at {horizon.label(slot)} "
            f"({count(len(gaps), 'gap')} in all). Fill every slot: a gap is never read as zero."
        )
