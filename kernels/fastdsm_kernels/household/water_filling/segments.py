"""One device's best schedule with the rest of its home held.

This is a resource allocation with nested constraints, solved by decomposition. A segment is
water-filled as if its level had no bounds inside. Where it then passes one the furthest, the
optimum has the level at that bound, so the segment is cut there and each part filled again. That
alone ends at the optimum. To start from the last pass's cuts, one is also removed whenever the
values on its two sides show that the bound holds nothing back; each removal lowers the cost.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import CUT, KEPT, LEVEL, LEVEL_HIGH, LEVEL_LOW, START, VALUE
from fastdsm_kernels.household.levels import held_level, level_before, roll_levels, segment_stop
from fastdsm_kernels.household.water_filling.value import find_value, set_flows
from fastdsm_kernels.intrinsics.lanes import (
    LANES,
    bits,
    counting,
    larger,
    largest,
    splat,
    total,
    where,
)
from fastdsm_kernels.intrinsics.memory import get
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import inline, step
from fastdsm_kernels.tolerances import PRICE_TOLERANCE


@inline
def _kept_over(table: Table, slots: int, device: Any, first: int, length: int) -> float:
    return device.retention * table[first + KEPT, slots - length]


@inline
def _goal(table: Table, slots: int, device: Any, first: int, start: int, stop: int) -> float:
    """Return the level that a segment's flows must leave in its last slot."""
    drained = splat(0.0)
    for h in range(start, stop if device.drains else start, LANES):
        drained += get(table, first + rows.DRAIN, h) * get(table, first + KEPT, slots - stop + h)
    left = _kept_over(table, slots, device, first, stop - start) * level_before(
        table, device, first, start
    )
    return held_level(table, first, stop - 1) - left + total(drained)


@inline
def _fill_one_slot(table: Table, work: Any, device: Any, first: int, h: int) -> bool:
    """Fill a segment of one slot without a search, if no bound or kink is in the way.

    Its two levels leave it no choice of flow. A heater that holds its temperature has many such.
    """
    gain = table[first + rows.GAIN, h]
    level, drain = held_level(table, first, h), table[first + rows.DRAIN, h] * device.drains
    flow = (level + drain - device.retention * level_before(table, device, first, h)) / gain
    load = table[rows.REST, h] + flow
    price = table[rows.PRICE, h] + table[rows.FEE, h] * (load > 0) + table[rows.WEIGHT, h] * load
    if not (
        table[first + CUT, h] != 0
        and table[first + rows.LOW, h] < flow < table[first + rows.HIGH, h]
        and table[rows.LEAST_LOAD, h] < load < table[rows.CAP, h]
        and abs(load) > work.flow_tolerance
        and price > 0
    ):
        return False
    table[first + rows.FLOW, h], table[first + rows.ARC_ROWS + rows.FLOW, h] = flow, 0.0
    table[first + LEVEL, h], table[first + VALUE, h] = level, (price - device.cost) / gain
    table[rows.PULL, h] = 0.0
    return True


@inline
def _worst_breach(table: Table, work: Any, first: int, start: int, stop: int) -> int:
    """Return the slot whose level is the furthest out of bounds, leakage allowed for, or −1."""
    worst, place = splat(0.0), splat(-1.0)
    for h in range(start, stop, LANES):
        level = get(table, first + LEVEL, h)
        breach = larger(
            get(table, first + LEVEL_LOW, h) - level, level - get(table, first + LEVEL_HIGH, h)
        )
        weighed = breach * get(table, first + KEPT, work.slots - stop + h)
        worse = (breach > 4 * work.flow_tolerance) & (weighed > worst)
        worst, place = where(worse, weighed, worst), where(worse, counting(h), place)
    if not bits(worst > 0):
        return -1
    return int(largest(where(worst == largest(worst), place, -1.0)))


@inline
def _fill_segment(table: Table, work: Any, device: Any, first: int, start: int, stop: int) -> bool:
    """Water-fill a segment, and return whether its end is within reach."""
    if table[first + CUT, stop - 1]:
        goal = _goal(table, work.slots, device, first, start, stop)
        return find_value(table, work, device, first, start, stop, goal)
    set_flows(table, work, device, first, start, stop, 0.0, 0.0)  # What is left is worth nothing.
    table[first + VALUE, stop - 1], table[first + rows.STIFFNESS, stop - 1] = 0.0, np.inf
    work.sweeps += 1
    return True


@inline
def _cut_at_worst_breach(
    table: Table, work: Any, device: Any, first: int, start: int, stop: int
) -> bool:
    """Return whether the segment had to be cut. Its first part starts from the same value."""
    if not device.storage and table[first + CUT, stop - 1]:
        return False
    roll_levels(table, device, first, start, stop)
    h = _worst_breach(table, work, first, start, stop)
    if h >= 0:
        table[first + CUT, h] = -1 if table[first + LEVEL, h] < table[first + LEVEL_LOW, h] else 1
        kept = table[first + KEPT, work.slots - stop + h]
        table[first + VALUE, h] = table[first + VALUE, stop - 1] * kept
    return h >= 0


@inline
def _holds_nothing_back(table: Table, work: Any, first: int, h: int, later: float) -> bool:
    """Whether the level would leave its bound in slot h, a kWh being worth ``later`` after it."""
    gain = table[first + CUT, h] * (table[first + VALUE, h] - later)
    movable = table[first + LEVEL_LOW, h] < table[first + LEVEL_HIGH, h]
    return movable and gain > PRICE_TOLERANCE * (work.price_scale + abs(later))


@step
def fill_device(table: Table, work: Any, device: Any, first: int) -> bool:
    """Schedule a device against REST, from the cuts on the table and their guesses of value.

    Return whether it found a schedule. If rounding keeps it removing cuts, it stops doing so and
    clears ``work.exact``: the schedule is then only feasible.
    """
    slots, start, removals = work.slots, 0, 0
    while start < slots:  # Between two removals, each turn adds a cut or passes one.
        stop = segment_stop(table, slots, first, start)
        last = stop - 1
        if not (start == last and _fill_one_slot(table, work, device, first, last)):
            if not _fill_segment(table, work, device, first, start, stop):
                return False
            if _cut_at_worst_breach(table, work, device, first, start, stop):
                continue
        table[first + START, last] = start
        before = table[first + VALUE, last] * _kept_over(table, slots, device, first, stop - start)
        needless = -1
        if start and _holds_nothing_back(table, work, first, start - 1, before):
            needless = start - 1
        elif stop == slots and _holds_nothing_back(table, work, first, last, 0.0):
            needless = last
        if needless >= 0 and removals < 2 * slots + 8:
            table[first + CUT, needless], removals = 0.0, removals + 1
            start = int(table[first + START, needless])
        else:
            work.exact &= needless < 0
            start = stop
    return True
