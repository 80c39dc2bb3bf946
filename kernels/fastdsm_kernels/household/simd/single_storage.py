"""The active-set step for homes with at most one battery and one tank, eight homes at a time.

Such a home's forest is known in advance. Free carry arcs cut the day into runs of slots, each with
one level t, and its stores' prices are t / retention^h. A slot where battery and tank are both
free hangs that run on the tank's price θ. So three sweeps over the slots solve a guessed active set
and check every optimality condition. Arcs that fail change status all at once, and the step is
tried again. That need not end, so after a few tries the home is left to the forest method.

Connection limits and curtailment are only checked: a home where they would bind is left too.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data.layout import COST, DRIFT, FREE, FULL, JACOBIAN, REST, SHIFT, SQUARES
from fastdsm_kernels.household.active_set.iteration import EPS
from fastdsm_kernels.household.screening import set_chain_radii
from fastdsm_kernels.household.simd import workspace as f
from fastdsm_kernels.intrinsics.lanes import bits, clipped, get, put, splat, total, where
from fastdsm_kernels.jit import Array, inline, step

TRIES = 12
TIE, DUST = 16 * EPS, 1e-14
ON_TANK = -1.0  # The tank's tree; a run that stands alone is known by its last slot.


@inline
def _sum_runs(s: Array, give: Array) -> tuple[Any, Any]:
    """First sweep: each run's balance, and the tank's total. Return that, and the unfit lanes.

    Flows are taken at reference prices, set by the first free slot of each tree. Solving for the
    small rise from there keeps the balances exact at any fleet size.
    """
    day = give.size
    into, yields, keep = get(s, day, f.INTO), get(s, day, f.YIELD), get(s, day, f.RETENTION)
    wear, sign, capacity = get(s, day, f.WEAR), get(s, day, f.SIGN), get(s, day, f.CAPACITY)
    out, per_into, growth = 1.0 / yields, 1.0 / into, 1.0 / keep
    theta_open = get(s, day, f.CAPPED) > 0
    theta = where(theta_open, get(s, day, f.THETA), -get(s, day, f.TANK_COST))
    level = run_give = hinge = hinge_rise = drawn = tank_give = splat(0.0)
    discount = worth = splat(1.0)
    lack = -keep * get(s, day, f.INITIAL)
    priced = unfit = discount < 0
    for h in range(day):
        charge, discharge = get(s, h, f.CHARGE_ARC), get(s, h, f.DISCHARGE_ARC)
        carry, tank = get(s, h, f.CARRY_ARC), get(s, h, f.DRAW_ARC)
        price, net = get(s, h, f.PRICE), get(s, h, f.DEMAND) - get(s, h, f.SOLAR)
        charging, free, drawing = charge > REST, (charge + discharge) == FREE, tank == FREE
        alone, hung = free & ~drawing, free & drawing
        unfit |= (charging & (discharge > REST)) | (hung & (hinge > 0))

        slope = discount * where(charging, into, out)
        inverse = worth * where(charging, per_into, yields)
        offset = where(charging, 0.0, wear)
        level, priced = where(free & ~priced, (price - offset) * inverse, level), priced | free
        theta, theta_open = where(drawing & theta_open, price, theta), theta_open & ~drawing
        draw = sign * (
            f.bound(s, h, f.DRAW_REST) + where(tank == FULL, f.bound(s, h, f.DRAW_ROOM), 0.0)
        )
        flow = where(charge == FULL, f.bound(s, h, f.MOST_IN), 0.0)
        flow = where(discharge == FULL, -f.bound(s, h, f.MOST_OUT), flow)
        flow = where(alone, (slope * level + offset - price) * give[h] - net - draw, flow)
        draw = where(drawing, (theta - price) * give[h] - net - flow, draw)
        lack += discount * f.bound(s, h, f.DRAIN) - slope * flow
        run_give += where(alone, slope * slope * give[h], 0.0)
        hinge = where(hung, inverse, hinge)
        hinge_rise = where(hung, (theta - offset) * inverse - level, hinge_rise)

        ends, hangs = ~(carry == FREE), hinge > 0
        high = f.most_level(s, h)
        end_level = discount * where(carry == FULL, high, f.least_level(s, h))
        run_lack = lack + end_level
        rise = where(hangs, hinge_rise, where(priced, run_lack / run_give, 0.0))
        unfit |= ends & ~priced & (capacity > 0)
        if h == day - 1:  # Energy left at the end is worth nothing, which pins the run's level.
            rise, unfit = where(ends, rise, -level), unfit | (hangs & ~ends)
            run_give = where(ends, run_give, np.inf)
        drawn += draw - where(ends & hangs, (run_lack - run_give * rise) * hinge, 0.0)
        tank_give += where(drawing, give[h], 0.0) + where(ends, run_give * hinge * hinge, 0.0)
        put(s, h, f.FLOW, flow)
        put(s, h, f.DRAW, draw)
        put(s, h, f.DISCOUNT, discount)
        put(s, h, f.SLOPE, where(free, slope, 0.0))
        put(s, h, f.LEVEL, level)
        put(s, h, f.RISE, rise)
        put(s, h, f.LACK, run_lack)
        put(s, h, f.RUN_GIVE, run_give)
        put(s, h, f.HINGE, hinge)
        lack, level = where(ends, -end_level, lack), where(ends, 0.0, level)
        run_give, hinge = where(ends, 0.0, run_give), where(ends, 0.0, hinge)
        priced, discount, worth = priced & ~ends, discount * growth, worth * keep
    put(s, day, f.THETA, theta)
    put(s, day, f.TANK_GIVE, tank_give)
    return drawn, unfit


@inline
def _revise(
    s: Array, h: int, arc: int, cost: Any, flow: Any, room: Any, tie: Any, dust: Any
) -> Any:
    """Set an arc's status by its reduced cost and its flow above rest; return where it changed."""
    status = get(s, h, arc)
    free = status == FREE
    under, over = free & (flow < -dust), free & (flow > room + dust)
    enters = ~free & (where(status == REST, -cost, cost) > tie) & (room > 0)
    put(s, h, arc, where(enters, FREE, where(under, REST, where(over, FULL, status))))
    return under | over | enters


