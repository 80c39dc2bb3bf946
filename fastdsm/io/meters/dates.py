"""Conventions that a single cell does not show: day or month first, slot start or end."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters.layout import Part
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.streams import Origins
from fastdsm.io.text.messages import Notes, count, shorten
from fastdsm.io.time.day_order import likely_order, proven_order
from fastdsm.io.time.stamps import DAY, Date, day_number, show

MAX_YEARS = 50
_LONG_SILENCE = 180 * DAY


@dataclass(frozen=True, eq=False)
class Dated:
    """A part with its distinct times as numbers. Arrays run along ``part.times``."""

    part: Part
    midnights: np.ndarray  # Seconds since 1970 on the file's clock
    seconds: np.ndarray  # Since that midnight
    cells: np.ndarray  # How many cells have this time
    readings: np.ndarray  # How many of those hold a value
    anchor: str = "start"

    @property
    def walls(self) -> np.ndarray:
        return self.midnights + self.seconds

    def blame(self, origins: Origins, times: np.ndarray) -> str:
        """The first line at one of the marked times, and that time as it is written there."""
        found = []
        for stream in self.part.streams:
            for k in np.flatnonzero(times[stream.time])[:1]:
                found.append((int(stream.origin[k]), int(stream.time[k])))
        origin, time = min(found)
        return f"{origins.where(origin)}: {shorten(self.part.times.texts[time])}"


def settle_dates(
    parts: list[Part], options: Options, origins: Origins, notes: Notes
) -> list[Dated]:
    """Turn each part's written times into seconds on its clock."""
    dated = [_counted(part) for part in parts]
    orders = _day_orders(dated, options, origins, notes)
    dated = [
        _snapped(_with_days(each, order, origins), notes)
        for each, order in zip(dated, orders, strict=True)
    ]
    _refuse_strays(dated, origins, notes)
    return _anchored(dated, options, notes)


def _counted(part: Part) -> Dated:
    size = len(part.times.dates)
    cells, blanks = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for stream in part.streams:
        cells += np.bincount(stream.time, minlength=size)
        blanks += np.bincount(stream.time[np.isnan(stream.value)], minlength=size)
    return Dated(part, np.zeros(size, np.int64), part.times.seconds, cells, cells - blanks)


def _open_dates(dated: Dated) -> set[Date]:
    """The dates in use that are written with day and month before the year."""
    pairs = zip(dated.part.times.dates, dated.cells.tolist(), strict=True)
    return {date for date, used in pairs if used and date and date.mark}


def _day_orders(dated: list[Dated], options: Options, origins: Origins, notes: Notes) -> list[bool]:
    """Whether each part writes the day first."""
    if options.day_first is not None:
        return [options.day_first] * len(dated)
    dates = [_open_dates(each) for each in dated]
    proofs = [proven_order(each) for each in dates]
    open_ = [k for k, proof in enumerate(proofs) if proof is None]
    open_ = [k for k in open_ if any(date.first != date.second for date in dates[k])]
    order = True
    if open_:
        pooled = set().union(*(dates[k] for k in open_))
        headings = {dated[k].part.heading for k in open_}
        shown = {p for p, each in zip(proofs, dated, strict=True) if each.part.heading in headings}
        order, reason = likely_order(pooled, shown - {None})
        if not reason:
            first = dated[open_[0]]
            twofold = [bool(d and d.mark and d.first != d.second) for d in first.part.times.dates]
            raise InputError(
                f"{first.blame(origins, np.array(twofold))} could have the day or the month "
                "first, and no other date settles it. Pass --day-first or --month-first."
            )
        for k in open_:
            notes.add(
                f"dates were read with the {'day' if order else 'month'} first, {reason} "
                "(see --day-first and --month-first)",
                dated[k].part.name,
            )
    return [order if proof is None else proof for proof in proofs]


def _with_days(dated: Dated, day_first: bool, origins: Origins) -> Dated:
    written = dated.part.times.dates
    numbers = {date: date and day_number(date, day_first) for date in set(written)}
    days = np.array([numbers[date] for date in written], dtype=float)
    if (impossible := np.isnan(days) & (dated.cells > 0)).any():
        raise InputError(
            f"{dated.blame(origins, impossible)} is no date if the "
            f"{'day' if day_first else 'month'} comes first. Write all dates in one way, or pass "
            f"{'--month-first' if day_first else '--day-first'}."
        )
    return replace(dated, midnights=np.nan_to_num(days).astype(np.int64) * DAY)


