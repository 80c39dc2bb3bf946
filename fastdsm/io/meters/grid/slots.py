"""One regular grid for readings of any length."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.io.meters.series.layers import Layer
from fastdsm.io.meters.series.lengths import lengths_in
from fastdsm.io.meters.series.registers import divided
from fastdsm.io.meters.streams import ReadingError, Stream
from fastdsm.io.text.messages import Notes, count
from fastdsm.io.time.clock import Clock
from fastdsm.io.time.stamps import DAY, HOUR

# Past so many cells, a grid must hold at least one reading in so many.
_SMALL_CELLS, _SPARSEST = 50_000_000, 200


@dataclass(frozen=True)
class SlotGrid:
    start: int  # Seconds since 1970 in UTC
    step: int
    slots: int

    def holds(self, extent: Extent) -> bool:
        """Whether some readings lie within the grid, and their lengths go with its slots."""
        inside = self.start <= extent.first and extent.last <= self.start + self.slots * self.step
        return inside and not any(self.step % k and k % self.step for k in extent.lengths)


@dataclass(frozen=True)
class Extent:
    """What some readings ask of a grid."""

    lengths: frozenset[int] = frozenset()
    first: int = 2**62  # The start of the first
    last: int = -(2**62)  # The end of the last
    starts: np.ndarray | None = None  # A sample
    blanks: Counter[tuple[int, str]] = field(default_factory=Counter)  # By time and anchor

    @classmethod
    def of(cls, layers: list[Layer]) -> Extent:
        extent = cls()
        for layer in layers:
            times, counts = np.unique(layer.blanks, return_counts=True)
            keys = ((time, layer.anchor) for time in times.tolist())
            extent |= cls(blanks=Counter(dict(zip(keys, counts.tolist(), strict=True))))
            if len(stream := layer.stream):
                assert stream.length is not None
                firsts = stream.firsts()
                lasts = np.r_[firsts[1:], len(stream)] - 1
                first = int(stream.time[firsts].min())
                last = int((stream.time[lasts] + stream.length[lasts]).max())
                starts = stream.time[:: 1 + len(stream) // 1000].copy()
                extent |= cls(frozenset(lengths_in(stream)), first, last, starts)
        return extent

    def __or__(self, other: Extent) -> Extent:
        return Extent(
            self.lengths | other.lengths,
            min(self.first, other.first),
            max(self.last, other.last),
            other.starts if self.starts is None else self.starts,
            self.blanks + other.blanks,
        )


def choose_grid(extent: Extent, clock: Clock, slot_minutes: int | None, notes: Notes) -> SlotGrid:
    """The grid that holds all readings, with slots as long as the longest up to an hour."""
    lengths = sorted(extent.lengths)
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
                f"Pass {option('slot_minutes', math.lcm(60, *lengths) // 60)}."
            )
    if lengths != [step]:
        notes.add(
            f"readings of {', '.join(f'{length / 60:g}' for length in lengths)} minutes were put "
            f"in slots of {step // 60}: shorter ones added up, longer ones spread evenly",
            see="slot_minutes",
            routine=True,
        )

    # Slots begin at local midnight if the readings allow it, else where most of them do.
    assert extent.starts is not None
    grain, midnight = min(step, lengths[0]), -int(clock.offset_at(extent.starts[0]))
    phases, counts = np.unique((extent.starts - midnight) % grain, return_counts=True)
    phase = midnight + int(phases[counts.argmax()])
    first, last, off_grid = extent.first, extent.last, 0
    for (time, anchor), blanks in extent.blanks.items():
        if (time - phase) % grain:
            off_grid += blanks
        else:
            first, last = (
                min(first, time - (anchor == "end")),
                max(last, time + (anchor == "start")),
            )
    notes.tally("left out {count} off the time grid", off_grid, "empty reading", routine=True)
    start = first - (first - phase) % step
    return SlotGrid(start, step, -((start - last) // step))


def refuse_sparse(grid: SlotGrid, meters: int, readings: int, clock: Clock) -> None:
    if (cells := meters * grid.slots) > max(_SMALL_CELLS, _SPARSEST * readings):
        raise InputError(
            f"{count(meters, 'meter')} from {clock.show(grid.start)} to "
            f"{clock.show(grid.start + grid.slots * grid.step)} make a grid of {cells:,} slots for "
            f"only {readings:,} readings. Look for a stray date at either end, and check "
            f"{option('id_column')}."
        )


def lay_out(stream: Stream, grid: SlotGrid, meters: int) -> tuple[np.ndarray, np.ndarray | None]:
    """A stream's energy with shape (meters, slots), and NaN where it has none.

    If it has readings shorter than a slot, also the share of each slot that they cover.
    """
    assert stream.length is not None
    lengths = lengths_in(stream)
    if lengths[-1] > grid.step:
        pieces = np.maximum(stream.length // grid.step, 1)
        stream = divided(stream, pieces, np.minimum(stream.length, grid.step))
    assert stream.length is not None
    shape = meters, grid.slots
    if lengths[0] >= grid.step and len(stream) == math.prod(shape):
        return stream.value.reshape(shape), None  # As none overlap, they fill the slots in order.
    since = (stream.time - grid.start).astype(np.uint32)  # Enough for 136 years
    slot = since // np.uint32(grid.step)
    since -= slot * np.uint32(grid.step)
    for row in np.flatnonzero(since if lengths[0] >= grid.step else since % stream.length)[:1]:
        raise ReadingError(
            stream,
            [row],
            f"a reading off the grid of {stream.length[row] / 60:g}-minute slots",
            "Correct the time, or remove the line.",
        )
    cell = stream.meter * np.int64(grid.slots)
    cell += slot
    if lengths[0] >= grid.step:
        kwh = np.full(math.prod(shape), np.nan)
        kwh[cell] = stream.value
        return kwh.reshape(shape), None
    kwh = np.bincount(cell, stream.value, math.prod(shape))
    covered = np.bincount(cell, stream.length, math.prod(shape))
    kwh[covered == 0] = np.nan
    return kwh.reshape(shape), covered.reshape(shape) / grid.step