@inline
def _find_flows(s: Array, give: Array, weight: Array, theta_rise: Any) -> tuple[Any, Any, Any]:
    """Second sweep, backward: flows and prices, and new statuses for the arcs at the buses.

    Return the lanes that changed, those where more tries are no use, and those at a limit. Tries
    are no use at a negative price of stored energy, where burning may pay, or after a step so long
    that only a ratio test can tell which bound it meets first.
    """
    day = give.size
    into, out, wear = get(s, day, f.INTO), 1.0 / get(s, day, f.YIELD), get(s, day, f.WEAR)
    sign, theta, capacity = get(s, day, f.SIGN), get(s, day, f.THETA), get(s, day, f.CAPACITY)
    dust, too_far = DUST * capacity, 4.0 * (capacity + abs(get(s, day, f.TOTAL)))
    worth = rise = hung_flow = splat(0.0)
    changed = hopeless = limited = worth > 0
    for h in range(day - 1, -1, -1):
        ends, later = ~(get(s, h, f.CARRY_ARC) == FREE) | (splat(h) == day - 1), worth
        hinge = get(s, h, f.HINGE)
        rise = where(ends, get(s, h, f.RISE) + theta_rise * hinge, rise)
        worth = where(ends, get(s, h, f.LEVEL) + rise, worth)
        hung_flow = where(
            ends, (get(s, h, f.LACK) - get(s, h, f.RUN_GIVE) * rise) * hinge, hung_flow
        )
        slope, drawing = get(s, h, f.SLOPE), get(s, h, f.DRAW_ARC) == FREE
        hung, solar = drawing & (slope > 0), get(s, h, f.SOLAR)
        flow = where(hung, hung_flow, get(s, h, f.FLOW) + slope * give[h] * rise)
        draw = get(s, h, f.DRAW) + where(
            drawing, give[h] * theta_rise - where(hung, flow, 0.0), 0.0
        )
        load = get(s, h, f.DEMAND) - solar + flow + draw
        bus, value = get(s, h, f.PRICE) + weight[h] * load, get(s, h, f.DISCOUNT) * worth
        hopeless |= ~(worth >= 0) | (abs(flow) + abs(draw) > too_far)
        limited |= (load > f.bound(s, h, f.MOST_IMPORT)) | (-load > f.bound(s, h, f.MOST_EXPORT))
        limited |= (bus < 0) & (solar > 0)

        tie, rest, room = TIE * abs(bus), f.bound(s, h, f.DRAW_REST), f.bound(s, h, f.DRAW_ROOM)
        # A direction may open only once the other is at rest, so that both are never free.
        most_in = where(get(s, h, f.DISCHARGE_ARC) == REST, f.bound(s, h, f.MOST_IN), 0.0)
        most_out = where(get(s, h, f.CHARGE_ARC) == REST, f.bound(s, h, f.MOST_OUT), 0.0)
        above, saving = sign * draw - rest, sign * (bus - theta)
        changed |= _revise(s, h, f.CHARGE_ARC, bus - into * value, flow, most_in, tie, dust)
        changed |= _revise(
            s, h, f.DISCHARGE_ARC, wear + out * value - bus, -flow, most_out, tie, dust
        )
        changed |= _revise(s, h, f.DRAW_ARC, saving, above, room, tie, DUST * room)
        put(s, h, f.FLOW, flow)
        put(s, h, f.RISE, worth - later)  # From here on, the carry arc's reduced cost
        put(s, h, f.LEVEL, worth)
        put(s, h, f.LOAD, load)
        put(s, h, f.CHARGE, clipped(flow, 0.0, most_in))
        put(s, h, f.DISCHARGE, clipped(-flow, 0.0, most_out))
        put(s, h, f.DRAWN, rest + clipped(above, 0.0, room))
        put(s, h, f.VALUE, value)
        put(s, h, f.BUS, bus)
    return changed, hopeless, limited


