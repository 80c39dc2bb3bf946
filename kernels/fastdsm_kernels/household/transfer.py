"""Copy a home between its rows of the shared arrays and a workspace."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.layout import PIVOTED, Inputs, State
from fastdsm_kernels.data.workspace import ARC_ROWS, FLOW, GAIN, HIGH, LOW, rows_of
from fastdsm_kernels.intrinsics.lanes import (
    LANES,
    clipped,
    counting,
    larger,
    largest,
    splat,
    where,
)
from fastdsm_kernels.intrinsics.machine import prefetch
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, step
from fastdsm_kernels.tolerances import FLOW_TOLERANCE

LEAST_KEPT = 1e-100  # A leak's effect is taken to end here, so that ratios of prices stay finite.


@step
def set_row(table: Table, row: int, slots: int, value: float) -> None:
    """Give every slot one value."""
    whole = slots - slots % LANES
    for h in range(0, whole, LANES):
        put(table, row, h, splat(value))
    put(table, row, whole, where(counting(whole) < slots, value, 0.0))


@inline
def _set_input(table: Table, row: int, slots: int, value: float) -> None:
    """As ``set_row``, for a row that no method changes. Like homes often leave it as it must be."""
    if table[row, rows.note_column(slots)] != value:
        set_row(table, row, slots, value)
    table[row, rows.note_column(slots)] = table[row, slots - 1] = (
        value  # Its end may have been cut.
    )


@step
def read_row(table: Table, row: int, slots: int, array: Array, index: int, scale: float) -> None:
    """Set a row to ``scale`` times one of ``array``, which may have length 1 on either axis."""
    index *= array.shape[0] > 1
    if array.shape[1] < slots:
        _set_input(table, row, slots, scale * array[index, 0])
        return
    table[row, rows.note_column(slots)] = np.nan
    whole = slots - slots % LANES
    for h in range(0, whole, LANES):
        put(table, row, h, scale * get(array, index, h))
    for h in range(whole, slots):
        table[row, h] = scale * array[index, h]


@step
def write_row(table: Table, row: int, array: Array, index: int) -> None:
    slots = array.shape[1]
    whole = slots - slots % LANES
    for h in range(0, whole, LANES):
        put(array, index, h, get(table, row, h))
    for h in range(whole, slots):
        array[index, h] = table[row, h]


@step
def _write_size(table: Table, row: int, array: Array, index: int) -> None:
    """As ``write_row``, without the sign."""
    for h in range(0, array.shape[1], LANES):
        put(table, rows.SPARE, h, abs(get(table, row, h)) + 0.0)
    write_row(table, rows.SPARE, array, index)


@step
def load_prices(table: Table, work: Any, price: Array, weight: Array, index: int) -> None:
    """Put one row of a query on the table."""
    read_row(table, rows.PRICE, work.slots, price, index, 1.0)
    read_row(table, rows.WEIGHT, work.slots, weight, index, 1.0)
    most_price = most_weight = splat(0.0)
    for h in range(0, work.slots, LANES):
        w = get(table, rows.WEIGHT, h)
        put(table, rows.INVERSE_WEIGHT, h, where(w > 0, 1.0 / w, 0.0))
        most_price = larger(abs(get(table, rows.PRICE, h)) + get(table, rows.FEE, h), most_price)
        most_weight = larger(w, most_weight)
    work.query_scale, work.largest_weight = largest(most_price), largest(most_weight)


@inline
def _set_kept(table: Table, row: int, slots: int, retention: float) -> None:
    if retention == 1.0:
        _set_input(table, row, slots, 1.0)
        return
    if table[row, rows.note_column(slots)] == -retention:
        return
    kept, table[row, rows.note_column(slots)] = 1.0, -retention
    for h in range(slots - 1, -1, -1):
        table[row, h] = kept
        kept = max(kept * retention, LEAST_KEPT)


@inline
def _load_store(table: Table, slots: int, inputs: Inputs, device: Any, first: int) -> None:
    index = int64(device.row)
    _set_input(table, first + LOW, slots, 0.0)
    read_row(table, first + HIGH, slots, inputs.can_charge, index, device.most)
    read_row(table, first + GAIN, slots, inputs.gain, index, 1.0)
    if device.arcs > 1:
        out = first + ARC_ROWS
        read_row(table, out + LOW, slots, inputs.can_discharge, index, -device.most_out)
        _set_input(table, out + GAIN, slots, device.out_gain)
    read_row(table, first + rows.LEVEL_LOW, slots, inputs.low, index, 1.0)
    read_row(table, first + rows.LEVEL_HIGH, slots, inputs.high, index, 1.0)
    if device.drains:
        read_row(table, first + rows.DRAIN, slots, inputs.drain, index, 1.0)


@inline
def _load_energy_limited(table: Table, slots: int, inputs: Inputs, device: Any, first: int) -> None:
    read_row(table, first + LOW, slots, inputs.available, int64(device.row), device.least)
    read_row(table, first + HIGH, slots, inputs.available, int64(device.row), device.most)
    _set_input(table, first + GAIN, slots, 1.0)
    _set_input(table, first + rows.LEVEL_LOW, slots, -np.inf)
    _set_input(table, first + rows.LEVEL_HIGH, slots, np.inf)


@step
def load_home(table: Table, work: Any, inputs: Inputs, home: Any, devices: Array) -> None:
    """Put a home's demand, limits and devices on the table, without any flows."""
    slots, n = work.slots, int64(home.row)
    read_row(table, rows.DEMAND, slots, inputs.demand, n, 1.0)
    if home.solar:
        read_row(table, rows.SOLAR, slots, inputs.solar, n, 1.0)
    elif work.solar:
        _set_input(table, rows.SOLAR, slots, 0.0)
    read_row(table, rows.LEAST_LOAD, slots, inputs.export_limit, n, -1.0)
    read_row(table, rows.MOST_LOAD, slots, inputs.import_limit, n, 1.0)
    dearest = 0.0
    for k in range(devices.size):
        device, first = devices[k], rows_of(k)
        if device.storage:
            _load_store(table, slots, inputs, device, first)
        else:
            _load_energy_limited(table, slots, inputs, device, first)
        _set_kept(table, first + rows.KEPT, slots, device.retention)
        high = min(table[first + rows.LEVEL_HIGH, slots - 1], device.final_high)
        low = max(table[first + rows.LEVEL_LOW, slots - 1], device.final_low)
        table[first + rows.LEVEL_HIGH, slots - 1] = high
        table[first + rows.LEVEL_LOW, slots - 1] = min(low, high)
        dearest = max(dearest, max(abs(device.cost), device.wear))
    work.solar, work.size, work.flow_tolerance = home.solar, home.size, FLOW_TOLERANCE * home.size
    work.peak_cost, work.paid_peak = inputs.peak_cost, home.paid_peak
    work.price_scale = max(work.query_scale, dearest) + work.largest_weight * home.size


