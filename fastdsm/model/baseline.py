"""The same day with no device scheduled, against which a plan's effect is measured."""

from __future__ import annotations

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


def unscheduled_day(
    plan: Solution, demand_kwh: Floats | None = None, solar_kwh: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return every household's load in each slot, perhaps with other demand and sunshine.

    Return its fuel and wear too: a battery that must end lower than it began wears on any day.
    """
    fleet = plan.fleet
    load = np.array(fleet.demand_kwh if demand_kwh is None else demand_kwh, np.float64)
    cost = np.zeros(fleet.households)
    for kind, whole in fleet.tables():
        for rows in row_blocks(len(whole), fleet.slots):
            table = take(whole, rows)
            schedule = kind.unscheduled(table, take(getattr(plan, kind.name), rows), fleet)
            add_rows(load, table.household, kind.drawn_kwh(schedule))
            np.add.at(cost, table.household, kind.own_cost(table, schedule))
    for custom, planned in zip(fleet.custom_loads, plan.custom_loads, strict=True):
        load[custom.household] += planned.energy_kwh
    if (solar := fleet.solar_kwh if solar_kwh is None else solar_kwh) is not None:
        export_kw = np.broadcast_to(by_slot(fleet.export_limit_kw), load.shape)
        for rows in row_blocks(*load.shape):
            room = np.maximum(load[rows] + export_kw[rows] * fleet.slot_hours, 0)
            load[rows] -= np.minimum(solar[rows], room)
    return load, cost


def unscheduled_load(
    plan: Solution, demand_kwh: Floats | None = None, solar_kwh: Floats | None = None
) -> Floats:
    """Return only the loads of ``unscheduled_day``."""
    return unscheduled_day(plan, demand_kwh, solar_kwh)[0]
