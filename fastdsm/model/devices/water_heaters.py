"""Hot-water tanks with an electric element or a heat pump."""

from __future__ import annotations

from dataclasses import KW_ONLY

from fastdsm.model.checks import LIMIT, NON_NEGATIVE, POSITIVE, by_slot, compact
from fastdsm.model.devices import stores
from fastdsm.model.devices.thermal import COP, Mass, ThermalKind, ThermalTable, celsius
from fastdsm.model.schema import Numbers, OptionalNumbers, OptionalValues, declare, record

_KWH_PER_LITRE_K = 4.186 / 3600
_WATER = celsius(0, 100)


@record()
class WaterHeaters(ThermalTable):
    """Well-mixed tanks of hot water, which lose heat to their room and to the taps.

    A tank follows the equation of ``HeatPumps``, with a mass of ``volume_l * 4.186 / 3600`` kWh/K,
    ``room_c`` for outdoors, and ``draw_kwh`` taken out evenly over each slot.
    """

    max_kw: Numbers = declare("kW", "The most electricity that it draws", LIMIT)
    volume_l: Numbers = declare("litres", "The size of the tank", POSITIVE)
    loss_kw_per_k: Numbers = declare(
        "kW/K", "The heat that it loses for each degree above its room", NON_NEGATIVE
    )
    draw_kwh: Numbers = declare(
        "kWh", "The heat that the taps take in a slot", NON_NEGATIVE, per_slot=True
    )
    min_c: Numbers = declare(
        "°C", "The lowest temperature at a slot's end", _WATER, per_slot=True, at_most="max_c"
    )
    max_c: Numbers = declare("°C", "The highest", _WATER, per_slot=True)
    initial_c: Numbers = declare("°C", "The temperature at the start", _WATER)
    final_c: OptionalNumbers = declare(
        "°C",
        "The least to end at. None: `initial_c`, or the last `max_c` if lower",
        _WATER,
        default=None,
    )
    cop: Numbers = declare("", "Heat for each kWh drawn", COP, default=1.0, per_slot=True)
    room_c: Numbers = declare(
        "°C", "The temperature around the tank", celsius(-50, 50), default=20.0, per_slot=True
    )
    _: KW_ONLY
    soft_final: OptionalValues = stores.soft_final_field("final_c")


class WaterHeaterKind(ThermalKind[WaterHeaters]):
    name, singular, total_column = "water_heaters", "water_heater", "water_heater_kwh"
    table, state_label = WaterHeaters, "Tank temperature"

    def mass(self, table: WaterHeaters, slot_hours: float) -> Mass:
        return Mass(
            kwh_per_k=by_slot(table.volume_l) * _KWH_PER_LITRE_K,
            loss_kw_per_k=by_slot(table.loss_kw_per_k),
            ambient_c=compact(table.room_c),
            gain_kw=compact(table.draw_kwh) / -slot_hours,
            cop=compact(table.cop),
        )
