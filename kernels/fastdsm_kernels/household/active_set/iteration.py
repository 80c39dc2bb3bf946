"""The household QP by a primal active-set method, on the forest that its free arcs form.

    minimise    Σ over slots of (p·l + w/2·l² + fee) + fuel + wear + peak charge
    subject to  each slot's balance, each device's levels, and all bounds

It is the network simplex method for flows with gains, with a quadratic cost on the connection, and
with each run of slots between a store's bounds contracted to one node. From feasible flows it
settles every tree, and then frees one arc at a time. Only the trees that change are solved again,
and no matrix is factorised.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import (
    ARC_ROWS,
    CURTAIL,
    CUT,
    FLOW,
    FREE,
    FREE_ARCS,
    HIGH,
    LEVEL,
    LOAD,
    LOW,
    TREE,
    VALUE,
    Lists,
    rows_of,
)
from fastdsm_kernels.household.active_set.peak import move_peak
from fastdsm_kernels.household.active_set.pricing import choose_entering, enter, set_load_bounds
from fastdsm_kernels.household.active_set.steps import push, settle_tree
from fastdsm_kernels.household.active_set.trees import (
    NONE,
    free_load_cost,
    label_segment,
    last_slot,
)
from fastdsm_kernels.household.connection import (
    add_up_flows,
    find_bus_prices,
    set_cap,
    settle_loads,
)
from fastdsm_kernels.household.levels import (
    held_level,
    remember_segment,
    roll_levels,
    segment_stop,
    spread_value,
)
from fastdsm_kernels.household.sums import PINNED
from fastdsm_kernels.intrinsics.lanes import LANES, bits, counting, larger, largest, splat, where
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, step
from fastdsm_kernels.tolerances import PRICE_TOLERANCE


@inline
def _inside(table: Table, arc: int, h: int) -> Any:
    flow = get(table, arc + FLOW, h)
    return where((flow > get(table, arc + LOW, h)) & (flow < get(table, arc + HIGH, h)), 1.0, 0.0)


@inline
def _start_connection(table: Table, work: Any, devices: Array) -> None:
    """Set the peak and the loads from the devices' flows, and free those that are at no bound."""
    slots, highest = work.slots, splat(work.paid_peak)
    add_up_flows(table, slots, devices, devices.size)
    for h in range(0, slots if work.peak_cost else 0, LANES):
        highest = larger(get(table, rows.REST, h), highest)
    work.peak = largest(highest) if work.peak_cost else np.inf
    if work.peak <= work.paid_peak + 4 * work.flow_tolerance:
        work.peak = work.paid_peak
    set_cap(table, slots, work.peak)
    settle_loads(table, work)
    for h in range(0, slots, LANES):
        importing = (get(table, LOAD, h) > 0) & (get(table, rows.FEE, h) > 0)
        put(table, rows.IMPORTING, h, where(importing, 1.0, 0.0))
    set_load_bounds(table, int64(0), slots)
    for h in range(0, slots, LANES):
        curtailing = _inside(table, CURTAIL, h)
        put(table, LOAD + FREE, h, _inside(table, LOAD, h))
        put(table, CURTAIL + FREE, h, curtailing)
        put(table, FREE_ARCS, h, curtailing)
        put(table, TREE, h, splat(PINNED))


@inline
def _free_arcs(table: Table, slots: int, device: Any, first: int) -> None:
    for j in range(device.arcs):
        arc = first + j * ARC_ROWS
        for h in range(0, slots, LANES):
            free = _inside(table, arc, h)
            put(table, arc + FREE, h, free)
            put(table, FREE_ARCS, h, get(table, FREE_ARCS, h) + free)


@inline
def _start_lone_slot(table: Table, device: Any, first: int, h: int) -> bool:
    """Settle a segment of one slot at once, if its flow and the load are all that is free there."""
    lone = table[FREE_ARCS, h] == 1 and table[first + FREE, h] * table[LOAD + FREE, h] > 0
    if lone and table[first + CUT, h]:
        table[first + rows.START, h], table[first + rows.STOP, h] = h, h + 1
        table[first + LEVEL, h], table[TREE, h] = held_level(table, first, h), 0.0
        price = free_load_cost(table, h)
        table[first + VALUE, h] = (price - device.cost) / table[first + rows.GAIN, h]
        return True
    return False


