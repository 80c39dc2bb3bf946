"""The columns that say when, and the time of every cell."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters.header import Body, Column, NoReadingsError, is_dated
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.preamble import ID_TOPICS
from fastdsm.io.meters.slot_names import numeric_clock, parse_clocks, slot_labels
from fastdsm.io.text.messages import listing, shorten
from fastdsm.io.text.sheets import Row
from fastdsm.io.time.stamps import (
    DAY,
    HOUR,
    Date,
    Stamp,
    Time,
    parse_date,
    parse_numeric_stamp,
    parse_offset,
    parse_stamp,
    parse_stamps,
)


@dataclass(frozen=True, eq=False)
class Times:
    """The distinct times of a sheet, as written."""

    dates: list[Date | None]  # None where the cell is no time
    seconds: np.ndarray  # Since that date's midnight
    offsets: np.ndarray  # Seconds ahead of UTC; NaN where none is written
    texts: list[str]
    lengths: np.ndarray | None = None  # Seconds, where the file gives both start and end
    anchor: str | None = None  # "start" or "end" of the slot, where the file says which
    counted: bool = False  # ``seconds`` counts time elapsed, which differs when clocks change

    @property
    def valid(self) -> np.ndarray:
        return np.array([date is not None for date in self.dates])


@dataclass(frozen=True, eq=False)
class Timing:
    """Which cells hold readings at which times.

    A cell's time is number ``codes[row] + shifts[k]`` of ``times``, in the k-th of the ``slots``
    columns. Without such columns, ``codes[row]`` is the time of the whole row.
    """

    layout: str | None  # Named here only where the header holds times
    columns: list[Column]  # All that say when
    codes: np.ndarray
    times: Times
    slots: list[Column] = field(default_factory=list)


def find_timing(body: Body, options: Options) -> Timing:
    """Find the times in a sheet's rows, in its header, or in both."""
    dated = [column for column in body.columns if is_dated(column.name) and column.numeric]
    if len(dated) > 2:
        stamps = parse_stamps([column.name for column in dated])
        times = _tabulate(stamps, [column.name for column in dated], None)
        codes = np.zeros(body.height, np.int32)
        return Timing("a row per meter", [], codes, times, dated)

    sampled = {column: _sampled_stamps(column, options) for column in body.columns}
    stamped = {column: stamps for column, stamps in sampled.items() if stamps}
    dates = _date_columns(body, stamped, options)
    timed = any(_has_time(stamp) for stamp in stamped.get(dates[0], []))
    labels = slot_labels(body, dates, numbered=not timed)
    if labels is not None and not (timed and len(labels[0]) < 12):
        return _by_day(body, dates, list(stamped), *labels, options)
    return _by_row(body, dates, stamped, timed)


def _sampled_stamps(column: Column, options: Options) -> list[Stamp]:
    """The column's sample as times, or nothing if most of it is something else."""
    cells, said = column.sample, column.meaning
    names_meters = said.about(*ID_TOPICS) and said.topics <= {*ID_TOPICS, "filler"}
    if column.name == options.id_column or (names_meters and column.name != options.time_column):
        return []
    if not cells or (column.numeric and not _may_be_time(column, options)):
        # A date such as 31.01.2024 passes for a number.
        if not any(cell.count(".") == 2 for cell in cells[:3]):
            return []
        found = [parse_stamp(cell) for cell in cells]
    elif _may_be_time(column, options):
        found = [parse_stamp(cell) or parse_numeric_stamp(cell) for cell in cells]
    else:
        found = [parse_stamp(cell) for cell in cells]
    stamps = [stamp for stamp in found if stamp]
    return stamps if 2 * len(stamps) >= len(cells) else []


def _may_be_time(column: Column, options: Options) -> bool:
    said = column.meaning
    if options.time_column is not None and column.name.lower() == options.time_column.lower():
        return True
    measured = said.unit or said.direction or said.about("value", "register")
    return (said.temporal or said.about("start", "end")) and not measured


def _has_time(stamp: Stamp) -> bool:
    return stamp.time is not None and (stamp.time.seconds > 0 or stamp.end is not None)


def _role(column: Column) -> str | None:
    roles = [role for role in ("start", "end") if column.meaning.about(role)]
    return roles[0] if len(roles) == 1 else None


