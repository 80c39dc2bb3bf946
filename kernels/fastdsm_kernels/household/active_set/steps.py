"""Move a tree's flows toward their best, as far as the first bound allows: the ratio test."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import (
    CHANGE,
    CURTAIL,
    CUT,
    DEVICE_ROWS,
    FLOW,
    FREE,
    HIGH,
    HOME_ROWS,
    LEVEL,
    LEVEL_HIGH,
    LEVEL_LOW,
    LOAD,
    LOW,
    START,
    Lists,
    rows_of,
)
from fastdsm_kernels.household.active_set.trees import (
    ANCHOR,
    NONE,
    SURPLUS,
    build_tree,
    fix,
    free_load_cost,
    label_segment,
    set_free,
    tree_level,
)
from fastdsm_kernels.household.levels import decay, spread_value
from fastdsm_kernels.household.sums import PINNED
from fastdsm_kernels.intrinsics.lanes import (
    LANES,
    bits,
    counting,
    larger,
    last_lane,
    running_sum,
    smallest,
    splat,
    where,
)
from fastdsm_kernels.intrinsics.machine import lowest_bit
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, step
from fastdsm_kernels.tolerances import NOISE


@inline
def device_of(arc: int) -> int:
    return (arc - HOME_ROWS) // DEVICE_ROWS if arc >= HOME_ROWS else NONE


@inline
def push(work: Any, lists: Lists, device: int, h: int) -> None:
    """Note that the tree of a segment or a bus must be settled again."""
    entry = lists.stack[work.waiting]
    entry.device, entry.slot, entry.serial = device, h, work.serial
    work.waiting += 1


@inline
def add_move(table: Table, work: Any, lists: Lists, arc: int, h: int, change: float) -> None:
    move = lists.moves[work.moves]
    move.arc, move.slot, move.change = arc, h, change
    work.moves += 1
    if arc >= HOME_ROWS:
        table[rows_of(device_of(arc)) + CHANGE, h] += table[arc + rows.GAIN, h] * change


@step
def _send(table: Table, work: Any, lists: Lists, loop: Any, flow: float) -> None:
    """Change the flow on an arc beyond the tree, and leave the excess at its ends."""
    lists.nodes[loop.tail].excess -= flow
    if loop.head != NONE:
        lists.nodes[loop.head].excess += loop.slope * flow
    if loop.arc != NONE:
        add_move(table, work, lists, loop.arc, loop.slot, flow)


@step
def route(table: Table, work: Any, lists: Lists, root: int, stop: int) -> None:
    """Append the moves that clear a tree's excesses. Only an anchor can absorb their sum."""
    nodes = lists.nodes
    if work.pinned:
        left = 0.0
        for at in range(root, stop):
            left += nodes[at].ratio * nodes[at].excess
        _send(table, work, lists, lists.loops[ANCHOR], left / lists.loops[ANCHOR].rate)
    for at in range(stop - 1, root, -1):
        node = nodes[at]
        change = node.excess if node.device == NONE else -node.excess / node.slope
        nodes[node.parent].excess += node.slope * change if node.device == NONE else -change
        add_move(table, work, lists, node.arc, node.arc_slot, change)


@inline
def _has_free_levels(table: Table, device: Any, first: int, last: int) -> bool:
    """An energy-limited device's level matters only at the end, and not if it is held there."""
    return device.storage or not table[first + CUT, last]


@inline
def _level_test(
    table: Table, device: Any, first: int, last: int, length: float, tiny: float
) -> tuple[float, int]:
    """Turn a segment's CHANGE from gains into levels. Return the step allowed, and what ends it."""
    change, kept, blocked = splat(0.0), decay(device.retention), NONE
    inner = last - (table[first + CUT, last] != 0)
    for h in range(int64(table[first + START, last]), last + 1, LANES):
        gained, inside = get(table, first + CHANGE, h), counting(h) <= inner
        change = running_sum(gained, device.retention) + kept * last_lane(change)
        put(
            table, first + CHANGE, h, where(inside, change, where(counting(h) <= last, 0.0, gained))
        )
        level = get(table, first + LEVEL, h)
        room = where(
            change > 0,
            get(table, first + LEVEL_HIGH, h) - level,
            level - get(table, first + LEVEL_LOW, h),
        )
        blocks = inside & (abs(change) > tiny) & (room < length * abs(change))
        if bits(blocks):
            reach = where(blocks, larger(room, 0.0) / abs(change), np.inf)
            length = smallest(reach)
            blocked = h + lowest_bit(bits(reach == length))
    return length, blocked


@inline
def _move_levels(table: Table, first: int, last: int, length: float) -> None:
    for h in range(int64(table[first + START, last]), last + 1, LANES):
        inside, change = counting(h) <= last, get(table, first + CHANGE, h)
        put(
            table,
            first + LEVEL,
            h,
            get(table, first + LEVEL, h) + where(inside, length * change, 0.0),
        )
        put(table, first + CHANGE, h, where(inside, 0.0, change))


@inline
def _cut_segment(table: Table, work: Any, lists: Lists, device: int, h: int, rising: bool) -> None:
    first = rows_of(device)
    start, stop = int64(table[first + START, h]), int64(table[first + rows.STOP, h])
    table[first + CUT, h] = 1.0
    table[first + LEVEL, h] = table[first + (LEVEL_HIGH if rising else LEVEL_LOW), h]
    label_segment(table, first, start, h + 1)
    push(work, lists, device, h)
    if h + 1 < stop:
        label_segment(table, first, h + 1, stop)
        push(work, lists, device, h + 1)


