"""Local clocks: named, given by UTC offsets, or recognised by their changes."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.io.meters.calendar.dates import Dated
from fastdsm.io.meters.options import Options
from fastdsm.io.text.messages import Notes, listing
from fastdsm.io.time.clock import Clock, fixed_clock, zone_clock
from fastdsm.io.time.stamps import DAY, HOUR

# A zone for each common rule of changing the clocks. Real rules, unlike any repeated hour, keep two
# conflicting rows on an ordinary night from passing as a clock change.
_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Halifax", "America/Santiago", "Asia/Jerusalem"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)
_NEAR = 9 * DAY  # To try a rule, its changes just past the last reading are enough.


def choose_clock(dated: list[Dated], options: Options, notes: Notes) -> Clock:
    """The one clock on which the days of all the files are counted."""
    walls = np.concatenate([each.walls[each.cells > 0] for each in dated])
    offsets = np.concatenate([each.part.times.offsets[each.cells > 0] for each in dated])
    span = int(walls.min()), int(walls.max())
    zones = sorted({each.part.manner.timezone for each in dated if each.part.manner.timezone})
    if options.timezone is not None:
        return zone_clock(options.timezone, *span)
    if len(zones) > 1:
        raise InputError(
            f"The files name the time zones {listing(zones)}. Pass {option('timezone')} with the "
            "one whose days are to be planned."
        )
    if zones:
        return zone_clock(zones[0], *span)
    local = np.isnan(offsets)
    if local.all():
        return _recognised_clock(dated, span, notes)
    if local.any():
        name = next(
            e.part.names[0] for e in dated if np.isnan(e.part.times.offsets[e.cells > 0]).any()
        )
        raise InputError(
            f"{name}: has times with no UTC offset, while other times have one. Pass "
            f"{option('timezone')} to say which clock they are on."
        )
    offsets = offsets.astype(np.int64)
    return _offset_clock(walls - offsets, offsets, span, notes)


def _offset_clock(
    utc: np.ndarray, offsets: np.ndarray, span: tuple[int, int], notes: Notes
) -> Clock:
    order = np.lexsort((offsets, utc))
    utc, offsets = utc[order], offsets[order]
    moves = np.flatnonzero(np.diff(offsets)) + 1
    if not moves.size:
        shown = dt.timezone(dt.timedelta(seconds=int(offsets[0]))).tzname(None)
        notes.add(
            f"days are counted in {shown}, as the times are written", see="timezone", routine=True
        )
        return fixed_clock(int(offsets[0]))
    # The end of a slot at the very moment of a change may be written with either offset.
    for name in _RULES:
        clock = zone_clock(name, *span, _NEAR)
        if ((clock.offset_at(utc) == offsets) | (clock.offset_at(utc - 1) == offsets)).all():
            notes.add(
                f"the UTC offsets change as in {name}, and are taken to go on doing so after the "
                "last reading",
                see="timezone",
                routine=True,
            )
            return replace(zone_clock(name, *span), zone=None)
    if (np.diff(utc[moves]) < 7 * DAY).any() or (np.abs(np.diff(offsets)) > 2 * HOUR).any():
        notes.add(
            "the UTC offsets are not of one clock, so days are counted in UTC", see="timezone"
        )
        return fixed_clock()
    notes.add(
        "the last UTC offset is taken to hold after the last reading", see="timezone", routine=True
    )
    return Clock(utc[moves], offsets[np.r_[0, moves]])


def _recognised_clock(dated: list[Dated], span: tuple[int, int], notes: Notes) -> Clock:
    """The rule that explains a repeated or missing hour, or else a clock that never changes."""
    best, most = None, 0
    for name in _RULES:
        clock = zone_clock(name, *span, _NEAR)
        fits = [max(fit(each, clock, lead) for lead in leads(each)) for each in dated]
        if min(fits) >= 0 and sum(fits) > most:
            best, most = name, sum(fits)
    if best is None:
        notes.add(
            "no time zone is given, so the clock is taken never to change",
            see="timezone",
            routine=True,
        )
        return fixed_clock(aware=False)
    notes.add(
        f"no time zone is given, but an hour is repeated or skipped as in {best}, so the "
        "clock is taken to change as it does there",
        see="timezone",
        routine=True,
    )
    return replace(zone_clock(best, *span), zone=None, aware=False)


def leads(dated: Dated) -> tuple[int, ...]:
    """Seconds before its written time at which a reading's clock may have been consulted.

    A slot that ends as the clocks go from 02:00 to 03:00 is stamped 03:00 by some exports (lead 0)
    and 02:00 by others (lead 1).
    """
    return (0, 1) if dated.anchor == "end" else (0,)


def fit(dated: Dated, clock: Clock, lead: int) -> int:
    """Points for each of the clock's changes that the readings show; -1 if they rule it out."""
    used = dated.readings > 0
    walls, readings = dated.walls[used] - lead, dated.readings[used]
    if not walls.size:
        return 0
    points = 0
    for change, before, after in zip(clock.changes, clock.offsets, clock.offsets[1:], strict=False):
        opens, width = change + min(before, after), abs(after - before)
        if not walls.min() - DAY <= opens <= walls.max() + DAY:
            continue
        if dated.part.times.counted:
            day = used & (dated.midnights == opens // DAY * DAY)
            hours = dated.seconds[day].max(initial=0) // HOUR + 1
            points += hours == (23 if after > before else 25)
            continue
        hour = (walls - opens) // width
        earlier, within, later = (readings[hour == k].sum() for k in (-1, 0, 1))
        if after < before:
            moments = np.unique(walls[hour == 0]).size
            points += 2 * (within >= max(1.75 * earlier, 1.75 * later, 2 * moments, 2))
        elif (
            within and dated.part.tally.flowing[used][hour == 0].any()
        ):  # Some exports write zeros there.
            return -1
        else:
            points += bool(earlier and later and not within)
    return int(points)
