"""Meter readings on a regular grid, and the calendar that goes with them."""

from __future__ import annotations

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any, NamedTuple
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
    span: tuple[dt.date, dt.date] | None = None  # The files' first and last day
    # Per meter: its first slot with an export, which may lie before these; inf if there is none
    first_export: np.ndarray | None = None
    gross: np.ndarray | None = None  # Per meter: whether ``exported_kwh`` is all that it generates
    # Where that direction was blank or absent and was taken as 0; None if it never was
    blank_drawn: np.ndarray | None = None
    blank_exported: np.ndarray | None = None
    # The share of each slot that its shorter readings cover; None if none is missing
    read_share: np.ndarray | None = None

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
        return describe(self, MeterTotals.of(self.net_kwh, self.drawn_kwh, self.exported_kwh))

    def _wall(self, slot: int) -> np.datetime64:
        return np.datetime64(self.slot_start(slot).replace(tzinfo=None), "m")


class MeterTotals(NamedTuple):
    """Figures with an entry per meter."""

    gaps: np.ndarray
    drawn: np.ndarray
    exported: np.ndarray
    first_export: np.ndarray
    gross: np.ndarray

    @classmethod
    def of(
        cls,
        net: np.ndarray,
        drawn: np.ndarray,
        exported: np.ndarray | None,
        gross: np.ndarray | None = None,
    ) -> MeterTotals:
        none = np.zeros(len(net))
        out, first = none, none + np.inf
        if exported is not None and exported.size:
            flows = exported > 0
            out = np.nansum(exported, axis=1, dtype=float)
            first = np.where(flows.any(axis=1), flows.argmax(axis=1), np.inf)
        kwh, gaps = drawn.sum(axis=1, dtype=float), np.zeros(len(net), np.intp)
        gappy = np.isnan(kwh if net is drawn else kwh + net.sum(axis=1))
        gaps[gappy] = np.count_nonzero(np.isnan(net[gappy]), axis=1)
        kwh[gappy] = np.nansum(drawn[gappy], axis=1, dtype=float)
        return cls(gaps, kwh, out, first, none > 0 if gross is None else gross)

    @classmethod
    def joined(cls, blocks: list[MeterTotals]) -> MeterTotals:
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))


def describe(read: Readings, totals: MeterTotals) -> dict[str, Any]:
    """The summary of some readings, from their meters, calendar and notes, and their totals."""
    gaps = totals.gaps
    worst = np.argsort(-gaps, kind="stable")[: min(_LISTED, np.count_nonzero(gaps))]
    drawn, exported = (round(math.fsum(kwh), _DECIMALS) for kwh in (totals.drawn, totals.exported))
    return {
        "households": len(read.ids),
        "first_ids": list(read.ids[:_LISTED]),
        "layout": read.layout,
        "unit": read.unit,
        "timezone": read.timezone,
        "clock": _describe_clock(read),
        "slot_minutes": read.slot_minutes,
        "start": read.start.isoformat(),
        "end": read.slot_start(read.slots).isoformat(),
        "days": (read.last_day - read.first_day).days + 1,
        "slots": read.slots,
        "readings": int(read.net_kwh.size - gaps.sum()),
        "missing": int(gaps.sum()),
        "households_with_gaps": int(np.count_nonzero(gaps)),
        "most_missing": {read.ids[k]: int(gaps[k]) for k in worst},
        "drawn_kwh": drawn,
        "exported_kwh": exported,
        "net_kwh": round(drawn - exported, _DECIMALS),
        "notes": list(read.notes),
    }


def _describe_clock(read: Readings) -> str:
    if read.timezone is not None:
        return read.timezone
    if read.start.tzinfo is None:
        return f"local time, {'with' if read.clock_changes else 'without'} clock changes"
    slots = [0, *(slot for slot, _ in read.clock_changes if slot < read.slots)]
    return " and ".join(dict.fromkeys(str(read.slot_start(slot).tzname()) for slot in slots))