@step
def advance(
    table: Table, work: Any, devices: Array, lists: Lists, stop: int, length: float
) -> tuple[float, bool]:
    """Make the moves, times ``length`` at most, in the trees of ``nodes[:stop]``.

    What blocks is fixed, and the trees on its sides are pushed. Return how far the flows moved, and
    whether anything blocked.
    """
    moves, nodes, largest = lists.moves, lists.nodes, 0.0
    for i in range(work.moves):
        largest = max(largest, abs(moves[i].change))
    tiny = work.flow_tolerance + NOISE * largest if length <= 1 else 100 * NOISE * largest
    block, blocked_device, blocked_slot, rising = NONE, NONE, NONE, False
    for i in range(work.moves):
        arc, h, change = moves[i].arc, moves[i].slot, moves[i].change
        flow = table[arc + FLOW, h]
        room = table[arc + HIGH, h] - flow if change > 0 else flow - table[arc + LOW, h]
        if (room < length * abs(change)) & (abs(change) > tiny):
            length, block = max(room, 0.0) / abs(change), i
    for at in range(stop):
        k, last = nodes[at].device, nodes[at].slot
        if k != NONE and _has_free_levels(table, devices[k], rows_of(k), last):
            length, h = _level_test(table, devices[k], rows_of(k), last, length, tiny)
            if h != NONE:
                blocked_device, blocked_slot, rising = k, h, table[rows_of(k) + CHANGE, h] > 0
    length = length if length < np.inf else 0.0

    for i in range(work.moves):
        arc, h = moves[i].arc, moves[i].slot
        flow = table[arc + FLOW, h] + length * moves[i].change
        table[arc + FLOW, h] = min(max(flow, table[arc + LOW, h]), table[arc + HIGH, h])
    for at in range(stop):
        k, last = nodes[at].device, nodes[at].slot
        if k != NONE:
            _move_levels(
                table,
                rows_of(k),
                last,
                length * _has_free_levels(table, devices[k], rows_of(k), last),
            )
    work.moves = 0
    if blocked_device != NONE:
        _cut_segment(table, work, lists, blocked_device, blocked_slot, rising)
    elif block != NONE:
        arc, h = moves[block].arc, moves[block].slot
        table[arc + FLOW, h] = table[arc + (HIGH if moves[block].change > 0 else LOW), h]
        set_free(table, arc, h, 0.0)
        push_ends(table, work, lists, arc, h)
    return length, blocked_device != NONE or block != NONE


@inline
def push_ends(table: Table, work: Any, lists: Lists, arc: int, h: int) -> None:
    if table[rows.FREE_ARCS, h]:
        push(work, lists, NONE, h)
    if arc > CURTAIL:
        push(work, lists, device_of(arc), h)


@step
def set_prices(table: Table, work: Any, lists: Lists, root: int, stop: int, level: float) -> None:
    """Give the last tree's nodes their prices, and mark its free loads for the Jacobian."""
    tree = PINNED if work.pinned else float(work.serial) * (work.movers > 1)
    scale = 0.0 if work.pinned or not work.movers else 1 / math.sqrt(work.stiffness)
    for at in range(root, stop):
        node = lists.nodes[at]
        h, price = node.slot, node.base + node.ratio * level
        if node.device == NONE:
            table[rows.BUS, h], table[rows.TREE, h] = price, tree
            table[rows.PULL, h] = scale * node.ratio * table[rows.INVERSE_WEIGHT, h]
        else:
            first = rows_of(node.device)
            spread_value(table, work.slots, first, int64(table[first + START, h]), h + 1, price)


@inline
def _move_loads(table: Table, work: Any, lists: Lists, stop: int, level: float) -> None:
    """Append the moves of the free loads to their best, and leave them as the buses' excesses."""
    drawn = 0.0
    for at in range(stop):
        node = lists.nodes[at]
        if node.device == NONE and table[LOAD + FREE, node.slot]:
            gap = node.base + node.ratio * level - free_load_cost(table, node.slot)
            node.excess = gap * table[rows.INVERSE_WEIGHT, node.slot]
            drawn += node.ratio * node.excess
    # p/w is about the fleet's total load, so the last bit of τ is a visible imbalance. Spreading it
    # over the loads keeps the tree's balance exact at any size of fleet.
    correction = 0.0 if work.pinned else drawn / work.stiffness
    for at in range(stop):
        node = lists.nodes[at]
        if node.device == NONE and table[LOAD + FREE, node.slot]:
            node.excess -= correction * node.ratio * table[rows.INVERSE_WEIGHT, node.slot]
            add_move(table, work, lists, LOAD, node.slot, node.excess)


@step
def settle_tree(
    table: Table, work: Any, devices: Array, lists: Lists, device: int, h: int, tolerance: float
) -> bool:
    """Take one step in the tree of a segment or a bus. Return whether a bound cut it short."""
    root = int64(0)
    stop = build_tree(table, work, devices, lists, root, device, h)
    level, length = tree_level(table, work, lists, root), 1.0
    if work.overdetermined:
        loop = lists.loops[SURPLUS]
        cost = loop.at_zero + loop.rate * level
        if abs(cost) > tolerance:  # Flow round the loop gains, and changes no load.
            _send(table, work, lists, loop, -1.0 if cost > 0 else 1.0)
            length = np.inf
        else:
            fix(table, lists.nodes[loop.tail].device, loop.arc, loop.slot)
    if length == 1 and work.movers + work.pinned > 1:
        _move_loads(table, work, lists, stop, level)
    if work.moves or length > 1:
        route(table, work, lists, root, stop)
        if advance(table, work, devices, lists, stop, length)[1]:
            return True
    set_prices(table, work, lists, root, stop, level)
    return False
