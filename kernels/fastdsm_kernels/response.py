"""The pass: a run of homes answers a price.

Each home minimises Σ p·l + w/2·l² + fee + fuel + wear. Most homes are plain: they have at most one
battery and one tank, pay no fee, and neither curtail nor meet a limit. Those take a short cut,
whose answer is kept only if it meets every optimality condition. The forest method does the rest.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fastdsm_kernels import chain
from fastdsm_kernels.bounds import draw_bounds, load_bounds
from fastdsm_kernels.forest import minimise
from fastdsm_kernels.jacobian import add_forest_jacobian, add_tree
from fastdsm_kernels.jit import Array, inline, kernel, spliced
from fastdsm_kernels.layout import (
    BLANK,
    COST,
    FREE,
    REST,
    SHIFT,
    SOLVED,
    SQUARES,
    Devices,
    Scratch,
    State,
)
from fastdsm_kernels.machine import prefetch, take_ticket
from fastdsm_kernels.network import (
    DUST,
    arc_count,
    first_curtail_arc,
    link_free_arcs,
    load_network,
    node_count,
    store_network,
)
from fastdsm_kernels.starts import copy_start, greedy_start, refill_tanks, same_devices, tank_node
from fastdsm_kernels.water_filling import DRAWN, HIGH, LOW, fill_tank, write_tank


class Query(NamedTuple):
    price: Array  # p, (1, H) or (households, H)
    weight: Array  # w, (H,)
    give: Array  # 1 / w
    stands_for: Array  # how many homes each of a stratum is counted as


class Queue(NamedTuple):
    members: Array  # in ``State.homes``
    length: int  # of a run
    quota: int  # The runs that one call may take, so that Python sees Ctrl-C
    next_run: Array  # (1,)


@inline
def _copy(source: Array, to: Array) -> None:
    for h in range(source.size):
        to[h] = source[h]


@inline
def _fetch_rows(devices: Devices, state: State, home: Any) -> None:
    """Ask for the rows that a home will read and write, while the one before it is solved."""
    for h in range(0, devices.fee.size, 8):
        prefetch(devices.demand[home.row], h)
        prefetch(state.load[home.row], h)
        if home.batteries:
            row = devices.batteries[home.battery].row
            prefetch(state.charge[row], h)
            prefetch(state.discharge[row], h)
            prefetch(state.stored[row], h)
            prefetch(state.node_price[home.node_offset :], h)
        if home.tanks:
            prefetch(state.tank[devices.tanks[home.tank].row], h)
        prefetch(state.arc_status[home.arc_offset :], 4 * h)


@inline
def _add_scaled(factor: float, source: Array, to: Array) -> None:
    if factor:
        for h in range(source.size):
            to[h] += factor * source[h]


@inline
def _keep_if_unconstrained(
    devices: Devices, state: State, home: Any, price: Array, weight: Array, load: Array
) -> bool:
    """Store ``load`` if it is within the limits and no curtailing would pay."""
    slots, row = price.size, home.row
    if home.solar or home.metered:
        fits = True
        if home.metered:
            for h in range(slots):
                low, high = load_bounds(devices, row, h)
                fits &= (low <= load[h]) & (load[h] <= high)
        if home.solar:
            for h in range(slots):
                fits &= (price[h] + weight[h] * load[h] >= 0) | (devices.solar[row, h] == 0)
        if not fits:
            return False
        status = state.arc_status[home.arc_offset + first_curtail_arc(home, slots) :]
        if home.constrained:
            for a in range(slots * (home.solar + 2 * home.metered)):
                status[a] = REST
            for h in range(slots * home.solar):
                state.curtailed[row, h] = 0.0
            home.constrained = False
        if home.metered:
            bus = state.node_price[home.node_offset :]
            for h in range(slots):
                bus[h] = price[h] + weight[h] * load[h]
    _copy(load, state.load[row])
    return True


@spliced
def _solve_plain(
    devices: Devices, state: State, home: Any, model: Any, query: Query, work: Scratch, sums: Array
) -> int:
    """Try the short cut from the active set of ``model``, which may be the home itself.

    Return the iterations, negated if it failed, which leaves the state as it was.
    """
    price = query.price[home.row if query.price.shape[0] > 1 else 0]
    give, weight, count = query.give, query.weight, query.stands_for[home.stratum]
    slots, rows, has_tank = price.size, work.rows, home.tanks > 0
    net, load = rows[chain.NET], rows[chain.LOAD]
    _copy(devices.demand[home.row], net)
    if home.solar:
        for h in range(slots):
            net[h] -= devices.solar[home.row, h]
    tank, status = devices.tanks[home.tank * has_tank], state.arc_status[home.arc_offset :]
    theta = state.node_price[tank_node(model, slots)] if has_tank else 0.0
    if home.batteries:
        battery, guess = devices.batteries[home.battery], state.arc_status[model.arc_offset :]
        tries, runs, theta, tank_give = chain.solve_chain(
            devices, battery, tank, has_tank, guess, theta, price, give, weight, work
        )
        if not (runs and _keep_if_unconstrained(devices, state, home, price, weight, load)):
            return -tries
        _copy(rows[chain.CHARGE], state.charge[battery.row])
        _copy(rows[chain.DISCHARGE], state.discharge[battery.row])
        _copy(rows[chain.STORED], state.stored[battery.row])
        _copy(rows[chain.VALUE], state.node_price[home.node_offset + slots * home.metered :])
        if has_tank:
            _copy(rows[chain.DRAW], state.tank[tank.row])
            state.node_price[tank_node(home, slots)] = theta
        if tries > 1 or home.stage != SOLVED:
            chain.write_statuses(work, has_tank, tank_give < np.inf, status)
        chain.add_chain_jacobian(work, runs, tank_give, give, count, sums)
        return tries
    if not has_tank:
        return 1 if _keep_if_unconstrained(devices, state, home, price, weight, net) else -1
    low, high, drawn = rows[LOW], rows[HIGH], rows[DRAWN]
    theta = theta if model.stage == SOLVED else price[slots // 2]
    for h in range(slots):
        low[h], high[h] = draw_bounds(devices, tank, h)
    for h in range(slots):
        drawn[h] = (theta - price[h]) * give[h] - net[h]
    theta, tank_give = fill_tank(tank, give, theta, rows)
    for h in range(slots):
        load[h] = net[h] + drawn[h]
    if not _keep_if_unconstrained(devices, state, home, price, weight, load):
        return -1
    write_tank(tank, rows, tank_give, state.tank[tank.row], status)
    state.node_price[tank_node(home, slots)], size = theta, 0
    for h in range(slots):
        meter = work.tree[np.uint32(size)]
        meter.slot, meter.slope, size = h, 1.0, size + (status[h] == FREE)
    add_tree(work.tree, size, tank_give, give, load, count, sums)
    return 1


@spliced
def _solve_any(
    devices: Devices, state: State, home: Any, query: Query, work: Scratch, sums: Array
) -> int:
    """Run the forest method from the home's flows, which are feasible. Return the iterations."""
    price, give = query.price[home.row if query.price.shape[0] > 1 else 0], query.give
    n_arcs = arc_count(home, give.size)
    price_scale, size = load_network(devices, state, home, price, give, work)
    link_free_arcs(work, n_arcs, state.arc_status[home.arc_offset :])
    price_scale += size * query.weight[0]
    taken = minimise(work, node_count(home, give.size), n_arcs, price_scale, DUST * size)
    store_network(devices, state, home, work)
    add_forest_jacobian(work, give, state.load[home.row], query.stands_for[home.stratum], sums)
    return abs(taken)


