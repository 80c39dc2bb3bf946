"""One regular grid for readings of any length."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters.lengths import lengths_in
from fastdsm.io.meters.registers import divided
from fastdsm.io.meters.streams import ReadingError, Stream
from fastdsm.io.text.messages import Notes, count
from fastdsm.io.time.clock import Clock
from fastdsm.io.time.stamps import DAY, HOUR

MAX_CELLS = 1_000_000_000  # Meters times slots
# Past so many cells, a grid must hold at least one reading in so many.
_SMALL_CELLS, _SPARSEST = 50_000_000, 200


@dataclass(frozen=True, eq=False)
class Layer:
    """Energy in kWh over intervals that start at ``stream.time``, and the times that had none."""

    stream: Stream
    blanks: np.ndarray
    anchor: str  # Of the blanks: a slot's "start" or "end", or an "instant" of a register


@dataclass(frozen=True)
class Grid:
    start: int  # Seconds since 1970 in UTC
    step: int
    meters: int
    slots: int


def choose_grid(
    layers: list[Layer], meters: int, clock: Clock, slot_minutes: int | None, notes: Notes
) -> Grid:
    """The grid that holds all readings, with slots as long as the longest up to an hour."""
    streams = [layer.stream for layer in layers if len(layer.stream)]
    lengths = sorted({length for stream in streams for length in lengths_in(stream)})
    if lengths[0] >= DAY:
        raise InputError(
            "The readings are a day or more apart, and a plan needs the course of each day. Export "
            "them by the hour or finer."
        )
    short = [length for length in lengths if length <= HOUR] or lengths[:1]
    step = 60 * int(slot_minutes) if slot_minutes else math.lcm(60, *short)
    for length in lengths:
        if step % length and length % step:
            raise InputError(
                f"Readings of {length / 60:g} minutes do not fit slots of {step // 60}. "
                f"Pass --slot-minutes {math.lcm(60, *lengths) // 60}."
            )
    if lengths != [step]:
        notes.add(
            f"readings of {', '.join(f'{length / 60:g}' for length in lengths)} minutes were put "
            f"in slots of {step // 60}: shorter ones added up, longer ones spread evenly "
            "(see --slot-minutes)"
        )

    phase = _phase(streams, step, lengths, clock)
    edges = [edge for stream in streams for edge in _extent(stream, phase, step, len(lengths) == 1)]
    off_grid = 0
    for layer in layers:
        on_grid = layer.blanks[(layer.blanks - phase) % min(step, lengths[0]) == 0]
        off_grid += layer.blanks.size - on_grid.size
        if on_grid.size:
            edges.append(int(on_grid.min()) - (layer.anchor == "end"))
            edges.append(int(on_grid.max()) + (layer.anchor == "start"))
    if off_grid:
        notes.add(f"left out {count(off_grid, 'empty reading')} off the time grid")
    start = min(edges) - (min(edges) - phase) % step
    grid = Grid(start, step, meters, -((start - max(edges)) // step))
    _check_size(grid, sum(map(len, streams)), clock)
    return grid


def _phase(streams: list[Stream], step: int, lengths: list[int], clock: Clock) -> int:
    """Where slots begin: at local midnight if the readings allow it, else where most of them do."""
    starts = np.concatenate([stream.time[:: 1 + len(stream) // 1000] for stream in streams])
    midnight = -int(clock.offset_at(starts[0]))
    phases, counts = np.unique((starts - midnight) % min(step, lengths[0]), return_counts=True)
    return midnight + int(phases[counts.argmax()])


def _extent(stream: Stream, phase: int, step: int, even: bool) -> tuple[int, int]:
    """The start of the first reading and the end of the last. All must fit the grid."""
    assert stream.length is not None
    length = int(stream.length[0]) if even else stream.length
    grain = np.minimum(length, step)
    since = stream.time - phase
    since %= grain
    for row in np.flatnonzero(since)[:1]:
        raise ReadingError(
            stream,
            [row],
            f"a reading off the grid of {min(stream.length[row], step) / 60:g}-minute slots",
            "Correct the time, or remove the line.",
        )
    end = stream.time.max() + length if even else (stream.time + length).max()
    return int(stream.time.min()), int(end)


def _check_size(grid: Grid, readings: int, clock: Clock) -> None:
    cells = grid.meters * grid.slots
    size = (
        f"{count(grid.meters, 'meter')} from {clock.show(grid.start)} to "
        f"{clock.show(grid.start + grid.slots * grid.step)} make a grid of {cells:,} slots"
    )
    if cells > max(_SMALL_CELLS, _SPARSEST * readings):
        raise InputError(
            f"{size} for only {readings:,} readings. Look for a stray date at either end, and "
            "check --id-column."
        )
    if cells > min(MAX_CELLS, _memory_bytes() // 24):
        reason = f"the limit is {MAX_CELLS:,}" if cells > MAX_CELLS else "memory is too small"
        raise InputError(f"{size}, and {reason}. Pass fewer days, or a larger --slot-minutes.")


def _memory_bytes() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say.
        return 2**62


def lay_out(stream: Stream, grid: Grid, notes: Notes) -> np.ndarray:
    """A stream's energy with shape (meters, slots), and NaN where it has none."""
    assert stream.length is not None
    lengths = lengths_in(stream)
    if lengths[-1] > grid.step:
        pieces = np.maximum(stream.length // grid.step, 1)
        stream = divided(stream, pieces, np.minimum(stream.length, grid.step))
    cell = stream.time - grid.start
    cell //= grid.step
    cell += stream.meter * grid.slots  # Fits 32 bits, as MAX_CELLS does.
    size = grid.meters * grid.slots
    if lengths[0] >= grid.step:
        kwh = np.full(size, np.nan)
        kwh[cell] = stream.value
        return kwh.reshape(grid.meters, grid.slots)
    kwh = np.bincount(cell, stream.value, size)
    covered = np.bincount(cell, stream.length, size)
    kwh[covered == 0] = np.nan
    if partial := np.count_nonzero((covered > 0) & (covered < grid.step)):
        notes.add(
            f"{count(partial, 'slot')} lack some of their shorter readings, and hold the rest"
        )
    return kwh.reshape(grid.meters, grid.slots)
