"""Meter readings on a regular grid, and the calendar that goes with them."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

_MINUTE = dt.timedelta(minutes=1)
_WEEK = np.timedelta64(7, "D")
_LISTED = 5  # Meters named in a summary
_DECIMALS = 9  # Enough for any meter, and few enough to hide the noise of a long sum


@dataclass(frozen=True, eq=False)
class Readings:
    """Energy per meter and slot. Slots follow each other evenly in absolute time.

    Arrays have shape (meters, slots), in kWh, with NaN for a gap, and
    ``net_kwh = drawn_kwh - exported_kwh``. Slot numbers count from ``start``. The calendar methods
    also take numbers below 0 and past the last reading. Without exports, ``net_kwh`` and
    ``drawn_kwh`` are one array.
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
    span: tuple[dt.date, dt.date] | None = None  # First and last day of the files
    first_export: np.ndarray | None = None  # Per meter: a slot, also below 0; inf for never
    gross: np.ndarray | None = None  # Per meter: whether its flows are consumption and generation
    blank_drawn: np.ndarray | None = None  # Where that channel was blank and was taken as 0
    blank_exported: np.ndarray | None = None
    read_share: np.ndarray | None = None  # Of each slot, if some lack a shorter reading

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
        """Each slot's wall-clock start as ``datetime64[m]``; by default, of all that were read."""
        slots = range(self.slots) if slots is None else slots
        if not slots:
            return np.zeros(0, "datetime64[m]")
        first, last = (self._wall(slot) for slot in (slots[0], slots[-1]))
        stride = np.timedelta64(slots.step * self.slot_minutes, "m")
        # No clock changes and changes back within a week, so the ends tell of all between.
        if last - first == (len(slots) - 1) * stride and abs(last - first) <= _WEEK:
            return first + np.arange(len(slots)) * stride
        half = len(slots) // 2
        return np.concatenate([self.local_starts(slots[:half]), self.local_starts(slots[half:])])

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
        """What was read, in plain values that ``json.dumps`` takes.

        The totals hold all energy that was read, also in slots where only one direction has a
        reading and the net is a gap.
        """
        gaps = np.isnan(self.net_kwh).sum(axis=1)
        worst = np.argsort(-gaps, kind="stable")[: min(_LISTED, np.count_nonzero(gaps))]
        drawn = _total(self.drawn_kwh)
        exported = 0.0 if self.exported_kwh is None else _total(self.exported_kwh)
        return {
            "households": len(self.ids),
            "first_ids": list(self.ids[:_LISTED]),
            "layout": self.layout,
            "unit": self.unit,
            "timezone": self.timezone,
            "clock": self._describe_clock(),
            "slot_minutes": self.slot_minutes,
            "start": self.start.isoformat(),
            "end": self.slot_start(self.slots).isoformat(),
            "days": (self.last_day - self.first_day).days + 1,
            "slots": self.slots,
            "readings": int(self.net_kwh.size - gaps.sum()),
            "missing": int(gaps.sum()),
            "households_with_gaps": int(np.count_nonzero(gaps)),
            "most_missing": {self.ids[k]: int(gaps[k]) for k in worst},
            "drawn_kwh": drawn,
            "exported_kwh": exported,
            "net_kwh": round(drawn - exported, _DECIMALS),
            "notes": list(self.notes),
        }

    def _wall(self, slot: int) -> np.datetime64:
        return np.datetime64(self.slot_start(slot).replace(tzinfo=None), "m")

    def _describe_clock(self) -> str:
        if self.timezone is not None:
            return self.timezone
        if self.start.tzinfo is None:
            return f"local time, {'with' if self.clock_changes else 'without'} clock changes"
        slots = [0, *(slot for slot, _ in self.clock_changes if slot < self.slots)]
        return " and ".join(dict.fromkeys(str(self.slot_start(slot).tzname()) for slot in slots))


def _total(kwh: np.ndarray) -> float:
    return round(float(kwh.sum(where=~np.isnan(kwh))), _DECIMALS)
