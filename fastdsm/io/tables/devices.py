"""What all device tables share, and the tables of generators and flexible loads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
import polars as pl

from fastdsm.io.meters.options import count, listing
from fastdsm.io.tables.columns import Columns
from fastdsm.io.tables.horizon import Horizon
from fastdsm.io.tables.windows import WINDOW_COLUMNS, read_windows
from fastdsm.io.text import Source
from fastdsm.model.checks import LIMIT, NON_NEGATIVE, Array, Floats, Range
from fastdsm.model.devices import FlexibleLoads, Generators


class DeviceRows:
    """A table of devices. Rows with the same ``household`` and ``device`` name are one device.

    ``FIELDS`` gives each numeric column's range and its default, or None if it is required.
    The ``on`` methods take ``fleet_row``, which maps each of ``ids`` to its row in the fleet, or
    to -1 for a meter that is not planned. They append what they adjust to ``notes``.
    """

    WHAT: ClassVar[str]
    FIELDS: ClassVar[Mapping[str, tuple[Range, float | None]]]
    OTHER_COLUMNS: ClassVar[tuple[str, ...]] = ()

    def __init__(self, source: Source, ids: Sequence[str]) -> None:
        required = [name for name, (_, default) in self.FIELDS.items() if default is None]
        known = ["household", "device", *self.FIELDS, *self.OTHER_COLUMNS]
        self.columns = Columns(source, self.WHAT, known, ["household", *required])
        self.ids = ids
        owners = self.columns.households(ids)
        self.first_row, self.device_of_row = _devices(owners, self.columns.text("device"))
        self.owner = owners[self.first_row]
        self.values = {name: self._field(name, *rule) for name, rule in self.FIELDS.items()}

    def __len__(self) -> int:
        return self.owner.size

    def planned(self, fleet_row: Array) -> Array:
        """The devices whose owners are in the fleet."""
        return np.flatnonzero(fleet_row[self.owner] >= 0)

    def _field(self, name: str, allowed: Range, default: float | None) -> Floats:
        """One value per device. Its further rows repeat the value or leave it blank."""
        cells = self.columns.numbers(name, allowed)
        values = np.full(len(self), np.nan)
        given = np.flatnonzero(~np.isnan(cells))
        devices, first = np.unique(self.device_of_row[given], return_index=True)
        values[devices] = cells[given[first]]
        earlier = values[self.device_of_row]
        self.columns.refuse(
            ~np.isnan(cells) & (cells != earlier),
            lambda row: (
                f"{name} is {cells[row]:g}, but {earlier[row]:g} in an earlier row of this device. "
                "Make them agree, or give the devices different names."
            ),
        )
        if default is None:
            self._refuse(np.isnan(values), f"{name} is blank. Fill it in.")
            return values
        return np.where(np.isnan(values), default, values)

    def _refuse(self, bad_devices: Array, problem: str) -> None:
        bad = np.zeros(self.columns.rows, bool)
        bad[self.first_row[bad_devices]] = True
        self.columns.refuse(bad, problem)

    def _at_most(self, name: str, bound: str) -> None:
        values, limits = self.values[name], self.values[bound]
        if (above := values > limits).any():
            value, limit = values[above][0], limits[above][0]
            self._refuse(above, f"{name} is {value:g}; it must be at most {bound} ({limit:g}).")

    def _keep(self, fleet_row: Array, notes: list[str]) -> tuple[Array, dict[str, Array]]:
        """Return the planned devices, and their numeric fields and owners."""
        kept = self.planned(fleet_row)
        if kept.size < len(self):
            owners = np.unique(self.owner[fleet_row[self.owner] < 0])
            notes.append(
                f"{self.columns.name}: left out {count(len(self) - kept.size, 'device')} of meters "
                f"that are not planned: {listing(self.ids[owner] for owner in owners)}."
            )
        fields = {name: values[kept] for name, values in self.values.items()}
        return kept, fields | {"household": fleet_row[self.owner[kept]]}

    def _note_narrowed(self, partly: Array, notes: list[str]) -> None:
        if devices := partly.any(axis=1).sum():
            notes.append(
                f"{self.columns.name}: for {count(devices, 'device')} a time falls inside a slot, "
                "and the device does not run in that slot."
            )

    def _note_whole_horizon(self, field: str, horizon: Horizon, notes: list[str]) -> None:
        if (hours := horizon.slots * horizon.slot_hours) > 25:
            notes.append(f"{self.columns.name}: {field} is for all {hours:g} hours, not per day.")


def _devices(owners: Array, names: pl.Series) -> tuple[Array, Array]:
    """Return each device's first row, and each row's device. A row with no name stands alone."""
    first: dict[tuple[int, str | int], int] = {}
    keys = zip(owners.tolist(), names.str.to_lowercase(), strict=True)
    leader = [first.setdefault((owner, name or row), row) for row, (owner, name) in enumerate(keys)]
    return np.unique(np.array(leader, np.int64), return_inverse=True)


class GeneratorTable(DeviceRows):
    WHAT = "generators"
    FIELDS: ClassVar = {
        "max_kw": (LIMIT, None),
        "daily_kwh": (LIMIT, None),
        "fuel_cost": (NON_NEGATIVE, 0.0),
    }

    def on(self, horizon: Horizon, fleet_row: Array, notes: list[str]) -> Generators | None:
        kept, fields = self._keep(fleet_row, notes)
        self._note_whole_horizon("daily_kwh", horizon, notes)
        return Generators(**fields) if kept.size else None


class FlexibleLoadTable(DeviceRows):
    WHAT = "flexible loads"
    FIELDS: ClassVar = {
        "energy_kwh": (NON_NEGATIVE, None),
        "max_kw": (LIMIT, None),
        "min_kw": (NON_NEGATIVE, 0.0),
    }
    OTHER_COLUMNS = WINDOW_COLUMNS

    def __init__(self, source: Source, ids: Sequence[str]) -> None:
        super().__init__(source, ids)
        self._at_most("min_kw", "max_kw")
        self.windows = read_windows(self.columns)
        self.columns.refuse(
            ~np.isin(np.arange(self.columns.rows), self.windows.row),
            "has no window. Give it from and to; for a whole day, write 00:00 and 24:00.",
        )

    def on(self, horizon: Horizon, fleet_row: Array, notes: list[str]) -> FlexibleLoads | None:
        kept, fields = self._keep(fleet_row, notes)
        whole, partly = self.windows.covered(self.device_of_row, len(self), horizon)
        self._note_narrowed(partly[kept], notes)
        self._note_whole_horizon("energy_kwh", horizon, notes)
        # A load that runs only on other days of the week needs nothing today.
        today = self.windows.days[:, np.unique(horizon.weekday)].any(axis=1)
        runs = np.isin(kept, self.device_of_row[self.windows.row[today]])
        fields["energy_kwh"] = fields["energy_kwh"] * runs
        return FlexibleLoads(**fields, available=whole[kept]) if kept.size else None