def _date_columns(body: Body, stamped: dict[Column, list[Stamp]], options: Options) -> list[Column]:
    """The column of dates, or those of year, month and day."""
    dated = [column for column, stamps in stamped.items() if stamps[0].date]
    if options.time_column is not None:
        chosen = body.named(options.time_column, "--time-column")
        if chosen in dated:
            return [chosen]
        if not dated:
            raise InputError(
                f"{body.name}: --time-column is {chosen.title!r}, which holds no dates "
                f"({listing(chosen.sample[:2])}). Write them as in 2024-01-31 00:30."
            )
    if dated:
        variety = max(len(set(stamped[column])) for column in dated)

        def preference(column: Column) -> tuple[bool, bool, bool, bool, bool]:
            stamps = stamped[column]
            return (
                column.meaning.about("remark"),
                2 * len(set(stamps)) < variety,
                _role(column) == "end",
                not any(map(_has_time, stamps)),
                stamps[0].time is None or stamps[0].time.offset is None,
            )

        return [min(dated, key=preference)]
    parts = [
        next((c for c in body.columns if c.meaning.about(topic) and c.sample and c.numeric), None)
        for topic in ("year", "month", "time")
    ]
    if None in parts:
        raise NoReadingsError(
            f"{body.name}: none of the columns {listing(c.title for c in body.columns)} holds "
            "dates, so it does not look like a meter file. Name their column with --time-column."
        )
    return [part for part in parts if part]


def _parse_dates(rows: list[Row], width: int) -> list[Stamp | None]:
    if width == 1:
        return parse_stamps([row[0] for row in rows])
    dates = [parse_date("-".join(row[:width])) for row in rows]
    return [date and Stamp(date, None) for date in dates]


def _by_row(
    body: Body, dates: list[Column], stamped: dict[Column, list[Stamp]], timed: bool
) -> Timing:
    """Times from a date and time in one column or in several, with an end time if there is one."""
    clocks = [column for column, stamps in stamped.items() if not stamps[0].date]
    clocks = [column for column in clocks if not column.meaning.about("other", "remark")]
    clocks.sort(key=lambda column: _role(column) == "end")
    clock = [] if timed else clocks[:1] or numeric_clock(body, [*dates, *stamped])
    start = [*dates, *clock]
    anchor = next(filter(None, map(_role, reversed(start))), None)
    ends = [
        column
        for column, stamps in stamped.items()
        if column not in start and _role(column) == "end" and anchor != "end"
        if len(set(stamps)) > 1 or body.height == 1
        if any(map(_has_time, stamps))
    ][:1]
    zones = [c for c in body.columns if c.meaning.about("zone") and c.sample and c not in start]
    zones = [column for column in zones if parse_offset(column.sample[0]) is not None][:1]

    codes, rows = body.combine([*start, *ends, *zones])
    stamps = _parse_dates(rows, len(dates))
    counted = False
    if clock:
        cells = [":".join(_padded(row[len(dates) : len(start)])) for row in rows]
        read, counted = parse_clocks(body, clock[0], set(cells), _role(clock[0]))
        stamps = [
            Stamp(stamp.date, read[cell].time, read[cell].end) if stamp and cell in read else None
            for stamp, cell in zip(stamps, cells, strict=True)
        ]
    if ends:
        closing = parse_stamps([row[len(start)] for row in rows])
        stamps = [
            stamp and stamp._replace(end=end.time or Time(0)) if end else stamp
            for stamp, end in zip(stamps, closing, strict=True)
        ]
    times = _tabulate(stamps, [" ".join(row[: len(start)]) for row in rows], anchor, counted)
    _refuse_other_tables(body, times)
    if zones:
        written = np.array([parse_offset(row[-1]) for row in rows], dtype=float)
        np.copyto(times.offsets, written, where=np.isnan(times.offsets))
    elif (offset := _heading_offset(start)) is not None:
        np.nan_to_num(times.offsets, copy=False, nan=offset)
    return Timing(None, [*start, *stamped, *zones], codes, times)


