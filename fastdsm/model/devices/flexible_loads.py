"""Appliances that need some energy, and can wait for it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.checks import LIMIT, NON_NEGATIVE, Floats, by_slot, frozen
from fastdsm.model.devices.base import Breach, DeviceTable, FleetDay, Kind, Miss, Misses
from fastdsm.model.primitives import EnergyLimited, Flows
from fastdsm.model.schema import Numbers, Values, declare, record

_MISSED = {Miss.TOTAL_LOW: "energy", Miss.TOTAL_HIGH: "minimum power"}


@record()
class FlexibleLoads(DeviceTable):
    """Loads that need ``energy_kwh`` in all, in the slots where ``available`` is true.

    ``min_kw`` binds in every one of those slots.
    """

    _: KW_ONLY
    energy_kwh: Numbers = declare("kWh", "What it needs over the whole horizon", NON_NEGATIVE)
    max_kw: Numbers = declare("kW", "The most that it draws", LIMIT)
    available: Values = declare("", "Where it may run", dtype=bool, per_slot=True, absent=True)
    min_kw: Numbers = declare(
        "kW",
        "The least that it draws in every open slot",
        NON_NEGATIVE,
        default=0.0,
        at_most="max_kw",
    )


@dataclass(frozen=True, eq=False)
class FlexibleLoadSchedule:
    """``energy_kwh`` has shape (flexible loads, slots)."""

    energy_kwh: Floats


class FlexibleLoadKind(Kind[FlexibleLoads, FlexibleLoadSchedule]):
    name, singular, total_column = "flexible_loads", "flexible_load", "flexible_kwh"
    table, schedule, primitive = FlexibleLoads, FlexibleLoadSchedule, EnergyLimited

    def lower(self, table: FlexibleLoads, day: FleetDay) -> EnergyLimited:
        least = table.min_kw * day.slot_hours
        # The power is trimmed to twice the energy: finite, and never in a tie with it.
        most = np.minimum(table.max_kw * day.slot_hours, 2 * table.energy_kwh)
        return EnergyLimited(
            household=table.household,
            sign=np.ones(len(table)),
            available=table.available,
            low=least,
            high=np.maximum(most, least),
            total_low=table.energy_kwh,
            total_high=table.energy_kwh,
            cost=np.zeros(len(table)),
        )

    def lift(
        self, table: FlexibleLoads, flows: Flows, day: FleetDay, lowered: EnergyLimited
    ) -> FlexibleLoadSchedule:
        return FlexibleLoadSchedule(flows.flow)

    def flows(
        self,
        table: FlexibleLoads,
        schedule: FlexibleLoadSchedule,
        day: FleetDay,
        lowered: EnergyLimited,
    ) -> dict[str, Floats]:
        return {"flow": schedule.energy_kwh}

    def shortfalls(
        self, table: FlexibleLoads, misses: dict[int, Misses], day: FleetDay
    ) -> list[Shortfall]:
        return [
            self._shortfall(
                table, day, _MISSED[miss], row, None, kwh, cause=_cause(table, row, day)
            )
            for row, own in misses.items()
            for (miss, _), kwh in own.items()
        ]

    def loosened(
        self, table: FlexibleLoads, shortfalls: Sequence[Shortfall], day: FleetDay
    ) -> FlexibleLoads:
        energy = table.energy_kwh.copy()
        for miss in shortfalls:
            lacks = miss.constraint.endswith(_MISSED[Miss.TOTAL_LOW])
            energy[miss.device] += -miss.kwh if lacks else miss.kwh
        return replace(table, energy_kwh=frozen(energy))

    def drawn_kwh(self, schedule: FlexibleLoadSchedule) -> Floats:
        return schedule.energy_kwh

    def unscheduled(
        self, table: FlexibleLoads, planned: FlexibleLoadSchedule, day: FleetDay
    ) -> FlexibleLoadSchedule:
        """Spread the planned energy evenly over the open slots."""
        each = planned.energy_kwh.sum(axis=1) / np.maximum(table.available.sum(axis=1), 1)
        return FlexibleLoadSchedule(by_slot(each) * table.available)

    def breaches(
        self, table: FlexibleLoads, schedule: FlexibleLoadSchedule, day: FleetDay
    ) -> Iterator[Breach]:
        energy = schedule.energy_kwh
        least, most = (
            np.where(table.available, by_slot(kw) * day.slot_hours, 0.0)
            for kw in (table.min_kw, table.max_kw)
        )
        yield Breach("draws less than it must", least - energy)
        yield Breach("draws more than it can", energy - most)
        yield Breach("misses its energy_kwh", abs(energy.sum(axis=1) - table.energy_kwh))


def _cause(table: FlexibleLoads, row: int, day: FleetDay) -> str | None:
    """Say why a load cannot be met, unless it is only for its home's connection."""
    hours, energy = table.available[row].sum() * day.slot_hours, table.energy_kwh[row]
    if not hours:
        return "it has no open slot"
    during = f"in each of {hours:g} open hours"
    if table.min_kw[row] * hours > energy:
        return f"{table.min_kw[row]:g} kW {during} is more than {energy:g} kWh (min_kw, energy_kwh)"
    if table.max_kw[row] * hours < energy:
        return f"{table.max_kw[row]:g} kW {during} is less than {energy:g} kWh (max_kw, energy_kwh)"
    return None
