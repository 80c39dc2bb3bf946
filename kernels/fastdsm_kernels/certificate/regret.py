"""The violation and regret of homes with devices, computed without the solver's network.

Regret is bounded by weak duality. Going from load l to l' changes a home's cost by
Σ m·(l' − l) + K·(l' − l)², with m = price + K·(l + δ), plus fee, fuel and wear. Put any prices on
its buses, stores and tanks in place of their balances: each flow can then be minimised alone, and
the sum of those savings is at least the true one. Prices from the home's own QP make it tight, and
poor ones can only fail a good plan, never pass a bad one.

The lanes here are eight slots of one home. Those past the day's end hold zeros.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.certificate.residuals import SMALL_KWH, Claim, worse
from fastdsm_kernels.data.layout import CAN_CHARGE, CAN_DISCHARGE, Devices, State
from fastdsm_kernels.intrinsics.lanes import (
    LANES,
    clipped,
    counting,
    get,
    larger,
    largest,
    put,
    span,
    splat,
    total,
    where,
)
from fastdsm_kernels.jit import Array, inline, kernel

# Fields of the sheet: the bus's price, and the load that no device has accounted for yet
BUS, REST = range(2)


@inline
def _cells(array: Array, row: int, h: int, live: Any) -> Any:
    """Read a row from slot h on, in an array that may have length 1 on either axis."""
    row *= array.shape[0] > 1
    if array.shape[1] == 1:
        return where(live, array[row, 0], 0.0)
    return span(array, row * array.shape[1] + h, live)


@inline
def _judge(worst: Any, saving: Any, cost: Any, flow: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Take in how far a flow is out of bounds, and what moving it to its best bound would save."""
    worst = larger(larger(low - flow, flow - high), worst)
    return worst, saving + cost * (flow - where(cost > 0, low, high))


@inline
def _audit_battery(
    devices: Devices, claim: Claim, battery: Any, values: Array, s: Array
) -> tuple[Any, Any]:
    """Return a battery's violation and its part of the regret, and take its flows off REST.

    Its bounds are those of ``bounds``, in lanes.
    """
    row, slots, keep, capacity = battery.row, devices.fee.size, battery.retention, battery.capacity
    into, out = battery.charge_efficiency, 1 / battery.discharge_efficiency
    most_out = min(battery.discharge, 2.0 * capacity * battery.discharge_efficiency)
    worst = saving = zero = splat(0.0)
    for h in range(0, slots, LANES):
        slot, at, bus = counting(h), row * slots + h, get(s, h, BUS)
        live, last = slot < slots, slot == slots - 1
        charge, discharge = span(claim.charge, at, live), span(claim.discharge, at, live)
        level, before = span(claim.stored, at, live), span(claim.stored, at - 1, live & (slot > 0))
        value, later = span(values, h, live), span(values, h + 1, live & ~last)
        drain, ways = _cells(devices.drain, row, h, live), _cells(devices.directions, row, h, live)
        both = ways == CAN_CHARGE + CAN_DISCHARGE

        high = clipped((capacity + drain) * (2.0 / into), 0.0, battery.charge)
        high = where(both | (ways == CAN_CHARGE), high, 0.0)
        worst, saving = _judge(worst, saving, bus - into * value, charge, zero, high)
        high = where(both | (ways == CAN_DISCHARGE), most_out, 0.0)
        cost = battery.wear + out * value - bus
        worst, saving = _judge(worst, saving, cost, discharge, zero, high)
        high = where(last, min(capacity, battery.final_high), where(live, capacity, 0.0))
        low = _cells(devices.reserve, row, h, live)
        low = clipped(low, where(last, battery.final_low, low), high)
        worst, saving = _judge(worst, saving, value - keep * later, level, low, high)
        rolled = keep * where(slot > 0, before, battery.initial) + into * charge - out * discharge
        worst = larger(abs(rolled - drain - level), worst)
        put(s, h, REST, get(s, h, REST) - (charge - discharge))
    return worst, saving