def _refuse_other_tables(body: Body, times: Times) -> None:
    if times.lengths is not None and np.mean(DAY % times.lengths > 0) > 0.5:
        raise NoReadingsError(
            f"{body.name}: its rows last for all sorts of times, as charging sessions do, so it "
            "does not look like a meter file. Pass readings in regular slots."
        )
    if not times.seconds.any() and len(set(times.dates) - {None}) > 1:
        raise NoReadingsError(
            f"{body.name}: its readings are a day or more apart, and a plan needs the course of "
            "each day. Export them by the hour or finer; if the time of day has a column of its "
            "own, name it Time."
        )


def _padded(parts: Row) -> Row:
    return parts if len(parts) == 1 else tuple(part.zfill(2) for part in parts)


def _heading_offset(columns: list[Column]) -> int | None:
    """The offset in a heading such as ``Time (UTC+1)``."""
    heading = " ".join(f"{column.name} {column.beside}" for column in columns)
    found = re.search(
        r"(?i)(?:(?<![a-z])|(?-i:(?=UTC)))(?:utc|gmt)(?:\s*[+-][\d:]+)?(?![a-z/])", heading
    )
    return found and parse_offset(found[0])


def _by_day(
    body: Body,
    dates: list[Column],
    stamped: list[Column],
    slots: list[Column],
    labels: list[Stamp],
    counted: bool,
    options: Options,
) -> Timing:
    """Times from each row's date and each column's time of day."""
    seconds = [label.time.seconds for label in labels if label.time]
    anchor = None
    if labels[0].end is None:
        falling = sum(np.diff(seconds) < 0) > len(seconds) / 2
        ordered = seconds[::-1] if falling else seconds
        closes_day = ordered[-1] == 0 and ordered[0] == min(filter(None, seconds), default=0)
        ending = closes_day or (DAY in seconds and 0 not in seconds)
        anchor = "end" if ending else "start" if 0 in seconds else None
        if closes_day and options.stamps != "start":
            labels = [Stamp(None, Time(second or DAY)) for second in seconds]
    codes, rows = body.combine(dates)
    days = _parse_dates(rows, len(dates))
    stamps = [day and Stamp(day.date, label.time, label.end) for day in days for label in labels]
    texts = [f"{' '.join(row)} {slot.name}" if day else " ".join(row)
             for row, day in zip(rows, days, strict=True) for slot in slots]  # fmt: skip
    times = _tabulate(stamps, texts, anchor, counted)
    if (offset := _heading_offset(dates)) is not None:
        times.offsets[:] = offset
    return Timing("a row per meter and day", [*dates, *stamped], codes * len(slots), times, slots)


def _tabulate(
    stamps: list[Stamp | None], texts: list[str], anchor: str | None, counted: bool = False
) -> Times:
    starts = [(stamp and stamp.time) or Time(0) for stamp in stamps]
    seconds = np.array([start.seconds for start in starts], dtype=np.int64)
    offsets = np.array([start.offset for start in starts], dtype=float)
    dates = [stamp and stamp.date for stamp in stamps]
    ends = [stamp and stamp.end for stamp in stamps]
    if not any(ends):
        return Times(dates, seconds, offsets, texts, None, anchor)

    shifts = np.nan_to_num(np.array([end and end.offset for end in ends], dtype=float) - offsets)
    spans = np.array([end and end.seconds for end in ends], dtype=float) - seconds - shifts
    # An end written as 00:14 or 00:14:59 means 00:15.
    lengths = spans % DAY
    lengths += np.where(lengths % 60 == 59, 1, np.where(lengths % 300 == 240, 60, 0))
    known, counts = np.unique(lengths[~np.isnan(lengths)], return_counts=True)
    usual = known[counts.argmax()]
    # Across a clock change, two local times differ by an hour more or less than the slot lasts.
    across = np.isin((lengths - usual) % DAY, (HOUR, DAY - HOUR)) & np.isnan(offsets)
    lengths[np.isnan(lengths) | across] = usual
    lengths[lengths == 0] = DAY
    return Times(dates, seconds, offsets, texts, lengths.astype(np.int64), "start", counted)


def unreadable(body: Body, row: int, text: str) -> InputError:
    found = f"{shorten(text)} is not a date and time" if text.strip() else "the time is missing"
    return InputError(
        f"{body.where(row)}: {found}. Write it as in 2024-01-31 00:30, remove the line, or name "
        "the right column with --time-column."
    )
