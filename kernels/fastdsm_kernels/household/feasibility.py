"""Find each home a feasible start, or the least energy by which it falls short.

A home whose devices cannot be checked one by one gets a first phase: the same network, with no
prices, and beside each bound that may give an arc that costs 1 per kWh of shortfall.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data.bounds import (
    cell,
    clip,
    draw_bounds,
    level_bounds,
    load_bounds,
    power_bounds,
)
from fastdsm_kernels.data.layout import FEASIBLE, Devices, Scratch, State
from fastdsm_kernels.household.active_set.iteration import minimise
from fastdsm_kernels.household.active_set.network import (
    DUST,
    add_up_load,
    arc_count,
    clear_home,
    first_bus,
    first_tank_arc,
    link_free_arcs,
    load_network,
    node_count,
    put_arc,
    store_network,
)
from fastdsm_kernels.jit import Array, inline, int64, kernel, step

ROUNDING_KWH = 2e-8  # A smaller shortfall is none: it leaves the certificate's limit well alone.
# Where shortfalls tie, a level gives way before a trip does, and a trip before a fuse.
DRAIN_COST, LIMIT_COST = 1 + 1e-9, 1 + 2e-9

IMPORT, EXPORT, RESERVE, DRAIN, END_LOW, END_HIGH, ENERGY, MINIMUM = map(int64, range(8))
SHORTFALL = np.dtype([("kind", "i8"), ("row", "i8"), ("slot", "i8"), ("kwh", "f8")])


@inline
def _battery_fits(devices: Devices, battery: Any) -> bool:
    """Follow the interval of reachable levels through the day."""
    lowest = highest = battery.initial
    gap, out = 0.0, 1 / battery.discharge_efficiency
    for h in range(devices.fee.size):
        most_in, most_out = power_bounds(devices, battery, h)
        low, high = level_bounds(devices, battery, h)
        drain = cell(devices.drain, battery.row, h)
        lowest = max(low, battery.retention * lowest - (most_out * out + drain))
        rise = most_in * battery.charge_efficiency - drain
        highest = min(high, battery.retention * highest + rise)
        gap = max(gap, lowest - highest)
    return gap <= 0.0


@inline
def _tank_fits(devices: Devices, tank: Any) -> bool:
    if tank.window < 0:
        return True
    open_slots = 0
    for h in range(devices.fee.size):
        open_slots += devices.windows[tank.window, h]
    return open_slots * tank.low <= tank.total_low <= open_slots * tank.high


@inline
def _can_reach_limit(devices: Devices, home: Any) -> bool:
    for h in range(devices.fee.size):
        least = most = devices.demand[home.row, h]
        if home.solar:
            least -= devices.solar[home.row, h]
        for j in range(home.batteries):
            most_in, most_out = power_bounds(devices, devices.batteries[home.battery + j], h)
            least, most = least - most_out, most + most_in
        for j in range(home.tanks):
            low, high = draw_bounds(devices, devices.tanks[home.tank + j], h)
            least, most = least + low, most + high
        low, high = load_bounds(devices, home.row, h)
        if least < low or most > high:
            return True
    return False


@inline
def _varies(array: Array, row: int) -> bool:
    varies = False
    for h in range(1, array.shape[1]):
        varies |= cell(array, row, h) != cell(array, row, h - 1)
    return varies


@kernel
def classify(devices: Devices, homes: Array, has_limits: bool) -> None:
    """Set the flags of each home that depend on its bounds."""
    for i in range(homes.size):
        home = homes[i]
        if has_limits and _can_reach_limit(devices, home):
            home.metered = home.limited = True
        for j in range(home.batteries):
            battery = devices.batteries[home.battery + j]
            home.limited |= not _battery_fits(devices, battery)
            home.varying |= _varies(devices.directions, battery.row)
            home.varying |= _varies(devices.reserve, battery.row) | _varies(
                devices.drain, battery.row
            )
        for j in range(home.tanks):
            tank = devices.tanks[home.tank + j]
            home.limited |= not _tank_fits(devices, tank)
            home.varying |= tank.window >= 0


@inline
def _idle(devices: Devices, state: State, home: Any) -> None:
    """Stop every device, but for flexible loads' minimum power, and curtail all solar."""
    clear_home(devices, state, home)
    for h in range(devices.fee.size):
        for j in range(home.tanks):
            tank = devices.tanks[home.tank + j]
            state.tank[tank.row, h] = max(draw_bounds(devices, tank, h)[0], 0.0)
        if home.solar:
            state.curtailed[home.row, h] = devices.solar[home.row, h]
    add_up_load(devices, state, home)


@step
def _stretch(
    arcs: Array, a: int, at: int, flow: float, under: float, over: float, cost: float
) -> int:
    """Let arc ``a`` carry ``flow``, with arcs beside it that go under and over its bounds."""
    arc = arcs[a]
    arc.flow = clip(flow, arc.low, arc.high)
    if under > 0:
        beyond = min(flow - arc.flow, 0.0)
        put_arc(arcs[at], arc.tail, arc.head, arc.gain, -cost, -under, 0.0, beyond)
        at += 1
    if over > 0:
        beyond = max(flow - arc.flow, 0.0)
        put_arc(arcs[at], arc.tail, arc.head, arc.gain, cost, 0.0, over, beyond)
        at += 1
    return at