@inline
def _add_home(
    devices: Devices, state: State, home: Any, count: float, no_fee: bool, sums: Array
) -> None:
    load, demand = state.load[home.row], devices.demand[home.row]
    shift, squares, cost = sums[SHIFT], sums[SQUARES], sums[COST]
    for h in range(load.size):
        moved = count * (load[h] - demand[h])
        shift[h] += moved
        squares[h] += moved * (load[h] + demand[h])
    for j in range(home.batteries):
        battery = devices.batteries[home.battery + j]
        _add_scaled(count * battery.wear, state.discharge[battery.row], cost)
    for j in range(home.tanks):
        tank = devices.tanks[home.tank + j]
        _add_scaled(count * tank.cost * tank.sign, state.tank[tank.row], cost)
    if not no_fee:
        for h in range(load.size):
            cost[h] += count * devices.fee[h] * max(load[h], 0.0)


@spliced
def _respond(
    devices: Devices, state: State, members: Array, query: Query, work: Scratch, sums: Array
) -> int:
    """Solve the homes in ``members`` and fill ``sums``. Return the active-set iterations.

    A home without a schedule starts from the one before it if they have the same devices, and
    from a greedy schedule otherwise.
    """
    slots, give, iterations, no_fee = query.give.size, query.give, 0, True
    for h in range(slots):
        no_fee &= devices.fee[h] == 0
        for i in range(sums.shape[0]):
            sums[i, h] = 0.0
    for i in range(members.size):
        home, before = state.homes[members[i]], state.homes[members[max(i - 1, 0)]]
        price = query.price[home.row if query.price.shape[0] > 1 else 0]
        _fetch_rows(devices, state, state.homes[members[min(i + 1, members.size - 1)]])
        plain = no_fee and home.batteries <= 1 and home.tanks <= 1
        copies = i > 0 and home.stage == BLANK and same_devices(devices, home, before)
        started = home.stage == SOLVED
        if not (started or copies or (plain and not home.batteries)):
            greedy_start(devices, state, home, price, give, work)
            started = True
        taken = 0
        if plain:
            model = state.homes[members[i - copies]]
            taken = _solve_plain(devices, state, home, model, query, work, sums)
        if taken <= 0:
            if copies:
                copy_start(devices, state, home, before)
            elif not started:
                greedy_start(devices, state, home, price, give, work)
            if copies or home.stage == SOLVED:
                refill_tanks(devices, state, home, price, give, work)
            taken = _solve_any(devices, state, home, query, work, sums) - taken
        home.stage, iterations = SOLVED, iterations + taken
        _add_home(devices, state, home, query.stands_for[home.stratum], no_fee, sums)
    return iterations


@kernel
def respond(
    devices: Devices, state: State, queue: Queue, query: Query, work: Scratch, sums: Array
) -> tuple[int, bool]:
    """Take runs of homes from a queue that threads share, and fill each run's row of ``sums``.

    Return the active-set iterations, and whether the queue is empty.
    """
    iterations = 0
    for _ in range(queue.quota):
        run = take_ticket(queue.next_run)
        if run >= sums.shape[0]:
            return iterations, True
        members = queue.members[run * queue.length : (run + 1) * queue.length]
        row = sums[run]
        taken = _respond(devices, state, members, query, work, row)
        iterations += taken
    return iterations, False
