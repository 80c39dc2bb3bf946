"""The violation and regret of homes with devices, computed without the solver's workspace.

Regret is bounded by weak duality. Going from load l to l' changes a home's cost by
Σ m·(l' − l) + K·(l' − l)², with m = price + K·(l + δ), plus its own costs. Put any prices on its
buses, levels and peak in place of their constraints: each flow can then be minimised alone, and the
sum of those savings is at least the true one. Prices from the home's own QP make it tight, and poor
ones can only fail a good plan, never pass a bad one.

The lanes are four slots of one home. Those past the day's end hold zeros.
"""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.certificate.residuals import AuditInput, worse
from fastdsm_kernels.data.layout import Inputs, State
from fastdsm_kernels.intrinsics.lanes import (
    LANES,
    clipped,
    counting,
    larger,
    largest,
    splat,
    total,
    where,
)
from fastdsm_kernels.intrinsics.memory import get, get_some, put
from fastdsm_kernels.jit import Array, inline, int64, kernel
from fastdsm_kernels.tolerances import SMALL_KWH

# Rows of the scratch table: the bus's price, and the load that no device has accounted for yet
BUS, REST = range(2)


@inline
def _read(array: Array, row: int, h: int, slots: int) -> Any:
    """Read a row from slot h on, in an array that may have length 1 on either axis."""
    row *= array.shape[0] > 1
    if array.shape[1] == 1:
        return where(counting(h) < slots, array[row, 0], 0.0)
    if h + LANES <= slots:
        return get(array, row, h)
    return get_some(array, row, h, counting(h) < slots)


