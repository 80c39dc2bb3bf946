"""The readings that a forecast looks at: which days, which meters, and how fresh they are."""

from __future__ import annotations

import datetime as dt

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters import Readings
from fastdsm.io.text.messages import count, listing
from fastdsm.io.time.horizon import DAY_MINUTES
from fastdsm.model.checks import Array, Floats

HISTORY_DAYS = 56
SILENT_DAYS = 14  # A meter with no reading in the last so many days of the history is not planned.
MAX_LEAD_DAYS = 366
_MAX_IMITATED_LEAD_DAYS = 14
_CHUNK_CELLS = 1 << 20  # A task of about 50 ms, and a message of a few MB to a Dask worker


def last_read_slot(kwh: Array, before: int) -> int | None:
    """The last slot before ``before`` in which any meter has a reading."""
    for stop in range(min(before, kwh.shape[1]), 0, -64):
        start = max(stop - 64, 0)
        read = np.flatnonzero(~np.isnan(kwh[:, start:stop]).all(axis=0))
        if read.size:
            return start + int(read[-1])
    return None


class History:
    """The last weeks of readings before a day, by date and time of day. Nothing large is copied.

    Attributes:
        slots: The slots of the readings that are used.
        days: Their dates, as ordinals.
        column: (times of day, days): each one's place among ``slots``, or -1. Of an hour that
            comes twice one counts, and an hour that the clocks skipped is a gap.
        rows: The meters to forecast.
        largest_day_kwh: Each of those meters' largest Σ |reading| of a day.
        newest: For each time of day, the last of ``days`` on which most meters were read.
    """

    def __init__(self, readings: Readings, day: dt.date) -> None:
        self.readings, self.day = readings, day
        last = last_read_slot(readings.net_kwh, readings.day_slots(day).start)
        if last is None:
            raise InputError(
                f"There is no reading before {day} to forecast from; the files run from "
                f"{readings.first_day} to {readings.last_day}. Choose a later day."
            )
        self.last_day = readings.slot_start(last).date()
        if (day - self.last_day).days > MAX_LEAD_DAYS:
            raise InputError(
                f"{day} is more than a year after the last reading, on {self.last_day}. "
                "Check the day, or add newer readings."
            )
        first = readings.day_slots(self.last_day - dt.timedelta(HISTORY_DAYS - 1)).start
        self.slots = range(max(first, 0), last + 1)
        date, clock = np.divmod(readings.local_starts(self.slots).astype(np.int64), DAY_MINUTES)
        self.days = np.arange(date[0], date[-1] + 1) + dt.date(1970, 1, 1).toordinal()
        self.column = np.full((DAY_MINUTES // readings.slot_minutes, self.days.size), -1)
        self.column[clock // readings.slot_minutes, date - date[0]] = np.arange(date.size)
        self._survey(date[-1] - date)

    @property
    def ahead(self) -> Array:
        """How many days the forecast looks ahead, at each time of day."""
        return self.day.toordinal() - self.days[self.newest]

    @property
    def lead(self) -> Array:
        """How far ahead the past days are forecast: as ``ahead``, if the history is long enough."""
        return np.minimum(self.ahead, np.clip(self.days.size // 2, 1, _MAX_IMITATED_LEAD_DAYS))

    def chunks(self, meters: int) -> list[slice]:
        """Runs of meters, which never depend on the number of threads or workers."""
        step = 64 * max(1, _CHUNK_CELLS // self.column.size // 64)
        return [slice(start, start + step) for start in range(0, meters, step)]

    def kwh(self, rows: Array | slice) -> Array:
        """Some meters' readings, with shape (meters, slots)."""
        return self.readings.net_kwh[rows, self.slots.start : self.slots.stop]

    def newest_kwh(self) -> Floats:
        """The readings of the newest day, with shape (rows, times of day) and NaN for gaps."""
        column = self.column[np.arange(self.newest.size), self.newest]
        kwh = self.kwh(slice(None))[np.ix_(self.rows, column)].astype(float)
        kwh[:, column < 0] = np.nan
        return kwh

    def notes(self, noun: str) -> list[str]:
        """What a user should know about readings that are late, missing or few."""
        notes = []
        if (ahead := (self.day - self.last_day).days) > 1:
            notes.append(
                f"The last {noun} reading is from {self.last_day}, so the forecast looks {ahead} "
                f"days ahead; its past errors were measured {count(self.lead.min(), 'day')} ahead."
            )
        if silent := self._silent():
            notes.append(
                f"Left out {count(len(silent), noun)} with no reading in the {SILENT_DAYS} "
                f"days up to {self.last_day}: {listing(silent)}."
            )
        if self._behind:
            notes.append(
                f"Forecast {count(self._behind, noun)} with no reading on {self.last_day} from "
                "earlier days."
            )
        if self.days.size < 7:
            notes.append(
                f"The {noun} readings span only {count(self.days.size, 'day')}, so working days "
                "and days off may stand in for each other."
            )
        return notes

    def _survey(self, age: Array) -> None:
        """Look once at every reading. ``age`` counts each slot's days before the last."""
        meters = len(self.readings.ids)
        midnights = np.flatnonzero(np.diff(age, prepend=-1))
        lately, today = (int(np.argmax(age < days)) for days in (SILENT_DAYS, 1))
        active, behind = np.ones(meters, bool), np.zeros(meters, bool)
        largest, read_per_slot = np.zeros(meters), np.zeros(age.size + 1)  # Column -1 stays 0.
        for rows in self.chunks(meters):
            kwh = np.abs(self.kwh(rows))
            gappy = np.isnan(kwh.sum(axis=1))
            gap, own = np.isnan(kwh[gappy]), rows.start + np.flatnonzero(gappy)
            active[own], behind[own] = ~gap[:, lately:].all(axis=1), gap[:, today:].all(axis=1)
            read_per_slot[:-1] += active[rows].sum() - gap[active[own]].sum(axis=0, dtype=np.int32)
            kwh[gappy] = np.where(gap, 0, kwh[gappy])
            largest[rows] = np.add.reduceat(kwh, midnights, axis=1).max(axis=1)
        if np.isinf(largest).any():
            meter = self.readings.ids[int(largest.argmax())]
            raise InputError(f"Meter {meter!r} has an infinite reading. Write a gap as NaN.")
        self.rows, self.largest_day_kwh = np.flatnonzero(active), largest[active]
        self._behind = int((active & behind).sum())
        read = read_per_slot[self.column]
        mostly = read >= read.max(axis=1, keepdims=True) / 2
        self.newest = self.days.size - 1 - mostly[:, ::-1].argmax(axis=1)

    def _silent(self) -> list[str]:
        """The meters that are left out, but for those whose readings only start later."""
        ids, stop = self.readings.ids, self.slots.stop

        def starts_later(row: int) -> bool:
            gap = np.isnan(self.readings.net_kwh[row])
            return bool(gap[:stop].all() and not gap[stop:].all())

        left_out = np.setdiff1d(np.arange(len(ids)), self.rows)
        return [ids[row] for row in left_out if not starts_later(row)]
