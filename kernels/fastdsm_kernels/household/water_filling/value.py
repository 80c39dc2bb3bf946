"""The value of energy at which one segment of a device gains a given level: a water-filling.

At a value v for a kWh in the segment's last slot, each arc moves until the bus's price is
cost + slope·v, where slope is the level that a kWh of its flow leaves in that slot. The level
gained is then a rising, piecewise linear function of v. In a large fleet it is a staircase of
narrow ramps, so the root is found by Newton's method on a ramp, and by interpolating among the
ramps' places from a flat, all within a bracket. This is a breakpoint search for the continuous
quadratic knapsack problem.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import (
    ARC_ROWS,
    CAP,
    FEE,
    FLOW,
    GAIN,
    HIGH,
    INVERSE_WEIGHT,
    KEPT,
    LEAST_LOAD,
    LOW,
    PRICE,
    PULL,
    REST,
    SOLAR,
    cost_of,
)
from fastdsm_kernels.household.connection import load_at_no_cost, marginal_cost, wanted_load
from fastdsm_kernels.intrinsics.lanes import (
    LANES,
    bits,
    clipped,
    larger,
    largest,
    smaller,
    smallest,
    splat,
    total,
    where,
)
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import inline, step
from fastdsm_kernels.tolerances import EPS, ROUNDING_KWH

# Curtailment sets in as the bus's price passes 0. That jump is taken as a ramp this wide, relative
# to the prices. A discharge meets it a little lower, so that no battery feeds curtailment.
CURTAILMENT_WIDTH = 1e-15
MAX_STEPS = 200


@inline
def _curtailment_ramp(work: Any, arc: int) -> tuple[float, float]:
    """Return the bus price at which curtailment begins, and its kWh for each unit below that."""
    width = CURTAILMENT_WIDTH * work.price_scale
    return -2 * width * arc, work.size / width


@step
def set_flows(
    table: Table, work: Any, device: Any, first: int, start: int, stop: int, value: float,
    shift: float,
) -> tuple[float, float]:  # fmt: skip
    """Give a segment its flows at ``value + shift``. Return the level gained, and its slope.

    PULL gets each load's slope in the value. Both it and the flows of up to three later slots are
    spoilt: their KEPT is 0, so that they count for nothing.
    """
    gained = stiffness = splat(0.0)
    for j in range(device.arcs):
        arc, cost = first + j * ARC_ROWS, cost_of(device, j)
        onset, steepness = _curtailment_ramp(work, j)
        curtails = work.solar and min(value, value + shift) <= max(-cost, 0.0)
        for h in range(start, stop, LANES):
            slope = get(table, arc + GAIN, h) * get(table, first + KEPT, work.slots - stop + h)
            bus, nudge = cost + slope * value, slope * shift
            wanted = wanted_load(table, h, bus - get(table, PRICE, h), nudge)
            load = clipped(wanted, get(table, LEAST_LOAD, h), get(table, CAP, h))
            held = (wanted == 0) & (get(table, FEE, h) > 0)
            rate = where((load == wanted) & ~held, get(table, INVERSE_WEIGHT, h), 0.0)
            if curtails:
                curtailed, solar = (onset - bus - nudge) * steepness, get(table, SOLAR, h)
                rate += where((curtailed > 0) & (curtailed < solar), steepness, 0.0)
                load -= clipped(curtailed, 0.0, solar)
            flow = load - get(table, REST, h)
            low = get(table, arc + LOW, h)
            high = get(table, arc + HIGH, h)
            pull = where((flow > low) & (flow < high), slope * rate, 0.0)
            flow = clipped(flow, low, high)
            gained, stiffness = gained + slope * flow, stiffness + slope * pull
            put(table, arc + FLOW, h, flow)
            put(table, PULL, h, pull + get(table, PULL, h) if j else pull)
    return total(gained), total(stiffness)


@step
def _survey(
    table: Table, work: Any, device: Any, first: int, start: int, stop: int, value: float,
    lack: float, within: float,
) -> tuple[float, float, float, float]:  # fmt: skip
    """Look at the ramps that lie toward the root, and less than ``within`` away.

    A ramp's distance is that of a point on it: where it makes up the lack, or else its middle.
    Return the least and the greatest distance, the number of ramps, and the level that they hold.
    """
    sign = 1.0 if lack > 0 else -1.0
    probe = sign * 8 * EPS * work.size
    near, far = splat(np.inf), splat(0.0)
    count = amount = splat(0.0)
    for j in range(device.arcs):
        arc, cost = first + j * ARC_ROWS, cost_of(device, j)
        onset, steepness = _curtailment_ramp(work, j)
        for h in range(start, stop, LANES):
            slope = get(table, arc + GAIN, h) * get(table, first + KEPT, work.slots - stop + h)
            flow, inverse = get(table, arc + FLOW, h), 1.0 / slope
            room = sign * (get(table, arc + (HIGH if lack > 0 else LOW), h) - flow)
            load = get(table, REST, h) + flow + probe
            curtailed = solar = splat(0.0)
            if work.solar:
                solar = get(table, SOLAR, h)
                curtailed = clipped(load_at_no_cost(table, h) - load, 0.0, solar)
            load += curtailed
            curtailing = (curtailed > 0) & (curtailed < solar)
            bus = where(
                curtailing, onset - curtailed / steepness, marginal_cost(table, h, load, load > 0)
            )
            begins = larger(sign * ((bus - cost) * inverse - value), 0.0)
            limit = get(table, CAP if lack > 0 else LEAST_LOAD, h)
            there = (room > abs(probe)) & (slope > 0) & (curtailing | (sign * (limit - load) > 0))
            there &= begins < within
            if not bits(there):
                continue
            kinked = (sign * load < 0) & (get(table, FEE, h) > 0) & ~curtailing
            room = where(kinked, smaller(room, abs(load)), room)
            depth = smaller(abs(lack) * inverse, 0.5 * room) * inverse
            depth *= where(curtailing, 1 / steepness, get(table, rows.WEIGHT, h))
            distance = smaller(begins + depth, 0.5 * (begins + within))
            near = smaller(where(there, distance, np.inf), near)
            far = larger(where(there, distance, 0.0), far)
            count, amount = count + where(there, 1.0, 0.0), amount + where(there, slope * room, 0.0)
    return smallest(near), largest(far), total(count), total(amount)


@step
def find_value(
    table: Table, work: Any, device: Any, first: int, start: int, stop: int, goal: float
) -> bool:
    """Find the value at which a segment gains ``goal``, from the guess in its last slot's VALUE.

    It leaves the flows, and in that slot the value and STIFFNESS. Return whether the goal is
    within reach.
    """
    guess = table[first + rows.VALUE, stop - 1]
    value, shift = guess, 0.0
    # The bracket, as distances down and up from here, and what is lacking at its ends
    down = up = lack_down = lack_up = lack = newton_lack = np.inf
    sweeps, stiffness = 0, 0.0
    while sweeps < MAX_STEPS:
        gained, stiffness = set_flows(table, work, device, first, start, stop, value, shift)
        lack, sweeps = goal - gained, sweeps + 1
        if abs(lack) <= work.flow_tolerance * (1 if sweeps < 20 else sweeps):
            break
        if lack > 0:
            down, lack_down, within, beyond = 0.0, lack, up, lack_up
        else:
            up, lack_up, within, beyond = 0.0, -lack, down, lack_down
        grain = 4 * EPS * (abs(value) + work.price_scale)  # what rounding does to a value
        move = abs(lack) / stiffness
        newton = move < within and (abs(lack) < 0.5 * newton_lack or move < grain)
        newton_lack = abs(lack) if newton else np.inf
        if not newton:
            near, far, count, amount = _survey(
                table, work, device, first, start, stop, value + shift, lack, within
            )
            sweeps += 1
            if count == 0 and within == np.inf:
                break
            share = abs(lack) / (amount if within == np.inf else abs(lack) + beyond)
            move = near + (far - near) * min(max(share - 1 / count, 0.0), 1.0)
            if not 0 < move < within:
                move = grain * 2.0 ** (sweeps // 8) if within == np.inf else 0.5 * within
        move = move if lack > 0 else -move
        shift, down, up = shift + move, down + move, up - move
        # Folding the shift into the value rounds every price anew, which ends no search. It is
        # needed where the shift has too few digits left for the last steps.
        if abs(shift) > 4 * grain and not (newton and abs(shift) * stiffness < 16 * work.size):
            value, shift, down, up = value + shift, 0.0, down + grain, up + grain
    value += shift
    if stiffness == 0 and value != guess:
        # Any value on this flat gives these flows. The nearest to the guess suits the neighbours.
        back = math.copysign(1e-300, guess - value)
        edge = _survey(table, work, device, first, start, stop, value, back, np.inf)[0]
        value += math.copysign(min(edge, abs(guess - value)), back)
    table[first + rows.VALUE, stop - 1] = value
    table[first + rows.STIFFNESS, stop - 1] = stiffness
    work.sweeps += sweeps
    return abs(lack) <= ROUNDING_KWH