@inline
def _judge(worst: Any, saving: Any, cost: Any, flow: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Take in how far a flow is out of bounds, and what moving it to its best bound would save."""
    worst = larger(larger(low - flow, flow - high), worst)
    return worst, saving + cost * (flow - where(cost > 0, low, high))


@inline
def _audit_store(
    inputs: Inputs, plan: AuditInput, device: Any, values: Array, scratch: Array
) -> tuple[Any, Any]:
    """Return a store's violation and its part of the regret, and take its flows off REST."""
    row, slots, keep = int64(device.row), values.shape[1], device.retention
    worst = saving = zero = splat(0.0)
    for h in range(0, slots, LANES):
        slot, bus = counting(h), get(scratch, BUS, h)
        live, last = slot < slots, slot == slots - 1
        charge, discharge = _read(plan.charge, row, h, slots), _read(plan.discharge, row, h, slots)
        level = _read(plan.level, row, h, slots)
        before = get_some(plan.level, row, h - 1, live & (slot > 0))
        value, later = _read(values, row, h, slots), get_some(values, row, h + 1, live & ~last)
        gain = _read(inputs.gain, row, h, slots)

        high = device.most * _read(inputs.can_charge, row, h, slots)
        worst, saving = _judge(worst, saving, bus - gain * value, charge, zero, high)
        high = device.most_out * _read(inputs.can_discharge, row, h, slots)
        cost = device.wear + device.out_gain * value - bus
        worst, saving = _judge(worst, saving, cost, discharge, zero, high)
        low, high = _read(inputs.low, row, h, slots), _read(inputs.high, row, h, slots)
        high = where(last & (high > device.final_high), device.final_high, high)
        low = clipped(low, where(last, device.final_low, low), high)
        worst, saving = _judge(worst, saving, value - keep * later, level, low, high)
        rolled = keep * where(slot > 0, before, device.initial) + gain * charge
        rolled -= device.out_gain * discharge + _read(inputs.drain, row, h, slots)
        worst = larger(abs(rolled - level), worst) + 0.0 * level  # A NaN stays.
        put(scratch, REST, h, get(scratch, REST, h) - (charge - discharge))
    return worst, saving


@inline
def _audit_energy_limited(
    inputs: Inputs, plan: AuditInput, device: Any, scratch: Array
) -> tuple[Any, Any]:
    row, slots, sign = int64(device.row), plan.flow.shape[1], -1.0 if device.least < 0 else 1.0
    worst = saving = drawn = splat(0.0)
    for h in range(0, slots, LANES):
        flow = sign * _read(plan.flow, row, h, slots)
        available = _read(inputs.available, row, h, slots)
        cost = get(scratch, BUS, h) - device.cost - device.value
        worst, saving = _judge(
            worst, saving, cost, flow, device.least * available, device.most * available
        )
        drawn += flow
        put(scratch, REST, h, get(scratch, REST, h) - flow)
    cost = where(counting(0) == 0, device.value, 0.0)  # The total counts in one lane.
    return _judge(
        worst, saving, cost, splat(total(drawn)), splat(device.final_low), splat(device.final_high)
    )


@inline
def _audit_peak(inputs: Inputs, plan: AuditInput, duals: State, index: int) -> tuple[float, float]:
    """Return the peak charge's part of the regret, and a factor that keeps its duals within it."""
    home, slots = duals.homes[index], plan.load.shape[1]
    highest = shared = shares = 0.0
    for h in range(slots if inputs.peak_cost else 0):
        above, share = plan.load[home.row, h] - home.paid_peak, max(duals.peak_price[index, h], 0.0)
        highest, shared, shares = max(highest, above), shared + share * above, shares + share
    factor = inputs.peak_cost / shares if shares > inputs.peak_cost else 1.0
    return inputs.peak_cost * highest - factor * shared, factor


@inline
def _audit_connection(
    inputs: Inputs, plan: AuditInput, duals: State, index: int, scratch: Array
) -> tuple[Any, Any]:
    """Return the connection's part of the regret, and twice the value of the home's energy."""
    n, slots, only = int64(duals.homes[index].row), plan.load.shape[1], int64(0)
    congestion_row = plan.congestion_row[n] if plan.congestion_row.size else only
    peak_saving, factor = _audit_peak(inputs, plan, duals, index)
    saving, turnover = where(counting(0) == 0, peak_saving, 0.0), splat(0.0)
    for h in range(0, slots, LANES):
        live, load = counting(h) < slots, _read(plan.load, n, h, slots)
        bus, fee = _read(duals.bus_price, index, h, slots), _read(inputs.fee, only, h, slots)
        slope, tie = _read(plan.slope, only, h, slots), _read(plan.tie_weight, only, h, slots)
        price = _read(plan.price, only, h, slots) + _read(
            plan.congestion_price, congestion_row, h, slots
        )
        excess = price + slope * (load + _read(plan.error, n, h, slots)) + tie * load - bus
        if inputs.peak_cost:
            excess += factor * larger(_read(duals.peak_price, index, h, slots), 0.0)
        slope = where(live, slope + 0.5 * tie, 1.0)
        inverse = -0.5 / slope
        move = clipped(-load, (excess + fee) * inverse, excess * inverse)
        down = larger(_read(inputs.export_limit, n, h, slots) + load, 0.0)
        move = clipped(move, -down, larger(_read(inputs.import_limit, n, h, slots) - load, 0.0))
        saving -= move * (excess + slope * move) + fee * (
            larger(load + move, 0.0) - larger(load, 0.0)
        )
        energy = where(live, larger(abs(load), SMALL_KWH), 0.0)
        turnover += energy * (abs(price) + abs(bus) + slope * energy) + SMALL_KWH * fee
        put(scratch, BUS, h, bus)
        put(scratch, REST, h, load - _read(inputs.demand, n, h, slots))
    return saving, turnover


@kernel
def audit_homes(
    inputs: Inputs, plan: AuditInput, duals: State, start: int, stop: int, scratch: Array
) -> tuple[float, float, float]:
    """Return the largest violation, regret and relative regret of homes ``start`` to ``stop``.

    Of ``duals``, the homes' own last answers, only the prices are used.
    """
    slots, worst, zero = plan.load.shape[1], splat(0.0), splat(0.0)
    regret, relative, balances = 0.0, 0.0, zero
    for index in range(start, stop):
        home = duals.homes[index]
        saving, turnover = _audit_connection(inputs, plan, duals, index, scratch)
        dearest = 0.0
        for device in duals.devices[home.first : home.first + home.devices]:
            if device.storage:
                breach, part = _audit_store(inputs, plan, device, duals.value, scratch)
            else:
                breach, part = _audit_energy_limited(inputs, plan, device, scratch)
            worst, saving, balances = larger(breach, worst), saving + part, balances + breach
            dearest = max(dearest, max(abs(device.cost), device.wear))
        for h in range(0, slots, LANES):
            rest = get(scratch, REST, h)
            if inputs.solar.size:
                solar = _read(inputs.solar, int64(home.row), h, slots)
                curtailed = _read(plan.curtailed, int64(home.row), h, slots)
                worst, saving = _judge(worst, saving, get(scratch, BUS, h), curtailed, zero, solar)
                rest -= curtailed - solar
            worst, balances = larger(abs(rest), worst), balances + rest
        # Where prices are zero, a home's own costs are all that its energy is worth.
        gain = total(saving)
        value = 0.5 * total(turnover) + SMALL_KWH * (slots * dearest + inputs.peak_cost)
        regret, relative = worse(regret, gain), worse(relative, gain / value)
    # A NaN that the maxima dropped shows in the sum.
    return largest(worst) + 0 * total(balances), regret, relative
