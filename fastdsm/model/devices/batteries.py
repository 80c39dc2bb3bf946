"""Batteries, and cars as batteries that leave and drive."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.checks import (
    FRACTION,
    LIMIT,
    NON_NEGATIVE,
    Array,
    Floats,
    Locate,
    by_slot,
    compact,
    frozen,
)
from fastdsm.model.devices import stores
from fastdsm.model.devices.base import Breach, DeviceTable, FleetDay, Miss, Misses, Site, take
from fastdsm.model.devices.stores import NOTICEABLE, SOFT_END, StoreKind, course, full
from fastdsm.model.primitives import Flows, Storage
from fastdsm.model.schema import (
    Numbers,
    OptionalNumbers,
    OptionalValues,
    declare,
    record,
    require_at_most,
)


def _level(text: str, **traits: Any) -> Any:
    return declare("kWh", text, NON_NEGATIVE, at_most="capacity_kwh", **traits)


@record()
class Batteries(DeviceTable):
    """Batteries, and cars as batteries that leave and drive.

    With c and d the kWh charged and discharged at the grid side, the level at a slot's end is

        q[h] = retention_per_hour ** slot_hours * q[h-1]
               + charge_efficiency * c[h] - d[h] / discharge_efficiency - drain_kwh[h]

    and lies between ``reserve_kwh`` and ``capacity_kwh``. The last level is within
    ``final_tolerance_kwh`` of ``final_kwh``. Without that, a battery ends as near as it can to
    ``initial_kwh``, or to the last level that is due if that is higher.
    """

    _: KW_ONLY
    capacity_kwh: Numbers = declare("kWh", "The highest level", NON_NEGATIVE)
    charge_kw: Numbers = declare("kW", "The most that it draws", LIMIT)
    discharge_kw: Numbers = declare("kW", "The most that it delivers", LIMIT)
    charge_efficiency: Numbers = declare("", "The share of a kWh drawn that is stored", FRACTION)
    discharge_efficiency: Numbers = declare(
        "", "The share of a stored kWh that is delivered", FRACTION
    )
    retention_per_hour: Numbers = declare(
        "", "The share of the level that is left after an idle hour", FRACTION, default=1.0
    )
    initial_kwh: Numbers = _level("The level at the start")
    final_kwh: OptionalNumbers = _level(
        "The level to end at. None: `initial_kwh`, or the last level due if higher", default=None
    )
    final_tolerance_kwh: Numbers = declare(
        "kWh", "How far from `final_kwh` it may end", LIMIT, default=0.0
    )
    soft_final: OptionalValues = stores.soft_final_field("final_kwh")
    reserve_kwh: Numbers = _level("The lowest level at a slot's end", default=0.0, per_slot=True)
    ready_kwh: OptionalNumbers = _level(
        "A level due at a slot's end, such as before a trip. Unlike a reserve, it is never lowered",
        default=None,
        per_slot=True,
        absent=0.0,
    )
    wear_cost: Numbers = declare(
        "money/kWh", "The cost of each kWh delivered", NON_NEGATIVE, default=0.0
    )
    available: OptionalValues = declare(
        "",
        "Where it is plugged in. None: always",
        default=None,
        dtype=bool,
        per_slot=True,
        absent=True,
    )
    drain_kwh: OptionalNumbers = declare(
        "kWh",
        "What driving takes from the level in a slot",
        NON_NEGATIVE,
        default=None,
        per_slot=True,
        absent=0.0,
    )


@dataclass(frozen=True, eq=False)
class BatterySchedule:
    """Arrays of shape (batteries, slots): grid-side flows, and the level at each slot's end.

    The two masks mark directions that were closed so that no battery burns energy by charging and
    discharging at once.
    """

    charge_kwh: Floats
    discharge_kwh: Floats
    stored_kwh: Floats
    charge_closed: Array
    discharge_closed: Array


class BatteryKind(StoreKind[Batteries, BatterySchedule]):
    name, singular, total_column = "batteries", "battery", "battery_kwh"
    table, schedule = Batteries, BatterySchedule
    initial_field, final_field = "initial_kwh", "final_kwh"
    state_field, state_label, state_unit = "stored_kwh", "Stored energy", "kWh"

    def require_consistent(self, table: Batteries, locate: Locate) -> None:
        if table.final_kwh is not None:
            table, final, soft = self.with_end(table)
            most = np.where(soft, np.inf, final + table.final_tolerance_kwh)
            for name in ("reserve_kwh", "ready_kwh"):
                if (due := getattr(table, name)) is not None:
                    last, bound = by_slot(due)[:, -1], "final_kwh plus final_tolerance_kwh"
                    require_at_most(last, f"the last slot's {name}", most, bound, locate)

    def groups(self, table: Batteries) -> dict[str, Array]:
        drives = np.broadcast_to(_drain(table).any(axis=1), len(table))
        cars = drives | ~_available(table).all(axis=1)
        return {"Battery": ~cars, "Car": cars}

    def state_bounds(self, table: Batteries) -> tuple[Floats, Floats]:
        return _due(table), by_slot(table.capacity_kwh)

    def default_final(self, table: Batteries) -> Floats:
        return np.maximum(table.initial_kwh, _due(table)[:, -1])

    def started_at(self, table: Batteries, states: Floats) -> Batteries:
        return super().started_at(table, np.clip(states, 0, table.capacity_kwh))

    def playable(self, table: Batteries, site: Site) -> tuple[Batteries, list[str]]:
        lack = by_slot(table.reserve_kwh)[:, 0] - table.initial_kwh
        if (under := np.flatnonzero(lack > 1e-12)).size:
            reserve = full(table.reserve_kwh, len(table), site.slots)
            reserve[under] = _recovered(take(table, under), site)
            table = replace(table, reserve_kwh=frozen(reserve))
        table, moved = self._with_ends_in_reach(table, site)
        recovery = "the reserve is lowered to the fastest path of recharging until it is met"
        starts, near = "under reserve_kwh", "the plan ends as near to it as it can"
        late, stuck = table.household[lack > NOTICEABLE], table.household[moved]
        return table, [
            *self.note(site, late, f"starts {starts}", f"start {starts}", recovery),
            *self.note(
                site, stuck, "cannot reach its end level", "cannot reach their end level", near
            ),
        ]

    def _with_ends_in_reach(self, table: Batteries, site: Site) -> tuple[Batteries, Array]:
        """Widen each end that may yield to the nearest level in reach. Return those rows too.

        The end of a battery that only charges yields upward even if it was given: it is a target
        to reach, and a car that comes home above it has nothing to do.
        """
        table, final, soft = self.with_end(table)
        low, high = final - table.final_tolerance_kwh, final + table.final_tolerance_kwh
        may_rise = soft | (table.discharge_kw == 0)
        above = np.maximum(table.initial_kwh, _due(table).max(axis=1)) > high
        rows = np.flatnonzero((may_rise & above) | (soft & (_surely_reached(table, site) < low)))
        if not rows.size:
            return table, rows
        lowest, highest = _ends_in_reach(take(table, rows), site)
        down = soft[rows] * np.maximum(low[rows] - highest, 0)
        up = may_rise[rows] * np.maximum(lowest - high[rows], 0)
        return _widened(table, rows, down, up), rows[down + up > NOTICEABLE]

    def lower(self, table: Batteries, day: FleetDay) -> Storage:
        _, final, soft = self.with_end(table)
        return Storage(
            household=table.household,
            max_charge=table.charge_kw * day.slot_hours,
            max_discharge=table.discharge_kw * day.slot_hours,
            can_charge=_available(table),
            can_discharge=_available(table),
            gain=by_slot(table.charge_efficiency),
            discharge_efficiency=table.discharge_efficiency,
            retention=_keep(table, day),
            drain=_drain(table),
            initial=table.initial_kwh,
            low=_due(table),
            high=by_slot(table.capacity_kwh),
            final_low=final - table.final_tolerance_kwh,
            final_high=final + table.final_tolerance_kwh,
            soft_end=soft,
            wear_cost=table.wear_cost,
        )

    def lift(
        self, table: Batteries, flows: Flows, day: FleetDay, lowered: Storage
    ) -> BatterySchedule:
        return _schedule(flows.charge, flows.discharge, flows.level)

    def flows(
        self, table: Batteries, schedule: BatterySchedule, day: FleetDay, lowered: Storage
    ) -> dict[str, Floats]:
        return {
            "charge": schedule.charge_kwh,
            "discharge": schedule.discharge_kwh,
            "level": schedule.stored_kwh,
        }

    def shortfalls(
        self, table: Batteries, misses: dict[int, Misses], day: FleetDay
    ) -> list[Shortfall]:
        table, _, soft = self.with_end(table)
        shape = (len(table), day.slots)
        is_ready = np.broadcast_to(_due(table) > by_slot(table.reserve_kwh), shape)

        def named(miss: Miss, row: int, slot: int) -> str:
            end = f"{SOFT_END} level" if soft[row] else "end level"
            return {
                Miss.LOW: "ready_kwh" if is_ready[row, slot] else "reserve",
                Miss.DRAIN: "drain",
                Miss.END_LOW: end,
                Miss.END_HIGH: f"{end} from above",
            }[miss]

        return [
            self._shortfall(table, day, named(miss, row, slot), row, slot, kwh)
            for row, own in misses.items()
            for (miss, slot), kwh in own.items()
        ]

    def loosened(
        self, table: Batteries, shortfalls: Sequence[Shortfall], day: FleetDay
    ) -> Batteries:
        def missed(*endings: str) -> tuple[tuple[Array, Array], Floats]:
            found = [miss for miss in shortfalls if miss.constraint.endswith(endings)]
            cells = np.array([(miss.device, miss.slot or 0) for miss in found], np.int64)
            rows, slots = cells.reshape(-1, 2).T
            return (rows, slots), np.array([miss.kwh for miss in found])

        def lowered(values: Floats, cells: tuple[Array, Array], kwh: Floats) -> Floats:
            values = full(values, len(table), day.slots)
            np.subtract.at(values, cells, kwh)
            return frozen(values)

        cells, kwh = missed("reserve", "ready_kwh")
        if kwh.size:
            due = lowered(_due(table), cells, kwh)
            reserve = frozen(np.minimum(by_slot(table.reserve_kwh), due))
            ready = None if table.ready_kwh is None else due
            table = replace(table, reserve_kwh=reserve, ready_kwh=ready)
        cells, kwh = missed("drain")
        if kwh.size:
            table = replace(table, drain_kwh=lowered(_drain(table), cells, kwh))
        (rows, _), kwh = missed("end level")
        table = _widened(table, rows, kwh, 0 * kwh)
        (rows, _), kwh = missed("from above")
        return _widened(table, rows, 0 * kwh, kwh)

    def idle(self, devices: int, slots: int) -> BatterySchedule:
        return _schedule(*np.zeros((3, devices, slots)))

    def drawn_kwh(self, schedule: BatterySchedule) -> Floats:
        return schedule.charge_kwh - schedule.discharge_kwh

    def own_cost(self, table: Batteries, schedule: BatterySchedule) -> Floats:
        return table.wear_cost * schedule.discharge_kwh.sum(axis=1)

    def unscheduled(
        self, table: Batteries, planned: BatterySchedule, day: FleetDay
    ) -> BatterySchedule:
        """Go evenly to the plan's end level while plugged in, and faster if a level is due."""
        low, end = np.minimum(_due(table), planned.stored_kwh), planned.stored_kwh[:, -1]
        most_in, most_out = _powers(table, day)
        level, step = stores.even_course(
            table.initial_kwh,
            _keep(table, day),
            -_drain(table),
            (_step(table, -most_out), _step(table, most_in)),
            (low, by_slot(table.capacity_kwh)),
            end,
        )
        charge = np.maximum(step, 0) / by_slot(table.charge_efficiency)
        return _schedule(charge, np.maximum(-step, 0) * by_slot(table.discharge_efficiency), level)

    def breaches(
        self, table: Batteries, schedule: BatterySchedule, day: FleetDay
    ) -> Iterator[Breach]:
        charge, discharge, level = schedule.charge_kwh, schedule.discharge_kwh, schedule.stored_kwh
        most_in, most_out = _powers(table, day)
        kept = by_slot(table.retention_per_hour) ** day.slot_hours
        balance = (
            kept * stores.before(table.initial_kwh, level)
            + by_slot(table.charge_efficiency) * charge
            - discharge / by_slot(table.discharge_efficiency)
            - _drain(table)
        )
        yield Breach("has a level that does not follow from its flows", abs(level - balance))
        yield Breach("has a negative flow", -np.minimum(charge, discharge))
        yield Breach("charges more than it can", charge - most_in)
        yield Breach("discharges more than it can", discharge - most_out)
        yield Breach("charges and discharges at once", np.minimum(charge, discharge))
        yield Breach("is under its reserve_kwh or ready_kwh", _due(table) - level)
        yield Breach("is over its capacity_kwh", level - by_slot(table.capacity_kwh))
        off = abs(level[:, -1] - self.with_end(table)[1])
        yield Breach("misses its end level", off - table.final_tolerance_kwh)


