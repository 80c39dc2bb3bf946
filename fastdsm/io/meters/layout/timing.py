"""The columns that say when."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.io.meters.layout.header import (
    Body,
    Column,
    NoReadingsError,
    is_compact_date,
    is_dated,
    names_time,
)
from fastdsm.io.meters.layout.preamble import ID_TOPICS
from fastdsm.io.meters.layout.slot_names import is_clock, numeric_clock, parse_clocks, slot_labels
from fastdsm.io.meters.layout.times import Times, tabulate
from fastdsm.io.meters.options import Options
from fastdsm.io.text.batches import Row
from fastdsm.io.text.messages import listing
from fastdsm.io.time.stamps import (
    DAY,
    Stamp,
    Time,
    are_ranges,
    parse_date,
    parse_numeric_stamp,
    parse_offset,
    parse_stamp,
    parse_stamps,
)


@dataclass(frozen=True, eq=False)
class Timing:
    """How to read the time of each cell.

    A row's time is spelt by its cells in ``keys``. If the header holds times too, the k-th of the
    ``slots`` columns in a row with the j-th distinct key has time number ``j * len(slots) + k``.
    """

    layout: str | None  # Named here only where the header holds times
    columns: list[Column]  # All that say when
    dates: list[Column]  # One, or year, month and day
    clock: list[Column] = field(default_factory=list)  # The time of day, or hour and minute
    ends: list[Column] = field(default_factory=list)
    zones: list[Column] = field(default_factory=list)  # Of UTC offsets
    slots: list[Column] = field(default_factory=list)
    labels: list[Stamp] = field(default_factory=list)  # Of the slots
    anchor: str | None = None
    counted: bool = False

    @property
    def keys(self) -> list[Column]:
        return [*self.dates, *self.clock, *self.ends, *self.zones]

    def text(self, key: Row) -> str:
        return " ".join(key[: len(self.dates) + len(self.clock)])

    def stamps(self, keys: list[Row]) -> list[Stamp | None]:
        """Read a batch's distinct keys. A clock of mere numbers waits for ``times``."""
        if not self.dates:
            return [Stamp(None, None)] * len(keys)
        if len(self.dates) > 1:
            dates = [parse_date("-".join(key[: len(self.dates)])) for key in keys]
            stamps = [date and Stamp(date, None) for date in dates]
        else:
            stamps = parse_stamps([key[0] for key in keys], are_ranges(self.dates[0].sample))
        if not self.clock:
            return [stamp if stamp and stamp.date else None for stamp in stamps]
        cells = self._clock_cells(keys)
        clocks = {cell for cell in set(cells) if is_clock(self.clock[0], cell)}
        pairs = zip(stamps, cells, strict=True)
        return [stamp if stamp and stamp.date and cell in clocks else None for stamp, cell in pairs]

    def times(self, name: str, keys: list[Row], stamps: list[Stamp | None]) -> Times:
        """The times of a whole sheet, from its distinct keys and their ``stamps``."""
        texts = list(map(self.text, keys))
        if self.slots:
            stamps = [
                day and Stamp(label.date or day.date, label.time, label.end)
                for day in stamps
                for label in self.labels
            ]
            texts = [f"{text} {slot.name}".lstrip() for text in texts for slot in self.slots]
            times = tabulate(stamps, texts, self.anchor, self.counted)
        else:
            stamps, counted = self._completed(name, keys, stamps)
            times = tabulate(stamps, texts, self.anchor, counted)
            _refuse_other_tables(name, times)
        if self.zones:
            written = np.array([parse_offset(key[-1]) for key in keys], dtype=float)
            np.copyto(times.offsets, written, where=np.isnan(times.offsets))
        elif (offset := _heading_offset([*self.dates, *self.clock])) is not None:
            np.nan_to_num(times.offsets, copy=False, nan=offset)
        return times

    def _clock_cells(self, keys: list[Row]) -> list[str]:
        first = len(self.dates)
        if len(self.clock) == 1:
            return [key[first] for key in keys]
        return [f"{key[first].zfill(2)}:{key[first + 1].zfill(2)}" for key in keys]

    def _completed(
        self, name: str, keys: list[Row], stamps: list[Stamp | None]
    ) -> tuple[list[Stamp | None], bool]:
        """Add the times of day and the ends that stand in columns of their own."""
        counted = False
        if self.clock:
            cells = self._clock_cells(keys)
            used = {cell for cell, stamp in zip(cells, stamps, strict=True) if stamp}
            read, counted = parse_clocks(name, self.clock[0], used, _role(self.clock[0]))
            stamps = [
                Stamp(stamp.date, read[cell].time, read[cell].end)
                if stamp and cell in read
                else None
                for stamp, cell in zip(stamps, cells, strict=True)
            ]
        if self.ends:
            closing = parse_stamps([key[len(self.dates) + len(self.clock)] for key in keys])
            stamps = [
                stamp and stamp._replace(end=end.time or Time(0)) if end else stamp
                for stamp, end in zip(stamps, closing, strict=True)
            ]
        return stamps, counted


