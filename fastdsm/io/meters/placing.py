"""From times on a local clock to absolute time, through the repeated and the skipped hour."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.meters.clock import fit, leads
from fastdsm.io.meters.dates import Dated
from fastdsm.io.meters.streams import Origins, Stream
from fastdsm.io.text.messages import Notes, count, shorten
from fastdsm.io.time.clock import Clock, zone_clock
from fastdsm.io.time.stamps import DAY


def place(dated: Dated, clock: Clock, origins: Origins, notes: Notes) -> list[Stream]:
    """The part's streams, with their times as seconds since 1970 in UTC."""
    part, times = dated.part, dated.part.times
    if part.timezone not in (None, clock.zone):  # The file's own zone says what its times mean.
        used = dated.walls[dated.cells > 0]
        clock = zone_clock(part.timezone, int(used.min()), int(used.max()))
    first, last = _instants(dated, clock)
    skipped, repeated = last < first, last > first
    streams = []
    for stream in part.streams:
        if skipped.any():
            stream = _without_skipped(stream, skipped, dated, clock, origins, notes)
        utc = first[stream.time]
        if repeated.any() and (rows := np.flatnonzero(repeated[stream.time])).size:
            second = rows[_second_pass(stream, rows, utc, part.name, notes)]
            utc[second] = last[stream.time[second]]
        length = None if times.lengths is None else times.lengths[stream.time]
        streams.append(replace(stream, time=utc, length=length))
    return streams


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


def _without_skipped(
    stream: Stream, skipped: np.ndarray, dated: Dated, clock: Clock, origins: Origins, notes: Notes
) -> Stream:
    """Drop the blanks and zeros at times that do not exist. Any other value there is an error."""
    rows = skipped[stream.time]
    for row in np.flatnonzero(rows & (np.nan_to_num(stream.value) != 0))[:1]:
        text = shorten(dated.part.times.texts[stream.time[row]])
        fault = "is past the end of that day" if dated.part.times.counted else "does not exist"
        raise InputError(
            f"{origins.where(stream.origin[row])}: {text} {fault} in "
            f"{clock.zone or 'the clock of the other readings'}, yet has a reading. Pass "
            "--timezone with the file's zone; for a clock that never changes, pass one such as UTC."
        )
    if zeros := np.count_nonzero(stream.value[rows] == 0):
        notes.add(f"{count(zeros, 'zero')} at times that do not exist left out", dated.part.name)
    return stream.take(~rows)


def _second_pass(
    stream: Stream, rows: np.ndarray, utc: np.ndarray, name: str, notes: Notes
) -> np.ndarray:
    """Mark those of the rows in a repeated hour that belong to its second pass.

    Only the order of the rows can tell. Of two values for one time the later is the second, and so
    is the last of several equal ones. A time that comes once is in the second pass if the meter's
    clock has already gone back.
    """
    steps = np.diff(utc[:10_000])
    newest_first = (steps < 0).sum() > 3 * (steps > 0).sum()
    order = slice(None, None, -1 if newest_first else 1)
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
        notes.add("the two passes of the repeated hour were told apart by the order of rows", name)
    if marks["once"].any():
        notes.add(
            "where a time in the repeated hour has one reading only, the other pass is a gap", name
        )
    return marks["second"].to_numpy()[order]
