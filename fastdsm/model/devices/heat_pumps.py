"""Heat pumps that warm or cool a building."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model.checks import (
    LIMIT,
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Floats,
    Locate,
    by_slot,
    compact,
    frozen,
)
from fastdsm.model.devices import stores
from fastdsm.model.devices.thermal import COP, Mass, ThermalKind, ThermalTable, celsius
from fastdsm.model.schema import Numbers, OptionalNumbers, OptionalValues, Values, declare, record

OUTDOOR = celsius(-70, 57)
_INDOOR = celsius(-100, 55)


@record()
class HeatPumps(ThermalTable):
    """Heat pumps, each with the building that it warms or cools.

    With e kWh of electricity in a slot of Δ hours, the indoor temperature at the slot's end is

        a    = exp(-Δ * loss_kw_per_k / mass_kwh_per_k)
        T[h] = a * T[h-1] + (1 - a) * (outdoor_c + (cop * e / Δ + gain_kw) / loss_kw_per_k)

    It stays from ``min_c`` to ``max_c``, and ends at ``final_c`` or above. ``max_c`` limits only
    the heating, so a warm day is never infeasible. A pump that ``cools`` is the mirror image.
    """

    max_kw: Numbers = declare("kW", "The most electricity that it draws", LIMIT)
    loss_kw_per_k: Numbers = declare(
        "kW/K", "The heat that the building loses for each degree above outdoors", NON_NEGATIVE
    )
    mass_kwh_per_k: Numbers = declare("kWh/K", "The heat that warms it by a degree", POSITIVE)
    outdoor_c: Numbers = declare("°C", "The outdoor temperature", OUTDOOR, per_slot=True)
    min_c: Numbers = declare(
        "°C",
        "The lowest indoor temperature at a slot's end",
        _INDOOR,
        per_slot=True,
        at_most="max_c",
    )
    max_c: Numbers = declare("°C", "The highest", _INDOOR, per_slot=True)
    initial_c: Numbers = declare("°C", "The indoor temperature at the start", _INDOOR)
    final_c: OptionalNumbers = declare(
        "°C",
        "The least to end at; the most, if it cools. None: `initial_c`, within the last bound",
        _INDOOR,
        default=None,
    )
    cop: OptionalNumbers = declare(
        "",
        "Heat moved for each kWh drawn. None: from `outdoor_c`",
        COP,
        default=None,
        per_slot=True,
    )
    gain_kw: Numbers = declare(
        "kW", "Free heat from sun, people and appliances", default=0.0, per_slot=True
    )
    cools: Values = declare("", "True: it only cools, and needs `cop`", default=False, dtype=bool)
    _: KW_ONLY
    soft_final: OptionalValues = stores.soft_final_field("final_c")


def default_cop(outdoor_c: Floats) -> Floats:
    """Return the cop of an air-source pump that feeds radiators.

    The curve is that of Ruhnau, Hirth and Praktiknjo (When2Heat, 2019), with their correction of
    0.85 for use in the field. It is held level beyond its lowest point, at about -30 °C.
    """
    lift = np.clip((40 - outdoor_c) - outdoor_c, 15, 0.0941 / (2 * 0.000464))
    return 0.85 * (6.08 - 0.0941 * lift + 0.000464 * lift**2)


class HeatPumpKind(ThermalKind[HeatPumps]):
    name, singular, total_column = "heat_pumps", "heat_pump", "heat_pump_kwh"
    table, state_label = HeatPumps, "Indoor temperature"

    def require_consistent(self, table: HeatPumps, locate: Locate) -> None:
        if table.cop is None and table.cools.any():
            raise InputError(
                f"{locate((int(table.cools.argmax()),))}: cop is missing; a pump that cools needs "
                "it, since the default is for heating."
            )
        super().require_consistent(table, locate)

    def _stands_for(self, table: HeatPumps, name: str) -> Any:
        if name == "cop":
            return frozen(default_cop(table.outdoor_c))
        return super()._stands_for(table, name)

    def cools(self, table: HeatPumps) -> Array:
        return table.cools

    def mass(self, table: HeatPumps, slot_hours: float) -> Mass:
        outdoor = compact(table.outdoor_c)
        return Mass(
            kwh_per_k=by_slot(table.mass_kwh_per_k),
            loss_kw_per_k=by_slot(table.loss_kw_per_k),
            ambient_c=outdoor,
            gain_kw=compact(table.gain_kw),
            cop=default_cop(outdoor) if table.cop is None else compact(table.cop),
        )
