"""Cumulative registers: telling them from readings per slot, and turning them into those."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastdsm.errors import option
from fastdsm.io.meters.series.lengths import steps_of
from fastdsm.io.meters.streams import ReadingError, Stream
from fastdsm.io.text.messages import Notes
from fastdsm.io.text.words import POWER_UNITS, UNITS
from fastdsm.io.time.stamps import DAY, HOUR

_HOME_KW = 5.0  # A series that only rises and stays below this is not taken for a register.
_REGISTER_KWH = 100.0  # No home draws this in one slot.
_JUMP_KW = 100.0  # A step is a meter exchange if it is above this, and far above the usual.
_JUMP_FACTOR = 100
_SURE_RESETS = 5
_LONG = 10_000


@dataclass(frozen=True, eq=False)
class _Evidence:
    """What each meter's values in a stream look like."""

    meters: np.ndarray
    rows: np.ndarray  # The meter's first reading
    register: np.ndarray
    sure: np.ndarray  # A register, on enough readings to stand against the other meters
    per_slot: np.ndarray
    doubtful: np.ndarray
    rising: np.ndarray  # It rises now and then, and never falls.
    resting: np.ndarray  # It never moves, at a level that a home does not keep up.


def register_meters(streams: list[Stream], cumulative: bool | None) -> list[np.ndarray]:
    """For each sorted stream of one part, the meters whose values are running totals.

    A meter that shows nothing either way, such as one that never moves, goes with the others.
    """
    energy = [stream.channel.unit not in POWER_UNITS for stream in streams]
    if cumulative is not None:
        return [
            stream.meter[stream.firsts()] if cumulative and possible else stream.meter[:0]
            for stream, possible in zip(streams, energy, strict=True)
        ]
    if all(len(stream) > _LONG and _moves(stream)[-1].all() for stream in streams):
        return [stream.meter[:0] for stream in streams]  # The usual case, told without a copy
    # Zeros do not tell of a meter's kind, as they may be dropouts.
    counted = [
        stream.take(stream.value > 0 if possible else slice(0))
        for stream, possible in zip(streams, energy, strict=True)
    ]
    evidence = _with_pairs([_weigh(stream) for stream in counted])
    registers = sum(each.register.sum() for each in evidence)
    per_slot = sum(each.per_slot.sum() for each in evidence)
    found = []
    for stream, valued, each, possible in zip(streams, counted, evidence, energy, strict=True):
        if registers > per_slot and possible:
            found.append(np.setdiff1d(stream.meter[stream.firsts()], each.meters[each.per_slot]))
            continue
        for row in each.rows[each.doubtful][: 0 if per_slot else 1]:
            raise ReadingError(
                valued,
                [row],
                "values that hardly ever fall, as those of a register, starting",
                f"Pass {option('cumulative', True)} if they are running totals, or "
                f"{option('cumulative', False)} if each is the energy of its slot.",
            )
        found.append(each.meters[each.sure])
    return found


def _with_pairs(evidence: list[_Evidence]) -> list[_Evidence]:
    """A high level at rest and a low one that only rises are registers, if one meter has both."""
    rising, resting = (
        np.concatenate([each.meters[getattr(each, kind)] for each in evidence])
        for kind in ("rising", "resting")
    )
    both = np.intersect1d(rising, resting)
    paired = [np.isin(each.meters, both) & (each.rising | each.resting) for each in evidence]
    return [
        replace(each, register=each.register | marks, doubtful=each.doubtful & ~marks)
        for each, marks in zip(evidence, paired, strict=True)
    ]