@inline
def _add_elastic_arcs(devices: Devices, state: State, home: Any, arcs: Array) -> int:
    """Append the shortfall arcs, the drains' first, and balance each node. Count the arcs."""
    slots = devices.fee.size
    n_arcs = arc_count(home, slots)
    at = n_arcs + slots * home.batteries
    for a in range(n_arcs):
        arcs[a].cost = 0.0
    for j in range(home.batteries):
        battery = devices.batteries[home.battery + j]
        level, store = battery.initial, first_bus(home, slots) + slots * (1 + j)
        for h in range(slots):
            drain, a = cell(devices.drain, battery.row, h), (3 * j + 2) * slots + h
            level = battery.retention * level - drain
            missed = max(-level, 0.0)
            put_arc(arcs[n_arcs + j * slots + h], 0, store + h, 1.0, DRAIN_COST, 0.0, drain, missed)
            level += missed
            at = _stretch(arcs, a, at, level, arcs[a].low, battery.capacity - arcs[a].high, 1.0)
    for j in range(home.tanks):
        a = first_tank_arc(home, slots) + j * (slots + 1)
        total = 0.0
        for h in range(slots):
            total += arcs[a + h].flow
        if devices.tanks[home.tank + j].window >= 0:
            at = _stretch(arcs, a + slots, at, total, arcs[a + slots].low, np.inf, 1.0)
    for h in range(slots):
        load = state.load[home.row, h]
        put_arc(arcs[at], 0, 1 + h, 1.0, 0.0, -np.inf, np.inf, load)
        at += 1
        if home.metered:
            a = n_arcs - 2 * slots + h
            at = _stretch(arcs, a, at, max(load, 0.0), 0.0, np.inf, LIMIT_COST)
            at = _stretch(arcs, a + slots, at, min(load, 0.0), np.inf, 0.0, LIMIT_COST)
    return at


@step
def _note(found: Array, count: int, kind: int, row: int, slot: int, kwh: float) -> int:
    found[count].kind, found[count].row, found[count].slot, found[count].kwh = kind, row, slot, kwh
    return count + (kwh > ROUNDING_KWH)


@inline
def _list_shortfalls(
    devices: Devices, state: State, home: Any, arcs: Array, found: Array, count: int
) -> int:
    slots = devices.fee.size
    drains = arcs[arc_count(home, slots) :]
    for j in range(home.batteries):
        battery = devices.batteries[home.battery + j]
        row, level = int64(battery.row), battery.initial
        for h in range(slots):
            missed = drains[j * slots + h].flow
            level = battery.retention * level - cell(devices.drain, row, h) + missed
            level += battery.charge_efficiency * state.charge[row, h]
            level -= state.discharge[row, h] / battery.discharge_efficiency
            count = _note(found, count, DRAIN, row, h, missed)
            count = _note(found, count, RESERVE, row, h, cell(devices.reserve, row, h) - level)
        count = _note(found, count, END_LOW, row, slots - 1, battery.final_low - level)
        count = _note(found, count, END_HIGH, row, slots - 1, level - battery.final_high)
    for j in range(home.tanks):
        tank = devices.tanks[home.tank + j]
        if tank.window >= 0:
            lack = tank.total_low
            for h in range(slots):
                lack -= state.tank[tank.row, h]
            kind = ENERGY if lack > 0 else MINIMUM
            count = _note(found, count, kind, int64(tank.window), int64(-1), abs(lack))
    for h in range(slots):
        low, high = load_bounds(devices, home.row, h)
        load = state.load[home.row, h]
        kind = IMPORT if load > high else EXPORT
        count = _note(found, count, kind, int64(home.row), h, max(load - high, low - load))
    return count


@kernel
def first_phase(
    devices: Devices, state: State, members: Array, zeros: Array, work: Scratch, found: Array
) -> tuple[int, int]:
    """Give each of ``members`` the flows of least shortfall, and list the shortfalls in ``found``.

    It stops when ``found`` might not hold another home's. Return the homes done and the entries.
    A row there is a household's for a limit, and a device's otherwise.
    """
    slots, count = zeros.size, 0
    for i in range(members.size):
        home = state.homes[members[i]]
        if count + arc_count(home, slots) + slots + 2 > found.size:
            return i, count
        _idle(devices, state, home)
        size = load_network(devices, state, home, zeros, zeros, work)[1]
        n_arcs = _add_elastic_arcs(devices, state, home, work.arcs)
        link_free_arcs(work, n_arcs, state.arc_status[:0])
        minimise(work, node_count(home, slots), n_arcs, 100.0, DUST * size)
        for a in range(n_arcs):
            work.arcs[a].free = False
        store_network(devices, state, home, work)
        home.stage = FEASIBLE
        count = _list_shortfalls(devices, state, home, work.arcs, found, count)
    return members.size, count
