"""Generators that run on demand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from fastdsm.model import checks
from fastdsm.model.checks import LIMIT, NON_NEGATIVE, Floats, Locate, by_slot
from fastdsm.model.devices.base import Breach, DeviceTable, FleetDay, Kind
from fastdsm.model.primitives import EnergyLimited, Flows
from fastdsm.model.schema import Numbers, declare, record


@record()
class Generators(DeviceTable):
    """Generators that run on demand. ``daily_kwh`` caps the output over the whole horizon."""

    _: KW_ONLY
    max_kw: Numbers = declare("kW", "The highest output", LIMIT)
    daily_kwh: Numbers = declare("kWh", "The cap on its output over the whole horizon", LIMIT)
    fuel_cost: Numbers = declare("money/kWh", "The cost of its output", NON_NEGATIVE, default=0.0)


@dataclass(frozen=True, eq=False)
class GeneratorSchedule:
    """``output_kwh`` has shape (generators, slots)."""

    output_kwh: Floats


class GeneratorKind(Kind[Generators, GeneratorSchedule]):
    name, singular, total_column = "generators", "generator", "generator_kwh"
    table, schedule, primitive = Generators, GeneratorSchedule, EnergyLimited

    def require_consistent(self, table: Generators, locate: Locate) -> None:
        unbounded = np.minimum(table.max_kw, table.daily_kwh) > checks.LARGEST
        checks.refuse(unbounded, table.max_kw, "max_kw", "finite where daily_kwh is not", locate)

    def lower(self, table: Generators, day: FleetDay) -> EnergyLimited:
        # Each cap is trimmed to twice what the other allows: finite, and never in a tie with it.
        power = np.minimum(table.max_kw * day.slot_hours, 2 * table.daily_kwh)
        return EnergyLimited(
            household=table.household,
            sign=np.full(len(table), -1.0),
            available=np.ones((1, 1), bool),
            low=np.zeros(len(table)),
            high=power,
            total_low=np.zeros(len(table)),
            total_high=np.minimum(table.daily_kwh, 2 * day.slots * power),
            cost=table.fuel_cost,
        )

    def lift(
        self, table: Generators, flows: Flows, day: FleetDay, lowered: EnergyLimited
    ) -> GeneratorSchedule:
        return GeneratorSchedule(flows.flow)

    def flows(
        self, table: Generators, schedule: GeneratorSchedule, day: FleetDay, lowered: EnergyLimited
    ) -> dict[str, Floats]:
        return {"flow": schedule.output_kwh}

    def drawn_kwh(self, schedule: GeneratorSchedule) -> Floats:
        return 0.0 - schedule.output_kwh  # An idle one draws 0, and not -0.

    def own_cost(self, table: Generators, schedule: GeneratorSchedule) -> Floats:
        return table.fuel_cost * schedule.output_kwh.sum(axis=1)

    def unscheduled(
        self, table: Generators, planned: GeneratorSchedule, day: FleetDay
    ) -> GeneratorSchedule:
        return self.idle(len(table), day.slots)

    def breaches(
        self, table: Generators, schedule: GeneratorSchedule, day: FleetDay
    ) -> Iterator[Breach]:
        output = schedule.output_kwh
        yield Breach("has a negative output", -output)
        yield Breach("is over its max_kw", output - by_slot(table.max_kw) * day.slot_hours)
        yield Breach("is over its daily_kwh", output.sum(axis=1) - table.daily_kwh)
