"""When each row of a table holds, and which row is in force in each minute of a horizon."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from fastdsm.errors import InputError, Routine, option
from fastdsm.io.text import Table
from fastdsm.io.time.clock import zone_clock
from fastdsm.io.time.horizon import DAY_MINUTES, Horizon, repeats, weekday_of
from fastdsm.model.checks import Array, Floats

HOUR_MINUTES = 60


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's stretch of time, in minutes.

    They count from the start of 1970 if the rows are ``dated``, and from each midnight if not.
    """

    table: Table
    begin: Array
    minutes: Array
    dated: bool
    in_utc: bool = False
    zone: str | None = None  # The clock that the table names. Without one it is on the plan's.
    by_end: bool = False  # The table gave each row's end
    stepped: bool = False  # The table gave one time for each row, and the steps their lengths
    counted_from: Array | None = None  # Each row's midnight, if it is given by its number in a day
    days: Array | None = None  # (rows, 7): the days of the week on which an undated row begins
    month_first: Timeline | None = None  # The other reading, where the dates leave two

    @property
    def end(self) -> Array:
        return self.begin + self.minutes

    def rows_over(
        self, horizon: Horizon, values: Floats, notes: list[str], *, own_repeat: bool = True
    ) -> Array:
        """The row in force in each minute, or -1, with shape (slots, slot minutes).

        Rows whose ``values`` are NaN hold nothing, and a row that is repeated exactly counts once.
        With ``own_repeat``, the hour that comes twice when the clocks go back needs dated rows of
        its own, unless one longer row spans it.
        """
        minute = self.minutes_of(horizon).ravel()
        notes.extend(self._clock_notes(horizon))
        line = self.settled(horizon)
        values = values.reshape(self.begin.size, -1)
        row, begin, end = line._near(minute, ~np.isnan(values.sum(axis=1)), notes)
        _, kept, copies = np.unique(
            np.column_stack([begin, end, values[row]]), True, return_counts=True, axis=0
        )
        said_twice = row[kept[copies > 1]]
        row, begin, end = (each[np.sort(kept)] for each in (row, begin, end))
        notes.extend(line._step_notes(row))

        later = repeats(begin)
        first = self._holding(minute, row[~later], begin[~later], end[~later])
        second = self._holding(minute, row[later], begin[later], end[later])
        again = repeats(minute)
        if (clash := np.flatnonzero((second >= 0) & ~np.isin(minute, minute[again]))).size:
            hint = "" if horizon.timezone else f" If the clocks go back, pass {option('timezone')}."
            raise InputError(
                f"{self.table.where(second[clash[0]])}: an earlier row has the same time, "
                f"{_label(horizon, clash[0])}, and another value. Remove one of them.{hint}"
            )
        serves_both = (line.minutes[first] > HOUR_MINUTES) | np.isin(first, said_twice)
        if not (self.dated and own_repeat):
            serves_both[:] = True
        second = np.where((second < 0) & serves_both, first, second)
        return np.where(again, second, first).reshape(horizon.slots, -1)

    def in_order(self, usable: Array) -> Array:
        """The rows as they happened, for a repeated hour's sake. Some files run backwards."""
        steps = np.diff(self.begin)
        backwards = np.sign(steps[np.abs(steps) < DAY_MINUTES / 2]).sum() < 0
        return np.flatnonzero(usable)[:: -1 if backwards else 1]

    def minutes_of(self, horizon: Horizon) -> Array:
        """Each minute of the horizon on this table's clock, with shape (slots, slot minutes)."""
        within = np.arange(horizon.slot_minutes)
        if horizon.utc is None:
            if self.in_utc:
                raise InputError(
                    f"{self.table.name}: its times are in UTC or have UTC offsets, but the "
                    f"readings name no time zone. Pass {option('timezone')} with the zone of the "
                    "readings, such as Europe/Berlin."
                )
            return horizon.wall[:, None] + within
        utc = horizon.utc[:, None] + within
        if self.in_utc:
            return utc
        if (zone := self.zone or horizon.timezone) is None:
            return horizon.wall[:, None] + within
        clock = zone_clock(zone, 60 * int(utc.min()), 60 * int(utc.max()))
        return utc + clock.offset_at(60 * utc) // 60

    def settled(self, horizon: Horizon) -> Timeline:
        """Of two readings of the dates, the one that holds the horizon's day."""
        if self.month_first is None:
            return self
        minute = self.minutes_of(horizon)
        readings = (replace(self, month_first=None), self.month_first)
        held = [(line.begin <= minute.max()) & (line.end > minute.min()) for line in readings]
        if held[0].any() != held[1].any():
            return readings[int(held[1].any())]
        if held[0].any() and (held[0] == held[1]).all():
            same = (self.begin == self.month_first.begin)[held[0]].all()
            if same and (self.end == self.month_first.end)[held[0]].all():
                return readings[0]
        differs = (self.begin != self.month_first.begin) | (self.end != self.month_first.end)
        raise InputError(
            f"{self.table.where(int(differs.argmax()))}: the date may have its day or its month "
            f"first, and the plan's day, {horizon.day}, does not settle it. Pass "
            f"{option('day_first', True)} or {option('day_first', False)}."
        )

    def gap(self, horizon: Horizon, absent: Array) -> tuple[str, str]:
        """For the first of the ``absent`` minutes: the row that is nearest before it, and when."""
        first, line = int(absent.argmax()), self.settled(horizon)
        minute = self.minutes_of(horizon).flat[first]
        since = minute - line.begin if self.dated else (minute - line.begin) % DAY_MINUTES
        row = int(np.where(since >= 0, since, since.max() - since + 1).argmin())
        others = int(absent.any(axis=1).sum()) - 1
        more = f" and {others:,} more slot{'s' * (others > 1)}" if others else ""
        return self.table.where(row), _label(horizon, first) + more

    def _clock_notes(self, horizon: Horizon) -> list[str]:
        name = self.table.name
        notes: list[str] = []
        if self.by_end:
            notes.append(Routine(f"{name}: each time was taken as the end of its row."))
        if self.zone and horizon.utc is None:
            notes.append(
                f"{name}: is on the clock of {self.zone}. The readings name no time zone, and were "
                f"taken to be on the same (see {option('timezone')})."
            )
        elif self.zone and self.zone != horizon.timezone:
            notes.append(Routine(f"{name}: its times were read on the clock of {self.zone}."))
        return notes

    def _step_notes(self, rows: Array) -> list[str]:
        """Longer steps among these rows may as well be gaps."""
        minutes = self.minutes[rows]
        if not self.stepped or np.unique(minutes).size < 2:
            return []
        return [
            f"{self.table.where(int(rows[minutes.argmax()]))}: from here the rows are "
            f"{minutes.max()} minutes apart, and others {minutes.min()}. Each was taken to last "
            "until the next. If rows are missing instead, add them."
        ]

    def _near(self, minute: Array, usable: Array, notes: list[str]) -> tuple[Array, Array, Array]:
        """The usable rows that reach into ``minute``, with their beginnings and ends."""
        row = self.in_order(usable)
        begin = self.begin[row]
        if not self.dated:  # Yesterday's rows may reach into today.
            days = np.arange(minute.min() // DAY_MINUTES - 1, minute.max() // DAY_MINUTES + 1)
            day, row = np.repeat(days, row.size), np.tile(row, days.size)
            if self.days is not None:
                applies = self.days[row, weekday_of(day)]
                day, row = day[applies], row[applies]
            begin = day * DAY_MINUTES + self.begin[row]
        else:
            begin = self._on_the_clock(minute)[row]
            if self.counted_from is not None:
                spare = row[(begin < 0) & np.isin(self.counted_from[row], minute)]
                notes += [
                    f"{self.table.where(each)}: counts past the end of its day, and was left out. "
                    f"If the clocks go back on that day, pass {option('timezone')}."
                    for each in spare[:1]
                ]
            row, begin = row[begin >= 0], begin[begin >= 0]
        end = begin + self.minutes[row]
        near = (begin <= minute.max()) & (end > minute.min())
        row, begin, end = row[near], begin[near], end[near]
        skipped = ~np.isin(begin, minute) & ~np.isin(end - 1, minute) & (begin > minute.min())
        if self.dated and (skipped := skipped & (end <= minute.max())).any():
            notes.append(
                f"{self.table.where(row[skipped][0])}: its time does not exist, as the clocks go "
                "forward, and it was left out. Check that the file is on the local clock."
            )
        return row, begin, end

    def _on_the_clock(self, minute: Array) -> Array:
        """The beginnings as the clock shows them, where it changes. -1 for a row that has none."""
        begin = self.begin.copy()
        for last in np.flatnonzero(np.diff(minute) != 1):
            change, shift = minute[last] + 1, minute[last + 1] - minute[last] - 1
            if self.counted_from is not None:
                # Hours that are numbered 1 to 23 or 25 count the time since midnight.
                midnight = minute[last] // DAY_MINUTES * DAY_MINUTES
                today = self.counted_from == midnight
                if self.end[today].max(initial=0) == midnight + DAY_MINUTES - shift:
                    begin[today & (self.begin >= change)] += shift
            elif self.by_end:
                # The row that ends as the clocks change may be stamped with the new time.
                stamped = self.in_order(self.end == change + shift)
                if shift < 0 or change not in self.end:
                    begin[stamped[int(shift < 0) :]] -= shift
        if self.counted_from is not None:
            begin[begin >= self.counted_from + DAY_MINUTES] = -1
        return begin

    def _holding(self, minute: Array, row: Array, begin: Array, end: Array) -> Array:
        """Which of these rows holds each minute, or -1."""
        if not row.size:
            return np.full(minute.shape, -1)
        order = np.argsort(begin, kind="stable")
        row, begin, end = row[order], begin[order], end[order]
        if (clash := np.flatnonzero(begin[1:] < end[:-1])).size:
            raise InputError(
                f"{self.table.where(row[clash[0] + 1])}: overlaps line "
                f"{self.table.lines[row[clash[0]]]}. Give each time one row."
            )
        latest = np.searchsorted(begin, minute, side="right") - 1
        return np.where((latest >= 0) & (minute < end[latest]), row[latest], -1)


def slot_means(by_minute: Floats) -> Floats:
    """Each slot's mean over its minutes. A value that fills a slot is kept to the last digit."""
    mixed = (by_minute != by_minute[:, :1]).any(axis=1)
    return np.where(mixed, by_minute.mean(axis=1), by_minute[:, 0])


def _label(horizon: Horizon, minute: int) -> str:
    slot, within = divmod(int(minute), horizon.slot_minutes)
    start = horizon.starts[slot]
    moment = (start + dt.timedelta(minutes=within)).replace(fold=start.fold)
    return moment.isoformat(" ", "minutes")
