"""Lay a problem out in the arrays that the household kernels read and write."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Array, by_slot, frozen
from fastdsm.model.fleet import Fleet
from fastdsm.model.primitives import EnergyLimited, Storage
from fastdsm.solvers.problem import Problem
from fastdsm_kernels.data import layout

_ANY_POWER = 1e100  # Stands for inf, since a closed slot multiplies it by 0.


def pack_inputs(problem: Problem) -> layout.Inputs:
    fleet, stores = problem.fleet, problem.lowering.storage
    arrays = (
        by_slot(fleet.import_limit_kw) * fleet.slot_hours,
        by_slot(fleet.export_limit_kw) * fleet.slot_hours,
        problem.market.import_fee[None],
        stores.can_charge,
        stores.can_discharge,
        stores.gain,
        stores.drain,
        stores.low,
        stores.high,
        problem.lowering.energy_limited.available,
    )
    solar = np.zeros((0, fleet.slots)) if fleet.solar_kwh is None else fleet.solar_kwh
    return layout.Inputs._make(
        [
            *(frozen(np.ascontiguousarray(array)) for array in (fleet.demand_kwh, solar)),
            *map(_compact, arrays),
            problem.market.peak_charge / fleet.slot_hours,
        ]
    )


def _compact(array: Array) -> Array:
    """Shorten the axes that were only broadcast."""
    kept = tuple(slice(None) if stride else slice(1) for stride in array.strides)
    return frozen(np.ascontiguousarray(array[kept]))


def blank_state(problem: Problem, skipped: Array) -> layout.State:
    """Allocate the schedules. The households in ``skipped`` get no entry in ``homes``."""
    fleet, slots = problem.fleet, problem.fleet.slots
    stores, limited = problem.lowering.storage, problem.lowering.energy_limited
    devices, owners = _devices(stores, limited)
    homes = _homes(fleet, owners, skipped)
    return layout.State(
        homes=homes,
        devices=devices,
        segments=np.empty((slots, devices.size), layout.SEGMENT),
        load=np.empty(fleet.demand_kwh.shape),
        curtailed=np.zeros(fleet.demand_kwh.shape),
        charge=np.empty((len(stores), slots)),
        discharge=np.zeros((len(stores), slots)),
        level=np.empty((len(stores), slots)),
        value=np.empty((len(stores), slots)),
        flow=np.empty((len(limited), slots)),
        bus_price=np.empty((homes.size, slots)),
        peak_price=np.empty((homes.size if problem.market.peak_charge else 0, slots)),
    )


def _homes(fleet: Fleet, owners: Array, skipped: Array) -> Array:
    devices = np.bincount(owners, minlength=fleet.households)
    sunny = np.zeros(fleet.households, bool)
    if fleet.solar_kwh is not None:
        sunny = np.einsum("nh->n", fleet.solar_kwh) > 0  # BLAS would leave its threads spinning.
    active = (devices > 0) | sunny
    active[skipped] = False
    rows = np.flatnonzero(active)
    homes = np.zeros(rows.size, layout.HOME)
    homes["row"], homes["devices"], homes["solar"] = rows, devices[rows], sunny[rows]
    homes["first"], homes["answered"] = (np.cumsum(devices) - devices)[rows], -1
    paid = np.broadcast_to(fleet.paid_peak_kw, fleet.households)[rows]
    homes["paid_peak"] = np.minimum(paid * fleet.slot_hours, _ANY_POWER)
    return homes


def _devices(stores: Storage, limited: EnergyLimited) -> tuple[Array, Array]:
    """Return the devices home by home, and their owners.

    A home's devices are first scheduled in this order, each around those before it. So those with
    the least choice come first: heaters, then other loads, generators, and batteries last.
    """
    records = np.zeros(len(stores) + len(limited), layout.DEVICE)
    _put_stores(records[: len(stores)], stores)
    _put_energy_limited(records[len(stores) :], limited)
    owners = np.concatenate([stores.household, limited.household])
    store_turn = np.where(stores.max_discharge > 0, 4, np.where(stores.retention < 1, 0, 2))
    turn = np.concatenate([store_turn, np.where(limited.sign > 0, 1, 3)])
    return records.take(np.argsort(5 * owners + turn, kind="stable")), owners


def _put_stores(records: Array, stores: Storage) -> None:
    records["row"], records["storage"] = np.arange(len(stores)), True
    records["drains"] = stores.drain.size > 1 or stores.drain.any()
    records["soft_end"] = stores.soft_end
    records["arcs"] = 1 + (stores.max_discharge > 0)
    records["most"] = np.minimum(stores.max_charge, _ANY_POWER)
    records["most_out"] = np.minimum(stores.max_discharge, _ANY_POWER)
    records["wear"] = stores.wear_cost * (stores.max_discharge > 0)
    records["out_gain"] = 1 / stores.discharge_efficiency
    records["retention"], records["initial"] = stores.retention, stores.initial
    records["final_low"], records["final_high"] = stores.final_low, stores.final_high


def _put_energy_limited(records: Array, devices: EnergyLimited) -> None:
    draws = devices.sign > 0
    records["row"], records["arcs"] = np.arange(len(devices)), 1
    records["least"] = np.where(draws, devices.low, -devices.high)
    records["most"] = np.where(draws, devices.high, -devices.low)
    records["cost"] = -devices.sign * devices.cost
    records["out_gain"] = records["retention"] = 1.0
    records["final_low"] = np.where(draws, devices.total_low, -devices.total_high)
    records["final_high"] = np.where(draws, devices.total_high, -devices.total_low)
