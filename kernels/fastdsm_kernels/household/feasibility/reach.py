"""A first look at each home: its size, its stratum, and a quick proof that it is feasible.

The proof gives each device a share of the connection in proportion to its power, and follows the
interval of levels that it can reach through the day. For one device that is exact. A home that
fails it is left in doubt, for phase one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.layout import IN_DOUBT, Inputs, State
from fastdsm_kernels.data.workspace import (
    ARC_ROWS,
    GAIN,
    HIGH,
    LEVEL_HIGH,
    LEVEL_LOW,
    LOW,
    REST,
    SPARE,
    SPARE_TOO,
    rows_of,
)
from fastdsm_kernels.household.strata import stratum_of
from fastdsm_kernels.household.transfer import load_home, prefetch_home
from fastdsm_kernels.intrinsics.lanes import (
    LANES,
    bits,
    clipped,
    counting,
    larger,
    largest,
    smaller,
    smallest,
    splat,
    where,
)
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, kernel
from fastdsm_kernels.tolerances import FLOW_TOLERANCE

LEAST_SIZE = 1e-6


@inline
def _trim(table: Table, slots: int, device: Any, first: int) -> float:
    """Cut a store's powers to twice what its levels allow, and return its size.

    That keeps every arc finite, and binds only on a schedule that charges and discharges at once.
    """
    lowest, highest = splat(min(device.initial, 0.0)), splat(device.initial)
    drain, gain = splat(0.0), splat(np.inf)
    for h in range(0, slots, LANES):
        lowest = smaller(get(table, first + LEVEL_LOW, h), lowest)
        highest = larger(get(table, first + LEVEL_HIGH, h), highest)
        drain = larger(abs(get(table, first + rows.DRAIN, h)) * (1.0 * device.drains), drain)
        gain = smaller(where(counting(h) < slots, get(table, first + GAIN, h), np.inf), gain)
    size = largest(highest) - smallest(lowest) + largest(drain)
    device.drains = largest(drain) > 0
    device.most = min(device.most, 2 * size / smallest(gain))
    device.most_out = min(device.most_out, 2 * size / device.out_gain)
    # A heater has far more room than it has power to fill.
    return (
        size
        if device.arcs > 1
        else min(size, abs(device.initial) + slots * (device.most + largest(drain)))
    )


@inline
def _flow_range(table: Table, device: Any, first: int, h: int) -> tuple[Any, Any, Any]:
    """Return a device's idle flow, and how far it can go down and up from that."""
    low = get(table, first + LOW, h)
    high = smaller(get(table, first + HIGH, h), max(device.most, 0.0))
    if device.arcs > 1:
        low = larger(get(table, first + ARC_ROWS + LOW, h), -device.most_out)
    idle = clipped(splat(0.0), low, high)
    return idle, idle - low, high - idle


@inline
def _share_connection(table: Table, work: Any, devices: Array) -> bool:
    """Set SPARE and SPARE_TOO to the share of its range up and down that each device may use.

    A negative one is the share of the other range that it must use. Return whether that is enough.
    """
    short = splat(0.0)
    for h in range(0, work.slots, LANES):
        demand, down, up = get(table, rows.DEMAND, h), splat(0.0), splat(0.0)
        for k in range(devices.size):
            idle, lower, higher = _flow_range(table, devices[k], rows_of(k), h)
            demand, down, up = demand + idle, down + lower, up + higher
        above = get(table, rows.MOST_LOAD, h) - demand + get(table, rows.SOLAR, h)
        below = demand - get(table, rows.LEAST_LOAD, h)
        short = larger(larger(-above - down, -below - up), short)
        put(
            table,
            SPARE,
            h,
            where(above >= up, 1.0, larger(above / where(above < 0, down, up), -1.0)),
        )
        put(
            table,
            SPARE_TOO,
            h,
            where(below >= down, 1.0, larger(below / where(below < 0, up, down), -1.0)),
        )
    return not bits(short > work.flow_tolerance)


@inline
def _can_keep_its_levels(table: Table, work: Any, device: Any, first: int) -> bool:
    for h in range(0, work.slots, LANES):
        idle, down, up = _flow_range(table, device, first, h)
        rising, falling = get(table, SPARE, h), get(table, SPARE_TOO, h)
        most = idle + rising * where(rising < 0, down, up)
        least = idle - falling * where(falling < 0, up, down)
        gain = get(table, first + GAIN, h)
        drain = get(table, first + rows.DRAIN, h) * (1.0 * device.drains)
        put(table, REST, h, most * where(most > 0, gain, device.out_gain) - drain)
        put(table, rows.PULL, h, least * where(least > 0, gain, device.out_gain) - drain)
    lowest = highest = device.initial
    gap = 0.0
    for h in range(work.slots):
        lowest = max(table[first + LEVEL_LOW, h], device.retention * lowest + table[rows.PULL, h])
        highest = min(table[first + LEVEL_HIGH, h], device.retention * highest + table[REST, h])
        gap = max(gap, lowest - highest)
    return gap <= work.flow_tolerance


@kernel
def classify(
    inputs: Inputs, state: State, start: int, stop: int, cells: Array, scalars: Array
) -> None:
    """Look at the homes from ``start`` to ``stop``, and trim their stores' powers."""
    work = scalars[0]
    table = rows.table_of(cells, work.slots)
    for i in range(start, stop):
        home = state.homes[i]
        devices = state.devices[home.first : home.first + home.devices]
        prefetch_home(inputs, state, state.homes[min(i + 1, stop - 1)])
        load_home(table, work, inputs, home, devices)
        flows = splat(LEAST_SIZE)
        for h in range(0, work.slots, LANES):
            flows = larger(
                larger(abs(get(table, rows.DEMAND, h)), get(table, rows.SOLAR, h)), flows
            )
        home.size = largest(flows)
        for k in range(devices.size):
            device = devices[k]
            if device.storage:
                home.size = max(home.size, _trim(table, work.slots, device, rows_of(k)))
            else:
                home.size = max(home.size, max(-device.final_low, device.final_high))
        home.stratum = stratum_of(home, devices)
        work.flow_tolerance = FLOW_TOLERANCE * home.size
        fits = _share_connection(table, work, devices)
        for k in range(devices.size):
            fits = fits and _can_keep_its_levels(table, work, devices[k], rows_of(k))
        if not fits:
            home.stage = IN_DOUBT
