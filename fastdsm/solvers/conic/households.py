"""Every constraint and private cost of some households, as rows of one sparse program.

Each home has a bus per slot, where

    load = demand - solar + curtailed + charge - discharge + sign * flow + custom

A device that is away, closed or of zero size keeps its variables, with equal bounds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from fastdsm.model.checks import Array, Floats, by_slot
from fastdsm.model.primitives import EnergyLimited, Flows, Storage
from fastdsm.model.solution import CustomLoadSchedule, Schedules
from fastdsm.solvers.conic.program import Builder
from fastdsm.solvers.problem import Problem

Primitive = TypeVar("Primitive", Storage, EnergyLimited)


@dataclass(frozen=True, eq=False)
class PrimitiveSchedules:
    """A whole fleet's schedules, with the devices as primitives and the custom loads by row."""

    load: Floats
    curtailed: Floats
    flows: Flows
    custom: dict[int, CustomLoadSchedule]

    @classmethod
    def of(cls, problem: Problem, schedules: Schedules) -> Self:
        flows, custom = problem.lowering.flows(schedules), dict(enumerate(schedules.custom_loads))
        return cls(schedules.load_kwh, schedules.curtailed_kwh, flows, custom)

    @classmethod
    def blank(cls, problem: Problem) -> Self:
        (homes, slots), lowering = problem.fleet.demand_kwh.shape, problem.lowering
        stores, limited = len(lowering.storage), len(lowering.energy_limited)
        flows = Flows(*(np.empty((rows, slots)) for rows in (stores, stores, stores, limited)))
        return cls(np.empty((homes, slots)), np.empty((homes, slots)), flows, {})

    def lifted(self, problem: Problem) -> Schedules:
        custom = tuple(self.custom[row] for row in sorted(self.custom))
        devices = problem.lowering.lift(self.flows)
        return Schedules(
            load_kwh=self.load, curtailed_kwh=self.curtailed, custom_loads=custom, **devices
        )