@inline
def _audit_tank(
    devices: Devices, tank: Any, flow: Array, value: float, s: Array
) -> tuple[Any, Any]:
    worst = saving = drawn = splat(0.0)
    for h in range(0, flow.size, LANES):
        live = counting(h) < flow.size
        draw = tank.sign * span(flow, h, live)
        if tank.window >= 0:
            live = span(devices.windows, tank.window * flow.size + h, live) > 0
        low, high = where(live, tank.low, 0.0), where(live, tank.high, 0.0)
        worst, saving = _judge(worst, saving, get(s, h, BUS) - value, draw, low, high)
        drawn += draw
        put(s, h, REST, get(s, h, REST) - draw)
    cost = where(counting(0) == 0, tank.cost + value, 0.0)  # The total counts in one lane.
    low, high = splat(tank.total_low), splat(tank.total_high)
    return _judge(worst, saving, cost, splat(total(drawn)), low, high)


@inline
def _audit_connection(devices: Devices, claim: Claim, home: Any, s: Array) -> tuple[Any, Any]:
    """Return the connection's part of the regret, and twice the value of the home's energy."""
    saving = turnover = splat(0.0)
    for h in range(0, devices.fee.size, LANES):
        live, at = counting(h) < devices.fee.size, home.row * devices.fee.size + h
        load, price, bus = span(claim.load, at, live), span(claim.price, h, live), get(s, h, BUS)
        slope = where(live, span(claim.slope, h, live), 1.0)
        excess = price + slope * (load + span(claim.error, at, live)) - bus
        move = -0.5 * excess / slope
        if home.metered:
            fee = span(devices.fee, h, live)
            move = clipped(-load, move - 0.5 * fee / slope, move)
            down = larger(_cells(devices.export_limit, home.row, h, live) + load, 0.0)
            up = larger(_cells(devices.import_limit, home.row, h, live) - load, 0.0)
            move = clipped(move, -down, up)
            saving -= fee * (larger(load + move, 0.0) - larger(load, 0.0))
        saving -= move * (excess + slope * move)
        energy = where(live, larger(abs(load), SMALL_KWH), 0.0)
        turnover += energy * (abs(price) + abs(bus) + slope * energy)
        put(s, h, REST, load - span(devices.demand, at, live))
    return saving, turnover


@kernel
def audit_homes(
    devices: Devices,
    claim: Claim,
    duals: State,
    homes: Array,
    price: Array,
    weight: Array,
    s: Array,
) -> tuple[float, float, float]:
    """Return the largest violation, regret and relative regret among ``homes``.

    ``duals`` holds each home's answer to ``price`` and ``weight``, of which only the prices are
    used. ``s`` is a sheet, for scratch.
    """
    slots, worst, zero = weight.size, splat(0.0), splat(0.0)
    regret, relative = 0.0, 0.0
    for home in homes:
        n, values = home.row, duals.node_price[home.node_offset :]
        for h in range(0, slots, LANES):
            live = counting(h) < slots
            if home.metered:
                put(s, h, BUS, span(values, h, live))
            else:
                own = span(weight, h, live) * span(duals.load, n * slots + h, live)
                put(s, h, BUS, _cells(price, n, h, live) + own)
        at = slots * home.metered
        saving, turnover = _audit_connection(devices, claim, home, s)
        for j in range(home.batteries):
            battery = devices.batteries[home.battery + j]
            breach, part = _audit_battery(devices, claim, battery, values[at:], s)
            worst, saving, at = larger(breach, worst), saving + part, at + slots
        for j in range(home.tanks):
            tank = devices.tanks[home.tank + j]
            flow = claim.output[tank.row] if tank.window < 0 else claim.energy[tank.window]
            breach, part = _audit_tank(devices, tank, flow, values[at + j], s)
            worst, saving = larger(breach, worst), saving + part
        for h in range(0, slots, LANES):
            live, rest = counting(h) < slots, get(s, h, REST)
            if devices.solar.size:
                solar = span(devices.solar, n * slots + h, live)
                curtailed = span(claim.curtailed, n * slots + h, live)
                worst, saving = _judge(worst, saving, get(s, h, BUS), curtailed, zero, solar)
                rest -= curtailed - solar
            worst = larger(abs(rest), worst)
        gain = total(saving)
        regret, relative = worse(regret, gain), worse(relative, 2 * gain / total(turnover))
    # Every flow enters the saving, so a NaN that the maxima dropped shows there.
    return largest(worst) if regret == regret else np.nan, regret, relative
