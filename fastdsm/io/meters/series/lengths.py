"""How long each reading's slot is, where the file gives only one time per reading."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastdsm.io.meters.streams import ReadingError, Stream
from fastdsm.io.time.stamps import DAY, HOUR

# So many even steps in a row are a slot length. Random gaps fake one double step with a chance of
# 1 in 4 at worst, and so such a run with one of 1 in 17 million.
_SURE_RUN = 12


def steps_of(stream: Stream) -> np.ndarray:
    """Seconds from each sorted reading to the meter's next; 0 after its last."""
    steps = np.empty(len(stream), np.int64)
    np.subtract(stream.time[1:], stream.time[:-1], out=steps[:-1])
    steps[stream.firsts() - 1] = 0
    return steps


def usual_step(streams: list[Stream], instants: np.ndarray | None = None) -> int | None:
    """The slot length of readings too sparse to show their own. The streams include their gaps.

    ``instants`` holds the distinct times of all the files, in order.
    """
    every = np.concatenate([steps_of(stream.take(slice(100_000))) for stream in streams])
    valued = (steps_of(stream.take(slice(100_000)).with_values()) for stream in streams)
    even = every.any() and not (every != every.max()).any(where=every > 0)
    steps = every if even else np.concatenate(list(valued))
    if not steps.any():  # No meter has two readings, but together they may show the grid.
        steps = np.diff(np.unique(streams[0].time) if instants is None else instants)
    found, counts = np.unique(steps[steps > 0][: 1 if even else None], return_counts=True)
    if not found.size:
        return None
    common = int(np.gcd.reduce(np.r_[found, DAY]))
    if common >= 300 and ((common in found and counts[0] >= counts.max() / 4) or found[0] > HOUR):
        return common
    fitting = DAY % found == 0
    return int(found[fitting][counts[fitting].argmax()]) if fitting.any() else max(common, 60)


def with_lengths(stream: Stream, anchor: str, gappy: np.ndarray, usual: int) -> Stream:
    """Give sorted readings their lengths, and make their times the starts of their slots.

    ``gappy`` lists the meters that have empty cells. Their steps are more readily gaps. Readings
    that overlap are refused, unless they are a register's, whose anchor is "instant".
    """
    if anchor != "end":
        length, fit = _lengths(stream, gappy, usual)
        stream = replace(stream, length=length)
    else:  # Backwards in time, the end of a slot is its start.
        mirrored = replace(stream, time=-stream.time).take(slice(None, None, -1))
        length, fit = _lengths(mirrored, gappy, usual)
        stream = replace(stream, time=stream.time - length[::-1], length=length[::-1])
    if anchor != "instant" and not fit:
        refuse_overlaps(stream)
    return stream


def _lengths(stream: Stream, gappy: np.ndarray, usual: int) -> tuple[np.ndarray, bool]:
    """Find runs of even steps, and lend each run's step to the readings around it.

    Also tell whether every length divides a day, and ends before the next reading.
    """
    steps, firsts = steps_of(stream), stream.firsts()
    opens = np.empty(steps.size, bool)
    np.not_equal(steps[1:], steps[:-1], out=opens[1:])
    opens[firsts] = True
    starts = np.flatnonzero(opens)
    whole = stream.time[firsts - 1].max() - stream.time[firsts].min() + usual
    step, size, meter = steps[starts], np.diff(starts, append=steps.size), stream.meter[starts]

    new = np.r_[True, meter[1:] != meter[:-1]]
    firsts, owner = np.flatnonzero(new), np.cumsum(new) - 1
    least = np.minimum.reduceat(np.where(step > 0, step, 2 * DAY), firsts)[owner]
    span = np.add.reduceat(step * size, firsts)[owner]
    # A short run counts if gaps cannot explain it, or if it is a good part of all the meter has.
    blank = np.isin(meter, gappy)
    sure = (size >= _SURE_RUN) | ((size >= 3) & (step == least) & ((step <= usual) | ~blank))
    sure |= (size >= 2) & (step > least) & (3 * step * size >= span) & ~blank
    # So does a meter's only step, if slots of that length fill just the time of all the others.
    sure |= (step * size == span) & (span + step == whole) & (step <= HOUR) & ~blank
    sure &= (step > 0) & (DAY % np.maximum(step, 1) == 0) & ((step <= HOUR) | (step == least))

    runs = np.arange(step.size)
    before = np.maximum.accumulate(np.where(sure, runs, 0))
    after = np.minimum.accumulate(np.where(sure, runs, runs[-1])[::-1])[::-1]
    earlier, later = (np.where(sure[k] & (owner[k] == owner), step[k], 0) for k in (before, after))
    length = np.where(earlier > 0, earlier, later)
    # Between two slot lengths, a reading has the later one if its own step says so.
    moved_on = (later > 0) & (step > 0) & ((step == later) | (step < length))
    length = np.where(moved_on, later, length)
    length = np.where(length > 0, length, usual)
    length = np.where((step < length) & (step > 0) & (step % usual == 0), usual, length)
    fit = not (DAY % length).any() and not ((step > 0) & (step < length)).any()
    if (length == length[0]).all():
        return np.broadcast_to(length[0], steps.shape), fit
    return np.repeat(length, size), fit


def refuse_overlaps(stream: Stream) -> None:
    """Refuse sorted readings that are no slot's length, or begin before the last has ended."""
    assert stream.length is not None
    odd = [length for length in lengths_in(stream) if DAY % length]
    for row in np.flatnonzero(np.isin(stream.length, odd))[:1] if odd else []:
        raise ReadingError(
            stream,
            [row],
            f"a reading of {stream.length[row] / 60:g} minutes",
            "Slots must divide a day evenly, so this does not look like a meter file.",
        )
    overlap = stream.time[:-1] + stream.length[:-1] > stream.time[1:]
    for row in np.flatnonzero(overlap & (stream.meter[1:] == stream.meter[:-1]))[:1]:
        raise ReadingError(
            stream,
            [row, row + 1],
            f"readings that overlap, off the grid of {stream.length[row] / 60:g}-minute slots,",
            "Correct the time, or remove the line.",
        )


def lengths_in(stream: Stream) -> list[int]:
    assert stream.length is not None
    if stream.length.strides == (0,):  # One length for all
        return stream.length[:1].tolist()
    changes = np.flatnonzero(stream.length[1:] != stream.length[:-1]) + 1
    return np.unique(np.r_[stream.length[:1], stream.length[changes]]).tolist()