class HouseholdProgram:
    """Writes a problem's homes into ``builder``, and knows which variable holds what.

    ``rows`` are the homes, in order: all by default. ``store_rows`` and ``limited_rows`` are those
    of their primitives. ``load``, ``charge`` and the like hold the numbers of variables, and
    ``bus``, ``level_balance`` and ``total_balance`` those of equations. Without ``tariff``, the
    import fee and the peak charge are left out. They always are for a home that cannot act.
    """

    def __init__(self, problem: Problem, rows: Array | None = None, tariff: bool = True) -> None:
        self.problem, self.builder = problem, Builder()
        fleet, lowering = problem.fleet, problem.lowering
        self.rows = np.arange(fleet.households) if rows is None else rows
        self.store_rows, self.stores = _owned(lowering.storage, self.rows)
        self.limited_rows, self.limited = _owned(lowering.energy_limited, self.rows)
        owners = np.array([load.household for load in fleet.custom_loads], np.int64)
        self._custom_rows = np.flatnonzero(np.isin(owners, self.rows)).tolist()
        self._add_connections(np.isin(self.rows, owners))
        self._add_tariff(tariff)
        self._add_stores()
        self._add_energy_limited()
        self._add_custom_loads()

    def write(self, x: Floats, out: PrimitiveSchedules) -> None:
        """Copy a point of the program into these homes' rows of ``out``."""
        for array, where, index in self._places(out):
            array[where] = x[index]
        for row, (energy, own, _) in self.custom.items():
            out.custom[row] = CustomLoadSchedule(x[energy], x[own])

    def point(self, schedules: PrimitiveSchedules, variables: int) -> Floats:
        """Return the point of the program that holds these schedules."""
        x = np.zeros(variables)
        for array, where, index in self._places(schedules):
            x[index] = array[where]
        for row, (energy, own, _) in self.custom.items():
            x[energy], x[own] = schedules.custom[row].energy_kwh, schedules.custom[row].x
        x[self.total] = x[self.flow].sum(axis=1)
        for excess, load, threshold in self._charges:
            x[excess] = np.max(x[load] - threshold, axis=-1, initial=0.0)
        return x

    def _places(self, whole: PrimitiveSchedules) -> list[tuple[Floats, Array, Array]]:
        """List each array of the schedules, the rows of it that are here, and their variables."""
        return [
            (whole.load, self.rows, self.load),
            (whole.curtailed, self.rows, self.curtailed),
            (whole.flows.charge, self.store_rows, self.charge),
            (whole.flows.discharge, self.store_rows, self.discharge),
            (whole.flows.level, self.store_rows, self.level),
            (whole.flows.flow, self.limited_rows, self.flow),
        ]

    def _own(self, field: Floats) -> Floats:
        """Return these homes' rows of a field of the fleet, with a column per slot."""
        return np.broadcast_to(by_slot(field), self.problem.fleet.demand_kwh.shape)[self.rows]

    def _add_connections(self, has_custom_load: Array) -> None:
        fleet, build = self.problem.fleet, self.builder
        demand = fleet.demand_kwh[self.rows]
        solar = 0 * demand if fleet.solar_kwh is None else fleet.solar_kwh[self.rows]
        self.active: Array = has_custom_load | solar.any(axis=1)
        self.active[self.stores.household] = self.active[self.limited.household] = True
        least = -self._own(fleet.export_limit_kw) * fleet.slot_hours
        most = self._own(fleet.import_limit_kw) * fleet.slot_hours
        # A passive home's load is a constant. If that breaks a limit, its bus cannot balance.
        passive = ~self.active
        least[passive] = most[passive] = np.clip(demand, least, most)[passive]
        self.load = build.variables(demand.shape, least, most)
        self.curtailed = build.variables(demand.shape, 0.0, solar)
        self.bus = build.rows(demand - solar, "zero")
        build.add(self.bus, self.load, -1.0)
        build.add(self.bus, self.curtailed)

    def _add_tariff(self, wanted: bool) -> None:
        """The fee is on each load above 0, and the peak charge on the highest above a threshold."""
        fleet, market, load = self.problem.fleet, self.problem.market, self.load[self.active]
        self._charges: list[tuple[Array, Array, Floats]] = []
        if wanted and (charged := market.import_fee > 0).any():
            self._charge_above(load[:, charged, None], np.zeros(1), market.import_fee[charged])
        if wanted and market.peak_charge > 0:
            paid = self._own(fleet.paid_peak_kw)[self.active] * fleet.slot_hours
            self._charge_above(load, paid, market.peak_charge / fleet.slot_hours)

    def _charge_above(self, load: Array, threshold: Floats, rate: Floats | float) -> None:
        """Charge ``rate`` on the most by which a load passes the threshold along the last axis."""
        excess = self.builder.variables(load.shape[:-1], 0.0, cost=rate)
        covers = self.builder.rows(np.broadcast_to(threshold, load.shape), "nonnegative")
        self.builder.add(covers, excess[..., None])
        self.builder.add(covers, load, -1.0)
        self._charges.append((excess, load, threshold))

    def _add_stores(self) -> None:
        stores, build = self.stores, self.builder
        shape = (len(stores), self.problem.fleet.slots)
        yields, zeros = stores.discharge_efficiency[:, None], np.zeros(shape)
        low, high = stores.low + zeros, stores.high + zeros
        # Twice what the levels allow binds only while burning energy, and keeps that finite.
        # As in the kernels, the cut is one for the whole day: a drain in any slot raises it.
        levels = np.c_[low, high, stores.initial]
        span = levels.max(axis=1) - levels.min(axis=1, initial=0.0)
        size = (span + abs(stores.drain).max(axis=1))[:, None]
        most_in = 2 * size / stores.gain.min(axis=1, keepdims=True)
        most_out = 2 * size * yields
        most_in = np.minimum(stores.max_charge[:, None], most_in) * stores.can_charge
        most_out = np.minimum(stores.max_discharge[:, None], most_out) * stores.can_discharge
        self.charge = build.variables(shape, 0.0, most_in)
        self.discharge = build.variables(shape, 0.0, most_out, stores.wear_cost[:, None])
        build.add(self.bus[stores.household], self.charge)
        build.add(self.bus[stores.household], self.discharge, -1.0)

        low[:, -1] = np.maximum(low[:, -1], stores.final_low)
        high[:, -1] = np.minimum(high[:, -1], stores.final_high)
        self.level = build.variables(shape, low, high)
        inflow = zeros - stores.drain
        inflow[:, 0] += stores.retention * stores.initial
        self.level_balance = balance = build.rows(inflow, "zero")
        build.add(balance, self.level, -1.0)
        build.add(balance[:, 1:], self.level[:, :-1], stores.retention[:, None])
        build.add(balance, self.charge, stores.gain)
        build.add(balance, self.discharge, -1 / yields)

    def _add_energy_limited(self) -> None:
        devices, build = self.limited, self.builder
        open_ = np.broadcast_to(devices.available, (len(devices), self.problem.fleet.slots))
        least, most = devices.low[:, None] * open_, devices.high[:, None] * open_
        self.flow = build.variables(open_.shape, least, most, devices.cost[:, None])
        build.add(self.bus[devices.household], self.flow, devices.sign[:, None])
        # A bound on the total that the slots already imply would only tie with theirs.
        low, high = devices.total_low, devices.total_high
        fixed = low >= high
        low = np.where(fixed | (low > least.sum(axis=1)), low, -np.inf)
        high = np.where(fixed | (high < most.sum(axis=1)), high, np.inf)
        self.total = build.variables(low.shape, low, high)
        self.total_balance = build.rows(np.zeros(low.shape), "zero")
        build.add(self.total_balance[:, None], self.flow)
        build.add(self.total_balance, self.total, -1.0)

    def _add_custom_loads(self) -> None:
        """``custom`` holds each load's energies, its own variables and its own constraints."""
        fleet, build = self.problem.fleet, self.builder
        self.custom: dict[int, tuple[Array, Array, Array]] = {}
        for row in self._custom_rows:
            load = fleet.custom_loads[row]
            x, curvature = build.variables(load.q.shape, cost=load.q), load.P.tocoo()
            build.curve(x[curvature.row], x[curvature.col], curvature.data)
            constraints = build.rows(load.b, load.cones)
            build.add_product(constraints, x, -load.A)
            energy, meter = (
                build.variables((fleet.slots,)),
                build.rows(np.zeros(fleet.slots), "zero"),
            )
            build.add_product(meter, x, load.load_matrix)
            build.add(meter, energy, -1.0)
            build.add(self.bus[np.searchsorted(self.rows, load.household)], energy)
            self.custom[row] = energy, x, constraints


def _owned(devices: Primitive, homes: Array) -> tuple[Array, Primitive]:
    """Return the rows of the devices of some homes, and those devices as if alone with them."""
    rows = np.flatnonzero(np.isin(devices.household, homes))
    own = {name: _rows_of(values, len(devices), rows) for name, values in vars(devices).items()}
    own["household"] = np.searchsorted(homes, own["household"])
    return rows, replace(devices, **own)


def _rows_of(values: Array, count: int, rows: Array) -> Array:
    return np.broadcast_to(values, (count, *values.shape[1:]))[rows]
