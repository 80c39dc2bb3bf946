"""The table of batteries, where a car is a battery with trips."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from fastdsm.io.tables.columns import Origin
from fastdsm.io.tables.devices import DeviceRows
from fastdsm.io.tables.weather import Weather
from fastdsm.io.tables.windows import WINDOW_COLUMNS, Spans, read_spans, read_windows, starting_days
from fastdsm.io.time.horizon import DAY_MINUTES, Horizon, weekday_of
from fastdsm.model.checks import Array, Floats, by_slot
from fastdsm.model.devices import Batteries, Kind
from fastdsm.model.schema import declared


class BatteryTable(DeviceRows):
    EXTRA_FIELDS: ClassVar = {"trip_kwh": declared(Batteries)["drain_kwh"]}
    EXTRA_COLUMNS = (*WINDOW_COLUMNS, "leave", "return")
    OF_A_ROW = ("ready_kwh",)

    def __init__(self, kind: Kind[Any, Any], origin: Origin, weather: Weather | None) -> None:
        super().__init__(kind, origin, weather)
        columns, trip_kwh = self.columns, self.cells["trip_kwh"]
        self.windows = read_windows(columns)
        self.trips = read_spans(columns, "leave", "return")
        driven = columns.filled("leave")
        columns.refuse(
            driven & (self.values["drain_kwh"][self.device_of_row] > 0),
            "has a trip and drain_kwh, which is lost in every slot of the day. "
            "Put the energy of the trip under trip_kwh.",
        )
        columns.refuse(driven & np.isnan(trip_kwh), "trip_kwh is blank. Give the trip's energy.")
        for name in ("trip_kwh", "ready_kwh"):
            columns.refuse(
                ~driven & (self.cells[name] > 0), f"has {name} but no trip. Add leave and return."
            )
        columns.refuse(
            columns.filled("days") & ~driven & ~columns.among(self.windows.row),
            "has days but no window or trip. Add from and to, or leave days blank.",
        )

    def _laid(self, horizon: Horizon, notes: list[str]) -> dict[str, Array]:
        fields = dict(self.values)
        if self.windows.row.size or self.trips.row.size:
            fields["available"] = self._plugged_in(horizon, notes)
        if self.trips.row.size:
            driving = self.trips.shares(horizon) * self.cells["trip_kwh"][self.trips.row, None]
            driving = self.trips.by_owner(driving, self.device_of_row, len(self), np.add)
            fields["drain_kwh"] = fields["drain_kwh"][:, None] + driving
        if (self.cells["ready_kwh"] > 0).any():
            fields["ready_kwh"] = self._due_kwh(horizon, fields["drain_kwh"][:, 0])
        if not fields["drain_kwh"].any():
            del fields["drain_kwh"]
        return fields

    def _adapt(
        self, fields: dict[str, Array], start: Floats, horizon: Horizon, notes: list[str]
    ) -> None:
        """Plugged in from 18:00 to 07:00 on weekdays, a car has no window on Monday morning.

        Where it cannot do without one, the morning counts for its own day, as its writer meant.
        """
        if self.windows.days.all():
            return
        daily = replace(self.windows, days=np.ones_like(self.windows.days))
        inside = daily.overlap(horizon) * self.windows.days[:, horizon.weekday]
        inside, away = (
            self._by_device(daily, inside),
            self._by_device(self.trips, self.trips.overlap(horizon)),
        )
        wider = fields["available"] | ((inside == horizon.slot_minutes) & (away == 0))
        start = np.where(np.isnan(start), fields["initial_kwh"], start)
        needed = _falls_short(fields, start, horizon)
        needed &= ~_falls_short(fields | {"available": wider}, start, horizon)
        if needed.any():
            fields["available"] = np.where(needed[:, None], wider, fields["available"])
            notes.append(
                f"{self.columns.where(self.first_row[needed][0])}: cannot reach its levels unless "
                "it is plugged in this morning, and was planned so. A window belongs to the day on "
                f"which it starts: add the day before to days ({needed.sum():,} such in all)."
            )

    def _by_device(self, spans: Spans, values: Array) -> Array:
        return spans.by_owner(values, self.device_of_row, len(self))

    def _plugged_in(self, horizon: Horizon, notes: list[str]) -> Array:
        """The slots that lie wholly inside a window, if there is one, and that no trip touches."""
        inside, away = (
            self._by_device(spans, spans.overlap(horizon)) for spans in (self.windows, self.trips)
        )
        self._note_narrowed(
            (inside % horizon.slot_minutes + away % horizon.slot_minutes) > 0, notes
        )
        always = ~np.isin(np.arange(len(self)), self.device_of_row[self.windows.row])
        return (always[:, None] | (inside == horizon.slot_minutes)) & (away == 0)

    def _due_kwh(self, horizon: Horizon, first_drain: Floats) -> Floats:
        """``ready_kwh`` at the end of the last slot before each trip.

        A car that leaves in the first slot must start with it, and so owes what is left of it at
        that slot's end. One that leaves in the slot after the horizon is owed it by the last one.
        """
        trips, car = self.trips, self.device_of_row[self.trips.row]
        ready = np.nan_to_num(self.cells["ready_kwh"][trips.row])
        slot_ends = np.maximum.accumulate(horizon.wall) + horizon.slot_minutes
        due = np.zeros((len(self), horizon.slots + 1))  # At each slot's start
        days = starting_days(horizon)
        for day in range(days.start, days.stop + 1):
            leaves = day * DAY_MINUTES + trips.start
            near = (leaves >= horizon.wall[0]) & (leaves < slot_ends[-1] + horizon.slot_minutes)
            near &= trips.days[:, weekday_of(day)]
            slot = np.searchsorted(slot_ends, leaves[near], side="right")
            np.maximum.at(due, (car[near], slot), ready[near])
        kept = self.values["retention_per_hour"] ** horizon.slot_hours
        due[:, 1] = np.maximum(due[:, 1], kept * due[:, 0] - first_drain)
        return due[:, 1:]


def _falls_short(fields: dict[str, Array], level: Floats, horizon: Horizon) -> Array:
    """Which batteries miss a level that is due, even if they charge whenever they can."""
    hours, shape = horizon.slot_hours, fields["available"].shape
    gain = fields["charge_efficiency"] * fields["charge_kw"] * hours
    steps = np.where(fields["available"], gain[:, None], 0) - by_slot(
        fields.get("drain_kwh", np.zeros(1))
    )
    reserve = np.minimum(fields["reserve_kwh"], level)[:, None]
    due = np.maximum(fields.get("ready_kwh", np.zeros(shape)), reserve)
    due[:, -1] = np.fmax(due[:, -1], fields["final_kwh"] - fields["final_tolerance_kwh"])
    short = np.zeros(level.size, bool)
    for slot in range(horizon.slots):
        level = level * fields["retention_per_hour"] ** hours + steps[:, slot]
        level = np.minimum(level, fields["capacity_kwh"])
        short |= level < due[:, slot] - 1e-9
    return short
