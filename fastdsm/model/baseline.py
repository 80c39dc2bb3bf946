"""The same day with no device scheduled, against which a plan's effect is measured."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdsm.model.checks import Floats, add_rows, by_slot, row_blocks
from fastdsm.model.devices.base import take
from fastdsm.model.solution import Solution

DESCRIPTION = (
    "Without scheduling, solar power is used or exported as it comes, and generators are idle. "
    "Flexible loads draw evenly while they may run. Batteries and cars move evenly, while plugged "
    "in, to each level that is due and to the level at which the plan leaves them. A thermostat "
    "holds the least comfortable temperature. Custom loads run as planned."
)


class UnscheduledRows(NamedTuple):
    """Consecutive households, with their load in each slot and their fuel and wear."""

    rows: slice
    load_kwh: Floats
    fuel_and_wear: Floats


def unscheduled_blocks(
    plan: Solution, demand_kwh: Floats | None = None, solar_kwh: Floats | None = None
) -> Iterator[UnscheduledRows]:
    """Yield the unscheduled day a block at a time, perhaps with other demand and sunshine."""
    fleet = plan.fleet
    demand = fleet.demand_kwh if demand_kwh is None else demand_kwh
    solar = fleet.solar_kwh if solar_kwh is None else solar_kwh
    export_kw = np.broadcast_to(by_slot(fleet.export_limit_kw), demand.shape)
    kinds = [(kind, t, np.argsort(t.household, kind="stable")) for kind, t in fleet.tables()]
    owners = [table.household[order] for _, table, order in kinds]
    custom = np.array([load.household for load in fleet.custom_loads], np.int64)
    for rows in row_blocks(fleet.households, fleet.slots):
        load, cost = np.array(demand[rows], np.float64), np.zeros(rows.stop - rows.start)
        for (kind, whole, order), owner in zip(kinds, owners, strict=True):
            if (own := order[slice(*np.searchsorted(owner, (rows.start, rows.stop)))]).size:
                table = take(whole, own)
                schedule = kind.unscheduled(table, take(getattr(plan, kind.name), own), fleet)
                add_rows(load, table.household - rows.start, kind.drawn_kwh(schedule))
                np.add.at(cost, table.household - rows.start, kind.own_cost(table, schedule))
        for n in np.flatnonzero((custom >= rows.start) & (custom < rows.stop)):
            load[custom[n] - rows.start] += plan.custom_loads[n].energy_kwh
        if solar is not None:
            room = np.maximum(load + export_kw[rows] * fleet.slot_hours, 0)
            load -= np.minimum(solar[rows], room)
        yield UnscheduledRows(rows, load, cost)


def unscheduled_day(
    plan: Solution, demand_kwh: Floats | None = None, solar_kwh: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return every household's unscheduled load in each slot, and its fuel and wear.

    A battery that must end lower than it began wears on that day too.
    """
    load, cost = np.empty(plan.load_kwh.shape), np.empty(plan.fleet.households)
    for block in unscheduled_blocks(plan, demand_kwh, solar_kwh):
        load[block.rows], cost[block.rows] = block.load_kwh, block.fuel_and_wear
    return load, cost


def unscheduled_load(
    plan: Solution, demand_kwh: Floats | None = None, solar_kwh: Floats | None = None
) -> Floats:
    return unscheduled_day(plan, demand_kwh, solar_kwh)[0]
