"""Meter readings on a regular grid, and the calendar that goes with them."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

_MINUTE = dt.timedelta(minutes=1)


@dataclass(frozen=True, eq=False)
class Readings:
    """Energy per meter and slot. Slots follow each other evenly in absolute time.

    Arrays have shape (meters, slots), in kWh, with NaN for a gap, and
    ``net_kwh = drawn_kwh - exported_kwh``. Slot numbers count from ``start``. The calendar methods
    also take numbers below 0 and past the last reading.
    """

    ids: tuple[str, ...]
    start: dt.datetime  # Of slot 0; aware if a zone or UTC offsets are known
    slot_minutes: int
    timezone: str | None
    net_kwh: np.ndarray
    drawn_kwh: np.ndarray
    exported_kwh: np.ndarray | None = None  # Exported or generated; None if the files have none
    notes: tuple[str, ...] = ()  # All that was assumed, dropped or filled
    layout: str = "arrays"
    unit: str = "kWh"  # Of the files; the arrays are always kWh
    # Where no zone is named: (slot, minutes by which the clock is ahead of slot 0's from there on)
    clock_changes: tuple[tuple[int, int], ...] = ()

    @property
    def slots(self) -> int:
        return self.net_kwh.shape[1]

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def first_day(self) -> dt.date:
        """The local date of the first slot."""
        return self.start.date()

    @property
    def last_day(self) -> dt.date:
        """The local date of the last slot."""
        return self.slot_start(self.slots - 1).date()

    def slot_start(self, slot: int) -> dt.datetime:
        """When a slot starts on the local clock; aware if ``start`` is."""
        elapsed = int(slot) * self.slot_minutes * _MINUTE
        if self.timezone is not None:
            return (self.start.astimezone(dt.UTC) + elapsed).astimezone(ZoneInfo(self.timezone))
        shifts = [0, *(minutes for first, minutes in self.clock_changes if first <= slot)]
        moment = self.start + elapsed + shifts[-1] * _MINUTE
        offset = self.start.utcoffset()
        if offset is None:
            return moment
        return moment.replace(tzinfo=dt.timezone(offset + shifts[-1] * _MINUTE))

    def local_starts(self, slots: range | None = None) -> np.ndarray:
        """The wall-clock start of each slot as ``datetime64[m]``; by default, of all that were read."""
        slots = range(self.slots) if slots is None else slots
        walls = [self.slot_start(slot).replace(tzinfo=None) for slot in slots]
        return np.array(walls, dtype="datetime64[m]")

    def day_slots(self, day: dt.date) -> range:
        """The slots that start on a local calendar day: an hour fewer or more if clocks change."""
        per_day = 1440 // self.slot_minutes
        guess = (day - self.first_day).days * per_day
        near = range(guess - 2 * per_day, guess + 2 * per_day)
        found = np.flatnonzero(
            self.local_starts(near).astype("datetime64[D]") == np.datetime64(day)
        )
        return range(near[found[0]], near[found[-1]] + 1)

    def day_starts(self, day: dt.date) -> tuple[dt.datetime, ...]:
        """When each slot of a local calendar day starts."""
        return tuple(self.slot_start(slot) for slot in self.day_slots(day))

    def summary(self) -> dict[str, Any]:
        """What was read, in plain values that ``json.dumps`` takes."""
        exported = self.exported_kwh
        gaps = np.isnan(self.net_kwh).sum(axis=1)
        return {
            "households": len(self.ids),
            "layout": self.layout,
            "unit": self.unit,
            "timezone": self.timezone,
            "slot_minutes": self.slot_minutes,
            "start": self.start.isoformat(),
            "end": self.slot_start(self.slots).isoformat(),
            "slots": self.slots,
            "readings": int(self.net_kwh.size - gaps.sum()),
            "missing": int(gaps.sum()),
            "households_with_gaps": int(np.count_nonzero(gaps)),
            "drawn_kwh": float(np.nansum(self.drawn_kwh)),
            "exported_kwh": 0.0 if exported is None else float(np.nansum(exported)),
            "net_kwh": float(np.nansum(self.net_kwh)),
            "notes": list(self.notes),
        }
