"""A first schedule and active set for a home that has none."""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.data.bounds import clip, draw_bounds, load_bounds
from fastdsm_kernels.data.layout import SOLVED, Devices, Scratch, State
from fastdsm_kernels.household.active_set.network import (
    add_up_load,
    first_curtail_arc,
    first_tank_arc,
    tank_node,
)
from fastdsm_kernels.household.starts.merit_order import LEAST_RETENTION, schedule_battery
from fastdsm_kernels.household.starts.water_filling import DRAWN, HIGH, LOW, fill_tank, write_tank
from fastdsm_kernels.jit import Array, inline, step


@inline
def _same_row(array: Array, one: int, other: int) -> bool:
    same = True
    if array.shape[0] > 1:
        for h in range(array.shape[1]):
            same &= array[one, h] == array[other, h]
    return same


@inline
def same_devices(devices: Devices, home: Any, other: Any) -> bool:
    """Whether the other home's device flows are feasible for this one too."""
    if home.limited or home.metered != other.metered:
        return False
    if home.batteries != other.batteries or home.tanks != other.tanks:
        return False
    for j in range(home.batteries):
        a, b = devices.batteries[home.battery + j], devices.batteries[other.battery + j]
        if not (
            (a.capacity, a.charge, a.discharge) == (b.capacity, b.charge, b.discharge)
            and a.charge_efficiency == b.charge_efficiency
            and a.discharge_efficiency == b.discharge_efficiency
            and (a.retention, a.initial, a.wear) == (b.retention, b.initial, b.wear)
            and (a.final_low, a.final_high) == (b.final_low, b.final_high)
            and _same_row(devices.reserve, a.row, b.row)
            and _same_row(devices.drain, a.row, b.row)
            and _same_row(devices.directions, a.row, b.row)
        ):
            return False
    for j in range(home.tanks):
        a, b = devices.tanks[home.tank + j], devices.tanks[other.tank + j]
        if a.window >= 0 or b.window >= 0 or (a.low, a.total_low) != (b.low, b.total_low):
            return False
    return True


@step
def copy_start(devices: Devices, state: State, home: Any, other: Any) -> None:
    """Take the flows and statuses of a home with the same devices."""
    slots = devices.fee.size
    for j in range(home.batteries):
        to, source = devices.batteries[home.battery + j], devices.batteries[other.battery + j]
        for h in range(slots):
            state.charge[to.row, h] = state.charge[source.row, h]
            state.discharge[to.row, h] = state.discharge[source.row, h]
            state.stored[to.row, h] = state.stored[source.row, h]
    for j in range(home.tanks):
        to, source = devices.tanks[home.tank + j], devices.tanks[other.tank + j]
        for h in range(slots):
            state.tank[to.row, h] = state.tank[source.row, h]
    for a in range(first_curtail_arc(home, slots)):
        state.arc_status[home.arc_offset + a] = state.arc_status[other.arc_offset + a]
    add_up_load(devices, state, home)


@step
def refill_tanks(
    devices: Devices, state: State, home: Any, price: Array, give: Array, work: Scratch
) -> None:
    """Give each tank in turn its best draw with the rest held, which changes many arcs at once."""
    slots, load, rows = price.size, state.load[home.row], work.rows
    for j in range(home.tanks):
        tank, node = devices.tanks[home.tank + j], tank_node(home, slots) + j
        level = state.node_price[node] if home.stage == SOLVED else price[slots // 2]
        for h in range(slots):
            draw = tank.sign * state.tank[tank.row, h]
            low, high = draw_bounds(devices, tank, h)
            least, most = load_bounds(devices, home.row, h)
            load[h] -= draw
            rows[LOW, h] = max(low, min(least - load[h], draw))
            rows[HIGH, h] = min(high, max(most - load[h], draw))
            fee = devices.fee[h] if load[h] > 0 else 0.0
            rows[DRAWN, h] = (level - price[h] - fee) * give[h] - load[h]
        state.node_price[node], slope = fill_tank(tank, give, level, rows)
        status = state.arc_status[home.arc_offset + first_tank_arc(home, slots) + j * (slots + 1) :]
        write_tank(tank, rows, slope, state.tank[tank.row], status)
        for h in range(slots):
            load[h] += rows[DRAWN, h]


@inline
def _must_keep_flows(state: State, battery: Any, slots: int) -> bool:
    """Whether the merit order might not find a feasible schedule where the first phase did."""
    burns = False
    for h in range(slots):
        burns |= min(state.charge[battery.row, h], state.discharge[battery.row, h]) > 0
    return burns or battery.retention ** float(slots) < LEAST_RETENTION


@inline
def greedy_start(
    devices: Devices, state: State, home: Any, price: Array, give: Array, work: Scratch
) -> None:
    """Let the solar and each battery in turn take their best schedule, with the rest held."""
    slots, row = price.size, home.row
    add_up_load(devices, state, home)
    if home.solar:
        for h in range(slots):
            uncurtailed = state.load[row, h] - state.curtailed[row, h]
            least, most = load_bounds(devices, row, h)
            wanted = clip(-price[h] * give[h], least, min(most, 0.0))
            state.curtailed[row, h] = clip(wanted - uncurtailed, 0.0, devices.solar[row, h])
            state.load[row, h] = uncurtailed + state.curtailed[row, h]
            home.constrained |= state.curtailed[row, h] > 0
    for j in range(home.batteries):
        battery = devices.batteries[home.battery + j]
        if not (home.limited and _must_keep_flows(state, battery, slots)):
            status = state.arc_status[home.arc_offset + 3 * slots * j :]
            schedule_battery(devices, state, home, battery, price, give, work, status)
