"""The market table: a row per slot, per time of day, per tariff period or per dated interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters.stamps import Date, Stamp, Time, day_number, parse_numeric_stamp, parse_stamp
from fastdsm.io.tables.columns import Columns
from fastdsm.io.tables.horizon import DAY_MINUTES, Horizon, repeats
from fastdsm.io.tables.windows import clock_minutes
from fastdsm.io.text import Source
from fastdsm.model.checks import FINITE, NON_NEGATIVE, POSITIVE, Array, Floats

FIELDS = {
    "price_slope": POSITIVE,
    "error_budget": NON_NEGATIVE,
    "base_price": FINITE,
    "deviation_cost": NON_NEGATIVE,
    "import_fee": NON_NEGATIVE,
}
_TIME_COLUMNS = ("time", "from", "to", "date", "slot")


@dataclass(frozen=True, eq=False)
class _Moments:
    """A column of times, in minutes: from the start of 1970 if ``dated``, else from midnight."""

    wall: Array
    offset: Array | None
    dated: bool
    ends: Array | None  # Minutes from midnight, where the cells are ranges such as 07:00-16:00

    @property
    def absolute(self) -> Array:
        return self.wall if self.offset is None else self.wall - self.offset


class MarketTable:
    """``values`` holds the market fields that the table has, one value per row."""

    def __init__(self, source: Source, day_first: bool | None = None) -> None:
        self.columns = columns = Columns(source, "market", [*FIELDS, *_TIME_COLUMNS])
        self.values = {name: self._field(name) for name in FIELDS if name in columns}
        if not self.values or not columns.rows:
            raise InputError(f"{columns.name}: has no values. Give any of {', '.join(FIELDS)}.")
        if "time" in columns and "from" in columns:
            raise InputError(f"{columns.name}: has both time and from. Keep one.")
        opens = next((name for name in ("time", "from") if name in columns), None)
        self._day_first = day_first
        self._starts: _Moments | None = None
        if opens or "date" in columns:
            self._starts = self._moments(opens or "date")
            self._minutes = self._lengths(self._starts)
        elif "to" in columns:
            raise InputError(f"{columns.name}: has a column 'to' but no 'from'. Add it.")
        elif "slot" in columns:
            self._sort_by_slot()

    def on(self, horizon: Horizon, notes: list[str]) -> dict[str, Floats]:
        """Each field's value in each slot."""
        if self._starts is None:
            self._require_a_row_per_slot(horizon)
            return {name: np.resize(values, horizon.slots) for name, values in self.values.items()}
        row = self._row_of_each_minute(self._starts, horizon, notes)
        mixed = (row != row[:, :1]).any(axis=1)
        if mixed.any():
            notes.append(f"{self.columns.name}: rows that share a slot were averaged over time.")
        return {
            name: np.where(mixed, values[row].mean(axis=1), values[row[:, 0]])
            for name, values in self.values.items()
        }

    def _field(self, name: str) -> Floats:
        values = self.columns.numbers(name, FIELDS[name])
        self.columns.refuse(np.isnan(values), f"{name} is blank. Fill it in.")
        return values

    def _sort_by_slot(self) -> None:
        slot = self.columns.numbers("slot", NON_NEGATIVE)
        order = np.argsort(slot, kind="stable")
        expected = np.empty(slot.size)
        expected[order] = np.arange(slot.size) + (slot[order[0]] > 0)
        if (wrong := order[(slot != expected)[order]]).size:
            raise InputError(
                f"{self.columns.where(wrong[0])}: slot {expected[wrong[0]]:g} was expected. "
                "Number the slots from 0 or from 1, each once and with no gap."
            )
        self.values = {name: values[order] for name, values in self.values.items()}

    def _require_a_row_per_slot(self, horizon: Horizon) -> None:
        if self.columns.rows not in (1, horizon.slots):
            raise InputError(
                f"{self.columns.name}: has {self.columns.rows:,} rows, but the plan for "
                f"{horizon.day} has {horizon.slots:,} slots of {horizon.slot_minutes} minutes. "
                "Give a row per slot, or one row for all, or add a column 'time' with each row's "
                "start, which fits any slot length and the days on which clocks change."
            )

    def _moments(self, column: str) -> _Moments:
        columns = self.columns
        stamps = self._stamps(column, "a time such as 07:30 or 2024-01-31 07:30")
        beside = self._stamps("date", "a date such as 2024-01-31") if "date" in columns else stamps
        dates = [stamp.date or other.date for stamp, other in zip(stamps, beside, strict=True)]
        times = [stamp.time or Time(0) for stamp in stamps]
        for part, absent in (
            ("date", np.array([date is None for date in dates])),
            ("end", np.array([stamp.end is None for stamp in stamps])),
            ("UTC offset", np.array([time.offset is None for time in times])),
        ):
            if not absent.all():
                columns.refuse(absent, f"{column} has no {part}, though other rows do. Add it.")
        wall = np.array([time.seconds // 60 for time in times])
        ends = np.array([s.end.seconds // 60 for s in stamps if s.end]) if stamps[0].end else None
        if dates[0] is None:
            return _Moments(wall, None, False, ends)
        wall += DAY_MINUTES * self._day_numbers([date for date in dates if date])
        offsets = np.array([(time.offset or 0) // 60 for time in times])
        return _Moments(wall, None if times[0].offset is None else offsets, True, ends)

    def _stamps(self, column: str, wanted: str) -> list[Stamp]:
        self.columns.require(column)
        codes, stamps = self.columns.parsed(column, _stamp, wanted)
        return [stamp for code in codes if (stamp := stamps[code])]

    def _day_numbers(self, dates: list[Date]) -> Array:
        orders = [True, False] if self._day_first is None else [self._day_first]
        readings = [[day_number(date, day_first) for date in dates] for day_first in orders]
        possible = [days for days in readings if None not in days]
        if not possible:
            impossible = np.array([day is None for day in readings[0]])
            self.columns.refuse(impossible, "there is no such date. Write dates as 2024-01-31.")
        self.columns.refuse(
            np.array(possible[0]) != np.array(possible[-1]),
            "the date may have its day or its month first. Pass --day-first or --month-first.",
        )
        return np.array(possible[0])

    def _lengths(self, starts: _Moments) -> Array:
        """How long each row lasts: until ``to``, or for the table's shortest step."""
        columns = self.columns
        begin = starts.absolute
        ends = self._moments("to") if "to" in columns else None
        if ends is not None and ends.dated and "date" not in columns:
            aware = starts.offset is not None and ends.offset is not None
            minutes = ends.absolute - begin if aware else ends.wall - starts.wall
            columns.refuse(minutes <= 0, "to is not after from. Correct it.")
            return minutes
        if (closes := starts.ends if ends is None else ends.wall) is not None:
            return (closes - starts.wall - 1) % DAY_MINUTES + 1
        if "time" not in columns and "from" not in columns:
            return np.full(columns.rows, DAY_MINUTES)
        if not starts.dated:
            last_is_midnight = (np.arange(begin.size) == begin.size - 1) & (begin == 0)
            columns.refuse(
                (begin == DAY_MINUTES) | (last_is_midnight & (begin[0] == _step(begin))),
                "the times seem to mark the end of each row. Write the starts, from 00:00.",
            )
        return np.full(columns.rows, _step(begin) or (60 if starts.dated else DAY_MINUTES))

    def _row_of_each_minute(self, starts: _Moments, horizon: Horizon, notes: list[str]) -> Array:
        """The row in force at each minute of each slot, with shape (slots, slot minutes)."""
        within = np.arange(horizon.slot_minutes)
        every = np.arange(self.columns.rows)
        if starts.offset is not None and horizon.utc is not None:
            row = self._find(every, starts.absolute, horizon.utc[:, None] + within)
        else:
            if starts.offset is not None:
                notes.append(
                    f"{self.columns.name}: its times were taken as written, without their UTC "
                    "offsets, as the readings name no zone. Pass --timezone to convert them."
                )
            minute = (horizon.wall if starts.dated else horizon.clock)[:, None] + within
            # The hour that comes twice when clocks go back may have a second set of rows.
            second = repeats(starts.wall)
            row = self._find(every[~second], starts.wall, minute)
            again = self._find(every[second], starts.wall, minute)
            once = ~np.isin(horizon.wall, horizon.wall[horizon.repeated])
            self.columns.refuse(
                np.isin(every, again[once]), "an earlier row has the same time. Remove one of them."
            )
            row = np.where(horizon.repeated[:, None] & (again >= 0), again, row)
        if (open_slots := np.flatnonzero((row < 0).any(axis=1))).size:
            more = f" and {open_slots.size - 1:,} more" if open_slots.size > 1 else ""
            raise InputError(
                f"{self.columns.name}: no row covers the slot at {horizon.label(open_slots[0])}"
                f"{more}. Add the missing rows; rows of unequal length need columns from and to."
            )
        return row

    def _find(self, rows: Array, begins: Array, minute: Array) -> Array:
        """Which of ``rows`` holds each minute, or -1."""
        if not rows.size:
            return np.full(minute.shape, -1)
        begin = begins[rows]
        if (
            self._starts is not None and not self._starts.dated
        ):  # Yesterday's rows reach into today.
            rows, begin = np.r_[rows, rows], np.r_[begin - DAY_MINUTES, begin]
        order = np.argsort(begin, kind="stable")
        rows, begin = rows[order], begin[order]
        end = begin + self._minutes[rows]
        if (clash := np.flatnonzero(begin[1:] < end[:-1])).size:
            raise InputError(
                f"{self.columns.where(rows[clash[0] + 1])}: overlaps line "
                f"{self.columns.line(rows[clash[0]])}. Give each time one row."
            )
        latest = np.searchsorted(begin, minute, side="right") - 1
        return np.where((latest >= 0) & (minute < end[latest]), rows[latest], -1)


def _step(minutes: Array) -> int:
    steps = np.diff(np.unique(minutes))
    return int(steps.min()) if steps.size else 0


def _stamp(text: str) -> Stamp | None:
    minutes = clock_minutes(text)
    if minutes is not None:
        return Stamp(None, Time(60 * minutes))
    stamp = parse_stamp(text) or parse_numeric_stamp(text)
    return stamp if stamp and (stamp.date or stamp.end) else None
