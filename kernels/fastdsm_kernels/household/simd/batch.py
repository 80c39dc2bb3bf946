"""Move up to eight plain homes between their rows of the state and the lanes of a sheet."""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.data.bounds import cell, draw_bounds, level_bounds, power_bounds
from fastdsm_kernels.data.layout import FREE, FULL, REST, SOLVED, Devices, Scratch, State
from fastdsm_kernels.household.active_set.network import first_curtail_arc, tank_node
from fastdsm_kernels.household.simd import workspace as f
from fastdsm_kernels.intrinsics.lanes import LANES, get, put, read_tile, splat, write_tile
from fastdsm_kernels.jit import Array, inline, step

# Rows of ``Scratch.starts``: where each lane's values begin in a flat array, or -1 for nowhere
HOUSEHOLD, BATTERY, TANK, BUSES, STORES, ARCS = range(6)


@step
def _read(array: Array, starts: Array, s: Array, field: int) -> None:
    slots = s.shape[0] - 1
    for h in range(0, slots, LANES):  # The last tile overlaps the one before it.
        read_tile(array, starts, s, min(h, slots - LANES), field)


@step
def _write(array: Array, starts: Array, s: Array, field: int) -> None:
    slots, last = s.shape[0] - 1, -1
    for k in range(LANES):
        last = max(last, starts[k])
    for h in range(0, slots * (last >= 0), LANES):
        write_tile(array, starts, s, min(h, slots - LANES), field)


@inline
def _set_arc_starts(home: Any, slots: int, starts: Array, k: int) -> None:
    for arc in range(3):
        starts[ARCS + arc, k] = home.arc_offset + arc * slots if home.batteries else -1
    starts[ARCS + 3, k] = home.arc_offset + 3 * slots * home.batteries if home.tanks else -1


@inline
def _load_constants(
    devices: Devices, state: State, home: Any, model: Any, day: Array, k: int
) -> None:
    slots = devices.fee.size
    day[f.MOST_IMPORT, k] = cell(devices.import_limit, home.row, 0)
    day[f.MOST_EXPORT, k] = cell(devices.export_limit, home.row, 0)
    if home.batteries:
        battery = devices.batteries[home.battery]
        day[f.MOST_IN, k], day[f.MOST_OUT, k] = power_bounds(devices, battery, 0)
        day[f.LAST_LOW, k], day[f.LAST_HIGH, k] = level_bounds(devices, battery, slots - 1)
        day[f.LOW, k] = cell(devices.reserve, battery.row, 0)
        day[f.DRAIN, k] = cell(devices.drain, battery.row, 0)
        day[f.CAPACITY, k], day[f.INITIAL, k] = battery.capacity, battery.initial
        day[f.INTO, k], day[f.YIELD, k] = battery.charge_efficiency, battery.discharge_efficiency
        day[f.RETENTION, k], day[f.WEAR, k] = battery.retention, battery.wear
    if home.tanks:
        tank = devices.tanks[home.tank]
        total_arc = model.arc_offset + slots * (3 * home.batteries + 1)
        day[f.DRAW_ROOM, k], day[f.SIGN, k] = tank.high - tank.low, tank.sign
        day[f.TOTAL, k], day[f.TANK_COST, k] = tank.total_low, tank.cost
        day[f.CAPPED, k] = tank.window >= 0 or state.arc_status[total_arc] == FULL
        day[f.THETA, k] = state.node_price[tank_node(model, slots)]


@inline
def _load_varying_bounds(devices: Devices, home: Any, s: Array, k: int) -> None:
    slots = devices.fee.size
    for h in range(slots * (home.varying and home.batteries > 0)):
        battery = devices.batteries[home.battery]
        s[h, f.MOST_IN, k], s[h, f.MOST_OUT, k] = power_bounds(devices, battery, h)
        s[h, f.LOW, k] = cell(devices.reserve, battery.row, h)
        s[h, f.DRAIN, k] = cell(devices.drain, battery.row, h)
    for h in range(slots * (home.tanks > 0 and devices.tanks[home.tank].window >= 0)):
        low, high = draw_bounds(devices, devices.tanks[home.tank], h)
        s[h, f.DRAW_REST, k], s[h, f.DRAW_ROOM, k] = low, high - low
    for h in range(slots * (max(devices.import_limit.shape[1], devices.export_limit.shape[1]) > 1)):
        s[h, f.MOST_IMPORT, k] = cell(devices.import_limit, home.row, h)
        s[h, f.MOST_EXPORT, k] = cell(devices.export_limit, home.row, h)


