"""Every constraint and private cost of a fleet's households, as rows of one sparse program.

Each home has a bus per slot, where

    load = demand - solar + curtailed + charge - discharge - generation + flexible + custom

A device that is away, closed or of zero size keeps its variables, with equal bounds.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fastdsm.model.adjustments import Constraint
from fastdsm.model.checks import Array, Floats, by_slot
from fastdsm.model.custom import ways_to_give
from fastdsm.model.solution import (
    BatterySchedule,
    CustomLoadSchedule,
    FlexibleLoadSchedule,
    GeneratorSchedule,
    Schedules,
)
from fastdsm.solvers.conic.program import Builder
from fastdsm.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class Slack:
    """Variables that measure by how much one kind of constraint is missed.

    ``home``, ``device`` and ``slot`` broadcast against ``index``, and are -1 where they do not
    apply. ``counts`` is false for a miss that is only part of another.
    """

    constraint: Constraint
    index: Array
    home: Array | int
    device: Array | int = -1
    slot: Array | int = -1
    counts: Array | bool = True


@dataclass(eq=False)
class Households:
    """Writes a problem's homes into ``builder``, and knows which variable holds what.

    The attributes named after schedules hold variable numbers, in the schedules' shapes. With
    ``elastic``, each constraint that a home can miss gets a ``Slack``.
    """

    problem: Problem
    elastic: bool = False
    builder: Builder = field(default_factory=Builder)

    def __post_init__(self) -> None:
        fleet = self.problem.fleet
        self._slots = np.arange(fleet.slots)
        none = np.zeros((0, fleet.slots), int)
        self.charge = self.discharge = self.stored = self.generated = self.flexible = none
        self.custom_energy: list[Array] = []
        self.custom_x: list[Array] = []
        self.slacks: list[Slack] = []
        self._add_connections()
        self._add_batteries()
        self._add_generators()
        self._add_flexible_loads()
        self._add_custom_loads()

    def schedules(self, x: Floats) -> Schedules:
        """Read the schedules off a point of the program."""
        curtailed = np.zeros(self.load.shape)
        curtailed[self.sunny] = x[self.curtailed]
        return Schedules(
            load_kwh=x[self.load],
            batteries=BatterySchedule(
                x[self.charge],
                x[self.discharge],
                x[self.stored],
                self.problem.charge_closed,
                self.problem.discharge_closed,
            ),
            generators=GeneratorSchedule(x[self.generated]),
            flexible_loads=FlexibleLoadSchedule(x[self.flexible]),
            curtailed_kwh=curtailed,
            custom_loads=tuple(
                CustomLoadSchedule(x[energy], x[own])
                for energy, own in zip(self.custom_energy, self.custom_x, strict=True)
            ),
        )

    def point(self, schedules: Schedules, variables: int) -> Floats:
        """Return the point of the program that holds these schedules."""
        x = np.zeros(variables)
        x[self.load] = schedules.load_kwh
        x[self.imported] = np.maximum(x[self._charged_for], 0)
        x[self.curtailed] = schedules.curtailed_kwh[self.sunny]
        x[self.charge] = schedules.batteries.charge_kwh
        x[self.discharge] = schedules.batteries.discharge_kwh
        x[self.stored] = schedules.batteries.stored_kwh
        x[self.generated] = schedules.generators.output_kwh
        x[self.flexible] = schedules.flexible_loads.energy_kwh
        for energy, own, custom in zip(
            self.custom_energy, self.custom_x, schedules.custom_loads, strict=True
        ):
            x[energy], x[own] = custom.energy_kwh, custom.x
        return x

    def _add_connections(self) -> None:
        fleet, build = self.problem.fleet, self.builder
        shape = fleet.demand_kwh.shape
        solar = np.zeros(shape) if fleet.solar_kwh is None else fleet.solar_kwh
        self.sunny = solar > 0
        self.active: Array = np.count_nonzero(self.sunny, axis=1) > 0
        for table in (fleet.batteries, fleet.generators, fleet.flexible_loads, *fleet.custom_loads):
            if table is not None:
                self.active[table.household] = True
        least = np.broadcast_to(-by_slot(fleet.export_limit_kw) * fleet.slot_hours, shape).copy()
        most = np.broadcast_to(by_slot(fleet.import_limit_kw) * fleet.slot_hours, shape).copy()
        # A passive home's load is a constant. If that breaks a limit, its bus cannot balance.
        passive = ~self.active
        least[passive] = most[passive] = np.clip(fleet.demand_kwh, least, most)[passive]
        self.load = build.variables(shape, least, most)
        self._bus = build.rows(fleet.demand_kwh - solar, "zero")
        build.add(self._bus, self.load, -1.0)
        self.curtailed = build.variables((int(self.sunny.sum()),), 0.0, solar[self.sunny])
        build.add(self._bus[self.sunny], self.curtailed)

        fee = self.problem.market.import_fee
        self._charged_for = self.load[:, fee > 0]
        self.imported = build.variables(self._charged_for.shape, 0.0, cost=fee[fee > 0])
        covers = build.rows(np.zeros(self.imported.shape), "nonnegative")
        build.add(covers, self.imported)
        build.add(covers, self._charged_for, -1.0)
        if self.elastic:
            homes = np.arange(fleet.households)[:, None]
            for constraint, sign in ((Constraint.IMPORT, -1.0), (Constraint.EXPORT, 1.0)):
                slack = build.variables(shape, 0.0)
                build.add(self._bus, slack, sign)
                self.slacks.append(Slack(constraint, slack, homes, slot=self._slots))

    def _add_batteries(self) -> None:
        fleet, build = self.problem.fleet, self.builder
        if (table := fleet.batteries) is None:
            return
        shape = (len(table), fleet.slots)
        capacity = table.capacity_kwh[:, None]
        gain, yields = table.charge_efficiency[:, None], table.discharge_efficiency[:, None]
        drain = np.zeros(shape) + (0.0 if table.drain_kwh is None else by_slot(table.drain_kwh))
        present = True if table.available is None else table.available
        # Twice what the capacity allows binds only while burning energy, and keeps that finite.
        charge = np.minimum(
            by_slot(table.charge_kw) * fleet.slot_hours, 2 * (capacity + drain) / gain
        )
        discharge = np.minimum(
            by_slot(table.discharge_kw) * fleet.slot_hours, 2 * capacity * yields
        )
        self.charge = build.variables(shape, 0.0, charge * (present & ~self.problem.charge_closed))
        self.discharge = build.variables(
            shape,
            0.0,
            discharge * (present & ~self.problem.discharge_closed),
            table.wear_cost[:, None],
        )
        build.add(self._bus[table.household], self.charge)
        build.add(self._bus[table.household], self.discharge, -1.0)

        reserve = np.broadcast_to(by_slot(table.reserve_kwh), shape)
        low_end = np.maximum(table.final_kwh - table.final_tolerance_kwh, 0)
        high_end = np.minimum(table.final_kwh + table.final_tolerance_kwh, table.capacity_kwh)
        least, most = np.zeros(shape), np.broadcast_to(capacity, shape).copy()
        if not self.elastic:
            least[:] = reserve
            least[:, -1], most[:, -1] = np.maximum(reserve[:, -1], low_end), high_end
        self.stored = build.variables(shape, least, most)

        keep = table.retention_per_hour**fleet.slot_hours
        inflow = -drain
        inflow[:, 0] += keep * table.initial_kwh
        store = build.rows(inflow, "zero")
        build.add(store, self.stored, -1.0)
        build.add(store[:, 1:], self.stored[:, :-1], keep[:, None])
        build.add(store, self.charge, gain)
        build.add(store, self.discharge, -1 / yields)
        if self.elastic:
            above_reserve = build.rows(-reserve, "nonnegative")
            above_end = build.rows(-low_end[:, None], "nonnegative")
            below_end = build.rows(high_end[:, None], "nonnegative")
            build.add(above_reserve, self.stored)
            build.add(above_end, self.stored[:, -1:])
            build.add(below_end, self.stored[:, -1:], -1.0)
            # The last level has two floors, and its shortfall is the distance to the higher.
            higher = np.ones(shape, bool)
            higher[:, -1] = reserve[:, -1] > low_end
            owners = table.household
            self._let_miss(Constraint.DRAIN, store, owners, most=drain)
            self._let_miss(Constraint.RESERVE, above_reserve, owners, most=reserve, counts=higher)
            self._let_miss(Constraint.END_LOW, above_end, owners, counts=~higher[:, -1:])
            self._let_miss(Constraint.END_HIGH, below_end, owners)

    def _add_generators(self) -> None:
        fleet, build = self.problem.fleet, self.builder
        if (table := fleet.generators) is None:
            return
        most = np.minimum(table.max_kw * fleet.slot_hours, table.daily_kwh)
        shape = (len(table), fleet.slots)
        self.generated = build.variables(shape, 0.0, most[:, None], table.fuel_cost[:, None])
        build.add(self._bus[table.household], self.generated, -1.0)
        capped = table.daily_kwh < most * fleet.slots
        tank = build.rows(table.daily_kwh[capped], "nonnegative")
        build.add(tank[:, None], self.generated[capped], -1.0)

    def _add_flexible_loads(self) -> None:
        fleet, build = self.problem.fleet, self.builder
        if (table := fleet.flexible_loads) is None:
            return
        least = table.min_kw * fleet.slot_hours
        most = table.max_kw * fleet.slot_hours
        # A power that the energy already rules out would only spoil the scaling.
        most = np.where((most > table.energy_kwh) & (most > least), np.inf, most)
        self.flexible = build.variables(
            table.available.shape,
            np.where(table.available, least[:, None], 0.0),
            np.where(table.available, most[:, None], 0.0),
        )
        build.add(self._bus[table.household], self.flexible)
        sink = build.rows(-table.energy_kwh, "zero")
        build.add(sink[:, None], self.flexible)
        if self.elastic:
            self._let_miss(Constraint.ENERGY, sink, table.household, most=table.energy_kwh)
            forced = np.maximum(least * table.available.sum(axis=1) - table.energy_kwh, 0)
            self._let_miss(Constraint.MINIMUM, sink, table.household, -1.0, most=forced)

    def _add_custom_loads(self) -> None:
        fleet, build = self.problem.fleet, self.builder
        for device, load in enumerate(fleet.custom_loads):
            x = build.variables(load.q.shape, cost=load.q)
            curvature = load.P.tocoo()
            build.curve(x[curvature.row], x[curvature.col], curvature.data)
            own = build.rows(load.b, load.cones)
            build.add_product(own, x, -load.A)
            energy = build.variables((fleet.slots,))
            meter = build.rows(np.zeros(fleet.slots), "zero")
            build.add_product(meter, x, load.load_matrix)
            build.add(meter, energy, -1.0)
            build.add(self._bus[load.household], energy)
            self.custom_x.append(x)
            self.custom_energy.append(energy)
            if self.elastic:
                ways = ways_to_give(load.cones)
                giving = np.flatnonzero(np.diff(ways.indptr))
                slack = build.variables(giving.shape, 0.0)
                build.add_product(own, slack, ways[:, giving])
                self.slacks.append(Slack(Constraint.CUSTOM, slack, load.household, device, giving))

    def _let_miss(
        self,
        constraint: Constraint,
        rows: Array,
        owners: Array,
        sign: float = 1.0,
        *,
        most: Floats | float = np.inf,
        counts: Array | bool = True,
    ) -> None:
        """Add a slack to each of ``rows``, whose columns, if it has any, are the last slots."""
        index = self.builder.variables(rows.shape, 0.0, most)
        self.builder.add(rows, index, sign)
        devices = np.arange(owners.size)
        if rows.ndim == 1:
            self.slacks.append(Slack(constraint, index, owners, devices))
        else:
            where = (owners[:, None], devices[:, None], self._slots[-rows.shape[1] :])
            self.slacks.append(Slack(constraint, index, *where, counts))