def find_timing(body: Body, options: Options) -> Timing:
    """Find the times in a sheet's rows, in its header, or in both."""
    dated = [column for column in body.columns if is_dated(column.name) and column.numeric]
    if len(dated) > 2:
        stamps = parse_stamps([column.name for column in dated])
        return Timing("a row per meter", [], [], slots=dated, labels=list(filter(None, stamps)))

    sampled = {column: _sampled_stamps(column, options) for column in body.columns}
    stamped = {column: stamps for column, stamps in sampled.items() if stamps}
    if not any(stamps[0].date for stamps in stamped.values()):
        stamped |= {
            column: list(filter(None, parse_stamps(column.sample)))
            for column in body.columns[:50]
            if column.name != options.id_column and not column.meaning.about(*ID_TOPICS)
            if 2 * sum(map(is_compact_date, column.sample)) > len(column.sample)
        }
    dates = _date_columns(body, stamped, options)
    timed = any(_has_time(stamp) for stamp in stamped.get(dates[0], []))
    labels = slot_labels(body, dates, numbered=not timed)
    if labels is not None and not (timed and len(labels[0]) < 12):
        return _by_day(dates, list(stamped), *labels, options)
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
    named = options.time_column is not None and column.name.lower() == options.time_column.lower()
    return named or names_time(column.meaning)


def _has_time(stamp: Stamp) -> bool:
    return stamp.time is not None and (stamp.time.seconds > 0 or stamp.end is not None)


def _role(column: Column) -> str | None:
    roles = [role for role in ("start", "end") if column.meaning.about(role)]
    return roles[0] if len(roles) == 1 else None


def _date_columns(body: Body, stamped: dict[Column, list[Stamp]], options: Options) -> list[Column]:
    """The column of dates, or those of year, month and day."""
    dated = [column for column, stamps in stamped.items() if stamps[0].date]
    if options.time_column is not None:
        chosen = body.named(options.time_column, "time_column")
        if chosen in dated:
            return [chosen]
        if not dated:
            raise InputError(
                f"{body.name}: {option('time_column')} is {chosen.title!r}, which holds no dates "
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
            "dates, so it does not look like a meter file. Name their column with "
            f"{option('time_column')}."
        )
    return [part for part in parts if part]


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
    ]
    ends = sorted(ends, key=lambda column: 2 * len(column.sample) < len(dates[0].sample))[:1]
    zones = [c for c in body.columns if c.meaning.about("zone") and c.sample and c not in start]
    zones = [column for column in zones if parse_offset(column.sample[0]) is not None][:1]

    return Timing(None, [*start, *stamped, *zones], dates, clock, ends, zones, anchor=anchor)


def _refuse_other_tables(name: str, times: Times) -> None:
    if times.lengths is not None and np.mean(DAY % times.lengths > 0) > 0.5:
        raise NoReadingsError(
            f"{name}: its rows last for all sorts of times, as charging sessions do, so it "
            "does not look like a meter file. Pass readings in regular slots."
        )
    if not times.seconds.any() and len(set(times.dates) - {None}) > 1:
        raise NoReadingsError(
            f"{name}: its readings are a day or more apart, and a plan needs the course of "
            "each day. Export them by the hour or finer; if the time of day has a column of its "
            "own, name it Time."
        )


def _heading_offset(columns: list[Column]) -> int | None:
    """The offset in a heading such as ``Time (UTC+1)``."""
    heading = " ".join(f"{column.name} {column.beside}" for column in columns)
    found = re.search(
        r"(?i)(?:(?<![a-z])|(?-i:(?=UTC)))(?:utc|gmt)(?:\s*[+-][\d:]+)?(?![a-z/])", heading
    )
    return found and parse_offset(found[0])


def _by_day(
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
    return Timing(
        "a row per meter and day",
        [*dates, *stamped],
        dates,
        slots=slots,
        labels=labels,
        anchor=anchor,
        counted=counted,
    )