@inline
def load_batch(
    devices: Devices, state: State, size: int, price: Array, stands_for: Array, work: Scratch
) -> bool:
    """Put the first ``size`` homes of ``work.batch`` on the sheet, each with its model's statuses.

    Return whether any has a battery. If none has, no statuses are needed.
    """
    storing, varying = False, max(devices.import_limit.shape[1], devices.export_limit.shape[1]) > 1
    s, starts, slots = work.sheet, work.starts, devices.fee.size
    for field in range(f.FIELDS):
        put(s, slots, field, splat(field == f.INTO or field == f.YIELD or field == f.RETENTION))
    for k in range(LANES):
        entry = work.batch[
            min(k, size - 1)
        ]  # Spare lanes repeat the last home, and count for none.
        home, model = state.homes[entry.home], state.homes[entry.model]
        _load_constants(devices, state, home, model, s[slots], k)
        s[slots, f.COUNT, k] = stands_for[home.stratum] * (k < size)
        starts[HOUSEHOLD, k] = home.row * slots
        starts[BUSES, k] = home.row * slots if home.solar else -1
        _set_arc_starts(model, slots, starts, k)
        storing, varying = storing | (home.batteries > 0), varying | home.varying
    for h in range(slots):
        put(s, h, f.PRICE, splat(price[0, h]))
    if varying:
        s[slots, f.VARYING, 0] = 1.0
        for h in range(slots):
            for field in range(f.DRAIN, f.MOST_EXPORT + 1):
                put(s, h, field, get(s, slots, field))
        for k in range(size):
            _load_varying_bounds(devices, state.homes[work.batch[k].home], s, k)
    if price.shape[0] > 1:
        _read(price, starts[HOUSEHOLD], s, f.PRICE)
    _read(devices.demand, starts[HOUSEHOLD], s, f.DEMAND)
    if devices.solar.size:
        _read(devices.solar, starts[BUSES], s, f.SOLAR)
    for arc in range(4 * storing):
        _read(state.arc_status, starts[ARCS + arc], s, f.CHARGE_ARC + arc)
    return storing


@inline
def store_batch(devices: Devices, state: State, solved: int, revised: int, work: Scratch) -> None:
    """Write back the lanes in the bits of ``solved``; statuses only where they are news."""
    s, starts, slots = work.sheet, work.starts, devices.fee.size
    for k in range(LANES):
        for row in range(starts.shape[0]):
            starts[row, k] = -1
        if not solved >> k & 1:
            continue
        home = state.homes[work.batch[k].home]
        starts[HOUSEHOLD, k] = home.row * slots
        if revised >> k & 1 or home.stage != SOLVED:
            _set_arc_starts(home, slots, starts, k)
        if home.metered:
            starts[BUSES, k] = home.node_offset
        if home.batteries:
            starts[BATTERY, k] = devices.batteries[home.battery].row * slots
            starts[STORES, k] = home.node_offset + slots * home.metered
        last_arc = home.arc_offset + first_curtail_arc(home, slots)
        if home.tanks:
            starts[TANK, k] = devices.tanks[home.tank].row * slots
            state.node_price[tank_node(home, slots)] = s[slots, f.THETA, k]
            state.arc_status[last_arc - 1] = FULL if s[slots, f.CAPPED, k] else FREE
        if home.constrained:
            for a in range(slots * (home.solar + 2 * home.metered)):
                state.arc_status[last_arc + a] = REST
            for h in range(slots * home.solar):
                state.curtailed[home.row, h] = 0.0
        home.stage, home.constrained, home.radius = SOLVED, False, s[slots, f.RADIUS, k]
    _write(state.load, starts[HOUSEHOLD], s, f.LOAD)
    _write(state.charge, starts[BATTERY], s, f.CHARGE)
    _write(state.discharge, starts[BATTERY], s, f.DISCHARGE)
    _write(state.stored, starts[BATTERY], s, f.STORED)
    _write(state.tank, starts[TANK], s, f.DRAWN)
    _write(state.node_price, starts[BUSES], s, f.BUS)
    _write(state.node_price, starts[STORES], s, f.VALUE)
    for arc in range(4):
        _write(state.arc_status, starts[ARCS + arc], s, f.CHARGE_ARC + arc)
