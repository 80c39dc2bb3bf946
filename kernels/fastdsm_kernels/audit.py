"""The certificate's figures, computed from schedules without the solver's network.

Regret is bounded by weak duality. Going from load l to l' changes a home's cost by
Σ m·(l' − l) + K·(l' − l)², with m = price + K·(l + δ), plus fee, fuel and wear. Put any prices on
its buses, stores and tanks in place of their balances: each flow can then be minimised alone, and
the sum of those savings is at least the true one. Prices from the home's own QP make it tight, and
poor ones can only fail a good plan, never pass a bad one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fastdsm_kernels.bounds import cell, clip, draw_bounds, level_bounds, load_bounds, power_bounds
from fastdsm_kernels.jit import Array, inline, kernel, summing
from fastdsm_kernels.layout import Devices, State

SMALL_KWH = 0.01  # A home's energy is valued as at least this much per slot.
# Rows of the per-slot sums: Σ l, Σ δ, Σ (P + l)², Σ |l| and the largest |δ − c·(P + l)|
LOAD, ERROR, NORM, SIZE, MISFIT = range(5)


class Claim(NamedTuple):
    """The plan under audit. All are read-only."""

    load: Array
    error: Array
    curtailed: Array
    charge: Array
    discharge: Array
    stored: Array
    output: Array
    energy: Array
    price: Array
    slope: Array
    ratio: Array


@inline
def _worse(worst: float, value: float) -> float:
    """A maximum that keeps NaN, so that it cannot pass for a small figure."""
    return worst if value <= worst or worst != worst else value


@inline
def _slack(cost: float, flow: float, low: float, high: float) -> float:
    """What moving a flow to its best bound would save."""
    return cost * (flow - (low if cost > 0 else high))


@inline
def _outside(value: float, low: float, high: float) -> float:
    return max(low - value, value - high)


@kernel
def audit_slots(devices: Devices, claim: Claim, rows: Array, sums: Array) -> float:
    """Fill ``sums`` for the households ``rows[0]`` to ``rows[1]``; return their worst violation.

    The violation is of the connection limits only.
    """
    slots, worst = claim.price.size, 0.0
    total, errors, norm, size, misfit = sums[0], sums[1], sums[2], sums[3], sums[4]
    level = sums[5]
    for h in range(slots):
        total[h] = errors[h] = norm[h] = size[h] = misfit[h] = 0.0
        level[h] = claim.price[h] / claim.slope[h]
    unlimited = devices.import_limit.size == devices.export_limit.size == 1 and (
        min(devices.import_limit[0, 0], devices.export_limit[0, 0]) == np.inf
    )
    for n in range(rows[0], rows[1]):
        load, error = claim.load[n], claim.error[n]
        for h in range(slots):
            total[h] += load[h]
            errors[h] += error[h]
        for h in range(slots):
            norm[h] += (level[h] + load[h]) ** 2
            size[h] += abs(load[h])
        for h in range(slots):
            off = abs(error[h] - claim.ratio[h] * (level[h] + load[h]))
            misfit[h] = off if off > misfit[h] else misfit[h]
        if not unlimited:
            for h in range(slots):
                low, high = load_bounds(devices, n, h)
                worst = max(worst, _outside(load[h], low, high))
    return worst


@kernel
def audit_passive(demand: Array, claim: Claim, rows: Array, has_solar: bool) -> float:
    """Return how far the homes in ``rows``, which have no devices, are from their demand."""
    worst = 0.0
    for n in rows:
        differs = False
        for h in range(demand.shape[1]):
            differs |= claim.load[n, h] != demand[n, h]
        if differs or has_solar:
            for h in range(demand.shape[1]):
                worst = _worse(worst, abs(claim.load[n, h] - demand[n, h]))
                worst = _worse(worst, abs(claim.curtailed[n, h]) if has_solar else 0.0)
    return worst


@summing
def _audit_battery(
    devices: Devices, claim: Claim, battery: Any, bus: Array, value: Array, rest: Array
) -> tuple[float, float]:
    """Return a battery's violation and its part of the regret, and take its flows off ``rest``."""
    row, slots = battery.row, bus.size
    into, out = battery.charge_efficiency, 1 / battery.discharge_efficiency
    worst, saving, before = 0.0, 0.0, battery.initial
    for h in range(slots):
        charge, discharge = claim.charge[row, h], claim.discharge[row, h]
        level = claim.stored[row, h]
        most_in, most_out = power_bounds(devices, battery, h)
        low, high = level_bounds(devices, battery, h)
        rolled = battery.retention * before + into * charge - out * discharge
        breach = max(_outside(charge, 0.0, most_in), _outside(discharge, 0.0, most_out))
        breach = max(breach, abs(rolled - cell(devices.drain, row, h) - level))
        worst = max(worst, max(breach, _outside(level, low, high)))
        later = battery.retention * value[h + 1] if h + 1 < slots else 0.0
        saving += _slack(bus[h] - into * value[h], charge, 0.0, most_in)
        saving += _slack(battery.wear + out * value[h] - bus[h], discharge, 0.0, most_out)
        saving += _slack(value[h] - later, level, low, high)
        rest[h] -= charge - discharge
        before = level
    return worst, saving