def _moves(stream: Stream) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which readings rise and which fall, and which meters fall too often to be registers."""
    value, firsts = stream.value, stream.firsts()
    rising, falling = np.empty((2, value.size), bool)
    np.greater(value[1:], value[:-1], out=rising[1:])
    np.less(value[1:], value[:-1], out=falling[1:])
    rising[firsts] = falling[firsts] = False
    score = 2 * falling.view(np.int8) - rising.view(np.int8)
    return rising, falling, np.add.reduceat(score, firsts, dtype=np.int32) > 4


def _weigh(stream: Stream) -> _Evidence:
    firsts = stream.firsts()
    if not firsts.size:
        return _Evidence(stream.meter, firsts, *np.zeros((6, 0), bool))
    rising, falling, per_slot = _moves(stream)
    if per_slot.all():
        none = ~per_slot
        return _Evidence(stream.meter[firsts], firsts, none, none, per_slot, none, none, none)

    def tally(marks: np.ndarray) -> np.ndarray:
        return np.add.reduceat(marks, firsts, dtype=np.int32)

    value, previous = stream.value, np.roll(stream.value, 1)
    rises, falls = tally(rising), tally(falling)
    scale = UNITS[stream.channel.unit or "kWh"]
    dips = tally(falling & (2 * value > previous))  # Falls that are no reset
    creeping = rising & (value - previous < 0.02 * previous)
    high = tally(creeping & (previous * scale > _REGISTER_KWH))
    steady = (dips <= 0.02 * rises + (rises >= 5)) & (falls <= 0.15 * rises + 2)
    register = (high > 0) & (steady | ((2 * dips <= rises) & (2 * high >= rises)))
    if stream.channel.register:
        register |= 2 * dips <= rises
    register &= ~per_slot

    steps = steps_of(stream)
    hours = np.median(steps[steps > 0]) / HOUR if steps.any() else 1.0
    peak_kwh = np.maximum.reduceat(value, firsts) * scale
    climbing = steady & ((rises >= 12) | ((rises >= 2) & (tally(creeping) == rises) & (falls == 0)))
    large = peak_kwh / hours > _HOME_KW
    # Whatever its size, a series that falls only to start anew, once a day at most, is a counter.
    sizes = np.diff(firsts, append=value.size)
    days = (stream.time[firsts + sizes - 1] - stream.time[firsts]) // DAY + 1
    daily = (dips == 0) & (falls > 0) & (falls <= days) & (rises >= np.maximum(12, 5 * falls))
    resting = (rises + falls == 0) & (sizes > 3) & large
    total = (peak_kwh > _REGISTER_KWH) & (
        peak_kwh % 1 > 0
    )  # No flat load of this size is so exact.
    return _Evidence(
        meters=stream.meter[firsts],
        rows=firsts,
        register=register,
        sure=(register & (rises >= 12)) | (daily & (falls >= _SURE_RESETS)),
        per_slot=per_slot,
        doubtful=((climbing & large) | daily | (resting & total)) & ~register,
        rising=(rises >= 3) & (falls == 0),
        resting=resting,
    )


def without_glitches(stream: Stream, notes: Notes) -> Stream:
    """Drop the readings of a register that it takes back, as in 5400, 0, 5401."""
    value = stream.value
    ends = np.r_[stream.firsts()[1:], len(stream)]
    falls = np.flatnonzero((value[1:] < value[:-1]) & (stream.meter[1:] == stream.meter[:-1])) + 1
    keep = np.ones(len(stream), bool)
    done = 0
    for fall, end in zip(falls, ends[np.searchsorted(ends, falls, side="right")], strict=True):
        if fall < done:
            continue
        level = value[fall - 1]
        inside = (
            value[fall] > 0
            and fall > 1
            and stream.meter[fall - 2] == stream.meter[fall]
            and keep[fall - 2]
        )
        if (
            inside
            and value[fall] >= value[fall - 2]
            and level - value[fall] > value[fall] - value[fall - 2]
        ):
            keep[fall - 1] = False  # A spike
            continue
        back = _first_reaching(value, level, int(fall), int(end))
        if back < end:
            # After a reset the register climbs back step by step; after a dropout it leaps.
            dropout = 2 * (value[back] - value[back - 1]) > level - value[fall] or (
                level - value[fall:back].min() < 0.01 * level
            )
        else:
            dropout = level > _REGISTER_KWH and not value[fall:end].any()
        if dropout:
            keep[fall:back] = False
            done = back
    notes.tally("left out {count} that dropped out or spiked", (~keep).sum(), "register reading")
    return stream.take(keep)


def _first_reaching(value: np.ndarray, level: float, start: int, end: int) -> int:
    window = 64
    while start < end:
        reached = value[start : min(start + window, end)] >= level
        if reached.any():
            return start + int(reached.argmax())
        start, window = start + window, 2 * window
    return end


def differences(stream: Stream, notes: Notes) -> Stream:
    """The energy between a register's readings. ``stream.length`` holds its slot lengths."""
    assert stream.length is not None
    steps = steps_of(stream)
    energy = np.diff(stream.value, append=0.0)
    inner = steps > 0
    resets = inner & (energy < 0)
    jumps = _jumps(stream, np.where(inner & ~resets, energy, 0) / np.maximum(steps, 1) * HOUR)
    breaks = np.count_nonzero(resets | jumps)
    notes.tally("{count} of a register left a gap, not a huge reading", breaks, "reset")
    rows = np.flatnonzero(inner & ~resets & ~jumps)
    length = np.gcd(steps[rows], stream.length[rows])
    for row in rows[steps[rows] < stream.length[rows]][:1]:
        raise ReadingError(
            stream,
            [row, row + 1],
            f"a register reading off the grid of {stream.length[row] / 60:g}-minute slots",
            "Correct the time, or remove the line.",
        )
    pieces = steps[rows] // length
    told = (
        "where register readings are missing, their energy was spread evenly, over {count} in all"
    )
    notes.tally(told, pieces[pieces > 1].sum(), "slot")
    # Rounding takes off the noise that subtracting two large totals leaves.
    between = replace(stream.take(rows), value=np.round(energy[rows], 9))
    return divided(between, pieces, length)


def _jumps(stream: Stream, rate: np.ndarray) -> np.ndarray:
    """Mark the steps up to another meter's total, or up from the zeros before the first reading."""
    jumps = rate * UNITS[stream.channel.unit or "kWh"] > _JUMP_KW
    bounds = np.r_[stream.firsts(), len(stream)]
    for k in np.unique(np.searchsorted(bounds, np.flatnonzero(jumps), side="right") - 1):
        own = slice(bounds[k], bounds[k + 1])
        moving = rate[own][rate[own] > 0]
        jumps[own] &= rate[own] > _JUMP_FACTOR * np.quantile(moving, 0.75, method="lower")
    return jumps


def divided(stream: Stream, pieces: np.ndarray, length: np.ndarray) -> Stream:
    """Cut each reading into so many equal pieces of the given length."""
    if (pieces == 1).all():
        return replace(stream, length=length)
    rows = np.repeat(np.arange(len(stream)), pieces)
    piece = np.arange(rows.size) - (np.cumsum(pieces) - pieces)[rows]
    cut = stream.take(rows)
    length = length[rows]
    return replace(
        cut, time=cut.time + piece * length, value=cut.value / pieces[rows], length=length
    )
