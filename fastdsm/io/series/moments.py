"""From a table's columns of dates and times to the stretch of time that each row holds."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.series.timeline import HOUR_MINUTES, Timeline
from fastdsm.io.text import Table
from fastdsm.io.text.cells import encode
from fastdsm.io.text.messages import shorten
from fastdsm.io.text.words import meaning
from fastdsm.io.time.day_order import likely_order, proven_order
from fastdsm.io.time.horizon import DAY_MINUTES
from fastdsm.io.time.stamps import (
    Date,
    Stamp,
    Time,
    are_ranges,
    day_number,
    parse_numeric_stamp,
    parse_offset,
    parse_stamp,
    parse_time,
)
from fastdsm.io.time.zones import zone_in
from fastdsm.model.checks import Array, Floats

# Exchanges write CET for the clock of central Europe, summer time included. Australia's market
# keeps Brisbane's clock in all of its regions.
_CLOCKS = {
    r"(?i:\b(?:CES?T|MES?Z)\b)": "Europe/Berlin",
    r"(?i:\bEES?T\b)": "Europe/Helsinki",
    r"\bWET\b": "Europe/Lisbon",
    r"(?i:\bBST\b)": "Europe/London",
    r"\bAEST\b(?!.*AEDT)|\b(?:NSW|QLD|SA|TAS|VIC)1\b": "Australia/Brisbane",
    r"\bAEDT\b": "Australia/Sydney",
}
_ENDS = re.compile(r"(?i)\bHE\b|settlement\W?date")
_COUNT = re.compile(r"(?i)(\d{1,3})[ab]?")  # 3A and 3B are the hour that comes twice.
_DASH = re.compile(r"\s+(?:[-–—]|to|bis)\s+|^(\d\d?)[-–](?=\d\d?$)|(?<=Z)/")
_DATED_HOURS = re.compile(r"(?i)(?<=\d)\s+(?:kl\.?\s*)?(\d\d?)\s*[-–]\s*(\d\d?)$")
_SPREADSHEET_YEAR = 1904  # Spreadsheets store a time of day as a moment on their first day.
_OPEN_END = 100 * 365 * DAY_MINUTES
_CHANGES_BEFORE = 4 * HOUR_MINUTES  # Clocks go back in the small hours.
_RUN = 4  # Fewer equal steps in a row are gaps, and not another length of row.


def clock_minutes(text: str) -> int | None:
    """Minutes after midnight, from a time such as 7:30, 07:30:00, 7.30, 7 pm, 24:00 or 7."""
    if re.fullmatch(r"\d+\.(?!00|15|30|45)\d+|0\.\d+", text):
        return None  # 7.25 may count hours, and 0.30 days.
    stamp = parse_stamp(text)
    on_first_day = stamp and stamp.date and stamp.date.year <= _SPREADSHEET_YEAR
    time = stamp.time if stamp and on_first_day else parse_time(text)
    if time is None or time.offset is not None:
        return None
    return DAY_MINUTES if time.seconds >= 86_340 else round(time.seconds / 60)  # 23:59 is the end.


def parse_cell(text: str, ranges: bool = False) -> tuple[Stamp, Stamp | None] | None:
    """A cell's moment, and its end if it is a range such as ``00 - 01``. None if it is neither."""
    if len(text) > 160:
        return None
    if (hours := _DATED_HOURS.search(text)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        text = f"{text[: hours.start()]} {hours[1]}:00 - {hours[2]}:00"
    if dash := _DASH.search(text):
        start, end = _moment(dash[1] or text[: dash.start()]), _moment(text[dash.end() :])
        if start and end and start.time and end.time:
            return start, end
    stamp = _moment(text, ranges)
    return stamp and (stamp, stamp.end and Stamp(None, stamp.end))


def _moment(text: str, ranges: bool = False) -> Stamp | None:
    stamp = parse_stamp(text, ranges)
    if stamp and stamp.date and stamp.date.year > _SPREADSHEET_YEAR:
        return stamp
    # Beside 1.30 and 2.30, 0.30 is a time of day.
    minutes = clock_minutes(re.sub(r"^0\.(?=(00|15|30|45)$)", "0:", text))
    return (
        stamp or parse_numeric_stamp(text) if minutes is None else Stamp(None, Time(60 * minutes))
    )


@dataclass(frozen=True, eq=False)
class _Moments:
    """A column of dates, times or both. ``code`` gives each row's place in ``dates``."""

    code: Array
    dates: list[Date | None]
    clock: Array  # Minutes after midnight
    offset: Array | None  # Minutes ahead of UTC
    blank: Array
    timed: bool

    @property
    def dated(self) -> bool:
        return any(self.dates)

    def midnights(self, day_first: bool) -> Floats:
        """NaN for a date that does not exist in this order."""
        numbers = {date: date and day_number(date, day_first) for date in set(self.dates)}
        return DAY_MINUTES * np.array([numbers[date] for date in self.dates], float)[self.code]


def read_timeline(
    table: Table,
    *,
    start: str | None = None,
    end: str | None = None,
    date: str | None = None,
    day_first: bool | None = None,
    context: str = "",
    samples: bool = False,
) -> Timeline:
    """Read when each row holds, from the columns that are named. One of the three is enough.

    The heading of the times, or else ``context``, may name their clock. ``samples`` are values
    at moments, which may come at any step.
    """
    timed = start or end or date
    assert timed is not None
    step = _counted_step(table, timed) if not (start and end) else None
    opens, closes = _read(table, timed, step)
    if start and end:
        closes, _ = _read(table, end, may_be_blank=opens.dated)
    days = opens if opens.dated or date is None else _read(table, date)[0]
    named = (timed, date if date and not opens.dated else "", context)
    zone, offset = next(filter(None, map(_named_clock, named)), (None, None))
    if opens.offset is None and offset is not None:
        opens = replace(opens, offset=np.full(opens.clock.size, offset))
    said = meaning(timed)
    by_end = True if said.about("end") or _ENDS.search(timed) or (end and not start) else None
    by_end = False if said.about("start") or closes or not opens.timed else by_end

    def reading(day_first: bool) -> Timeline:
        midnight = _midnights(table, days, day_first)
        begin = midnight + opens.clock - (0 if opens.offset is None else opens.offset)
        line = Timeline(table, begin, begin, days.dated, opens.offset is not None)
        line = replace(line, zone=None if line.in_utc else zone)
        if closes is not None:
            return replace(line, minutes=_until(table, midnight, opens, closes, day_first))
        if step is not None and step in np.diff(np.unique(opens.clock)):
            from_one = opens.clock.min() > 0 and (by_end or opens.clock.max() >= 23 * HOUR_MINUTES)
            counted = midnight if line.dated and not line.in_utc else None
            line = replace(line, begin=begin - step * from_one, by_end=bool(from_one))
            return replace(line, minutes=np.full(begin.size, step), counted_from=counted)
        if timed == date:
            return replace(line, minutes=np.full(begin.size, DAY_MINUTES))
        return _stepped(line, midnight, opens, by_end, samples)

    written = {date for each in (days, closes) if each for date in each.dates if date}
    orders = _orders(written, table.frame.height) if day_first is None else [day_first]
    first, *other = map(reading, orders)
    return replace(first, month_first=other[0]) if other else first


def _counted_step(table: Table, column: str) -> int | None:
    """The minutes that a number stands for, where a column counts a day's hours or periods."""
    cells = table.frame[column].unique()
    counts = [_COUNT.fullmatch(cell or "") for cell in cells.head(400)]
    if not counts or not all(counts):
        return None
    most = max(int(count[1]) for count in counts if count)
    return next((step for step in (60, 30, 15, 5) if most * step <= 25 * HOUR_MINUTES), None)


def _read(
    table: Table, column: str, step: int | None = None, may_be_blank: bool = False
) -> tuple[_Moments, _Moments | None]:
    """A column's moments, and their ends if its cells are ranges."""
    code, cells = encode(table.frame[column])

    def refuse(bad: list[bool], problem: str) -> None:
        if any(bad):
            row = int(np.array(bad)[code].argmax())
            found = shorten(cells[code[row]]) if cells[code[row]] else "blank"
            raise InputError(f"{table.where(row)}: {column} {problem.format(found)}")

    def moments(stamps: list[Stamp | None]) -> _Moments:
        times = [stamp.time if stamp and stamp.time else Time(0) for stamp in stamps]
        undated = [bool(stamp and not stamp.date) for stamp in stamps]
        local = [bool(stamp and t.offset is None) for stamp, t in zip(stamps, times, strict=True)]
        dates = [stamp and stamp.date for stamp in stamps]
        aware = any(time.offset is not None for time in times)
        for part, some, absent in (("date", any(dates), undated), ("UTC offset", aware, local)):
            if some:
                refuse(absent, f"has no {part}, though other rows do. Add it.")
        return _Moments(
            code,
            dates,
            np.array([round(time.seconds / 60) for time in times])[code],
            np.array([(time.offset or 0) // 60 for time in times])[code] if aware else None,
            np.array([stamp is None for stamp in stamps])[code],
            any(stamp and stamp.time for stamp in stamps),
        )

    if step is not None:
        numbers = [int(cell.rstrip("abAB")) for cell in cells]
        return moments([Stamp(None, Time(60 * step * number)) for number in numbers]), None
    parsed = _parse_cells(cells)
    wrong = [
        not each and bool(c or not may_be_blank) for c, each in zip(cells, parsed, strict=True)
    ]
    refuse(wrong, "is {}. Write a time such as 07:30 or 2024-01-31 07:30.")
    starts, ends = ([each and each[side] for each in parsed] for side in (0, 1))
    if any(ends):
        refuse([end is None for end in ends], "has no end, though other rows do. Add it.")
    return moments(starts), moments(ends) if any(ends) else None


def _parse_cells(cells: list[str]) -> list[tuple[Stamp, Stamp | None] | None]:
    # Some exports name the clock, as in (CEST), only in the rows around its change.
    bare = [re.sub(r"\s*\([A-Z]{3,4}\)", "", cell) if "(" in cell else cell for cell in cells]
    if any(cell and cell == plain for cell, plain in zip(cells, bare, strict=True)):
        cells = bare
    ranges = are_ranges(cells)
    return [parse_cell(cell, ranges) for cell in cells]


def _named_clock(text: str) -> tuple[str | None, int | None] | None:
    """The zone, or the minutes ahead of UTC, that a heading or a title names."""
    if (zone := zone_in(text)) and zone != "UTC":
        return zone, None
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text)
    for pattern, zone in _CLOCKS.items():
        if re.search(pattern, words):
            return zone, None
    written = re.findall(r"(?i)\b(?:UTC|GMT)\b(?! offset)(\s*[+-]\d[\d:]*)?", words)
    offsets = {(parse_offset(offset or "z") or 0) // 60 for offset in written}
    # "UTC+1 in winter, UTC+2 in summer" describes a local clock.
    offsets = offsets - {0} or offsets
    return (None, offsets.pop()) if len(offsets) == 1 else None


def _orders(dates: set[Date], rows: int) -> list[bool]:
    """Whether the day comes first: both answers where the dates do not show it."""
    # The mark between the numbers is a weaker sign than the plan's day, which comes later.
    written = {date._replace(mark="/") for date in dates if date.mark}
    if (proof := proven_order(written)) is not None or all(d.first == d.second for d in written):
        return [proof is not False]
    likely, reason = likely_order(written, set())
    # With a row for each date, 01/02 and 01/03 may as well be months that follow each other.
    return [likely] if reason and rows > 2 * len(written) else [True, False]


def _midnights(table: Table, moments: _Moments, day_first: bool) -> Array:
    if not moments.dated:
        return np.zeros(moments.code.size, np.int64)
    midnight = moments.midnights(day_first)
    if (impossible := np.isnan(midnight) & ~moments.blank).any():
        raise InputError(
            f"{table.where(int(impossible.argmax()))}: there is no such date if the "
            f"{'day' if day_first else 'month'} comes first. Write dates as 2024-01-31."
        )
    return np.nan_to_num(midnight).astype(np.int64)


def _until(
    table: Table, midnight: Array, opens: _Moments, closes: _Moments, day_first: bool
) -> Array:
    """How long the rows last that give their own end."""
    minutes = closes.clock - opens.clock
    if closes.dated:
        minutes += _midnights(table, closes, day_first) - midnight
    if opens.offset is not None and closes.offset is not None:
        minutes -= closes.offset - opens.offset
    elif midnight.any():  # 02:45 to 02:00, as the clocks go back
        early = (opens.clock > 0) & (opens.clock < _CHANGES_BEFORE)
        minutes += HOUR_MINUTES * (early & (minutes <= 0) & (minutes > -HOUR_MINUTES))
    if not closes.dated:
        minutes = (minutes - 1) % DAY_MINUTES + 1
    minutes += (closes.clock % 15 == 14) & (minutes % 15 == 14)  # 07:00 to 07:59
    if not (opens.timed or closes.timed):  # From a day to the same day
        minutes[minutes == 0] = DAY_MINUTES
    minutes[closes.blank] = _OPEN_END
    if (minutes <= 0).any():
        row = int((minutes <= 0).argmax())
        raise InputError(f"{table.where(row)}: its end is not after its start. Correct it.")
    return minutes


def _stepped(
    line: Timeline, midnight: Array, opens: _Moments, by_end: bool | None, samples: bool
) -> Timeline:
    """Rows with one time each. Exports hold whole days, so 01:00 to 24:00 are ends."""
    clock, stamp = opens.clock, line.begin
    closing = (clock[1:] == 0) & (clock[:-1] + clock[0] == DAY_MINUTES) & (np.diff(midnight) == 0)
    closing &= (clock[:-1] > clock[0]) & (opens.offset is None)
    if by_end is not False and closing.sum() == (clock == 0).sum():
        stamp = stamp + DAY_MINUTES * np.r_[False, closing]  # 00:00 for 24:00
    times, first = np.unique(stamp, return_index=True)
    if by_end is None:
        opening, last = clock[first[0]], clock[first[-1]]
        whole_days = opening in np.diff(times[:3]) and last % DAY_MINUTES == 0
        by_end = bool(whole_days or (clock.max() == DAY_MINUTES and clock.min() > 0))
        # Temperatures at 06:00, 12:00, 18:00 and 24:00 are those of their moments.
        by_end &= not samples or bool(opening <= HOUR_MINUTES)
    alone = HOUR_MINUTES if line.dated and opens.timed else DAY_MINUTES
    steps = np.diff(times)
    lengths = _lengths(steps[::-1], samples)[::-1] if by_end else _lengths(steps, samples)
    minutes = (lengths if steps.size else np.array([alone]))[np.searchsorted(times, stamp)]
    begin = stamp - minutes * by_end
    return replace(line, begin=begin, minutes=minutes, by_end=by_end, stepped=not samples)


def _lengths(steps: Array, samples: bool) -> Array:
    """A row lasts until the next, unless a gap follows it: then as long as the rows before it."""
    if not steps.size:
        return steps
    if samples:
        beside = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
        sound = (steps <= HOUR_MINUTES) | ((steps <= 1.5 * beside) & (steps <= DAY_MINUTES))
        if 2 * np.unique(steps).size > max(steps.size, 4):  # No usual step shows what is missing.
            sound |= steps <= DAY_MINUTES / 2
    else:
        sound = _changes_of_step(steps)
    sound |= steps == steps.min()
    latest = np.maximum.accumulate(np.where(sound, np.arange(steps.size), sound.argmax()))
    usual = steps[latest]
    # A step that is shorter than those before it has a gap of the finer rows that follow.
    return np.r_[np.where(steps >= usual, usual, steps if samples else steps.min()), usual[-1]]


def _changes_of_step(steps: Array) -> Array:
    """Which steps are a length of row, as when a market went from hours to quarter hours.

    A market does not go to longer rows and back within a day: there, every other row is missing.
    """
    run = np.r_[0, np.cumsum(np.diff(steps) != 0)]
    repeats = np.bincount(run)[run]
    finer_before = np.minimum.accumulate(steps) < steps
    finer_after = np.minimum.accumulate(steps[::-1])[::-1] < steps
    brief = repeats * steps < DAY_MINUTES - HOUR_MINUTES
    even = (HOUR_MINUTES % steps == 0) & (repeats >= _RUN)
    return even & ~(brief & finer_before & finer_after)
