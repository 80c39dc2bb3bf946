"""The trees that free arcs form among a home's buses and segments.

A free arc ties two prices: bus = cost + slope·value. So every price in a tree is base + ratio·τ for
one unknown τ, which is set in one of three ways:

- *pinned*: one more free arc, the anchor, leaves the home or closes a loop that loses energy;
- *balanced*: some of its loads are free, each draws (price − p)/w, and the energy must add up;
- *floating*: it has neither, no flow in it can move, and it keeps the prices that it had.

A bus whose load is held and that has one free arc is left out: nothing there can move.
"""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import (
    ARC_ROWS,
    BUS_MARK,
    CURTAIL,
    CUT,
    FREE,
    FREE_ARCS,
    GAIN,
    KEPT,
    LOAD,
    MARK,
    START,
    STOP,
    Lists,
    cost_of,
    rows_of,
    set_slots,
)
from fastdsm_kernels.intrinsics.lanes import LANES, bits, counting
from fastdsm_kernels.intrinsics.machine import lowest_bit
from fastdsm_kernels.intrinsics.memory import get
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, step
from fastdsm_kernels.tolerances import STEEP, UNIT_GAIN

NONE = int64(-1)  # As a device, a bus; as an arc, a device's level; as a node, outside the home
ANCHOR, SURPLUS = range(2)  # Entries of ``Lists.loops``


@inline
def last_slot(table: Table, first: int, h: int) -> int:
    return int64(table[first + STOP, h]) - 1


@step
def label_segment(table: Table, first: int, start: int, stop: int) -> None:
    set_slots(table, first + START, start, stop, float(start))
    set_slots(table, first + STOP, start, stop, float(stop))


@inline
def set_free(table: Table, arc: int, h: int, free: float) -> None:
    table[FREE_ARCS, h] += (free - table[arc + FREE, h]) * (arc != LOAD)
    table[arc + FREE, h] = free


@inline
def free_load_cost(table: Table, h: int) -> float:
    """Return the marginal cost of a slot's load, on the side of the fee where it is free."""
    fee = table[rows.FEE, h] * table[rows.IMPORTING, h]
    return table[rows.PRICE, h] + fee + table[rows.WEIGHT, h] * table[LOAD, h]


@step
def _close_loop(
    table: Table, work: Any, lists: Lists, tail: int, head: int, arc: int, h: int, slope: float,
    cost: float,
) -> None:  # fmt: skip
    """Deal with a free arc beyond the tree: it is the anchor, the one surplus arc, or is fixed."""
    node = lists.nodes[tail]
    at_zero, rate, size = node.base - cost, node.ratio, node.ratio
    if head != NONE:
        other = lists.nodes[head]
        at_zero, rate = at_zero - slope * other.base, rate - slope * other.ratio
    if not work.pinned and abs(rate) > UNIT_GAIN * size:
        loop, work.pinned = lists.loops[ANCHOR], True
    elif not work.overdetermined:
        loop, work.overdetermined = lists.loops[SURPLUS], True
    else:
        fix(table, node.device, arc, h)
        return
    loop.tail, loop.head, loop.arc, loop.slot = tail, head, arc, h
    loop.slope, loop.at_zero, loop.rate = slope, at_zero, rate * (abs(rate) > UNIT_GAIN * size)


@inline
def fix(table: Table, device: int, arc: int, h: int) -> None:
    """Hold an arc beyond the tree where it stands. That may be between its bounds."""
    if arc == NONE:
        table[rows_of(device) + CUT, h] = 1.0
    else:
        set_free(table, arc, h, 0.0)


@inline
def _put_node(node: Any, device: int, slot: int, parent: int, base: float, ratio: float) -> None:
    node.device, node.slot, node.parent = device, slot, parent
    node.base, node.ratio, node.excess = base, ratio, 0.0