def _snapped(dated: Dated, notes: Notes) -> Dated:
    """Round times that a logger took a moment late, or that are written as 00:29:59."""
    seconds, used = dated.seconds, dated.readings > 0
    for step, tolerance in ((300, 60), (60, 2)):
        rounded = (seconds + step // 2) // step * step
        near = np.abs(seconds - rounded) <= tolerance
        # Readings a minute apart are near the same mark, and are not late.
        marks = np.unique((dated.midnights + rounded)[used & near]).size
        moments = np.unique(dated.walls[used & near]).size
        crowded = marks < 0.9 * moments and not (seconds[used] % 60).any()
        if used.any() and near[used].mean() >= 0.9 and not crowded:
            if moved := dated.readings[near & (rounded != seconds)].sum():
                notes.add(
                    f"the times of {count(moved, 'reading')} were rounded, by {tolerance} seconds "
                    "at most",
                    dated.part.name,
                )
            return replace(dated, seconds=np.where(near, rounded, seconds))
    return dated


def _refuse_strays(dated: list[Dated], origins: Origins, notes: Notes) -> None:
    """Refuse a few readings far away from the rest, and spans of many decades."""
    walls = np.concatenate([each.walls[each.cells > 0] for each in dated])
    order = np.argsort(walls)
    walls = walls[order]
    before = np.cumsum(np.concatenate([each.cells[each.cells > 0] for each in dated])[order])
    silences = np.diff(walls)
    for k in np.flatnonzero(silences > _LONG_SILENCE):
        early = before[k] <= before[-1] - before[k]
        fewer, moments = (
            (before[k], k + 1) if early else (before[-1] - before[k], walls.size - k - 1)
        )
        if fewer < 0.01 * before[-1] or (moments < 12 and silences[k] > 2 * _LONG_SILENCE):
            stray = walls[k] if early else walls[k + 1]
            each = next(each for each in dated if stray in each.walls[each.cells > 0])
            raise InputError(
                f"{each.blame(origins, each.walls == stray)} lies {silences[k] // DAY:,} days "
                f"{'before' if early else 'after'} the other readings, which would make a vast, "
                "empty grid. Correct the date, or remove the line."
            )
    if silences.size and silences[k := silences.argmax()] > 7 * DAY:
        notes.add(f"no meter has a reading between {show(walls[k])} and {show(walls[k + 1])}")
    if walls[-1] - walls[0] > MAX_YEARS * 365.25 * DAY:
        raise InputError(
            f"The readings run from {show(walls[0])} to {show(walls[-1])}, and the limit is "
            f"{MAX_YEARS} years. Check the dates, or pass fewer files."
        )


def _anchored(dated: list[Dated], options: Options, notes: Notes) -> list[Dated]:
    """Decide whether each part's times are the starts of slots or their ends."""
    shown = [
        each.part.times.anchor or _anchor_by_midnight(each, options.timezone) for each in dated
    ]
    by_heading: dict[tuple[str, ...], set[str]] = {}
    for each, anchor in zip(dated, shown, strict=True):
        by_heading.setdefault(each.part.heading, set()).update(filter(None, [anchor]))
    anchored = []
    for each, anchor in zip(dated, shown, strict=True):
        if each.part.times.lengths is not None:
            anchor = "start"
        elif options.stamps is not None:
            anchor = options.stamps
        elif anchor is None:
            anchor = "end" if by_heading[each.part.heading] == {"end"} else "start"
        anchored.append(replace(each, anchor=anchor))
    return anchored


def _anchor_by_midnight(dated: Dated, timezone: str | None) -> str | None:
    """Exports cover whole days: from 00:00 to 23:30 by slot start, 00:30 to 24:00 by slot end."""
    used = dated.cells > 0
    walls = np.unique(dated.walls[used])
    if walls.size < 2:
        return None
    step = np.diff(walls).min() if walls.size < 4 else np.median(np.diff(walls[:200]))
    bounds = [(walls[0], walls[-1])]
    utc = (dated.walls - dated.part.times.offsets)[used]
    if timezone and not np.isnan(utc).any():  # The days may be local although the times are not.
        bounds.append((_wall(utc.min(), timezone), _wall(utc.max(), timezone)))
    for first, last in bounds:
        if first % DAY == 0:
            return "start"
        if first % DAY in (step, walls[1] - walls[0]) and last % DAY == 0:
            return "end"
    return "end" if (dated.part.times.seconds[used] == DAY).any() else None


def _wall(utc: float, timezone: str) -> float:
    moment = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=utc)
    return moment.astimezone(ZoneInfo(timezone)).replace(tzinfo=dt.UTC).timestamp()