@inline
def _roll_levels(s: Array, day: int, unsettled: Any) -> Any:
    """Third sweep: the levels, and new statuses for the carry arcs. Return the changed lanes.

    In the ``unsettled`` lanes the flows are about to change, so a level out of bounds is let be.
    """
    into, out, keep = get(s, day, f.INTO), 1.0 / get(s, day, f.YIELD), get(s, day, f.RETENTION)
    capacity, level, energy = get(s, day, f.CAPACITY), get(s, day, f.INITIAL), splat(0.0)
    changed, dust = energy > 0, where(unsettled, np.inf, DUST * capacity)
    for h in range(day):
        flow, carry, low = get(s, h, f.FLOW), get(s, h, f.CARRY_ARC), f.least_level(s, h)
        high = f.most_level(s, h)
        level = keep * level + (flow * where(flow > 0, into, out) - f.bound(s, h, f.DRAIN))
        level = where(carry == FREE, level, where(carry == FULL, high, low))
        cost, tie = get(s, h, f.RISE), TIE * get(s, h, f.LEVEL)
        changed |= _revise(s, h, f.CARRY_ARC, cost, level - low, high - low, tie, dust)
        energy += get(s, h, f.SLOPE) * get(s, h, f.LOAD)
        put(s, h, f.STORED, clipped(level, low, high))
        put(s, h, f.ENERGY, energy)
        energy = where(carry == FREE, energy, 0.0)
    return changed


@step
def solve_chains(s: Array, give: Array, weight: Array) -> tuple[int, int, int]:
    """Solve the homes on the sheet whose COUNT is above 0, and zero the COUNT of those that fail.

    Return the iterations, and as bits the lanes that are solved and those whose statuses changed.
    """
    day, iterations = give.size, 0
    count, wanted, sign = get(s, day, f.COUNT), get(s, day, f.TOTAL), get(s, day, f.SIGN)
    free_theta, dust = -get(s, day, f.TANK_COST), DUST * abs(wanted)
    alive = trying = count > 0
    revised = count < 0
    for _ in range(TRIES):
        iterations += int(total(where(trying, 1.0, 0.0)))
        drawn, unfit = _sum_runs(s, give)
        capped, tank_give = get(s, day, f.CAPPED) > 0, get(s, day, f.TANK_GIVE)
        lack = wanted - drawn
        unfit |= capped & ~(tank_give > 0) & (abs(lack) > dust)
        rise = where(capped & (tank_give > 0), lack / tank_give, 0.0)
        theta = get(s, day, f.THETA) + rise
        # A generator's cap holds while θ is above its fuel's cost, and binds once it is passed.
        loosens = capped & (sign < 0) & (theta < free_theta * (1 - TIE))
        binds = ~capped & (lack > dust)
        put(s, day, f.THETA, theta)
        put(s, day, f.CAPPED, where((capped | binds) & ~loosens, 1.0, 0.0))
        changed, hopeless, limited = _find_flows(s, give, weight, rise)
        changed |= _roll_levels(s, day, changed) | loosens | binds
        alive &= ~(unfit | hopeless | (limited & ~changed))
        trying, revised = alive & changed, revised | changed
        if not bits(trying):
            break
    solved = alive & ~trying
    put(s, day, f.COUNT, where(solved, count, 0.0))
    return iterations, bits(solved), bits(revised)


