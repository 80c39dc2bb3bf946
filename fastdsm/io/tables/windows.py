"""Times of day as people write them, and the slots that they cover."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from fastdsm.io.series.moments import clock_minutes
from fastdsm.io.tables.columns import Columns, truth
from fastdsm.io.time.horizon import DAY_MINUTES, Horizon, weekday_of
from fastdsm.model.checks import Array, Floats

SPAN_COLUMNS = ("from", "to", "days")
WINDOW_COLUMNS = ("from", "to", "available", "days")
DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_GROUPS = {
    **dict.fromkeys(("weekday", "weekdays", "workdays"), "mon-fri"),
    **dict.fromkeys(("weekend", "weekends"), "sat-sun"),
    **dict.fromkeys(("all", "daily"), "mon-sun"),
}


@dataclass(frozen=True, eq=False)
class Spans:
    """Stretches of the day, each from a row of a table.

    A span belongs to the day on which it starts, and may reach past midnight into the next.
    """

    row: Array
    start: Array  # Minutes after midnight
    minutes: Array
    days: Array  # (spans, 7): the days of the week on which each starts

    def on_day(self, day: int, wall: Array, slot_minutes: int) -> Array:
        """The minutes that one day's spans take of the slots at ``wall``: (spans, slots)."""
        keys, which = np.unique(self.start * 2**16 + self.minutes, return_inverse=True)
        start, minutes = np.divmod(keys[:, None], 2**16)
        since = wall - day * DAY_MINUTES - start
        inside = np.clip(since + slot_minutes, 0, minutes) - np.clip(since, 0, minutes)
        return inside.astype(np.int16)[which] * self.days[:, [weekday_of(day)]]

    def overlap(self, horizon: Horizon) -> Array:
        """The minutes of each slot that lie inside each span, with shape (spans, slots)."""
        inside = np.zeros((self.row.size, horizon.slots), np.int16)
        for day in starting_days(horizon):
            inside += self.on_day(day, horizon.wall, horizon.slot_minutes)
        return inside

    def shares(self, horizon: Horizon) -> Floats:
        """Each slot's share of an amount that is spread evenly over each span: (spans, slots)."""
        first, last = horizon.wall[:1], horizon.wall[-1] + horizon.slot_minutes
        shares = np.zeros((self.row.size, horizon.slots))
        for day in starting_days(horizon):
            inside = self.on_day(day, horizon.wall, horizon.slot_minutes)
            # Over a clock change a span takes an hour more or less, and the same amount.
            part = self.on_day(day, first, int(last - first[0])) / self.minutes[:, None]
            shares += part * inside / np.maximum(inside.sum(axis=1, keepdims=True), 1)
        return shares

    def by_owner(
        self, values: Array, owner: Array, owners: int, join: np.ufunc = np.maximum
    ) -> Array:
        """Join a value per span and slot into one per owner and slot. ``owner`` is by row."""
        joined = np.zeros((owners, values.shape[1]), values.dtype)
        join.at(joined, owner[self.row], values)
        return joined


def starting_days(horizon: Horizon) -> range:
    """The days, counted from 1970, on which a span may start that reaches into the horizon."""
    last = horizon.wall[-1] + horizon.slot_minutes - 1
    return range(horizon.wall[0] // DAY_MINUTES - 1, last // DAY_MINUTES + 1)


def weekdays(text: str) -> frozenset[int] | None:
    """Days of the week with Monday as 0, from ``mon-fri``, ``Sat, Sun`` or ``weekdays``."""
    days: set[int] = set()
    joined = re.sub(r"\s*[-–]\s*|\s+to\s+", "-", text.strip().casefold())
    for part in re.split(r"[\s,;/+&]+", joined):
        ends = [
            [day for day, name in enumerate(DAY_NAMES) if len(word) > 1 and name.startswith(word)]
            for word in _DAY_GROUPS.get(part, part).split("-")
        ]
        if len(ends) > 2 or not all(ends):
            return None
        first, last = ends[0][0], ends[-1][0]
        days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return frozenset(days)


def read_days(columns: Columns) -> Array:
    """The days of the week on which each row is in force, with shape (rows, 7)."""
    codes, values = columns.parsed("days", weekdays, "days of the week, such as mon-fri or sat sun")
    flags = [[days is None or day in days for day in range(7)] for days in values]
    return np.array(flags, bool).reshape(-1, 7)[codes]


def read_spans(columns: Columns, opens: str, closes: str, whole_days: bool = False) -> Spans:
    """The spans that two columns of clock times give, for the rows that fill them.

    With ``whole_days``, a row that has only ``days`` spans those.
    """
    timed = columns.together(opens, closes)
    rows = np.flatnonzero(timed | (whole_days & columns.filled("days")))
    start, end = _clock(columns, opens), _clock(columns, closes)
    columns.refuse(
        (start == end) & (start > 0),
        f"{opens} and {closes} are the same time. For a whole day, write 00:00 and 24:00.",
    )
    minutes = _length(start, end)
    return Spans(rows, start[rows] % DAY_MINUTES, minutes[rows], read_days(columns)[rows])


def read_windows(columns: Columns) -> Spans:
    """The spans in the columns ``from`` and ``to``, and those listed under ``available``."""
    paired = read_spans(columns, "from", "to")
    columns.refuse(
        columns.filled("available") & columns.filled("from"),
        "has both available and from and to. Give the window in one of the two ways.",
    )
    wanted = "windows such as '06:00-08:00 22:00-02:00', or true for all day"
    codes, lists = columns.parsed("available", _ranges, wanted)
    listed = [(row, *span) for row, code in enumerate(codes) for span in lists[code] or ()]
    row, start, minutes = np.array(listed, np.int64).reshape(-1, 3).T
    row = np.r_[paired.row, row]
    return Spans(
        row, np.r_[paired.start, start], np.r_[paired.minutes, minutes], read_days(columns)[row]
    )


def _clock(columns: Columns, column: str) -> Array:
    codes, values = columns.parsed(column, clock_minutes, "a time of day, such as 07:30")
    return np.array([value or 0 for value in values], np.int64)[codes]


def _length(start: Array | int, end: Array | int) -> Array:
    return (np.subtract(end, start) - 1) % DAY_MINUTES + 1


def _ranges(text: str) -> list[tuple[int, int]] | None:
    """The start and length of each window in a cell."""
    if (always := truth(text)) is not None:
        return [(0, DAY_MINUTES * always)]
    joined = re.sub(r"\s+(?=[ap]m)", "", re.sub(r"\s*(?:-|–|\bto\b)\s*", "-", text.casefold()))
    spans = []
    for part in re.split(r"[\s,;|+&]+", joined):
        opens, _, closes = part.partition("-")
        start, end = clock_minutes(opens), clock_minutes(closes)
        if start is None or end is None or start == end != 0:
            return None
        spans.append((start % DAY_MINUTES, int(_length(start, end))))
    return spans
