"""Finish a home whose whole answer is one water-filling: one device at most, and no peak charge."""

from __future__ import annotations

import math
from typing import Any

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import (
    ARC_ROWS,
    CURTAIL,
    GAIN,
    HIGH,
    KEPT,
    LOAD,
    LOW,
    PULL,
    SOLAR,
    TREE,
    VALUE,
)
from fastdsm_kernels.household.connection import find_bus_prices
from fastdsm_kernels.household.levels import remember_segment, segment_stop, spread_value
from fastdsm_kernels.household.sums import PINNED
from fastdsm_kernels.intrinsics.lanes import LANES, bits, counting, splat, total, where
from fastdsm_kernels.intrinsics.machine import lowest_bit
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, step
from fastdsm_kernels.tolerances import PRICE_TOLERANCE


@step
def burning_pays(table: Table, work: Any, devices: Array) -> bool:
    """Whether a kWh of level is worth so little that charging and discharging at once would gain.

    The water-filling weighs each direction alone, so its schedule is then only a feasible one.
    """
    if not devices.size or devices[0].arcs == 1:
        return False
    device, first, start, slots = devices[0], rows.rows_of(0), 0, work.slots
    while start < slots:
        stop = segment_stop(table, slots, first, start)
        value = table[first + VALUE, stop - 1]
        for h in range(start, stop if value < 0 else start, LANES):
            loss = (device.out_gain - get(table, first + GAIN, h)) * get(
                table, first + KEPT, slots - stop + h
            )
            both = (get(table, first + HIGH, h) > 0) & (get(table, first + ARC_ROWS + LOW, h) < 0)
            if bits(both & (-value * loss > device.wear + PRICE_TOLERANCE * work.price_scale)):
                return True
        start = stop
    return False


@inline
def _curtailing(table: Table, h: int) -> Any:
    return (get(table, CURTAIL, h) > 0) & (get(table, CURTAIL, h) < get(table, SOLAR, h))


@inline
def _follows_value(table: Table, device: Any, first: int, h: int) -> Any:
    """Whether it is the load that moves with the device's value, and not the curtailment.

    A curtailment within rounding of a bound is put on it, and then shows only in a PULL that is
    steeper than any load's.
    """
    pull, slopes = get(table, PULL, h), get(table, first + GAIN, h) + device.out_gain
    gentle = pull * get(table, rows.WEIGHT, h) < 2 * slopes
    return (pull > 0) & gentle & ~_curtailing(table, h)


@inline
def _mark_curtailing_slots(table: Table, work: Any) -> None:
    """Clear TREE, but for the slots whose load follows the price by curtailing."""
    for h in range(0, work.slots, LANES):
        tree = splat(0.0)
        if work.solar:
            load = get(table, LOAD, h)
            held = (load == 0) & (get(table, rows.FEE, h) > 0)
            inside = (load > get(table, rows.LEAST_LOAD, h)) & (load < get(table, rows.CAP, h))
            tree = where(_curtailing(table, h) & inside & ~held, PINNED, 0.0)
        put(table, TREE, h, tree)


@inline
def _record_segments(
    table: Table, work: Any, device: Any, first: int, segments: Array, index: int, spread: bool
) -> None:
    """Keep a filled device's segments for the next pass, and mark them as trees for the sums."""
    start, count, slots = 0, 0, work.slots
    while start < slots:
        stop = segment_stop(table, slots, first, start)
        marginal, movers, own = -1, splat(0.0), splat(0.0)
        for h in range(start, stop, LANES):
            pull = get(table, PULL, h)
            moving = _follows_value(table, device, first, h) & (counting(h) < stop)
            if bits(moving):
                marginal = h + lowest_bit(bits(moving))
                movers += where(moving, 1.0, 0.0)
                own += where(moving, pull * pull * get(table, rows.WEIGHT, h), 0.0)
        stiffness = table[first + rows.STIFFNESS, stop - 1]
        pinned = stiffness > 2 * total(own)  # by curtailment or by an open end
        if marginal >= 0 and (pinned or total(movers) > 1):
            tree, scale = PINNED if pinned else float(stop), 1 / math.sqrt(stiffness)
            for h in range(start, stop, LANES):
                pull = get(table, PULL, h)
                moving = _follows_value(table, device, first, h) & (counting(h) < stop)
                put(table, TREE, h, where(moving, tree, get(table, TREE, h)))
                put(table, PULL, h, where(moving, scale * pull, pull))
        remember_segment(
            segments[count, index], table, device, first, stop, -1 if pinned else marginal
        )
        if spread:
            spread_value(table, slots, first, start, stop, table[first + VALUE, stop - 1])
        start, count = stop, count + 1


@step
def finish_lone_device(
    table: Table, work: Any, devices: Array, segments: Array, index: int, with_duals: bool
) -> None:
    """Mark the loads that follow the price, and keep the segments of device ``index``, if any."""
    _mark_curtailing_slots(table, work)
    if devices.size:
        _record_segments(table, work, devices[0], rows.rows_of(0), segments, index, with_duals)
    if with_duals:
        find_bus_prices(table, work.slots, devices)