@inline
def _start_segments(table: Table, work: Any, lists: Lists, device: Any, k: int) -> None:
    """Label a device's segments, find their levels, and push them."""
    slots, first, start = work.slots, rows_of(k), 0
    while start < slots:
        stop = segment_stop(table, slots, first, start)
        if not (stop == start + 1 and _start_lone_slot(table, device, first, start)):
            label_segment(table, first, start, stop)
            roll_levels(table, device, first, start, stop)
            spread_value(table, slots, first, start, stop, table[first + VALUE, stop - 1])
            push(work, lists, k, start)
        start = stop


@inline
def _has_floating_bus(table: Table, slots: int) -> bool:
    """Whether some slot has nothing free, and so no price but the one that it is given."""
    for h in range(0, slots, LANES):
        free = get(table, LOAD + FREE, h) + get(table, FREE_ARCS, h)
        if bits((free == 0) & (counting(h) < slots)):
            return True
    return False


@inline
def _is_settled(table: Table, entry: Any) -> bool:
    """Whether a node on the stack has been in a tree since it was pushed."""
    if entry.device == NONE:
        return table[rows.BUS_MARK, entry.slot] >= entry.serial
    first = rows_of(entry.device)
    return table[first + rows.MARK, last_slot(table, first, entry.slot)] >= entry.serial


@step
def minimise(table: Table, work: Any, devices: Array, lists: Lists) -> bool:
    """Take the feasible flows and cuts on the table to optimal ones.

    Return whether it ended within its limit on iterations. The flows stay feasible if not.
    """
    work.waiting = work.moves = 0
    _start_connection(table, work, devices)
    for k in range(devices.size):
        _free_arcs(table, work.slots, devices[k], rows_of(k))
    for k in range(devices.size):
        _start_segments(table, work, lists, devices[k], k)
    if _has_floating_bus(table, work.slots):
        find_bus_prices(table, work.slots, devices)

    # Reduced costs within rounding of zero are ties. If they keep the search going, the margin
    # widens and the choice of arc turns arbitrary.
    patience = 8 * work.slots * (devices.size + 1) + 50
    iterations, peak_has_moved = 1, False
    while iterations < 50 * patience:
        overdue = iterations // patience
        tolerance = PRICE_TOLERANCE * work.price_scale * (64 * overdue * overdue if overdue else 1)
        if work.waiting:
            work.waiting -= 1
            entry = lists.stack[work.waiting]
            if not _is_settled(table, entry):
                iterations += settle_tree(
                    table, work, devices, lists, entry.device, entry.slot, tolerance
                )
            continue
        row, h = choose_entering(table, work, devices, tolerance, iterations if overdue else 0)
        if row != NONE:
            enter(table, work, lists, row, h)
        # The peak's price is a sum over slots. One step follows even a change within that rounding.
        elif work.peak_cost and move_peak(
            table, work, devices, lists, work.slots * tolerance * peak_has_moved
        ):
            peak_has_moved = True
        else:
            break
        iterations += 1
    work.iterations += iterations
    return iterations < 50 * patience


@step
def record_active_set(table: Table, work: Any, devices: Array, segments: Array, index: int) -> None:
    """Keep the segments of devices ``index`` and on, and clear TREE where a load cannot move."""
    for h in range(0, work.slots, LANES):
        moving = get(table, LOAD + FREE, h) * get(table, FREE_ARCS, h) > 0
        put(table, TREE, h, where(moving, get(table, TREE, h), 0.0))
    for k in range(devices.size):
        first, start, count = rows_of(k), 0, 0
        while start < work.slots:
            last = last_slot(table, first, start)
            level = table[first + LEVEL, last]
            low, high = table[first + rows.LEVEL_LOW, last], table[first + rows.LEVEL_HIGH, last]
            segment = segments[count, index + k]
            remember_segment(segment, table, devices[k], first, last + 1, NONE)
            if segment.bound:
                segment.bound = -1 if level <= low else 1 if level >= high else 0
            start, count = last + 1, count + 1
