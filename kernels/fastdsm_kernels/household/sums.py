"""Add a solved home to a pass's sums: its load, its costs, and J = −∂l/∂p.

Slots whose loads can move at no cost to the home's devices form *trees*, which share one value of
energy. TREE numbers them, and is 0 for a load that cannot move. Over one tree J is diag(1/w) less
u·uᵀ, where u is in PULL: the second term keeps the tree's energy in balance. A pinned tree has its
value fixed from outside, and only the first term.
"""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.layout import COST, DRIFT, JACOBIAN, SHIFT, SQUARES
from fastdsm_kernels.data.workspace import ARC_ROWS, FLOW, LOAD, PULL, SPARE, SPARE_TOO, TREE
from fastdsm_kernels.intrinsics.lanes import LANES, bits, counting, larger, splat, total, where
from fastdsm_kernels.intrinsics.machine import lowest_bit
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, step

PINNED = -1.0


@inline
def _add(sums: Array, row: int, h: int, value: Any) -> None:
    put(sums, row, h, get(sums, row, h) + value)


@step
def add_outer_product(
    table: Table, slots: int, row: int, start: int, scale: float, sums: Array
) -> None:
    """Add scale·u·uᵀ to J, for the u in ``row``, which is zero before the vector at ``start``."""
    used, energy = 0, splat(0.0)
    for h in range(start, slots, LANES):
        u = get(table, row, h)
        table[SPARE_TOO, used] = h  # Most vectors of u are zeros, and are left out.
        used += bits(~(u == 0)) != 0
        energy += u * get(table, rows.WEIGHT, h) * get(table, LOAD, h)
    drift = scale * total(energy)
    for i in range(used):
        h = int64(table[SPARE_TOO, i])
        u = get(table, row, h)
        _add(sums, DRIFT, h, drift * u)
        lanes = bits(~(u == 0))
        while lanes:
            slot = h + lowest_bit(lanes)
            lanes &= lanes - 1
            factor = scale * table[row, slot]
            for j in range(i):
                earlier = int64(table[SPARE_TOO, j])
                _add(sums, JACOBIAN + slot, earlier, factor * get(table, row, earlier))
            _add(sums, JACOBIAN + slot, h, where(counting(h) <= slot, factor * u, 0.0))


@inline
def _add_trees(table: Table, slots: int, count: float, sums: Array) -> None:
    for h in range(0, slots, LANES):
        moving = ~(get(table, TREE, h) == 0)
        lanes = bits(moving)
        if lanes:
            _add(sums, DRIFT, h, where(moving, count * get(table, LOAD, h), 0.0))
        while lanes:
            slot = h + lowest_bit(lanes)
            lanes &= lanes - 1
            sums[JACOBIAN + slot, slot] += count * table[rows.INVERSE_WEIGHT, slot]
            tree = table[TREE, slot]
            if tree == PINNED:
                continue
            for k in range(h, slots, LANES):
                inside = get(table, TREE, k) == tree
                put(table, SPARE, k, where(inside, get(table, PULL, k), 0.0))
                put(table, TREE, k, where(inside, PINNED, get(table, TREE, k)))
            add_outer_product(table, slots, SPARE, h, -count, sums)


@step
def add_home(table: Table, work: Any, devices: Array, count: float, sums: Array) -> None:
    """Add ``count`` homes like the one on the table."""
    cost = splat(0.0)
    for h in range(0, work.slots, LANES):
        load, demand = get(table, LOAD, h), get(table, rows.DEMAND, h)
        moved = count * (load - demand)
        _add(sums, SHIFT, h, moved)
        _add(sums, SQUARES, h, moved * (load + demand))
        cost += get(table, rows.FEE, h) * larger(load, 0.0)
    for k in range(devices.size):
        for j in range(devices[k].arcs):
            arc, price = rows.rows_of(k) + j * ARC_ROWS, rows.cost_of(devices[k], j)
            for h in range(0, work.slots if price else 0, LANES):
                cost -= price * get(table, arc + FLOW, h)
    peak = work.peak_cost * (work.peak - work.paid_peak) if work.peak_cost else 0.0
    sums[COST, 0] += count * (total(cost) + peak)
    _add_trees(table, work.slots, count, sums)
