"""Sheets that are written alike, with one list of times for all of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fastdsm.io.meters.layout.times import Times
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.scan.sheet import Scanned
from fastdsm.io.meters.scan.store import Chunk, Store
from fastdsm.io.meters.scan.tally import TimeTally
from fastdsm.io.time.day_order import proven_order
from fastdsm.io.time.stamps import DAY, Date, day_number
from fastdsm.io.time.zones import wall_time


@dataclass(frozen=True)
class Manner:
    """How a sheet is written, as far as it shows by itself."""

    layout: str
    heading: tuple[str, ...]  # Sheets with the same heading share their conventions.
    timezone: str | None  # Where the sheet names one
    unit_doubt: str | None
    day_first: bool | None
    anchor: str | None  # As the heading or an opening reading states it
    by_midnight: bool  # Its first and last times suggest that the times are ends.
    by_register: bool  # A register beside the readings suggests that the times are ends.
    ranges: bool
    counted: bool


@dataclass(eq=False)
class SheetGroup:
    manner: Manner
    times: Times
    tally: TimeTally
    names: list[str] = field(default_factory=list)
    chunks: list[Chunk] = field(default_factory=list)
    unnamed: dict[int, tuple[str, list[Chunk]]] = field(default_factory=dict)  # By the store's key
    exports: bool = False  # Some reading of an outward channel is not 0.
    starts: bool = False  # The first and last times of some sheet suggest starts.
    _places: dict[tuple[object, ...], int] = field(default_factory=dict)

    def join(self, times: Times, tally: TimeTally) -> np.ndarray:
        """Take on another sheet's times, and give their places."""
        if not self._places:
            self._places = {key: k for k, key in enumerate(_keys(self.times))}
        size, places = len(self.times.texts), []
        new: list[int] = []
        for k, key in enumerate(_keys(times)):
            places.append(self._places.setdefault(key, size + len(new)))
            if places[-1] == size + len(new):
                new.append(k)
        own = self.times
        own.dates.extend(times.dates[k] for k in new)
        own.texts.extend(times.texts[k] for k in new)
        arrays = {
            name: np.r_[getattr(own, name), getattr(times, name)[new]]
            for name in ("seconds", "offsets", "lengths")
            if getattr(own, name) is not None
        }
        self.times = replace(own, **arrays)
        self.tally.add(tally, np.array(places))
        return np.array(places)


def _keys(times: Times) -> Iterator[tuple[object, ...]]:
    lengths = times.seconds if times.lengths is None else times.lengths
    numbers = times.seconds, np.nan_to_num(times.offsets, nan=DAY), lengths
    return zip(times.dates, *(array.tolist() for array in numbers), strict=True)


def add_sheet(
    parts: dict[Manner, SheetGroup], sheet: Scanned, store: Store, options: Options
) -> None:
    """Put a sheet with the others of its manner."""
    manner, by_midnight = _manner(sheet, options)
    if part := parts.get(manner):
        places = part.join(sheet.times, sheet.tally)
    else:
        part = parts[manner] = SheetGroup(manner, sheet.times, sheet.tally)
        places = np.arange(sheet.tally.cells.size)
    first = len(part.chunks)
    for own, chunks in sheet.batches:
        stored = store.put(places[own])
        for chunk in chunks:
            chunk.places = stored
        part.chunks += chunks
    part.names.append(sheet.name)
    part.starts |= by_midnight == "start"
    part.exports |= sheet.exports
    if sheet.unnamed is not None:
        part.unnamed[sheet.unnamed] = sheet.name, part.chunks[first:]


def _manner(sheet: Scanned, options: Options) -> tuple[Manner, str | None]:
    """A sheet's manner, and the anchor that its first and last times suggest."""
    layout, times = sheet.layout, sheet.times
    day_first = proven_order(open_dates(times, sheet.tally))
    order = next(each for each in (options.day_first, day_first, True) if each is not None)
    midnights = np.nan_to_num(days_of(times, order)).astype(np.int64) * DAY
    by_midnight = anchor_by_midnight([(times, midnights, sheet.tally)], options.timezone)
    manner = Manner(
        layout=layout.name,
        heading=tuple(column.name for column in layout.columns[:100]),
        timezone=layout.timezone,
        unit_doubt=layout.unit_doubt,
        day_first=day_first,
        anchor=times.anchor or ("end" if layout.shadows.opens else None),
        by_midnight=by_midnight == "end",
        by_register=layout.shadows.witness is not None,
        ranges=times.lengths is not None,
        counted=times.counted,
    )
    return manner, by_midnight


def open_dates(times: Times, tally: TimeTally) -> set[Date]:
    """The dates in use that are written with day and month before the year."""
    pairs = zip(times.dates, tally.cells.tolist(), strict=True)
    return {date for date, used in pairs if used and date and date.mark}


def days_of(times: Times, day_first: bool) -> np.ndarray:
    """Each time's day since 1970; NaN if there is no such date."""
    numbers = {date: date and day_number(date, day_first) for date in set(times.dates)}
    return np.array([numbers[date] for date in times.dates], dtype=float)


def anchor_by_midnight(
    sheets: list[tuple[Times, np.ndarray, TimeTally]], timezone: str | None
) -> str | None:
    """Exports cover whole days: from 00:00 to 23:30 by slot start, 00:30 to 24:00 by slot end.

    Each sheet comes with the midnights of its times.
    """
    midnights, seconds, offsets = (
        np.concatenate(arrays)
        for arrays in zip(
            *(
                [array[tally.cells > 0] for array in (midnights, times.seconds, times.offsets)]
                for times, midnights, tally in sheets
            ),
            strict=True,
        )
    )
    exact = midnights + seconds
    walls = np.unique((exact + 30) // 60 * 60)
    if walls.size < 2:
        return None
    step = np.diff(walls).min() if walls.size < 4 else np.median(np.diff(walls[:200]))
    if step >= 300:  # A logger may be a minute late.
        walls = np.unique(
            np.where(np.abs((exact + 150) % 300 - 150) <= 60, (exact + 150) // 300 * 300, exact)
        )
    bounds = [(walls[0], walls[-1])]
    utc = exact - offsets
    if timezone and not np.isnan(utc).any():  # The days may be local although the times are not.
        bounds.append((wall_time(utc.min(), timezone), wall_time(utc.max(), timezone)))
    for first, last in bounds:
        if first % DAY == 0:
            return "start"
        if first % DAY in (step, *np.diff(walls[:2])) and last % DAY == 0:
            return "end"
    return "end" if (seconds == DAY).any() else None