@step
def _prefetch_row(array: Array, index: int) -> None:
    if array.shape[0] > 1:
        for h in range(0, array.shape[1], 64 // array.itemsize):
            prefetch(array, index * array.shape[1] + h)


@inline
def prefetch_home(inputs: Inputs, state: State, home: Any) -> None:
    """Ask for the rows that a home will read, while another is solved."""
    _prefetch_row(inputs.demand, int64(home.row))
    if home.solar:
        _prefetch_row(inputs.solar, int64(home.row))
    for k in range(home.first, home.first + home.devices):
        device, index = state.devices[k], int64(state.devices[k].row)
        if device.drains:
            _prefetch_row(inputs.drain, index)
        if device.storage and inputs.gain.shape[1] > 1:  # The fleet has heat pumps.
            _prefetch_row(inputs.gain, index)
            _prefetch_row(inputs.low, index)
            _prefetch_row(inputs.high, index)
        if device.storage and home.stage == PIVOTED:
            _prefetch_row(state.charge, index)


@step
def read_flows(table: Table, slots: int, state: State, devices: Array) -> None:
    """Put the devices' stored flows on the table."""
    for k in range(devices.size):
        device, first, index = devices[k], rows_of(k), int64(devices[k].row)
        if not device.storage:
            sign = 1.0 if device.most > 0 else -1.0
            read_row(table, first + FLOW, slots, state.flow, index, sign)
            continue
        read_row(table, first + FLOW, slots, state.charge, index, 1.0)
        if device.arcs > 1:
            read_row(table, first + ARC_ROWS + FLOW, slots, state.discharge, index, -1.0)


@step
def write_flows(table: Table, state: State, devices: Array) -> None:
    for k in range(devices.size):
        device, first, index = devices[k], rows_of(k), int64(devices[k].row)
        _write_size(table, first + FLOW, state.charge if device.storage else state.flow, index)
        if device.arcs > 1:
            _write_size(table, first + ARC_ROWS + FLOW, state.discharge, index)


@step
def write_results(table: Table, work: Any, state: State, index: int, devices: Array) -> None:
    """Write all else that a plan and its audit need of home ``index``."""
    n = int64(state.homes[index].row)
    write_row(table, rows.LOAD, state.load, n)
    write_row(table, rows.BUS, state.bus_price, index)
    if work.solar:
        write_row(table, rows.CURTAIL, state.curtailed, n)
    for k in range(devices.size):
        device, first = devices[k], rows_of(k)
        device.value = table[first + rows.VALUE, 0]
        if device.storage:
            for h in range(0, work.slots, LANES):
                low = get(table, first + rows.LEVEL_LOW, h)
                high = get(table, first + rows.LEVEL_HIGH, h)
                put(table, rows.SPARE, h, clipped(get(table, first + rows.LEVEL, h), low, high))
            write_row(table, rows.SPARE, state.level, int64(device.row))
            # The audit must find no trace of a gain within a segment, however large its value.
            for h in range(work.slots - 2 if device.retention < 1 else -1, -1, -1):
                if not table[first + rows.CUT, h]:
                    table[first + rows.VALUE, h] = (
                        device.retention * table[first + rows.VALUE, h + 1]
                    )
            write_row(table, first + rows.VALUE, state.value, int64(device.row))
