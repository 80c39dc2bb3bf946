"""Copy a home between its rows of the state and the flow network that the QP works on."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data.bounds import draw_bounds, level_bounds, load_bounds, power_bounds, snap
from fastdsm_kernels.data.layout import FREE, FULL, REST, Devices, Scratch, State
from fastdsm_kernels.household.active_set.iteration import link
from fastdsm_kernels.jit import Array, inline, step

DUST = 1e-14  # of a home's size: a flow that rounding alone could have made


@inline
def put_arc(
    arc: Any, tail: int, head: int, gain: float, cost: float, low: float, high: float, flow: float
) -> None:
    arc.tail, arc.head, arc.gain, arc.cost = tail, head, gain, cost
    arc.low, arc.high, arc.flow, arc.free = low, high, flow, False


@inline
def first_bus(home: Any, slots: int) -> int:
    return 1 + slots * home.metered


@inline
def first_tank_arc(home: Any, slots: int) -> int:
    return 3 * slots * home.batteries


@inline
def first_curtail_arc(home: Any, slots: int) -> int:
    return first_tank_arc(home, slots) + (slots + 1) * home.tanks


@inline
def tank_node(home: Any, slots: int) -> int:
    """Return the place of a home's first tank in ``State.node_price``."""
    return home.node_offset + first_bus(home, slots) - 1 + slots * home.batteries


@inline
def node_count(home: Any, slots: int) -> int:
    return first_bus(home, slots) + slots * (1 + home.batteries) + home.tanks


@inline
def arc_count(home: Any, slots: int) -> int:
    return first_curtail_arc(home, slots) + slots * (home.solar + 2 * home.metered)


@step
def clear_home(devices: Devices, state: State, home: Any) -> None:
    """Zero a home's flows and prices. They are allocated unset, so that threads share this work."""
    slots = devices.fee.size
    for j in range(home.batteries):
        row = devices.batteries[home.battery + j].row
        for h in range(slots):
            state.charge[row, h] = state.discharge[row, h] = state.stored[row, h] = 0.0
    for j in range(home.tanks):
        row = devices.tanks[home.tank + j].row
        for h in range(slots):
            state.tank[row, h] = 0.0
    for i in range(node_count(home, slots) - 1 - slots):
        state.node_price[home.node_offset + i] = 0.0


@step
def add_up_load(devices: Devices, state: State, home: Any) -> None:
    """Set a home's load from its demand and its devices' flows."""
    load, slots = state.load[home.row], devices.fee.size
    for h in range(slots):
        load[h] = devices.demand[home.row, h]
    if home.solar:
        for h in range(slots):
            load[h] += state.curtailed[home.row, h] - devices.solar[home.row, h]
    for j in range(home.batteries):
        row = devices.batteries[home.battery + j].row
        for h in range(slots):
            load[h] += state.charge[row, h] - state.discharge[row, h]
    for j in range(home.tanks):
        tank = devices.tanks[home.tank + j]
        for h in range(slots):
            load[h] += tank.sign * state.tank[tank.row, h]


