"""The pass: a run of homes answers a price.

Each home minimises Σ p·l + w/2·l² + fee + fuel + wear. The pass adds up, over its homes and times
the number that each stands for, what Newton's method needs.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fastdsm_kernels.bounds import clip, load_bounds
from fastdsm_kernels.forest import minimise
from fastdsm_kernels.jit import Array, inline, kernel, step, summing
from fastdsm_kernels.layout import BLANK, SOLVED, Devices, Scratch, State
from fastdsm_kernels.merit_order import LEAST_RETENTION, schedule_battery
from fastdsm_kernels.network import (
    DUST,
    add_up_load,
    arc_count,
    first_bus,
    first_tank_arc,
    link_free_arcs,
    load_network,
    node_count,
    store_network,
)
from fastdsm_kernels.water_filling import fill_tank

# Rows of a pass's sums. With d the demand and J = −∂l/∂p they hold Σ (l − d), Σ (l² − d²),
# Σ J·(w·l), and from row JACOBIAN on the lower triangle of Σ J.
SHIFT, SQUARES, DRIFT, JACOBIAN = 0, 1, 2, 3


class Query(NamedTuple):
    price: Array  # p, (1, H) or (households, H)
    give: Array  # 1 / w, (H,)
    stands_for: Array  # per stratum


@inline
def _same_row(array: Array, one: int, other: int) -> bool:
    same = True
    if array.shape[0] > 1:
        for h in range(array.shape[1]):
            same &= array[one, h] == array[other, h]
    return same


@step
def _same_devices(devices: Devices, home: Any, other: Any) -> bool:
    """Whether the other home's device flows are feasible for this one too."""
    if home.limited or home.solar or other.solar or home.metered != other.metered:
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
def _copy_start(devices: Devices, state: State, home: Any, other: Any) -> None:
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
    prices, its_prices = state.node_price[home.node_offset :], state.node_price[other.node_offset :]
    for i in range(node_count(home, slots) - 1 - slots):
        prices[i] = its_prices[i]
    free, its_free = state.arc_free[home.arc_offset :], state.arc_free[other.arc_offset :]
    for a in range(arc_count(home, slots) - 2 * slots * home.metered):
        free[a] = its_free[a]
    add_up_load(devices, state, home)


@step
def _fill_tanks(
    devices: Devices, state: State, home: Any, price: Array, give: Array, work: Scratch
) -> float:
    """Give each tank in turn its best draw. Return the last one's sum of 1/w; see ``fill_tank``."""
    slots, slope = price.size, 0.0
    node = home.node_offset + first_bus(home, slots) - 1 + slots * home.batteries
    free = state.arc_free[home.arc_offset + first_tank_arc(home, slots) :]
    for j in range(home.tanks):
        tank = devices.tanks[home.tank + j]
        guess = state.node_price[node + j] if home.stage == SOLVED else price[slots // 2]
        level, slope = fill_tank(devices, state, home, tank, price, give, guess, work.rows)
        state.node_price[node + j] = level
        for h in range(slots + 1):
            free[j * (slots + 1) + h] = False
    return slope


@step
def _greedy_start(
    devices: Devices, state: State, home: Any, price: Array, give: Array, work: Scratch
) -> None:
    """Let each device in turn take its best schedule, with the others held."""
    slots, row = price.size, home.row
    add_up_load(devices, state, home)
    if home.solar:
        for h in range(slots):
            uncurtailed = state.load[row, h] - state.curtailed[row, h]
            least, most = load_bounds(devices, row, h)
            wanted = clip(-price[h] * give[h], least, min(most, 0.0))
            state.curtailed[row, h] = clip(wanted - uncurtailed, 0.0, devices.solar[row, h])
            state.load[row, h] = uncurtailed + state.curtailed[row, h]
    for j in range(home.batteries):
        battery = devices.batteries[home.battery + j]
        if not home.limited or battery.retention**slots >= LEAST_RETENTION:
            free = state.arc_free[home.arc_offset + 3 * slots * j :]
            schedule_battery(devices, state, home, battery, price, give, work, free)


@summing
def _add_tree(
    sums: Array, pull: Array, slope: Array, load: Array, tree_give: float, count: float
) -> None:
    """Add one tree's J = diag(1/w) − u·uᵀ/tree_give, where ``pull`` is u = slope/w."""
    first, energy = pull.size, 0.0
    for h in range(pull.size):
        first = min(first, h if pull[h] else pull.size)
        energy += slope[h] * load[h] if pull[h] else 0.0
    inverse = 1 / tree_give
    for h in range(first, pull.size):
        if pull[h]:
            share, row = count * pull[h] * inverse, sums[JACOBIAN + h]
            for k in range(first, h + 1):
                row[np.uint32(k)] -= share * pull[np.uint32(k)]
            row[h] += count * pull[h] / slope[h]
            sums[DRIFT, h] += count * load[h] - share * energy


@step
def _add_jacobian(work: Scratch, load: Array, count: float, sums: Array) -> None:
    nodes, slots, pull, slope = work.nodes, load.size, work.rows[0], work.rows[1]
    for h in range(slots):
        root = nodes[1 + h].root
        top = nodes[root]
        if top.meters + top.pinned < 2:
            continue
        for k in range(slots):
            node = nodes[1 + k]
            slope[k], pull[k] = node.slope, node.slope * node.give * (node.root == root)
        _add_tree(sums, pull, slope, load, np.inf if top.pinned else top.tree_give, count)
        top.meters = 0  # Done


@kernel
def respond(
    devices: Devices, state: State, members: Array, query: Query, work: Scratch, sums: Array
) -> tuple[int, int]:
    """Solve the homes listed in ``members`` and fill ``sums``, of shape (JACOBIAN + H, H).

    Return the active-set iterations, and the number of homes that reached their limit.
    """
    slots, give = query.give.size, query.give
    iterations, failures = 0, 0
    for i in range(sums.shape[0]):
        for h in range(slots):
            sums[i, h] = 0.0
    for i in range(members.size):
        home = state.homes[members[i]]
        price = query.price[home.row if query.price.shape[0] > 1 else 0]
        load, count = state.load[home.row], query.stands_for[home.stratum]
        copied = False
        if home.stage != SOLVED:
            before = state.homes[members[max(i - 1, 0)]]
            copied = i > 0 and home.stage == BLANK and _same_devices(devices, home, before)
            if copied:
                _copy_start(devices, state, home, before)
                home.stage = SOLVED
            else:
                _greedy_start(devices, state, home, price, give, work)
        tree_give = _fill_tanks(devices, state, home, price, give, work) if home.tanks else 0.0
        if home.tanks == 1 and not (home.batteries or home.solar or home.metered):
            iterations += 1
            for h in range(slots):
                work.rows[1, h] = 1.0
            if tree_give > 0:
                _add_tree(sums, work.rows[0], work.rows[1], load, tree_give, count)
        else:
            n_arcs = arc_count(home, slots)
            price_scale, size = load_network(devices, state, home, price, give, work)
            link_free_arcs(work, n_arcs, state.arc_free[home.arc_offset :])
            price_scale += size / give[0]
            taken = minimise(work, node_count(home, slots), n_arcs, price_scale, DUST * size)
            iterations, failures = iterations + abs(taken), failures + (taken < 0)
            store_network(devices, state, home, work)
            _add_jacobian(work, load, count, sums)
        home.stage = SOLVED
        for h in range(slots):
            demand = devices.demand[home.row, h]
            sums[SHIFT, h] += count * (load[h] - demand)
            sums[SQUARES, h] += count * (load[h] - demand) * (load[h] + demand)
    return iterations, failures