def _schedule(charge: Floats, discharge: Floats, level: Floats) -> BatterySchedule:
    return BatterySchedule(charge, discharge, level, *np.zeros((2, *level.shape), bool))


def _keep(table: Batteries, day: FleetDay) -> Floats:
    return table.retention_per_hour**day.slot_hours


def _due(table: Batteries) -> Floats:
    reserve = compact(table.reserve_kwh)
    return reserve if table.ready_kwh is None else np.maximum(reserve, compact(table.ready_kwh))


def _drain(table: Batteries) -> Floats:
    return np.zeros((1, 1)) if table.drain_kwh is None else compact(table.drain_kwh)


def _available(table: Batteries) -> Array:
    return np.ones((1, 1), bool) if table.available is None else by_slot(table.available)


def _powers(table: Batteries, day: FleetDay) -> tuple[Floats, Floats]:
    """The most kWh that each can draw, and deliver, in each slot."""
    most_in, most_out = (
        np.where(_available(table), by_slot(kw) * day.slot_hours, 0.0)
        for kw in (table.charge_kw, table.discharge_kw)
    )
    return most_in, most_out


def _step(table: Batteries, drawn_kwh: Floats) -> Floats:
    """By how much a flow of either sign changes the level."""
    into, out = by_slot(table.charge_efficiency), by_slot(table.discharge_efficiency)
    return drawn_kwh * np.where(drawn_kwh > 0, into, 1 / out)


