"""The kinds of device, each in its own module. The rest of the package loops over ``KINDS``."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from fastdsm.model.devices.base import DeviceTable, Kind
from fastdsm.model.devices.batteries import Batteries, BatteryKind, BatterySchedule
from fastdsm.model.devices.flexible_loads import (
    FlexibleLoadKind,
    FlexibleLoads,
    FlexibleLoadSchedule,
)
from fastdsm.model.devices.generators import GeneratorKind, Generators, GeneratorSchedule
from fastdsm.model.devices.heat_pumps import HeatPumpKind, HeatPumps
from fastdsm.model.devices.thermal import ThermalSchedule
from fastdsm.model.devices.water_heaters import WaterHeaterKind, WaterHeaters
from fastdsm.model.schema import record

__all__ = [
    "KINDS",
    "Batteries",
    "BatterySchedule",
    "DeviceSchedules",
    "DeviceTable",
    "DeviceTables",
    "FlexibleLoadSchedule",
    "FlexibleLoads",
    "GeneratorSchedule",
    "Generators",
    "HeatPumps",
    "Kind",
    "ThermalSchedule",
    "WaterHeaters",
]

# The solvers get the rows of each primitive in this order.
KINDS: dict[str, Kind[Any, Any]] = {
    kind.name: kind
    for kind in (
        BatteryKind(),
        GeneratorKind(),
        FlexibleLoadKind(),
        HeatPumpKind(),
        WaterHeaterKind(),
    )
}


@record(repr=False)
class DeviceTables:
    """A fleet's table of each kind, or None."""

    _: KW_ONLY
    batteries: Batteries | None = None
    generators: Generators | None = None
    flexible_loads: FlexibleLoads | None = None
    heat_pumps: HeatPumps | None = None
    water_heaters: WaterHeaters | None = None

    def tables(self) -> list[tuple[Kind[Any, Any], Any]]:
        """Return each kind of device that there is, with its table."""
        return [(kind, table) for name, kind in KINDS.items() if (table := getattr(self, name))]


NO_ROWS: Any = None  # A schedule that is left out becomes one with no rows.


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceSchedules:
    """A plan's schedule of each kind. A kind that the fleet lacks has arrays with no rows."""

    batteries: BatterySchedule = NO_ROWS
    generators: GeneratorSchedule = NO_ROWS
    flexible_loads: FlexibleLoadSchedule = NO_ROWS
    heat_pumps: ThermalSchedule = NO_ROWS
    water_heaters: ThermalSchedule = NO_ROWS
