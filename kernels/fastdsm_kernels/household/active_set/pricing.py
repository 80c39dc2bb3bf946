"""Pricing: find the fixed flow or level that is most worth freeing, and free it."""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import (
    ARC_ROWS,
    BUS,
    CAP,
    CURTAIL,
    CUT,
    FLOW,
    FREE,
    GAIN,
    HIGH,
    IMPORTING,
    LEAST_LOAD,
    LOAD,
    LOW,
    VALUE,
    Lists,
    cost_of,
    rows_of,
)
from fastdsm_kernels.household.active_set.steps import device_of, push
from fastdsm_kernels.household.active_set.trees import NONE, label_segment, set_free
from fastdsm_kernels.household.connection import marginal_cost
from fastdsm_kernels.intrinsics.lanes import LANES, counting, larger, largest, splat, where
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, step

_CODES = 8192  # A candidate is known by this times its row, plus its slot.


@step
def set_load_bounds(table: Table, start: int, stop: int) -> None:
    """Bound each load to its side of the fee."""
    for h in range(start, stop, LANES):
        importing = get(table, IMPORTING, h) > 0
        capped = importing | (get(table, rows.FEE, h) == 0)
        put(table, LOAD + LOW, h, where(importing, 0.0, get(table, LEAST_LOAD, h)))
        put(table, LOAD + HIGH, h, where(capped, get(table, CAP, h), 0.0))


@inline
def _update_bus_prices(table: Table, slots: int, devices: Array) -> None:
    """Take each bus's price from a free arc. One that has none keeps its price."""
    for h in range(0, slots, LANES):
        own = marginal_cost(table, h, get(table, LOAD, h), get(table, IMPORTING, h) > 0)
        bus = where(get(table, LOAD + FREE, h) > 0, own, get(table, BUS, h))
        put(table, BUS, h, where(get(table, CURTAIL + FREE, h) > 0, 0.0, bus))
    for k in range(devices.size):
        first = rows_of(k)
        for j in range(devices[k].arcs):
            arc, cost = first + j * ARC_ROWS, cost_of(devices[k], j)
            for h in range(0, slots, LANES):
                price = cost + get(table, arc + GAIN, h) * get(table, first + VALUE, h)
                put(table, BUS, h, where(get(table, arc + FREE, h) > 0, price, get(table, BUS, h)))


@inline
def _saving(cost: Any, value: Any, low: Any, high: Any) -> Any:
    """Return what a kWh would save, in a direction in which it can move."""
    return larger(where(value > low, cost, 0.0), where(value < high, -cost, 0.0))


@inline
def _better(best: Any, code: Any, saving: Any, fixed: Any, row: int, h: int) -> tuple[Any, Any]:
    better = fixed & (saving > best)
    return where(better, saving, best), where(better, counting(_CODES * row + h), code)


@step
def choose_entering(
    table: Table, work: Any, devices: Array, tolerance: float, shuffle: int
) -> tuple[int, int]:
    """Return the row and slot of the arc or level whose move saves the most, or a row of −1.

    A ``shuffle`` above 0 favours one device or another, which breaks a cycle.
    """
    slots = work.slots
    _update_bus_prices(table, slots, devices)
    best, code = splat(tolerance), splat(-1.0)
    for h in range(0, slots, LANES):
        load, bus = get(table, LOAD, h), get(table, BUS, h)
        more = where(load < get(table, CAP, h), bus - marginal_cost(table, h, load, load >= 0), 0.0)
        less = where(
            load > get(table, LEAST_LOAD, h), marginal_cost(table, h, load, load > 0) - bus, 0.0
        )
        best, code = _better(
            best, code, larger(more, less), get(table, LOAD + FREE, h) == 0, LOAD, h
        )
        if work.solar:
            saving = _saving(bus, get(table, CURTAIL, h), 0.0, get(table, rows.SOLAR, h))
            best, code = _better(best, code, saving, get(table, CURTAIL + FREE, h) == 0, CURTAIL, h)
    for k in range(devices.size):
        device, first = devices[k], rows_of(k)
        if shuffle and (shuffle * 2654435761 >> 16 + k) & 1:
            best = splat(tolerance)
        for j in range(device.arcs):
            arc, offset = first + j * ARC_ROWS, cost_of(device, j)
            for h in range(0, slots, LANES):
                cost = get(table, BUS, h) - (
                    offset + get(table, arc + GAIN, h) * get(table, first + VALUE, h)
                )
                saving = _saving(
                    cost,
                    get(table, arc + FLOW, h),
                    get(table, arc + LOW, h),
                    get(table, arc + HIGH, h),
                )
                best, code = _better(best, code, saving, get(table, arc + FREE, h) == 0, arc, h)
        for h in range(0 if device.storage else slots - 1, slots, LANES):
            cost = get(table, first + VALUE, h) - device.retention * get(
                table, first + VALUE, h + 1
            )
            low = get(table, first + rows.LEVEL_LOW, h)
            high = get(table, first + rows.LEVEL_HIGH, h)
            saving = _saving(cost, get(table, first + rows.LEVEL, h), low, high)
            best, code = _better(
                best, code, saving, ~(get(table, first + CUT, h) == 0), first + CUT, h
            )
    chosen = int64(largest(where((best == largest(best)), code, -1.0)))
    return (chosen // _CODES, chosen % _CODES) if chosen >= 0 else (NONE, NONE)


@inline
def enter(table: Table, work: Any, lists: Lists, row: int, h: int) -> None:
    """Free what ``choose_entering`` chose, and push its tree."""
    device = device_of(row)
    if device != NONE and row == rows_of(device) + CUT:
        first = rows_of(device)
        table[row, h] = 0.0
        stop = int64(table[first + rows.STOP, min(h + 1, work.slots - 1)])
        label_segment(table, first, int64(table[first + rows.START, h]), stop)
    else:
        set_free(table, row, h, 1.0)
    if row == LOAD:
        load = table[LOAD, h]
        dear = table[BUS, h] > table[rows.PRICE, h] + 0.5 * table[rows.FEE, h]
        table[IMPORTING, h] = table[rows.FEE, h] > 0 and (load > 0 or (load == 0 and dear))
        set_load_bounds(table, h, h + 1)
    push(work, lists, device, h)
