"""From times on a local clock to absolute time, through the repeated and the skipped hour."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fastdsm.errors import InputError, option
from fastdsm.io.meters.calendar.clock import fit, leads
from fastdsm.io.meters.calendar.dates import Dated
from fastdsm.io.meters.scan.parts import SheetGroup
from fastdsm.io.meters.streams import Origins, Stream
from fastdsm.io.text.messages import Notes
from fastdsm.io.time.clock import Clock, zone_clock
from fastdsm.io.time.stamps import DAY


@dataclass(frozen=True, eq=False)
class Placing:
    """The first and last instant that each of a part's times may mean, in UTC."""

    part: SheetGroup
    anchor: str
    zone: str | None
    first: np.ndarray
    last: np.ndarray  # Before the first, for a time that does not exist


def find_placing(dated: Dated, clock: Clock, origins: Origins, notes: Notes) -> Placing:
    """Refuses a reading at a time that does not exist, unless it is blank or 0."""
    part, zone = dated.part, dated.part.manner.timezone
    if zone is not None and zone != clock.zone:  # The file's own zone says what its times mean.
        used = dated.walls[dated.cells > 0]
        clock = zone_clock(zone, int(used.min()), int(used.max()))
    first, last = _instants(dated, clock)
    skipped = last < first
    if (wrong := skipped & (part.tally.flowing > 0)).any():
        fault = "is past the end of that day" if part.times.counted else "does not exist"
        raise InputError(
            f"{dated.blame(origins, wrong)} {fault} in "
            f"{clock.zone or 'the clock of the other readings'}, yet has a reading. Pass "
            f"{option('timezone')} with the file's zone; for a clock that never changes, pass one "
            "such as UTC."
        )
    told = "{count} at times that do not exist left out"
    notes.tally(told, dated.readings[skipped].sum(), "zero", *part.names, routine=True)
    return Placing(part, dated.anchor, clock.zone, first, last)


def distinct_instants(placings: list[Placing]) -> np.ndarray:
    return np.unique(np.concatenate([each.first[each.part.tally.cells > 0] for each in placings]))


def place(stream: Stream, placing: Placing, notes: Notes) -> Stream:
    """A stream of the part, with its times as seconds since 1970 in UTC."""
    first, last, part = placing.first, placing.last, placing.part
    skipped, repeated = last < first, last > first
    if skipped.any():
        stream = stream.take(~skipped[stream.time])
    utc = first.take(stream.time)
    if repeated.any() and (rows := np.flatnonzero(repeated[stream.time])).size:
        second = rows[_second_pass(stream, rows, utc, part.names, notes)]
        utc[second] = last[stream.time[second]]
    length = None if part.times.lengths is None else part.times.lengths[stream.time]
    return replace(stream, time=utc, length=length)


def _instants(dated: Dated, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """The first and last instant that each distinct time may mean."""
    times, walls = dated.part.times, dated.walls
    lead = max(leads(dated), key=lambda lead: fit(dated, clock, lead))
    first, last = (instants + lead for instants in clock.instants(walls - lead))
    if times.counted:
        opens, closes = (clock.instants(dated.midnights + days)[0] for days in (0, DAY))
        elapsed = opens + dated.seconds
        over = elapsed >= closes
        # Some files leave out the numbers of the skipped hour, and so count on the clock.
        on_clock = np.isin(opens, opens[over & (dated.readings > 0) & (dated.seconds < DAY)])
        on_clock &= ~np.isin(opens, opens[(last < first) & (dated.readings > 0)])
        first = np.where(on_clock, first, elapsed)
        last = np.where(on_clock & (dated.seconds < DAY), last, first - over)
    written = ~np.isnan(times.offsets)
    exact = walls - np.nan_to_num(times.offsets).astype(np.int64)
    return np.where(written, exact, first), np.where(written, exact, last)


def _second_pass(
    stream: Stream, rows: np.ndarray, utc: np.ndarray, names: list[str], notes: Notes
) -> np.ndarray:
    """Mark those of the rows in a repeated hour that belong to its second pass.

    Only the order of the rows can tell. Of two values for one time the later is the second, and so
    is the last of several equal ones. A time that comes once is in the second pass if the meter's
    clock has already gone back.
    """
    head = slice(10_000)
    steps = np.diff(utc[head]) * np.where(np.diff(stream.origin[head]) < 0, -1, 1)
    steps = steps[np.diff(stream.meter[head]) == 0]
    newest_first = (steps < 0).sum() > 3 * (steps > 0).sum()
    order = np.argsort(stream.origin[rows], kind="stable")[:: -1 if newest_first else 1]
    rows = rows[order]
    frame = pl.DataFrame({"meter": stream.meter[rows], "utc": utc[rows], "kwh": stream.value[rows]})
    same, night = ("meter", "utc"), ("meter", pl.col("utc") // (30 * DAY))
    kwh, turn = pl.col("kwh"), pl.int_range(pl.len())
    marks = frame.with_columns(
        once=pl.len().over(same) == 1,
        differs=(kwh != kwh.first()).over(same),
        closes=(turn == pl.len() - 1).over(same),
        gone_back=(pl.col("utc") <= pl.col("utc").shift().cum_max()).cum_max().over(night),
    ).select(
        "once",
        second=pl.when("once")
        .then(pl.col("gone_back").fill_null(False))
        .when(pl.col("differs").any().over(same))
        .then("differs")
        .otherwise("closes"),
    )
    if not marks["once"].all():
        notes.add(
            "the two passes of the repeated hour were told apart by the order of rows",
            *names,
            routine=True,
        )
    if marks["once"].any():
        notes.add(
            "where a time in the repeated hour has one reading only, the other pass is a gap",
            *names,
        )
    return marks["second"].to_numpy()[np.argsort(order)]