def _recovered(table: Batteries, site: Site) -> Floats:
    return stores.recovered(
        site,
        table.household,
        table.reserve_kwh,
        start=table.initial_kwh,
        keep=_keep(table, site),
        drift=-_drain(table),
        rise=by_slot(table.charge_efficiency),
        power=_powers(table, site)[0],
        floor=0.0,
    )


def _surely_reached(table: Batteries, site: Site) -> Floats:
    """A level that each can end at or above. It is cheap, and spares most the slot-by-slot look.

    A battery that charges all it can either never fills, or is full at some time.
    """
    if site.least_headroom < 0:  # It may have to hold its home under the import limit.
        return np.full(len(table), -np.inf)
    power = np.minimum(table.charge_kw * site.slot_hours, site.least_headroom)
    step = np.minimum(power * table.charge_efficiency, table.capacity_kwh)
    plugged, drain = _available(table), _drain(table)
    charged = step * plugged.sum(axis=1, dtype=np.uint16) * (site.slots / plugged.shape[1])
    best = np.minimum(table.initial_kwh + charged, table.capacity_kwh)
    lost = drain.sum(axis=1) * (site.slots / drain.shape[1])
    return best * _keep(table, site) ** site.slots - lost


def _ends_in_reach(table: Batteries, site: Site) -> tuple[Floats, Floats]:
    """The lowest and the highest level that each can end at."""
    most_in, most_out = _powers(table, site)
    least, most = site.draw_bounds(table.household)
    # Either may have the other's sign, where the battery must keep its home within a limit.
    down, up = (_step(table, np.clip(kwh, -most_out, most_in)) for kwh in (least, most))
    start, keep, drain = table.initial_kwh, _keep(table, site), _drain(table)
    highest = course(start, keep, up - drain, site.slots, 0.0, by_slot(table.capacity_kwh))
    lowest = course(start, keep, down - drain, site.slots, _due(table), highest)
    return lowest[:, -1], highest[:, -1]


def _widened(table: Batteries, rows: Array, down: Floats, up: Floats) -> Batteries:
    """Move the ends of the interval around ``final_kwh`` apart."""
    assert table.final_kwh is not None
    final, tolerance = table.final_kwh.copy(), table.final_tolerance_kwh.copy()
    np.add.at(final, rows, (up - down) / 2)
    np.add.at(tolerance, rows, (up + down) / 2)
    return replace(table, final_kwh=frozen(final), final_tolerance_kwh=frozen(tolerance))