@step
def add_chain_sums(s: Array, give: Array, moving: Array, sums: Array) -> None:
    """Add the solved lanes to a pass's sums (see ``jacobian`` for J), and set their radii.

    ``moving`` is scratch.
    """
    day, found = give.size, 0
    count, wear, fuel = get(s, day, f.COUNT), get(s, day, f.WEAR), get(s, day, f.TANK_COST)
    solved = still = count > 0
    fuel *= get(s, day, f.SIGN)
    tank_give = where(get(s, day, f.CAPPED) > 0, get(s, day, f.TANK_GIVE), np.inf)
    tank_energy = cost = hinge = run_give = energy = run = splat(0.0)
    for h in range(day):
        load, hung = get(s, h, f.LOAD), ~(get(s, h, f.CARRY_ARC) == FREE) & (get(s, h, f.HINGE) > 0)
        tank_energy += where(hung, get(s, h, f.ENERGY) * get(s, h, f.HINGE), 0.0)
        tank_energy += where((get(s, h, f.DRAW_ARC) == FREE) & (get(s, h, f.SLOPE) == 0), load, 0.0)
        cost += wear * get(s, h, f.DISCHARGE) + fuel * get(s, h, f.DRAWN)
        demand = get(s, h, f.DEMAND)
        sums[SHIFT, h] += total(where(solved, count * (load - demand), 0.0))
        sums[SQUARES, h] += total(where(solved, count * (load - demand) * (load + demand), 0.0))
    sums[COST, 0] += total(where(solved, count * cost, 0.0))

    for h in range(day - 1, -1, -1):
        ends = ~(get(s, h, f.CARRY_ARC) == FREE) | (splat(h) == day - 1)
        hinge, run_give = (
            where(ends, get(s, h, f.HINGE), hinge),
            where(ends, get(s, h, f.RUN_GIVE), run_give),
        )
        energy, run = where(ends, get(s, h, f.ENERGY), energy), where(ends, h, run)
        slope, drawing = get(s, h, f.SLOPE), get(s, h, f.DRAW_ARC) == FREE
        on_tank = drawing | (hinge > 0)
        slope = where(drawing, 1.0, where(on_tank, slope * hinge, slope))
        pull, tree_give = slope * give[h], where(on_tank, tank_give, run_give)
        moves = solved & (slope > 0) & (slope * pull < (1 - 1e-12) * tree_give)
        if not bits(moves):
            continue
        still &= ~moves
        share = where(moves, count * pull / tree_give, 0.0)
        tree = where(moves, where(on_tank, ON_TANK, run), np.nan)
        drift = count * get(s, h, f.LOAD) - share * where(on_tank, tank_energy, energy)
        sums[DRIFT, h] += total(where(moves, drift, 0.0))
        sums[JACOBIAN + h, h] += total(where(moves, count * give[h] - share * pull, 0.0))
        for i in range(found):
            later = moving[i]
            same = get(s, later, f.TREE) == tree
            if bits(same):
                sums[JACOBIAN + later, h] -= total(where(same, get(s, later, f.SHARE) * pull, 0.0))
        put(s, h, f.TREE, tree)
        put(s, h, f.SHARE, share)
        moving[found], found = h, found + 1
    if bits(still):
        set_chain_radii(s, still)
