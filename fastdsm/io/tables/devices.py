"""A table of any kind of device. Its columns follow from the fields that the kind declares."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import polars as pl

from fastdsm.io.tables.columns import Columns, Origin
from fastdsm.io.tables.levels import DeviceKey, keys_of
from fastdsm.io.tables.weather import Weather
from fastdsm.io.tables.windows import SPAN_COLUMNS, read_spans
from fastdsm.io.text.messages import count, listing
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Array, Floats, by_slot
from fastdsm.model.devices import Kind
from fastdsm.model.schema import Field

LONGEST_DAY_HOURS = 25
_NOT_COLUMNS = ("name", "soft_final", "available")  # These follow from other columns.


class DeviceRows:
    """Rows with the same ``household`` and ``device`` name are one device.

    A field that may vary by slot holds all day or, in a row with a window, only then. A kind whose
    windows mean something else, or that has further columns, has a subclass.
    """

    EXTRA_FIELDS: ClassVar[dict[str, Field]] = {}
    EXTRA_COLUMNS: ClassVar[tuple[str, ...]] = ()
    OF_A_ROW: ClassVar[tuple[str, ...]] = ()  # Fields that the subclass reads from ``cells``
    OPTIONAL: ClassVar[tuple[str, ...]] = ()  # Required fields that the subclass can fill in

    def __init__(self, kind: Kind[Any, Any], origin: Origin, weather: Weather | None) -> None:
        self.kind, self.weather = kind, weather
        fields = {name: field for name, field in kind.fields.items() if name not in _NOT_COLUMNS}
        self.timed = [n for n, f in fields.items() if f.per_slot and "available" not in kind.fields]
        self.required = [n for n, f in fields.items() if f.required and n not in self.OPTIONAL]
        self.columns = columns = Columns(
            origin,
            kind.name.replace("_", " "),
            ["household"],
            fields | self.EXTRA_FIELDS,
            ["device", *(SPAN_COLUMNS if self.timed else ()), *self.EXTRA_COLUMNS],
            ["household", *self.required],
        )
        owners, names = columns.households(), columns.text("device")
        self.spans = read_spans(columns, "from", "to", whole_days=True) if self.timed else None
        self.windowed = columns.among(self.spans.row) if self.spans else np.zeros(owners.size, bool)
        self.first_row, self.device_of_row = _devices(owners, names, self.windowed)
        self.owner = owners[self.first_row]
        self.names = names.fill_null("").to_numpy()[self.first_row]
        self.cells = {name: columns.numbers(name) for name in columns.fields}
        self.values = {
            name: self._all_day(name, field)
            for name, field in fields.items()
            if name not in self.OF_A_ROW
        }
        for name, field in fields.items():
            if field.at_most is not None and name not in self.timed:
                self._at_most(name, field.at_most)

    def __len__(self) -> int:
        return self.owner.size

    @cached_property
    def keys(self) -> list[DeviceKey]:
        households = (self.columns.ids[owner] for owner in self.owner.tolist())
        return keys_of(self.kind.name, households, self.names)

    def highest_starts(self) -> Floats:
        """The most that each device's start can be."""
        bound = self.kind.fields[str(self.kind.initial_field)].at_most
        return np.full(len(self), np.inf) if bound is None else self.values[bound]

    def on(
        self,
        horizon: Horizon,
        fleet_row: Array,
        starts: Mapping[DeviceKey, float],
        notes: list[str],
    ) -> Any:
        """The kind's table for the fleet, or None if it has no such device.

        ``fleet_row`` maps each meter to its row in the fleet, or to -1 if it is not planned.
        ``starts`` replace the table's own, and leave the ends as they are.
        """
        planned = fleet_row[self.owner] >= 0
        if not planned.all():
            owners = listing(self.columns.ids[owner] for owner in np.unique(self.owner[~planned]))
            notes.append(
                f"{self.columns.name}: left out {count((~planned).sum(), 'device')} of meters "
                f"that are not planned: {owners}."
            )
        fields = {"owner": self.owner, "name": self.names, **self._laid(horizon, notes)}
        household = fleet_row[fields.pop("owner")]
        start = np.full(household.size, np.nan)
        if self.kind.initial_field is not None:
            start[:] = [starts.get(key, np.nan) for key in self.keys] if starts else np.nan
            self._adapt(fields, start, horizon, notes)
        if not (kept := household >= 0).any():
            return None
        given = {name: values[kept] for name, values in fields.items()}
        given = {name: values for name, values in given.items() if _says_something(values)}
        table = self._with_ends(given | {"household": household[kept]})
        return self.kind.started_at(table, start[kept])

    def _adapt(
        self, fields: dict[str, Array], start: Floats, horizon: Horizon, notes: list[str]
    ) -> None:
        """Change the fields that depend on where a device starts. NaN is the table's start."""

    def _laid(self, horizon: Horizon, notes: list[str]) -> dict[str, Array]:
        """Each field for each device, and perhaps each slot. NaN is a value that is left out."""
        fields = dict(self.values)
        if self.spans is None:
            if "daily_kwh" in fields:
                self._note_whole_horizon("daily_kwh", horizon, notes)
            return fields
        set_by = {}
        touched = self.spans.overlap(horizon) > 0
        for name in self.timed:
            if self.kind.fields[name].unit == "kWh":
                fields[name] = self._amounts(name, horizon, notes)
            else:
                fields[name], set_by[name] = self._settings(name, touched)
            if name in self.required:
                self._require_all_day(name, fields[name], horizon)
        for name in self.timed:
            if (bound := self.kind.fields[name].at_most) is not None:
                self._at_most_in_each_slot(name, bound, fields, set_by, horizon)
        covered = self.spans.by_owner(touched, self.device_of_row, len(self)).all(axis=1)
        if (extended := self.first_row[self._only_windows & ~covered]).size:
            notes.append(
                f"{self.columns.where(extended[0])}: the device has no row for the whole day, so "
                f"its temperatures hold outside its windows too ({extended.size:,} such in all)."
            )
        return fields

    def _all_day(self, name: str, field: Field) -> Floats:
        """One value per device. Its further rows repeat the value or leave it blank."""
        cells = self.cells[name].copy()
        if name in self.timed:
            cells[self.windowed] = np.nan
            if field.default != 0 and field.unit != "kWh":  # Gains and draws keep to their windows.
                cells[self.first_row] = np.fmax(cells[self.first_row], self._unanimous(name))
        remedy = ", or give the devices different names"
        values = self.columns.one_each(name, cells, self.device_of_row, len(self), remedy)
        if name in self.required and name not in self.timed:
            self._refuse(
                np.isnan(values),
                f"{name} is blank. Fill it in, or give the rows of one device the same name "
                "under device.",
            )
        default = field.absent if field.default is None else field.default
        return values if default is None else np.where(np.isnan(values), default, values)

    def _unanimous(self, name: str) -> Floats:
        """For a device that has only rows with windows, the value on which they agree, or NaN."""
        least, most = np.full((2, len(self)), np.nan)
        np.fmin.at(least, self.device_of_row, self.cells[name])
        np.fmax.at(most, self.device_of_row, self.cells[name])
        return np.where((least == most) & self._only_windows, least, np.nan)

    @cached_property
    def _only_windows(self) -> Array:
        return ~np.isin(np.arange(len(self)), self.device_of_row[~self.windowed])

    def _settings(self, name: str, touched: Array) -> tuple[Floats, Array]:
        """A value in each slot that its window touches, and the row that gives it: the last."""
        assert self.spans is not None
        cells, rows = self.cells[name], self.spans.row
        base_row = self.first_row.copy()
        given = np.flatnonzero(~np.isnan(cells) & ~self.windowed)
        base_row[self.device_of_row[given]] = given
        if np.isnan(cells[rows]).all():
            return self.values[name], base_row
        offered = touched * np.where(np.isnan(cells[rows]), 0, rows + 1)[:, None]
        row = self.spans.by_owner(offered, self.device_of_row, len(self)) - 1
        values = np.where(row >= 0, cells[row], self.values[name][:, None])
        return values, np.where(row >= 0, row, base_row[:, None])

    def _amounts(self, name: str, horizon: Horizon, notes: list[str]) -> Floats:
        """An amount is spread over its window. With none it is that of every slot. They add up."""
        assert self.spans is not None
        every_slot, kwh = np.nan_to_num(self.values[name]), np.nan_to_num(self.cells[name])
        if every_slot.any():
            notes.append(
                f"{self.columns.name}: {name} with no window counts in each of the "
                f"{horizon.slots} slots. For a day's total, add from 00:00 and to 24:00."
            )
        spread = self.spans.shares(horizon) * kwh[self.spans.row, None]
        return every_slot[:, None] + self.spans.by_owner(
            spread, self.device_of_row, len(self), np.add
        )

    def _with_ends(self, fields: dict[str, Any]) -> Any:
        """An end that is left blank is the default one, which yields where it is out of reach."""
        name = self.kind.final_field
        if name in fields and (blank := np.isnan(fields[name])).any():
            default = self.kind.default_final(self.kind.table(**(fields | {name: None})))
            fields |= {name: np.where(blank, default, fields[name]), "soft_final": blank}
        return self.kind.table(**fields)

    def _refuse(self, bad_devices: Array, problem: str) -> None:
        self.columns.refuse(self.columns.among(self.first_row[bad_devices]), problem)

    def _at_most(self, name: str, bound: str) -> None:
        values, limits = self.cells[name], self.values[bound][self.device_of_row]
        self.columns.refuse(
            values > limits,
            lambda row: f"{name} is {values[row]:g}; it must be at most {bound} ({limits[row]:g}).",
        )

    def _at_most_in_each_slot(
        self,
        name: str,
        bound: str,
        fields: dict[str, Array],
        set_by: dict[str, Array],
        horizon: Horizon,
    ) -> None:
        both = (fields[name], fields[bound], set_by[name], set_by[bound])
        values, limits, row, other = np.broadcast_arrays(*map(by_slot, both))
        if (above := values > limits).any():
            at = np.unravel_index(above.argmax(), above.shape)
            line = self.columns.table.lines[other[at]]
            whence = (
                ""
                if row[at] == other[at]
                else f", from line {line}, at {horizon.label(int(at[1]))}"
            )
            self.columns.refuse(
                self.columns.among(row[at]),
                f"{name} is {values[at]:g}; it must be at most {bound} ({limits[at]:g}{whence}).",
            )

    def _require_all_day(
        self, name: str, values: Floats, horizon: Horizon, remedy: str = ""
    ) -> None:
        device, slot = np.nonzero(by_slot(np.isnan(values)))
        if device.size:
            remedy = remedy or "Give it in a row of this device with no from, to or days."
            self._refuse(device, f"has no {name} for {horizon.label(slot[0])}. {remedy}")

    def _note_narrowed(self, partly: Array, notes: list[str]) -> None:
        if devices := partly.any(axis=1).sum():
            notes.append(
                f"{self.columns.name}: for {count(devices, 'device')} a time falls inside a slot, "
                "and the device does not run in that slot."
            )

    def _note_whole_horizon(
        self, field: str, horizon: Horizon, notes: list[str], remedy: str = ""
    ) -> None:
        if (hours := horizon.slots * horizon.slot_hours) > LONGEST_DAY_HOURS:
            notes.append(
                f"{self.columns.name}: {field} is for all {hours:g} hours, not per day.{remedy}"
            )


def _says_something(values: Array) -> bool:
    """A field that is blank for every device is left out."""
    if values.dtype == object:
        return bool(values.astype(bool).any())
    return not np.isnan(values).all()


def _devices(owners: Array, names: pl.Series, windowed: Array) -> tuple[Array, Array]:
    """Return each device's first row, and each row's device.

    A row with no name stands alone, unless it is ``windowed``: then it belongs to the home's last
    unnamed row that is not, or else to its first.
    """
    first: dict[tuple[int, str | int], int] = {}
    unnamed: Counter[int] = Counter()
    leader = []
    for row, (owner, name) in enumerate(
        zip(owners.tolist(), names.str.to_lowercase(), strict=True)
    ):
        unnamed[owner] += not (name or windowed[row])
        leader.append(first.setdefault((owner, name or max(unnamed[owner], 1)), row))
    return np.unique(np.array(leader, np.int64), return_inverse=True)
