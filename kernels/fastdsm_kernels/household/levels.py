"""A device's levels and segments, which both household methods work with.

A *segment* is a run of slots that ends where the level is held at a bound. Within it, energy can be
moved from any slot to any other, so a kWh of level has one value there, apart from leakage.
"""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import ARC_ROWS, CUT, FLOW, GAIN, KEPT, LEVEL, VALUE
from fastdsm_kernels.intrinsics.lanes import (
    LANES,
    bits,
    counting,
    last_lane,
    running_sum,
    splat,
    where,
)
from fastdsm_kernels.intrinsics.machine import lowest_bit
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, step


@inline
def segment_stop(table: Table, slots: int, first: int, start: int) -> int:
    """Return the slot after the segment that begins at ``start``."""
    if table[first + CUT, start]:
        return start + 1
    for h in range(start, slots, LANES):
        cuts = bits(~(get(table, first + CUT, h) == 0))
        if cuts:
            return h + lowest_bit(cuts) + 1
    return slots


@inline
def level_before(table: Table, device: Any, first: int, h: int) -> float:
    return table[first + LEVEL, h - 1] if h else device.initial


@inline
def held_level(table: Table, first: int, h: int) -> float:
    return table[first + (rows.LEVEL_LOW if table[first + CUT, h] < 0 else rows.LEVEL_HIGH), h]


@inline
def decay(retention: float) -> Any:
    """Return what is left of a level after one, two, three and four slots."""
    return running_sum(where(counting(0) == 0, retention, 0.0), retention)


@step
def roll_levels(table: Table, device: Any, first: int, start: int, stop: int) -> None:
    """Compute a segment's levels from its flows. Those of up to three later slots are spoilt."""
    level, kept = splat(level_before(table, device, first, start)), decay(device.retention)
    for h in range(start, stop, LANES):
        gained = get(table, first + GAIN, h) * get(table, first + FLOW, h)
        if device.arcs > 1:
            gained += device.out_gain * get(table, first + ARC_ROWS + FLOW, h)
        if device.drains:
            gained -= get(table, first + rows.DRAIN, h)
        level = running_sum(gained, device.retention) + kept * last_lane(level)
        put(table, first + LEVEL, h, level)
    if table[first + CUT, stop - 1]:
        table[first + LEVEL, stop - 1] = held_level(table, first, stop - 1)


@step
def spread_value(table: Table, slots: int, first: int, start: int, stop: int, value: float) -> None:
    """Fill a segment's VALUE, given that of its last slot."""
    for h in range(start, stop, LANES):
        here = value * get(table, first + KEPT, slots - stop + h)
        put(table, first + VALUE, h, where(counting(h) < stop, here, get(table, first + VALUE, h)))


@step
def recall_segments(
    table: Table, slots: int, device: Any, first: int, segments: Array, index: int
) -> None:
    """Cut the day as device ``index`` last did, and guess each segment's value at today's price."""
    for i in range(slots):
        segment = segments[i, index]
        stop, h, value = segment.stop, segment.marginal, float(segment.hint)
        if h >= 0:
            load, arc = value, min(segment.arc, device.arcs - 1)
            price = table[rows.PRICE, h] + table[rows.WEIGHT, h] * load
            price += table[rows.FEE, h] * (load > 0) - rows.cost_of(device, arc)
            slope = table[first + arc * ARC_ROWS + GAIN, h] * table[first + KEPT, slots - stop + h]
            value = price / slope
        value = min(max(value, -1e30), 1e30)  # A hint has only 32 bits.
        table[first + CUT, stop - 1], table[first + VALUE, stop - 1] = segment.bound, value
        if stop == slots:
            break


@inline
def remember_segment(
    segment: Any, table: Table, device: Any, first: int, stop: int, marginal: int
) -> None:
    segment.stop, segment.marginal, segment.bound = stop, marginal, table[first + CUT, stop - 1]
    if marginal < 0:
        segment.hint = table[first + VALUE, stop - 1]
    else:
        segment.hint = table[rows.LOAD, marginal]
        segment.arc = device.arcs > 1 and table[first + ARC_ROWS + FLOW, marginal] < 0