@summing
def _audit_tank(
    devices: Devices, tank: Any, flow: Array, bus: Array, value: float, rest: Array
) -> tuple[float, float]:
    worst, saving, total = 0.0, 0.0, 0.0
    for h in range(bus.size):
        low, high = draw_bounds(devices, tank, h)
        draw = tank.sign * flow[h]
        worst = max(worst, _outside(draw, low, high))
        saving += _slack(bus[h] - value, draw, low, high)
        total += draw
        rest[h] -= draw
    worst = max(worst, _outside(total, tank.total_low, tank.total_high))
    return worst, saving + _slack(tank.cost + value, total, tank.total_low, tank.total_high)


@summing
def _audit_connection(devices: Devices, claim: Claim, home: Any, bus: Array) -> tuple[float, float]:
    """Return the connection's part of the regret, and the value of the home's energy."""
    saving, turnover = 0.0, 0.0
    for h in range(bus.size):
        load, slope = claim.load[home.row, h], claim.slope[h]
        excess = claim.price[h] + slope * (load + claim.error[home.row, h]) - bus[h]
        move = -0.5 * excess / slope
        if home.metered:
            low, high = load_bounds(devices, home.row, h)
            fee = devices.fee[h]
            move = clip(-load, move - 0.5 * fee / slope, move)
            move = clip(move, min(low - load, 0.0), max(high - load, 0.0))
            saving -= fee * (max(load + move, 0.0) - max(load, 0.0))
        saving -= move * (excess + slope * move)
        energy = max(abs(load), SMALL_KWH)
        turnover += energy * (abs(claim.price[h]) + abs(bus[h]) + slope * energy)
    return saving, 0.5 * turnover


@kernel
def audit_homes(
    devices: Devices,
    claim: Claim,
    duals: State,
    members: Array,
    price: Array,
    give: Array,
    rows: Array,
) -> tuple[float, float, float]:
    """Return the largest violation, regret and relative regret among homes with devices.

    ``duals`` holds each home's answer to ``price`` and ``give``, of which only the prices are used.
    """
    slots, bus, rest = give.size, rows[0], rows[1]
    violation, regret, relative = 0.0, 0.0, 0.0
    for i in range(members.size):
        home = duals.homes[members[i]]
        n, values = home.row, duals.node_price[home.node_offset :]
        own_price = price[n if price.shape[0] > 1 else 0]
        for h in range(slots):
            bus[h] = values[h] if home.metered else own_price[h] + duals.load[n, h] / give[h]
            rest[h] = claim.load[n, h] - devices.demand[n, h]
        at, worst = slots * home.metered, 0.0
        saving, turnover = _audit_connection(devices, claim, home, bus)
        for j in range(home.batteries):
            battery = devices.batteries[home.battery + j]
            breach, part = _audit_battery(devices, claim, battery, bus, values[at:], rest)
            worst, saving, at = max(worst, breach), saving + part, at + slots
        for j in range(home.tanks):
            tank = devices.tanks[home.tank + j]
            flow = claim.output[tank.row] if tank.window < 0 else claim.energy[tank.window]
            breach, part = _audit_tank(devices, tank, flow, bus, values[at + j], rest)
            worst, saving = max(worst, breach), saving + part
        if devices.solar.size:
            for h in range(slots):
                solar, curtailed = devices.solar[n, h], claim.curtailed[n, h]
                worst = max(worst, _outside(curtailed, 0.0, solar))
                saving += _slack(bus[h], curtailed, 0.0, solar)
                rest[h] -= curtailed - solar
        for h in range(slots):
            worst = max(worst, abs(rest[h]))
        # Every flow enters the saving, so a NaN that the maxima dropped shows there.
        violation = _worse(violation, worst if saving == saving else np.nan)
        regret, relative = _worse(regret, saving), _worse(relative, saving / turnover)
    return violation, regret, relative
