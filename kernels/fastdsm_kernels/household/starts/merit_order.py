"""A start for one battery, with the rest of its home held: dynamic programming in O(H) pieces.

With each direction of each slot priced at its midpoint, the least cost of reaching a level is
convex and piecewise linear: a merit order of pieces, each an amount of stored energy at a price.
A slot adds its pieces. The reserve then commits the cheapest, and the capacity discards the
dearest. In a large fleet a home's own load barely moves its price, so this is nearly the answer.

Amounts and prices are discounted to the start of the day, which takes leakage out of the order.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data.bounds import cell, level_bounds, load_bounds, power_bounds, snap
from fastdsm_kernels.data.layout import FREE, FULL, REST, Devices, Scratch, State
from fastdsm_kernels.jit import Array, inline, step

LEAST_RETENTION = 1e-3  # over the horizon; below it, discounting would cost too many digits


@inline
def _insert(
    pieces: Array, first: int, stop: int, price: float, amount: float, slot: int, arc: int
) -> int:
    """Put a piece in its place in ``pieces[first:stop]``; return the new stop."""
    at = stop
    while at > first and pieces[np.uint32(at - 1)].price > price:
        piece, before = pieces[np.uint32(at)], pieces[np.uint32(at - 1)]
        piece.price, piece.amount = before.price, before.amount
        piece.slot, piece.arc = before.slot, before.arc
        at -= 1
    piece = pieces[np.uint32(at)]
    piece.price, piece.amount, piece.slot, piece.arc = price, amount, slot, arc
    return stop + 1


@step
def schedule_battery(
    devices: Devices,
    state: State,
    home: Any,
    battery: Any,
    price: Array,
    give: Array,
    work: Scratch,
    status: Array,
) -> None:
    """Give one battery a good feasible schedule, and update the home's load.

    ``status`` gets the battery's 3H statuses. Free are an arc that prices each run of slots, and
    the carry arcs within the runs.
    """
    slots, row, pieces, load = price.size, battery.row, work.pieces, state.load[home.row]
    gained, floor_price, ceiling_price = work.rows[0], work.rows[1], work.rows[2]
    floor_arc, ceiling_arc = work.order, work.order[slots:]
    into, out = battery.charge_efficiency, 1 / battery.discharge_efficiency
    first, stop, scale, worth, growth = 0, 0, 1.0, 1.0, 1 / battery.retention
    lowest = highest = battery.initial
    for h in range(slots):
        scale, worth = scale * growth, worth * battery.retention
        flow = state.charge[row, h] - state.discharge[row, h]
        load[h] -= flow
        most, least = power_bounds(devices, battery, h)
        least, fee = -least, 0.0
        if home.metered:
            low, high = load_bounds(devices, home.row, h)
            least, most = max(least, min(low - load[h], flow)), min(most, max(high - load[h], flow))
            fee = devices.fee[h]
        gained[h] = least * (out if least < 0 else into) * scale
        drained = cell(devices.drain, row, h) * scale
        lowest, highest = lowest + gained[h] - drained, highest + gained[h] - drained
        # Where the next slots' prices are within reach of the home's own load, a discharge will
        # spread over them. Its first two parts then get pieces of their own.
        gap = abs(price[h] - price[max(h - 1, 0)]) + abs(price[h] - price[min(h + 1, slots - 1)])
        part = max(0.5 * gap * give[h], 3.0 * battery.capacity / slots)
        while least < most:  # A piece also ends where the direction changes, or the fee begins.
            end = min(most, 0.0) if least < 0 else most
            if least < -1.5 * part:
                end = min(end, -2 * part if least < -2.5 * part else -part)
            if fee > 0 and least < -load[h] < end:
                end = -load[h]
            middle = load[h] + 0.5 * (least + end)
            marginal = price[h] + middle / give[h] + (fee if middle > 0 else 0.0)
            if least < 0:
                marginal = (marginal - battery.wear) * battery.discharge_efficiency
                amount, arc = (end - least) * out * scale, slots + h
            else:
                marginal, amount, arc = marginal / into, (end - least) * into * scale, h
            stop = _insert(pieces, first, stop, marginal * worth, amount, h, arc)
            highest += amount
            least = end

        low, high = level_bounds(devices, battery, h)
        floor_price[h], ceiling_price[h] = -np.inf, np.inf
        need, spare = low * scale - lowest, highest - high * scale
        lowest, highest = max(lowest, low * scale), min(highest, high * scale)
        dust = 1e-14 * battery.capacity * scale
        while need > dust and first < stop:
            piece = pieces[np.uint32(first)]
            taken = min(need, piece.amount)
            gained[piece.slot] += taken
            need, piece.amount = need - taken, piece.amount - taken
            floor_price[h], floor_arc[h] = piece.price, piece.arc
            first += piece.amount <= dust
        while spare > dust and first < stop:
            piece = pieces[np.uint32(stop - 1)]
            taken = min(spare, piece.amount)
            spare, piece.amount = spare - taken, piece.amount - taken
            ceiling_price[h], ceiling_arc[h] = piece.price, piece.arc
            stop -= piece.amount <= dust
    for at in range(first, stop):  # Energy left at the end is worth nothing.
        if pieces[at].price < 0:
            gained[pieces[at].slot] += pieces[at].amount

    _write_schedule(devices, state, battery, gained, load, status)
    value = 0.0
    for h in range(slots - 1, -1, -1):
        carry = FREE
        if value < floor_price[h]:
            value, carry, status[floor_arc[h]] = floor_price[h], REST, FREE
        elif value > ceiling_price[h]:
            value, carry, status[ceiling_arc[h]] = ceiling_price[h], FULL, FREE
        status[2 * slots + h] = carry


@inline
def _write_schedule(
    devices: Devices, state: State, battery: Any, gained: Array, load: Array, status: Array
) -> None:
    """Turn each slot's discounted gain into flows and levels, and add the flows to ``load``."""
    row, level, worth = battery.row, battery.initial, 1.0
    dust, inverse = 1e-13 * battery.capacity, 1 / battery.charge_efficiency
    for h in range(gained.size):
        worth *= battery.retention
        gain = gained[h] * worth
        most_in, most_out = power_bounds(devices, battery, h)
        low, high = level_bounds(devices, battery, h)
        charge = snap(gain * inverse, 0.0, most_in, dust)
        discharge = snap(-gain * battery.discharge_efficiency, 0.0, most_out, dust)
        level = battery.retention * level + (gain - cell(devices.drain, row, h))
        state.charge[row, h], state.discharge[row, h] = charge, discharge
        state.stored[row, h] = snap(level, low, high, dust)
        load[h] += charge - discharge
        status[h] = REST if charge == 0 else FULL if charge == most_in else FREE
        status[gained.size + h] = (
            REST if discharge == 0 else FULL if discharge == most_out else FREE
        )