@step
def load_network(
    devices: Devices, state: State, home: Any, price: Array, give: Array, work: Scratch
) -> tuple[float, float]:
    """Lay out a home with every arc fixed. Return the sizes of its prices and of its flows."""
    nodes, arcs, slots = work.nodes, work.arcs, price.size
    bus, load = first_bus(home, slots), state.load[home.row]
    price_scale, size = 0.0, 0.0
    ground = nodes[0]
    ground.first, ground.pinned, ground.stamp = 0, True, 0xFFFFFFFF
    for h in range(slots):
        node = nodes[1 + h]
        node.grid_price, node.give, node.load = price[h], give[h], load[h]
        node.first, node.stamp, node.dirty = 0, 0, True
        price_scale, size = max(price_scale, abs(price[h])), max(size, abs(load[h]))
    kept = state.node_price[home.node_offset :]
    for i in range(node_count(home, slots) - 1 - slots):
        node = nodes[np.uint32(1 + slots + i)]
        node.price, node.give, node.load = kept[i], 0.0, 0.0
        node.first, node.stamp, node.dirty = 0, 0, True

    a, n = 0, bus + slots
    for j in range(home.batteries):
        battery = devices.batteries[home.battery + j]
        row, into, out = battery.row, battery.charge_efficiency, 1 / battery.discharge_efficiency
        charging, discharging, carrying = arcs[a:], arcs[a + slots :], arcs[a + 2 * slots :]
        for h in range(slots):
            most_in, most_out = power_bounds(devices, battery, h)
            low, high = level_bounds(devices, battery, h)
            put_arc(charging[h], bus + h, n + h, into, 0.0, 0.0, most_in, state.charge[row, h])
            flow = -state.discharge[row, h]
            put_arc(discharging[h], bus + h, n + h, out, -battery.wear, -most_out, 0.0, flow)
            level = state.stored[row, h]
            put_arc(carrying[h], n + h, n + h + 1, battery.retention, 0.0, low, high, level)
        carrying[slots - 1].head = 0
        price_scale, size = max(price_scale, battery.wear), max(size, battery.capacity)
        a, n = a + 3 * slots, n + slots
    for j in range(home.tanks):
        tank = devices.tanks[home.tank + j]
        drawing, total = arcs[a:], 0.0
        for h in range(slots):
            low, high = draw_bounds(devices, tank, h)
            put_arc(
                drawing[h], bus + h, n, 1.0, 0.0, low, high, tank.sign * state.tank[tank.row, h]
            )
            total += drawing[h].flow
        price_scale, size = max(price_scale, abs(tank.cost)), max(size, abs(total))
        total = snap(total, tank.total_low, tank.total_high, 10 * DUST * size)
        put_arc(drawing[slots], n, 0, 1.0, tank.cost, tank.total_low, tank.total_high, total)
        a, n = a + slots + 1, n + 1
    if home.solar:
        for h in range(slots):
            solar = devices.solar[home.row, h]
            put_arc(arcs[a + h], bus + h, 0, 1.0, 0.0, 0.0, solar, state.curtailed[home.row, h])
            size = max(size, solar)
        a += slots
    if home.metered:
        for h in range(slots):
            low, high = load_bounds(devices, home.row, h)
            flow = snap(load[h], 0.0, high, 10 * DUST * size)
            put_arc(arcs[a + h], 1 + h, bus + h, 1.0, devices.fee[h], 0.0, high, flow)
            flow = -snap(-load[h], 0.0, -low, 10 * DUST * size)
            put_arc(arcs[a + slots + h], 1 + h, bus + h, 1.0, 0.0, low, 0.0, flow)
            price_scale = max(price_scale, devices.fee[h])
    return price_scale, size


@step
def link_free_arcs(work: Scratch, n_arcs: int, status: Array) -> None:
    """Free the arcs that were free before, and those that stand between their bounds."""
    count = 0
    for a in range(n_arcs):
        arc = work.arcs[a]
        work.candidates[np.uint32(count)] = a
        count += (a < status.size and status[a] == FREE) | (
            (arc.flow > arc.low) & (arc.flow < arc.high)
        )
    for i in range(count):
        link(work.nodes, work.arcs, work.ends, work.candidates[i])


@step
def store_network(devices: Devices, state: State, home: Any, work: Scratch) -> None:
    """Write back a home's flows, its node prices and its arcs' statuses."""
    nodes, arcs, slots = work.nodes, work.arcs, devices.fee.size
    a = 0
    for j in range(home.batteries):
        row = devices.batteries[home.battery + j].row
        charging, discharging, carrying = arcs[a:], arcs[a + slots :], arcs[a + 2 * slots :]
        for h in range(slots):
            state.charge[row, h] = charging[h].flow
            state.discharge[row, h] = abs(discharging[h].flow)
            state.stored[row, h] = carrying[h].flow
        a += 3 * slots
    for j in range(home.tanks):
        row, drawing = devices.tanks[home.tank + j].row, arcs[a:]
        for h in range(slots):
            state.tank[row, h] = abs(drawing[h].flow)
        a += slots + 1
    if home.solar:
        for h in range(slots):
            state.curtailed[home.row, h] = arcs[a + h].flow
    add_up_load(devices, state, home)
    prices, status = state.node_price[home.node_offset :], state.arc_status[home.arc_offset :]
    for i in range(node_count(home, slots) - 1 - slots):
        prices[i] = nodes[np.uint32(1 + slots + i)].price
    for a in range(arc_count(home, slots)):
        arc = arcs[a]
        free = arc.free | ((arc.flow > arc.low) & (arc.flow < arc.high))
        status[a] = FREE if free else REST if arc.flow == min(max(arc.low, 0.0), arc.high) else FULL
    home.constrained = True
