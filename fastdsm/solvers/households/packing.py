"""Lay a problem out in the arrays that the household kernels read and write."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Array, by_slot, frozen
from fastdsm.model.fleet import Fleet
from fastdsm.solvers.problem import Problem
from fastdsm.solvers.threads import ThreadPool, cut
from fastdsm_kernels.data import layout
from fastdsm_kernels.household.feasibility import classify
from fastdsm_kernels.household.starts.merit_order import LEAST_RETENTION

_NO_ROWS = np.zeros(0, np.int64)


def pack(problem: Problem, skipped: Array, pool: ThreadPool) -> tuple[layout.Devices, layout.State]:
    """Return the inputs and a blank state. The homes in ``skipped`` get no entry in ``homes``."""
    fleet, slots = problem.fleet, problem.fleet.slots
    batteries, battery_owner = _by_owner(*_batteries(fleet))
    tanks, tank_owner = _by_owner(*_tanks(fleet))
    table, loads, nothing = fleet.batteries, fleet.flexible_loads, np.zeros((1, 1))
    arrays = (
        batteries,
        tanks,
        fleet.demand_kwh,
        np.zeros((0, slots)) if fleet.solar_kwh is None else fleet.solar_kwh,
        by_slot(fleet.import_limit_kw) * fleet.slot_hours,
        by_slot(fleet.export_limit_kw) * fleet.slot_hours,
        problem.market.import_fee,
        by_slot(table.reserve_kwh) if table else nothing,
        by_slot(table.drain_kwh) if table and table.drain_kwh is not None else nothing,
        _directions(problem),
        loads.available if loads else np.zeros((0, slots), bool),
    )
    devices = layout.Devices(*(frozen(np.ascontiguousarray(array)) for array in arrays))
    homes = _homes(fleet, battery_owner, tank_owner, skipped)
    homes["metered"] = bool(devices.fee.any())
    if batteries.size and batteries["retention"].min() ** slots < LEAST_RETENTION:
        leaky = battery_owner[batteries["retention"] ** slots < LEAST_RETENTION]
        homes["limited"] = np.isin(homes["row"], leaky)
    runs, limited = cut(homes.size, 8192, 65_536, 8), has_limits(devices)
    pool.map(lambda i, _: classify(devices, homes[runs[i]], limited), len(runs), classify)
    nodes, arcs = sizes(homes, slots)
    homes["node_offset"], homes["arc_offset"] = np.cumsum(nodes) - nodes, np.cumsum(arcs) - arcs
    state = layout.State(
        homes,
        np.empty_like(fleet.demand_kwh),
        np.zeros(fleet.demand_kwh.shape),
        np.empty((batteries.size, slots)),
        np.empty((batteries.size, slots)),
        np.empty((batteries.size, slots)),
        np.empty((tanks.size, slots)),
        np.empty(nodes.sum()),
        np.zeros(arcs.sum(), np.uint8),
    )
    return devices, state


def has_limits(devices: layout.Devices) -> bool:
    return bool(min(devices.import_limit.min(), devices.export_limit.min()) < np.inf)


def sizes(homes: Array, slots: int) -> tuple[Array, Array]:
    """Return each home's count of nodes, less ground and the meters, and of arcs."""
    batteries, tanks = homes["batteries"].astype(np.int64), homes["tanks"].astype(np.int64)
    metered = homes["metered"].astype(np.int64)
    nodes = slots * (metered + batteries) + tanks
    return nodes, slots * (3 * batteries + tanks + homes["solar"] + 2 * metered) + tanks


def _homes(fleet: Fleet, battery_owner: Array, tank_owner: Array, skipped: Array) -> Array:
    batteries = np.bincount(battery_owner, minlength=fleet.households)
    tanks = np.bincount(tank_owner, minlength=fleet.households)
    active = (batteries + tanks) > 0
    sunny = None if fleet.solar_kwh is None else np.asarray(fleet.solar_kwh.any(axis=1))
    if sunny is not None:
        active |= sunny
    active[skipped] = False
    rows = np.flatnonzero(active)
    homes = np.zeros(rows.size, layout.HOME)
    homes["row"] = rows
    homes["batteries"], homes["tanks"] = batteries[rows], tanks[rows]
    homes["battery"] = (np.cumsum(batteries) - batteries)[rows]
    homes["tank"] = (np.cumsum(tanks) - tanks)[rows]
    if sunny is not None:
        homes["solar"] = sunny[rows]
    return homes


def _by_owner(records: Array, owner: Array) -> tuple[Array, Array]:
    records["row"] = np.arange(records.size)
    if (owner[1:] >= owner[:-1]).all():
        return records, owner
    order = np.argsort(owner, kind="stable")
    return records.take(order), owner[order]


def _batteries(fleet: Fleet) -> tuple[Array, Array]:
    if not (table := fleet.batteries):
        return np.zeros(0, layout.BATTERY), _NO_ROWS
    records = np.zeros(len(table), layout.BATTERY)
    records["capacity"] = table.capacity_kwh
    records["charge"] = table.charge_kw * fleet.slot_hours
    records["discharge"] = table.discharge_kw * fleet.slot_hours
    records["charge_efficiency"] = table.charge_efficiency
    records["discharge_efficiency"] = table.discharge_efficiency
    records["retention"] = table.retention_per_hour**fleet.slot_hours
    records["initial"] = table.initial_kwh
    records["final_low"] = table.final_kwh - table.final_tolerance_kwh
    records["final_high"] = table.final_kwh + table.final_tolerance_kwh
    records["wear"] = table.wear_cost
    return records, table.household


def _tanks(fleet: Fleet) -> tuple[Array, Array]:
    generators, loads, hours = fleet.generators, fleet.flexible_loads, fleet.slot_hours
    count = len(generators or ())
    records, owners = np.zeros(count + len(loads or ()), layout.TANK), [_NO_ROWS]
    if generators:
        part = records[:count]
        part["window"], part["sign"], part["cost"] = -1, -1.0, -generators.fuel_cost
        # Each cap is trimmed to twice what the other allows: finite, and never in a tie with it.
        power = np.minimum(generators.max_kw * hours, 2 * generators.daily_kwh)
        part["low"] = -power
        part["total_low"] = -np.minimum(generators.daily_kwh, 2 * fleet.slots * power)
        owners.append(generators.household)
    if loads:
        part = records[count:]
        part["window"], part["sign"] = np.arange(len(loads)), 1.0
        part["low"] = loads.min_kw * hours
        most = np.minimum(loads.max_kw * hours, 2 * loads.energy_kwh)
        part["high"] = np.maximum(most, part["low"])
        part["total_low"] = part["total_high"] = loads.energy_kwh
        owners.append(loads.household)
    return records, np.concatenate(owners)


def _directions(problem: Problem) -> Array:
    table, both = problem.fleet.batteries, layout.CAN_CHARGE | layout.CAN_DISCHARGE
    directions: Array = np.full((1, 1), both, np.uint8)
    if problem.restricted:
        directions = directions - problem.charge_closed * np.uint8(layout.CAN_CHARGE)
        directions = directions - problem.discharge_closed * np.uint8(layout.CAN_DISCHARGE)
    if table and table.available is not None:
        directions = directions * table.available
    return directions
