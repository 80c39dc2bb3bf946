"""The active-set step written out for the commonest home: one battery, and at most one tank.

Such a home's forest is known in advance. Free carry arcs cut the day into runs of slots, each
with one level t, and its stores' prices are t / retention^h. A slot where battery and tank are
both free hangs that run on the tank's price θ. So two sweeps over the slots solve a guessed active
set and check every optimality condition. Arcs that fail change status all at once, and the step is
tried again. That need not end, so after a few tries the forest method takes over.

Fees, connection limits and curtailment are left out; the caller checks that they do not bind.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.bounds import cell, clip, draw_bounds, level_bounds, power_bounds
from fastdsm_kernels.forest import EPS
from fastdsm_kernels.jacobian import add_tree
from fastdsm_kernels.jit import Array, inline, spliced, step
from fastdsm_kernels.layout import FREE, FULL, REST, Devices, Scratch

TRIES = 5
# Rows of ``Scratch.rows``: the demand net of solar on the way in, and the answer on the way out
NET, LOAD, CHARGE, DISCHARGE, STORED, VALUE, DRAW = range(3, 10)
# A slot's mode is its charge arc's status plus three times its discharge arc's.
IDLE, CHARGING, FULL_CHARGE, DISCHARGING, FULL_DISCHARGE = REST, FREE, FULL, 3 * FREE, 3 * FULL
NONE = -1


@inline
def _set_up(
    devices: Devices, battery: Any, tank: Any, has_tank: bool, guess: Array, work: Scratch
) -> None:
    slots, count = work.slots, work.slots.size
    constant = (
        max(devices.directions.shape[1], devices.drain.shape[1], devices.reserve.shape[1]) == 1
    )
    most_in = most_out = low = drain = 0.0
    for h in range(count):
        slot = slots[h]
        if h == 0 or not constant:
            most_in, most_out = power_bounds(devices, battery, h)
            low, drain = cell(devices.reserve, battery.row, h), cell(devices.drain, battery.row, h)
        slot.most_in, slot.most_out, slot.low, slot.drain = most_in, most_out, low, drain
        slot.mode = guess[h] + 3 * guess[np.uint32(count + h)]
        slot.carry = guess[np.uint32(2 * count + h)]
        slot.tank, slot.rest, slot.room = REST, 0.0, 0.0
    slots[count - 1].low = level_bounds(devices, battery, count - 1)[0]
    if has_tank:
        for h in range(count):
            slot = slots[h]
            low, high = draw_bounds(devices, tank, h)
            slot.tank, slot.rest, slot.room = (
                guess[np.uint32(3 * count + h)],
                max(low, 0.0),
                high - low,
            )


@step
def _sum_runs(
    battery: Any, sign: float, theta: float, top: float, price: Array, give: Array, work: Scratch
) -> tuple[int, float, float]:
    """First sweep: each run's balance, as lack = give·rise of its level above a reference.

    Flows are taken at the reference levels, and the tank's at ``theta``; solving for small changes
    keeps the balances exact at any fleet size. Return the runs, or 0 if the guess is no forest of
    this shape, then the tank's total draw and its slope in θ.
    """
    slots, runs, net = work.slots, work.runs, work.rows[NET]
    into, out = battery.charge_efficiency, 1 / battery.discharge_efficiency
    discount, growth, last = 1.0, 1 / battery.retention, price.size - 1
    lack, level, run_give, shared, priced = (
        -battery.retention * battery.initial,
        0.0,
        0.0,
        NONE,
        False,
    )
    count, drawn, tank_give = 0, 0.0, 0.0
    for h in range(price.size):
        slot = slots[h]
        mode, flow, slope = slot.mode, 0.0, 0.0
        draw = sign * (slot.rest + slot.room if slot.tank == FULL else slot.rest)
        lack += discount * slot.drain
        if (mode == CHARGING) | (mode == DISCHARGING):
            slope = discount * (into if mode == CHARGING else out)
            cost = price[h] if mode == CHARGING else price[h] - battery.wear
            if not priced:
                level, priced = cost / slope, True
            if slot.tank != FREE:
                flow = (slope * level - cost) * give[h] - net[h] - draw
                lack, run_give = lack - slope * flow, run_give + slope * slope * give[h]
            elif shared == NONE:
                shared = h
            else:
                return 0, 0.0, 0.0
        elif mode == FULL_CHARGE:
            flow = slot.most_in
            lack -= discount * into * flow
        elif mode == FULL_DISCHARGE:
            flow = -slot.most_out
            lack -= discount * out * flow
        elif mode != IDLE:
            return 0, 0.0, 0.0
        if slot.tank == FREE:
            draw = (theta - price[h]) * give[h] - net[h] - flow
            tank_give += give[h]
        drawn += draw
        slot.flow, slot.draw, slot.slope, slot.discount = flow, draw, slope, discount
        if (slot.carry != FREE) | (h == last):
            end = discount * (
                (top if h == last else battery.capacity) if slot.carry == FULL else slot.low
            )
            run = runs[np.uint32(count)]
            run.stop, run.level, run.lack, run.give, run.shared = (
                h + 1,
                level,
                lack + end,
                run_give,
                shared,
            )
            if slot.carry == FREE:  # Energy left at the end is worth nothing, which pins the run.
                if shared != NONE:
                    return 0, 0.0, 0.0
                run.rise = -level
            elif shared != NONE:
                joint = slots[shared]
                inverse = 1 / joint.slope
                run.rise = (theta - battery.wear * (joint.mode == DISCHARGING)) * inverse - level
                drawn -= (run.lack - run_give * run.rise) * inverse
                tank_give += run_give * inverse * inverse
            elif priced:
                run.rise = run.lack / run_give
            else:
                return 0, 0.0, 0.0
            count, lack, level, run_give, shared, priced = count + 1, -end, 0.0, 0.0, NONE, False
        discount *= growth
    return count, drawn, tank_give


@inline
def _revise_battery(
    slot: Any, flow: float, bus: float, fill: float, empty: float, dust: float
) -> int:
    """Return the mode that a slot should have; charging pays under ``fill``, discharging over ``empty``."""
    mode = np.int64(slot.mode)
    if mode == CHARGING:
        return IDLE if flow < -dust else FULL_CHARGE if flow > slot.most_in + dust else mode
    if mode == DISCHARGING:
        return IDLE if flow > dust else FULL_DISCHARGE if -flow > slot.most_out + dust else mode
    tie = 16 * EPS * abs(bus)
    if mode == FULL_CHARGE:
        return CHARGING if bus > fill + tie else mode
    if mode == FULL_DISCHARGE:
        return DISCHARGING if bus < empty - tie else mode
    if (bus < fill - tie) & (slot.most_in > 0):
        return CHARGING
    return DISCHARGING if (bus > empty + tie) & (slot.most_out > 0) else mode


@inline
def _revise(status: int, cost: float, flow: float, room: float, tie: float, dust: float) -> int:
    """Return the status that an arc should have, from its reduced cost and its flow above rest."""
    if status == FREE:
        return REST if flow < -dust else FULL if flow > room + dust else FREE
    return FREE if ((cost < -tie) if status == REST else (cost > tie)) & (room > 0) else status


@inline
def _check_runs(
    battery: Any,
    sign: float,
    theta: float,
    rise: float,
    top: float,
    count: int,
    price: Array,
    give: Array,
    weight: Array,
    work: Scratch,
) -> int:
    """Second sweep: write the flows at θ + ``rise``, and revise the statuses. Return the changes.

    It is -1 where more tries are no use: at a negative price of stored energy, where burning may
    pay, and after a step so long that only a ratio test can tell which bound it meets first.
    """
    slots, runs, rows = work.slots, work.runs, work.rows
    net, load, charge, discharge = rows[NET], rows[LOAD], rows[CHARGE], rows[DISCHARGE]
    stored, value, drawn = rows[STORED], rows[VALUE], rows[DRAW]
    into, out = battery.charge_efficiency, 1 / battery.discharge_efficiency
    dust, theta = 1e-14 * battery.capacity, theta + rise
    for r in range(count):
        if runs[r].shared != NONE:
            runs[r].rise += rise / slots[runs[r].shared].slope
    changes, level, h, longest = 0, battery.initial, np.uint32(0), 0.0
    for r in range(count):
        run = runs[r]
        worth, run_rise = run.level + run.rise, run.rise
        if not worth >= 0:
            return -1
        while h < run.stop:
            slot = slots[h]
            flow, draw = slot.flow + slot.slope * give[h] * run_rise, slot.draw
            if slot.tank == FREE:
                draw += give[h] * rise
                if slot.slope:
                    flow = (run.lack - run.give * run_rise) / slot.slope
                    draw -= flow
                longest = max(longest, abs(draw) - slot.rest - slot.room)
            load[h] = net[h] + flow + draw
            bus, own = price[h] + weight[h] * load[h], slot.discount * worth
            mode = _revise_battery(slot, flow, bus, into * own, out * own + battery.wear, dust)
            changes += mode != slot.mode
            slot.mode, longest = mode, max(longest, abs(flow))
            charge[h], discharge[h] = clip(flow, 0.0, slot.most_in), clip(-flow, 0.0, slot.most_out)
            level = battery.retention * level + (flow * (into if flow > 0 else out) - slot.drain)
            if slot.room:
                above, tie = sign * draw - slot.rest, 16 * EPS * abs(bus)
                status = _revise(
                    slot.tank, sign * (bus - theta), above, slot.room, tie, 1e-14 * slot.room
                )
                changes += status != slot.tank
                slot.tank, draw = status, sign * (slot.rest + clip(above, 0.0, slot.room))
            high = top if h == price.size - 1 else battery.capacity
            if slot.carry != FREE:
                level = high if slot.carry == FULL else slot.low
                later = runs[r + 1].level + runs[r + 1].rise if r + 1 < count else 0.0
                if (
                    _revise(slot.carry, worth - later, 0.0, high - slot.low, 16 * EPS * worth, 0.0)
                    == FREE
                ):
                    slot.carry, changes = FREE, changes + 1
            elif (level < slot.low - dust) | (level > high + dust):
                slot.carry, changes = REST if level < slot.low else FULL, changes + 1
            stored[h], value[h], drawn[h] = clip(level, slot.low, high), own, abs(draw)
            h = np.uint32(h + 1)
    return changes if longest <= 4 * battery.capacity or not changes else -1


@spliced
def solve_chain(
    devices: Devices,
    battery: Any,
    tank: Any,
    has_tank: bool,
    guess: Array,
    theta: float,
    price: Array,
    give: Array,
    weight: Array,
    work: Scratch,
) -> tuple[int, int, float, float]:
    """Solve from the statuses in ``guess``, into ``work``. ``theta`` is near the tank's price.

    Return the tries, the runs (0 on failure), θ, and the slope of the tank's total in θ, which is
    infinite where its fuel sets θ.
    """
    _set_up(devices, battery, tank, has_tank, guess, work)
    top, sign = level_bounds(devices, battery, price.size - 1)[1], tank.sign if has_tank else 0.0
    capped = has_tank and (tank.window >= 0 or guess[4 * price.size] == FULL)
    for tries in range(1, TRIES + 1):
        if has_tank and not capped:
            theta = -tank.cost
        count, drawn, tank_give = _sum_runs(battery, sign, theta, top, price, give, work)
        if not count:
            break
        rise, changes = 0.0, 0
        if capped:
            lack = tank.total_low - drawn
            if tank_give > 0:
                rise = lack / tank_give
            elif abs(lack) > 1e-14 * abs(tank.total_low):
                break
            if abs(lack) > 1e3 * abs(tank.total_low):  # Sum again from here, for the digits.
                theta += rise
                count, drawn, tank_give = _sum_runs(battery, sign, theta, top, price, give, work)
                rise = (tank.total_low - drawn) / tank_give
            if tank.window < 0 and theta + rise < -tank.cost * (1 - 16 * EPS):
                capped, changes = False, 1
        elif has_tank and drawn < tank.total_low * (1 + 1e-14):
            capped, changes = True, 1
        revised = _check_runs(battery, sign, theta, rise, top, count, price, give, weight, work)
        if revised < 0:
            break
        if changes + revised == 0:
            return tries, count, theta + rise, tank_give if capped else np.inf
    return tries, 0, theta, 0.0


@inline
def write_statuses(work: Scratch, has_tank: bool, capped: bool, status: Array) -> None:
    count = work.slots.size
    for h in range(count):
        slot = work.slots[h]
        charging = slot.mode < DISCHARGING
        status[h] = slot.mode if charging else REST
        status[np.uint32(count + h)] = (
            REST if charging else FREE if slot.mode == DISCHARGING else FULL
        )
        status[np.uint32(2 * count + h)] = slot.carry
        if has_tank:
            status[np.uint32(3 * count + h)] = slot.tank
    if has_tank:
        status[4 * count] = FULL if capped else FREE


@inline
def add_chain_jacobian(
    work: Scratch, count: int, tank_give: float, give: Array, stands_for: float, sums: Array
) -> None:
    """Add a tree for each run that stands alone, and one for the tank and the runs on it."""
    slots, load, tree = work.slots, work.rows[LOAD], work.tree
    on_tank = work.tree[give.size :]
    start, hung = 0, 0
    for r in range(count):
        run, size = work.runs[r], 0
        scale = 1.0 if run.shared == NONE else 1 / slots[run.shared].slope
        for h in range(start, run.stop):
            slot = slots[np.uint32(h)]
            if slot.tank == FREE:
                on_tank[hung].slot, on_tank[hung].slope, hung = h, 1.0, hung + 1
            elif slot.slope and run.shared != NONE:
                on_tank[hung].slot, on_tank[hung].slope, hung = h, slot.slope * scale, hung + 1
            elif slot.slope:
                tree[size].slot, tree[size].slope, size = h, slot.slope, size + 1
        pinned = slots[run.stop - 1].carry == FREE
        add_tree(tree, size, np.inf if pinned else run.give, give, load, stands_for, sums)
        start = run.stop
    add_tree(on_tank, hung, tank_give, give, load, stands_for, sums)
