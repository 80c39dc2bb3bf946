"""All the tables of a job, read once, and then laid over any day."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdsm.errors import InputError, Routine, option
from fastdsm.io.prices import Prices, read_prices
from fastdsm.io.tables.batteries import BatteryTable
from fastdsm.io.tables.columns import Origin
from fastdsm.io.tables.devices import DeviceRows
from fastdsm.io.tables.flexible_loads import FlexibleLoadTable
from fastdsm.io.tables.heat_pumps import HeatPumpTable
from fastdsm.io.tables.levels import DeviceKey, LevelTable
from fastdsm.io.tables.limits import GridTables, LimitTable
from fastdsm.io.tables.market import MarketTable
from fastdsm.io.tables.weather import Weather
from fastdsm.io.text import Source
from fastdsm.io.text.messages import count
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Floats
from fastdsm.model.devices import KINDS
from fastdsm.model.fleet import Fleet

TABLE_NAMES = (*KINDS, "limits", "market", "prices", "weather", "grid", "connections", "levels")

# Any other kind of device is read from its declarations alone.
_READERS: dict[str, type[DeviceRows]] = {
    "batteries": BatteryTable,
    "flexible_loads": FlexibleLoadTable,
    "heat_pumps": HeatPumpTable,
}
_NEEDS = {
    "grid": "connections",
    "connections": "grid",
    "price_column": "prices",
    "price_unit": "prices",
}


class Tables:
    """``sources`` has a file or frame for any of ``TABLE_NAMES``, and ``ids`` all the meters.

    ``notes`` holds what was assumed in reading them. What holds for one day is appended to the
    list that each method is given.
    """

    def __init__(
        self,
        sources: Mapping[str, Source | None],
        ids: Sequence[str],
        *,
        import_limit_kw: float = math.inf,
        export_limit_kw: float = math.inf,
        price_column: str | None = None,
        price_unit: str | None = None,
        day_first: bool | None = None,
        sheet: str | None = None,
    ) -> None:
        self._ids = ids
        self._given = given = {name: each for name, each in sources.items() if each is not None}
        self._default_limits = {
            "import_limit_kw": import_limit_kw,
            "export_limit_kw": export_limit_kw,
        }
        stated = {**given, "price_column": price_column, "price_unit": price_unit}
        for name, needed in _NEEDS.items():
            if stated.get(name) is not None and needed not in given:
                raise InputError(f"{option(name)} needs {option(needed)}. Give both, or neither.")

        origin = {name: Origin(source, ids, sheet) for name, source in given.items()}
        self._weather = Weather(given["weather"], day_first, sheet) if "weather" in given else None
        self._devices = {
            name: _READERS.get(name, DeviceRows)(kind, origin[name], self._weather)
            for name, kind in KINDS.items()
            if name in given
        }
        self._limits = LimitTable(origin["limits"]) if "limits" in given else None
        self._market = MarketTable(origin["market"], day_first) if "market" in given else None
        self._grid = GridTables(origin["grid"], origin["connections"]) if "grid" in given else None
        self._levels = LevelTable(origin["levels"], self._stores()) if "levels" in given else None
        self._prices: Prices | None = None
        if "prices" in given:
            self._prices = read_prices(
                given["prices"],
                column=price_column,
                unit=price_unit,
                day_first=day_first,
                sheet=sheet,
            )
        self.market_fields = self._market_fields()
        self.notes = self._standing_notes()

    def has(self, name: str) -> bool:
        return name in self._given

    def device_keys(self) -> list[DeviceKey]:
        """The keys of the tables' devices, kind by kind and in the order of their rows."""
        return [key for table in self._devices.values() for key in table.keys]

    def market(self, horizon: Horizon, notes: list[str]) -> dict[str, Any]:
        """The keywords of ``Market`` that the market table and the prices give."""
        parts = (part for part in (self._market, self._prices) if part is not None)
        return {name: value for part in parts for name, value in part.on(horizon, notes).items()}

    def temperatures(self, horizon: Horizon) -> Floats:
        """The outdoor temperature in each slot, with NaN where it is not known."""
        assert self._weather is not None
        return self._weather.where_known(horizon)

    def fleet(
        self,
        horizon: Horizon,
        ids: Sequence[str],
        demand_kwh: Floats,
        notes: list[str],
        *,
        solar_kwh: Floats | None = None,
        levels: Mapping[DeviceKey, float] | None = None,
        paid_peak_kw: ArrayLike = 0.0,
    ) -> Fleet:
        """The homes in ``ids``, with their devices, limits and grid.

        Devices start at their measured level, or else at that in ``levels``, or else at their
        table's. They aim at the table's end level all the same. Of two paid peaks the higher holds.
        """
        row_of = {id_: row for row, id_ in enumerate(ids)}
        fleet_row = np.array([row_of.get(id_, -1) for id_ in self._ids], np.int64)
        fields: dict[str, Any] = dict(self._default_limits)
        starts = {**(levels or {}), **(self._levels.levels if self._levels else {})}
        for name, rows in self._devices.items():
            fields[name] = rows.on(horizon, fleet_row, starts, notes)
        if self._limits is not None:
            fields |= self._limits.on(horizon, fleet_row, self._default_limits)
        if self._grid is not None:
            fields["grid"] = self._grid.on(horizon, fleet_row, notes)
        fields["paid_peak_kw"] = np.maximum(fields.get("paid_peak_kw", 0.0), paid_peak_kw)
        return Fleet(demand_kwh, horizon.slot_hours, ids, solar_kwh=solar_kwh, **fields)

    def _stores(self) -> dict[DeviceKey, float]:
        """Each device with a level or a temperature, and the most that this can be."""
        stores = [table for table in self._devices.values() if table.kind.initial_field]
        return {
            key: most
            for table in stores
            for key, most in zip(table.keys, table.highest_starts(), strict=True)
        }

    def _market_fields(self) -> dict[str, str]:
        """The file that sets each field of the market."""
        fields = {}
        if self._market is not None:
            fields = dict.fromkeys(
                [*self._market.values, *self._market.constants], self._market.columns.name
            )
        if self._prices is not None:
            if twice := [name for name in self._prices.fields if name in fields]:
                raise InputError(
                    f"{fields[twice[0]]} has a column {twice[0]}, which {option('prices')} sets "
                    "too. Leave out one of the two."
                )
            fields |= dict.fromkeys(self._prices.fields, self._prices.name)
        return fields

    def _standing_notes(self) -> list[str]:
        tables = (*self._devices.values(), self._limits, self._market, self._grid, self._levels)
        readers = [table.columns for table in tables if table is not None]
        others = (self._grid and self._grid.connections, self._prices, self._weather)
        notes = [note for reader in (*readers, *others) if reader for note in reader.notes]
        if any(self._devices.values()):
            notes.append(Routine("The demand is taken to hold none of the devices in the tables."))
        if self._levels is not None and self._levels.levels:
            measured = count(len(self._levels.levels), "device")
            notes.append(Routine(f"{self._levels.columns.name}: sets the start of {measured}."))
        return notes
