"""The pass: homes answer a price.

Each home minimises Σ p·l + w/2·l² + fee + fuel + wear. Most homes are plain: they have at most one
battery and one tank, and pay no fee. Those try the short cut in ``chain``, whose answer is kept
only if it meets every optimality condition. The forest method does the rest.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from fastdsm_kernels.data.layout import BLANK, COST, SHIFT, SOLVED, SQUARES, Devices, Scratch, State
from fastdsm_kernels.household.active_set.iteration import minimise
from fastdsm_kernels.household.active_set.jacobian import add_forest_jacobian
from fastdsm_kernels.household.active_set.network import (
    DUST,
    arc_count,
    clear_home,
    link_free_arcs,
    load_network,
    node_count,
    store_network,
)
from fastdsm_kernels.household.screening import forest_radius
from fastdsm_kernels.household.simd.batch import load_batch, store_batch
from fastdsm_kernels.household.simd.energy_limited import solve_tanks
from fastdsm_kernels.household.simd.single_storage import add_chain_sums, solve_chains
from fastdsm_kernels.household.starts.donors import (
    copy_start,
    greedy_start,
    refill_tanks,
    same_devices,
)
from fastdsm_kernels.intrinsics.lanes import LANES
from fastdsm_kernels.intrinsics.machine import prefetch, take_ticket
from fastdsm_kernels.jit import Array, inline, int64, kernel, spliced, step, summing


class Query(NamedTuple):
    price: Array  # p, (1, H) or (households, H)
    weight: Array  # w, (H,)
    give: Array  # 1 / w
    stands_for: Array  # how many homes each of a stratum is counted as
    moved: Array  # the largest change in p since each pass so far; the last is this one


class Queue(NamedTuple):
    members: Array  # in ``State.homes``
    length: int  # of a run
    quota: int  # The runs that one call may take, so that Python sees Ctrl-C
    next_run: Array  # (1,)


@inline
def _fetch_rows(devices: Devices, state: State, home: Any, wakes: bool) -> None:
    """Ask for the rows that a home will read and write, while others are solved."""
    for h in range(0, devices.fee.size, 8):
        prefetch(devices.demand[home.row], h)
        prefetch(state.load[home.row], h)
        if home.solar and wakes:
            prefetch(devices.solar[home.row], h)
        if home.batteries and wakes:
            row = devices.batteries[home.battery].row
            prefetch(state.charge[row], h)
            prefetch(state.discharge[row], h)
            prefetch(state.stored[row], h)
            prefetch(state.node_price[home.node_offset :], h)
        if home.tanks:
            prefetch(state.tank[devices.tanks[home.tank].row], h)
        prefetch(state.arc_status[home.arc_offset :], 4 * h)


@summing
def _row_sum(row: Array) -> float:
    total = 0.0
    for h in range(row.size):
        total += row[h]
    return total


@step
def _add_home(devices: Devices, state: State, home: Any, count: float, sums: Array) -> None:
    load, demand = state.load[home.row], devices.demand[home.row]
    shift, squares, cost = sums[SHIFT], sums[SQUARES], 0.0
    for h in range(load.size):
        moved = count * (load[h] - demand[h])
        shift[h] += moved
        squares[h] += moved * (load[h] + demand[h])
    for h in range(load.size * home.metered):
        cost += devices.fee[h] * max(load[h], 0.0)
    for j in range(home.batteries):
        battery = devices.batteries[home.battery + j]
        cost += battery.wear * _row_sum(state.discharge[battery.row]) if battery.wear else 0.0
    for j in range(home.tanks):
        tank = devices.tanks[home.tank + j]
        cost += tank.cost * tank.sign * _row_sum(state.tank[tank.row]) if tank.cost else 0.0
    sums[COST, 0] += count * cost


@inline
def _shape(home: Any) -> int:
    return 2 * min(int64(home.batteries), 1) + min(int64(home.tanks), 1)


@spliced
def _solve_run(
    devices: Devices, state: State, members: Array, query: Query, work: Scratch, sums: Array
) -> int:
    """Solve the homes in ``members`` and fill ``sums``. Return the active-set iterations.

    A home without a schedule starts from a model, the last solved home of its shape, if they have
    the same devices, and from a greedy schedule otherwise. Without a battery, any model will do for
    the short cut. A home that fails it has its tank refilled and tries once more; failing again, it
    goes to the forest method.
    """
    slots, give, homes, batch, models = (
        query.give.size,
        query.give,
        state.homes,
        work.batch,
        work.models,
    )
    short_cut = slots >= LANES
    for h in range(slots):
        short_cut &= devices.fee[h] == 0
        for row in range(sums.shape[0]):
            sums[row, h] = 0.0
    for shape in range(4):
        models[shape] = -1
    for i in range(min(members.size, 8 * LANES)):
        if homes[members[i]].stage == SOLVED:
            models[_shape(homes[members[i]])] = members[i]

    iterations, taken, size, failed, lane = 0, 0, 0, 0, 0
    while taken < members.size or size or failed:
        if failed:  # Deal with the last batch's failures, lowest lane first.
            while not failed >> lane & 1:
                lane += 1
            failed ^= 1 << lane
            index, model, tries = batch[lane].home, batch[lane].model, batch[lane].tries
        elif taken < members.size and size < LANES:
            index, taken, tries = members[taken], taken + 1, 0
            home, coming = homes[index], homes[members[min(taken + LANES, members.size - 1)]]
            prefetch(homes, members[min(taken + 2 * LANES, members.size - 1)])
            _fetch_rows(devices, state, coming, query.moved[coming.solved_in] >= coming.radius)
            if query.moved[home.solved_in] < home.radius:
                _add_home(devices, state, home, query.stands_for[home.stratum], sums)
                continue
            home.solved_in = query.moved.size - 1
            model = models[_shape(home)] if home.stage == BLANK else -1
        else:
            if load_batch(devices, state, size, query.price, query.stands_for, work):
                steps, solved, revised = solve_chains(work.sheet, give, query.weight)
            else:
                steps, solved, revised = solve_tanks(work.sheet, give, query.weight)
            add_chain_sums(work.sheet, give, work.order, sums)
            store_batch(devices, state, solved, revised, work)
            for k in range(size):
                if solved >> k & 1:
                    models[_shape(homes[batch[k].home])] = batch[k].home
            iterations, failed, size, lane = iterations + steps, (1 << size) - 1 - solved, 0, 0
            continue

        home = homes[index]
        price = query.price[home.row if query.price.shape[0] > 1 else 0]
        plain = short_cut and home.batteries <= 1 and home.tanks <= 1
        first_try = plain and tries == 0
        if home.stage == SOLVED:
            model = index
        elif model != index:  # It has no schedule of its own yet.
            alike = model >= 0 and same_devices(devices, home, homes[model])
            if not (first_try and (alike or (model >= 0 and home.batteries == 0))):
                if home.stage == BLANK:
                    clear_home(devices, state, home)
                if alike:
                    copy_start(devices, state, home, homes[model])
                else:
                    greedy_start(devices, state, home, price, give, work)
                model = index
        if model == index and not (first_try and home.stage == SOLVED) and tries < 2:
            refill_tanks(devices, state, home, price, give, work)
        if first_try or (plain and tries == 1 and home.tanks):
            batch[size].home, batch[size].model, batch[size].tries = index, model, tries + 1
            size += 1
            continue

        n_arcs, count = arc_count(home, slots), query.stands_for[home.stratum]
        price_scale, flow_scale = load_network(devices, state, home, price, give, work)
        link_free_arcs(work, n_arcs, state.arc_status[home.arc_offset :])
        price_scale += flow_scale * query.weight[0]
        steps = minimise(work, node_count(home, slots), n_arcs, price_scale, DUST * flow_scale)
        store_network(devices, state, home, work)
        home.radius = forest_radius(work, node_count(home, slots), n_arcs, slots)
        add_forest_jacobian(work, give, state.load[home.row], count, sums)
        _add_home(devices, state, home, count, sums)
        home.stage, models[_shape(home)], iterations = SOLVED, index, iterations + abs(steps)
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
        taken = _solve_run(devices, state, members, query, work, row)
        iterations += taken
    return iterations, False
