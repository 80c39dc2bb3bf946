"""The peak charge: a home pays for the cap z that it puts on its own load, above its paid peak.

To the rest of the method z is one more limit. Where nothing else is worth freeing, z is priced: the
duals of the slots that it holds back are set against the charge. It then moves with every tree
following at its best, so that one step reaches the optimum unless a bound comes first.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import BUS, FREE, LOAD, MOST_LOAD, PEAK_STEP, SPARE, Lists
from fastdsm_kernels.household.active_set.pricing import set_load_bounds
from fastdsm_kernels.household.active_set.steps import add_move, advance, push, route, set_prices
from fastdsm_kernels.household.active_set.trees import NONE, build_tree, tree_level
from fastdsm_kernels.household.connection import marginal_cost, set_cap
from fastdsm_kernels.household.sums import add_outer_product
from fastdsm_kernels.household.transfer import set_row
from fastdsm_kernels.intrinsics.lanes import LANES, counting, larger, splat, total, where
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, step


@inline
def _duals(table: Table, work: Any, h: int) -> tuple[Any, Any, Any]:
    """Return the slots held at the peak, their duals, and those whose connection allows more."""
    load = get(table, LOAD, h)
    held = (load >= work.peak) & (get(table, LOAD + FREE, h) == 0) & (counting(h) < work.slots)
    dual = where(held, get(table, BUS, h) - marginal_cost(table, h, load, held), 0.0)
    return held, dual, (dual > 0) & (get(table, MOST_LOAD, h) > work.peak)


@step
def _price_peak(table: Table, work: Any) -> tuple[float, float]:
    """Return what a kWh more of peak would gain in the slots, and what a kWh less would lose."""
    gain = loss = splat(0.0)
    for h in range(0, work.slots, LANES):
        _, dual, rises = _duals(table, work, h)
        gain, loss = gain + where(rises, dual, 0.0), loss + dual
    return total(gain), total(loss)


@step
def _follow_peak(
    table: Table, work: Any, devices: Array, lists: Lists, sign: float, saving: float
) -> tuple[int, float]:
    """Set PEAK_STEP to each load's change as the peak moves by ``sign``, and list the moves.

    Return the number of nodes, and the curvature of the cost. If some tree cannot follow, that is
    inf, and the tree's floating prices shift instead until the peak has no ``saving`` left.
    """
    for h in range(0, work.slots, LANES):
        held, _, rises = _duals(table, work, h)
        put(table, PEAK_STEP, h, where(rises if sign > 0 else held, sign, 0.0))
    stop, curvature, serial = int64(0), 0.0, work.serial
    for h in range(work.slots):
        if not table[PEAK_STEP, h] or table[rows.BUS_MARK, h] >= serial:
            continue
        root, stop = stop, build_tree(table, work, devices, lists, stop, NONE, h)
        drawn = 0.0
        for node in lists.nodes[root:stop]:
            if node.device == NONE and table[PEAK_STEP, node.slot]:
                node.excess, drawn = sign, drawn + node.ratio * sign
                curvature += table[rows.WEIGHT, node.slot]
        if not (work.pinned or work.movers):
            level = tree_level(table, work, lists, root) - saving / drawn
            set_prices(table, work, lists, root, stop, level)
            return stop, np.inf
        fall = 0.0 if work.pinned else drawn / work.stiffness
        curvature += fall * drawn
        for node in lists.nodes[root:stop]:
            if node.device == NONE and table[LOAD + FREE, node.slot]:
                node.excess = -fall * node.ratio * table[rows.INVERSE_WEIGHT, node.slot]
                table[PEAK_STEP, node.slot] = node.excess
                add_move(table, work, lists, LOAD, node.slot, node.excess)
        route(table, work, lists, root, stop)
    return stop, curvature


@step
def _drop_moves(table: Table, work: Any, devices: Array) -> None:
    work.moves = 0
    set_row(table, PEAK_STEP, work.slots, 0.0)
    for k in range(devices.size):
        set_row(table, rows.rows_of(k) + rows.CHANGE, work.slots, 0.0)


@inline
def _room_for_peak(table: Table, work: Any, sign: float) -> tuple[float, float, int]:
    """Return how far the peak can move, where it then stands, and the slot that would meet it."""
    length, end, met = (
        (np.inf, np.inf, NONE) if sign > 0 else (work.peak - work.paid_peak, work.paid_peak, NONE)
    )
    for h in range(work.slots):
        closing = table[PEAK_STEP, h] - sign
        if closing == 0 and not table[LOAD + FREE, h]:
            if sign > 0 and table[MOST_LOAD, h] - work.peak < length:
                length, end, met = table[MOST_LOAD, h] - work.peak, table[MOST_LOAD, h], NONE
        elif work.peak - table[LOAD, h] < length * closing and closing > 0:
            length, met = max(work.peak - table[LOAD, h], 0.0) / closing, h
            end = table[LOAD, h] + length * table[PEAK_STEP, h]
    return length, end, met


@step
def move_peak(table: Table, work: Any, devices: Array, lists: Lists, tolerance: float) -> bool:
    """Move the peak if that saves more than ``tolerance`` a kWh. Return whether it did."""
    gain, loss = _price_peak(table, work)
    if gain - work.peak_cost > tolerance:
        sign, saving = 1.0, gain - work.peak_cost
    elif work.peak > work.paid_peak and work.peak_cost - loss > tolerance:
        sign, saving = -1.0, work.peak_cost - loss
    else:
        return False
    stop, curvature = _follow_peak(table, work, devices, lists, sign, saving)
    if curvature < np.inf:
        room, end, met = _room_for_peak(table, work, sign)
        set_cap(table, work.slots, np.inf)
        set_load_bounds(table, int64(0), work.slots)
        for h in range(work.slots):
            table[SPARE, h] = table[PEAK_STEP, h] != 0 and not table[LOAD + FREE, h]
        length, _ = advance(table, work, devices, lists, stop, min(saving / curvature, room))
        work.peak = end if length == room else work.peak + sign * length
        if length == room and met != NONE:
            table[LOAD + FREE, met], table[SPARE, met] = 0.0, 1.0
            push(work, lists, NONE, met)
        for h in range(work.slots):
            if table[SPARE, h]:
                table[LOAD, h] = work.peak
        for node in lists.nodes[:stop]:
            if node.parent == NONE:
                push(work, lists, node.device, node.slot)
        set_cap(table, work.slots, work.peak)
        set_load_bounds(table, int64(0), work.slots)
    _drop_moves(table, work, devices)
    return True


@step
def add_peak_sensitivity(
    table: Table, work: Any, devices: Array, lists: Lists, count: float, sums: Array
) -> None:
    """Add to J how the loads follow a peak that itself follows the price."""
    gain, loss = _price_peak(table, work)
    if work.peak > work.paid_peak and gain >= loss * (1 - 1e-9):  # No connection holds it instead.
        curvature = _follow_peak(table, work, devices, lists, -1.0, 0.0)[1]
        if 0 < curvature < np.inf:
            add_outer_product(table, work.slots, PEAK_STEP, int64(0), count / curvature, sums)
        _drop_moves(table, work, devices)


@step
def share_peak_charge(table: Table, work: Any) -> None:
    """Put in SPARE each slot's part of the charge. What its connection holds back is no part."""
    gain, loss = _price_peak(table, work)
    share = min(max(work.peak_cost - gain, 0.0) / (loss - gain), 1.0) if loss > gain else 1.0
    for h in range(0, work.slots, LANES):
        _, dual, rises = _duals(table, work, h)
        put(table, SPARE, h, larger(dual, 0.0) * where(rises, 1.0, share))