@inline
def _visit_bus(
    table: Table, work: Any, devices: Array, lists: Lists, at: int, stop: int, serial: int
) -> int:
    """Count a bus's load, and append the segments beyond it. Return the new number of nodes."""
    node = lists.nodes[at]
    h = node.slot
    if table[LOAD + FREE, h]:
        pull = node.ratio * table[rows.INVERSE_WEIGHT, h]
        work.stiffness += node.ratio * pull
        work.wanted += (free_load_cost(table, h) - node.base) * pull
        work.movers += 1
    if table[FREE_ARCS, h] <= (node.parent != NONE):
        return stop
    if table[CURTAIL + FREE, h]:
        _close_loop(table, work, lists, at, NONE, CURTAIL, h, 0.0, 0.0)
    for k in range(devices.size):
        first = rows_of(k)
        for j in range(devices[k].arcs):
            arc, cost = first + j * ARC_ROWS, cost_of(devices[k], j)
            if arc == node.arc or not table[arc + FREE, h]:
                continue
            last = last_slot(table, first, h)
            slope = table[arc + GAIN, h] * table[first + KEPT, work.slots - 1 - last + h]
            mark = int64(table[first + MARK, last])
            if mark >= work.serial:
                _close_loop(table, work, lists, at, mark - serial, arc, h, slope, cost)
                continue
            child, table[first + MARK, last] = lists.nodes[stop], serial + stop
            _put_node(child, k, last, at, (node.base - cost) / slope, node.ratio / slope)
            child.arc, child.arc_slot, child.slope = arc, h, slope
            stop += 1
    return stop


@inline
def _visit_segment(
    table: Table, work: Any, devices: Array, lists: Lists, at: int, stop: int, serial: int
) -> int:
    """Append the buses that a segment's free arcs reach. Return the new number of nodes."""
    node = lists.nodes[at]
    device, first, last = devices[node.device], rows_of(node.device), node.slot
    if not table[first + CUT, last]:
        _close_loop(table, work, lists, at, NONE, NONE, last, 0.0, 0.0)
    for j in range(device.arcs):
        arc, cost = first + j * ARC_ROWS, cost_of(device, j)
        for block in range(int64(table[first + START, last]), last + 1, LANES):
            ties = get(table, LOAD + FREE, block) + abs(get(table, rows.PEAK_STEP, block))
            ties += get(table, FREE_ARCS, block)
            lanes = bits((get(table, arc + FREE, block) * ties > 1) & (counting(block) <= last))
            while lanes:
                h = block + lowest_bit(lanes)
                lanes &= lanes - 1
                if table[BUS_MARK, h] >= work.serial:
                    continue
                slope = table[arc + GAIN, h] * table[first + KEPT, work.slots - 1 - last + h]
                child, table[BUS_MARK, h] = lists.nodes[stop], serial + stop
                _put_node(child, NONE, h, at, cost + slope * node.base, slope * node.ratio)
                child.arc, child.arc_slot, child.slope = arc, h, slope
                stop += 1
    return stop


@step
def build_tree(
    table: Table, work: Any, devices: Array, lists: Lists, root: int, device: int, h: int
) -> int:
    """List the tree of a segment or a bus in ``nodes[root:]``, parents first. Return its end.

    What else is found goes to ``work`` and ``lists.loops``.
    """
    nodes, stop = lists.nodes, root
    for _ in range(2):
        serial = work.serial - root  # A node's mark is this plus its place.
        if device == NONE:
            table[BUS_MARK, h] = work.serial
        else:
            h = last_slot(table, rows_of(device), h)
            table[rows_of(device) + MARK, h] = work.serial
        _put_node(nodes[root], device, h, NONE, 0.0, 1.0)
        nodes[root].arc = NONE
        work.stiffness, work.wanted, work.movers = 0.0, 0.0, 0
        work.pinned = work.overdetermined = False
        at, stop, steepest = root, root + 1, root
        while at < stop:
            if nodes[at].device == NONE:
                stop = _visit_bus(table, work, devices, lists, at, stop, serial)
            else:
                stop = _visit_segment(table, work, devices, lists, at, stop, serial)
            steepest = at if nodes[at].ratio > nodes[steepest].ratio else steepest
            at += 1
        work.serial += stop - root
        if nodes[steepest].ratio <= STEEP:
            break
        device, h = nodes[steepest].device, nodes[steepest].slot
    return stop


@inline
def tree_level(table: Table, work: Any, lists: Lists, root: int) -> float:
    """Return τ for the tree that was last built."""
    if work.pinned:
        return -lists.loops[ANCHOR].at_zero / lists.loops[ANCHOR].rate
    if work.movers:
        return work.wanted / work.stiffness
    node = lists.nodes[root]
    return table[rows.BUS if node.device == NONE else rows_of(node.device) + rows.VALUE, node.slot]
