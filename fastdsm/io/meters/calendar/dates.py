"""Conventions that a single cell does not show: day or month first, slot start or end."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.scan.parts import SheetGroup, anchor_by_midnight, days_of, open_dates
from fastdsm.io.meters.streams import Origins
from fastdsm.io.text.messages import Notes, count, shorten
from fastdsm.io.time.day_order import likely_order
from fastdsm.io.time.stamps import DAY, show

MAX_YEARS = 50
_LONG_SILENCE = 180 * DAY


@dataclass(frozen=True, eq=False)
class Dated:
    """A part with its distinct times as numbers. Arrays run along ``part.times``."""

    part: SheetGroup
    midnights: np.ndarray  # Seconds since 1970 on the file's clock
    seconds: np.ndarray  # Since that midnight
    anchor: str = "start"

    @property
    def walls(self) -> np.ndarray:
        return self.midnights + self.seconds

    @property
    def cells(self) -> np.ndarray:
        return self.part.tally.cells

    @property
    def readings(self) -> np.ndarray:
        return self.part.tally.readings

    def blame(self, origins: Origins, times: np.ndarray) -> str:
        """The first line at one of the marked times, and that time as it is written there."""
        firsts = self.part.tally.origin
        time = np.flatnonzero(times)[firsts[times].argmin()]
        origin = firsts[time]
        return f"{origins.where(origin)}: {shorten(self.part.times.texts[time])}"


def settle_dates(
    parts: list[SheetGroup], options: Options, origins: Origins, notes: Notes
) -> list[Dated]:
    """Turn each part's written times into seconds on its clock."""
    dated = [Dated(part, np.zeros_like(part.times.seconds), part.times.seconds) for part in parts]
    orders = _day_orders(dated, options, origins, notes)
    dated = [
        _snapped(_with_days(each, order, origins), notes)
        for each, order in zip(dated, orders, strict=True)
    ]
    _refuse_strays(dated, origins, notes)
    return _anchored(dated, options, notes)


def _day_orders(dated: list[Dated], options: Options, origins: Origins, notes: Notes) -> list[bool]:
    """Whether each part writes the day first."""
    if options.day_first is not None:
        return [options.day_first] * len(dated)
    dates = [open_dates(each.part.times, each.part.tally) for each in dated]
    proofs = [each.part.manner.day_first for each in dated]
    open_ = [k for k, proof in enumerate(proofs) if proof is None]
    open_ = [k for k in open_ if any(date.first != date.second for date in dates[k])]
    order = True
    if open_:
        pooled = set().union(*(dates[k] for k in open_))
        headings = {dated[k].part.manner.heading for k in open_}
        shown = {
            p for p, each in zip(proofs, dated, strict=True) if each.part.manner.heading in headings
        }
        order, reason = likely_order(pooled, shown - {None})
        if not reason:
            first = dated[open_[0]]
            twofold = [bool(d and d.mark and d.first != d.second) for d in first.part.times.dates]
            raise InputError(
                f"{first.blame(origins, np.array(twofold))} could have the day or the month "
                f"first, and no other date settles it. Pass {option('day_first', True)} or "
                f"{option('day_first', False)}."
            )
        for k in open_:
            notes.add(
                f"dates were read with the {'day' if order else 'month'} first, {reason}",
                *dated[k].part.names,
                see="day_first",
                routine=True,
            )
    return [order if proof is None else proof for proof in proofs]


def _with_days(dated: Dated, day_first: bool, origins: Origins) -> Dated:
    days = days_of(dated.part.times, day_first)
    if (impossible := np.isnan(days) & (dated.cells > 0)).any():
        raise InputError(
            f"{dated.blame(origins, impossible)} is no date if the "
            f"{'day' if day_first else 'month'} comes first. Write all dates in one way, or pass "
            f"{option('day_first', not day_first)}."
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
        minutes = np.unique((dated.walls[used] + 30) // 60)
        crowded |= step > 60 and bool((minutes[5:] - minutes[:-5] == 5).any())
        if used.any() and near[used].mean() >= 0.9 and not crowded:
            if moved := dated.readings[near & (rounded != seconds)].sum():
                notes.add(
                    f"the times of {count(moved, 'reading')} were rounded, by {tolerance} seconds "
                    "at most",
                    *dated.part.names,
                    routine=True,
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
    by_heading: dict[tuple[str, ...], list[Dated]] = {}
    for each in dated:
        by_heading.setdefault(each.part.manner.heading, []).append(each)
    shown = {}
    for group in by_heading.values():
        # Files that were cut from one export at midnight show their ends only together.
        sheets = [(each.part.times, each.midnights, each.part.tally) for each in group]
        cut = sum(len(each.part.names) for each in group) > 1
        cut = cut and not any((each.part.times.seconds == DAY).any() for each in group)
        ends = cut and anchor_by_midnight(sheets, options.timezone) == "end"
        manners = [each.part.manner for each in group]
        own = [
            manner.anchor or ("end" if ends or manner.by_midnight else "start" * each.part.starts)
            for each, manner in zip(group, manners, strict=True)
        ]
        usual = "end" if set(filter(None, own)) == {"end"} else "start"
        for each, manner, anchor in zip(group, manners, own, strict=True):
            shown[each] = anchor or ("end" if manner.by_register else usual)

    anchored = []
    for each in dated:
        manner = each.part.manner
        anchor = "start" if manner.ranges else options.stamps or shown[each]
        if manner.by_register and anchor == "start" and not (manner.ranges or options.stamps):
            doubt = "the register beside the readings suggests that each time is its slot's end"
            notes.add(f"{doubt}, but the days begin at 00:00", *each.part.names, see="stamps")
        anchored.append(replace(each, anchor=anchor))
    return anchored
