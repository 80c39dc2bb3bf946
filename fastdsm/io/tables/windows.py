"""Times of day as people write them, and the slots that they cover."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from fastdsm.io.meters.stamps import parse_stamp, parse_time
from fastdsm.io.tables.columns import Columns
from fastdsm.io.tables.horizon import DAY_MINUTES, Horizon
from fastdsm.model.checks import Array

WINDOW_COLUMNS = ("from", "to", "available", "days")
DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_GROUPS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun", "all": "mon-sun"}
_ALWAYS, _NEVER = ("true", "yes", "1", "always"), ("false", "no", "0", "never")


@dataclass(frozen=True, eq=False)
class Spans:
    """Stretches of the day, each from a row of a table. They repeat daily and wrap at midnight."""

    row: Array
    start: Array  # Minutes after midnight
    minutes: Array
    days: Array  # (spans, 7): the days of the week on which each is in force

    def overlap(self, horizon: Horizon) -> Array:
        """The minutes of each slot that lie inside each span, with shape (spans, slots)."""
        keys, which = np.unique(self.start * 2**16 + self.minutes, return_inverse=True)
        start, minutes = np.divmod(keys[:, None], 2**16)

        def before(clock: Array) -> Array:
            days, rest = np.divmod(clock - start, DAY_MINUTES)
            return days * minutes + np.minimum(rest, minutes)

        inside = before(horizon.clock + horizon.slot_minutes) - before(horizon.clock)
        return inside.astype(np.int16)[which] * self.days[:, horizon.weekday]

    def covered(self, owner: Array, owners: int, horizon: Horizon) -> tuple[Array, Array]:
        """Return the slots that one of each owner's spans holds whole, and others that they touch.

        ``owner`` maps the table's rows to owners. Both masks have shape (owners, slots).
        """
        most = np.zeros((owners, horizon.slots), np.int16)
        np.maximum.at(most, owner[self.row], self.overlap(horizon))
        whole = most == horizon.slot_minutes
        return whole, (most > 0) & ~whole


def clock_minutes(text: str) -> int | None:
    """Minutes after midnight, from a time such as 7:30, 07:30:00, 7.30, 7 pm, 24:00 or 7."""
    if re.fullmatch(r"\d+\.(?!00|15|30|45)\d+|0\.\d+", text):
        return None  # 7.25 may count hours, and 0.30 days.
    stamp = parse_stamp(text)
    # Spreadsheets store a time of day as a moment on their first day.
    time = stamp.time if stamp and stamp.date and stamp.date.year <= 1904 else parse_time(text)
    if time is None or time.offset is not None:
        return None
    return (
        DAY_MINUTES if time.seconds >= 86_340 else round(time.seconds / 60)
    )  # 23:59 ends the day.


def weekdays(text: str) -> frozenset[int] | None:
    """Days of the week with Monday as 0, from ``mon-fri``, ``Sat, Sun`` or ``weekdays``."""
    days: set[int] = set()
    for part in re.split(r"[\s,;/+&]+", re.sub(r"\s*[-–]\s*", "-", text.strip().casefold())):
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


def read_spans(columns: Columns, opens: str, closes: str) -> Spans:
    """The spans that two columns of clock times give, for the rows that fill them."""
    rows = np.flatnonzero(columns.together(opens, closes))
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
    return np.array([-1 if value is None else value for value in values], np.int64)[codes]


def _length(start: Array | int, end: Array | int) -> Array:
    return (np.subtract(end, start) - 1) % DAY_MINUTES + 1


def _ranges(text: str) -> list[tuple[int, int]] | None:
    """The start and length of each window in a cell."""
    text = text.casefold()
    if text in _ALWAYS + _NEVER:
        return [(0, DAY_MINUTES * (text in _ALWAYS))]
    joined = re.sub(r"\s+(?=[ap]m)", "", re.sub(r"\s*(?:-|–|\bto\b)\s*", "-", text))
    spans = []
    for part in re.split(r"[\s,;|+&]+", joined):
        opens, _, closes = part.partition("-")
        start, end = clock_minutes(opens), clock_minutes(closes)
        if start is None or end is None or start == end != 0:
            return None
        spans.append((start % DAY_MINUTES, int(_length(start, end))))
    return spans
