"""The table of batteries, where a car is a battery with trips."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from fastdsm.io.tables.devices import DeviceRows
from fastdsm.io.tables.horizon import DAY_MINUTES, Horizon
from fastdsm.io.tables.windows import WINDOW_COLUMNS, read_spans, read_windows
from fastdsm.io.text import Source
from fastdsm.model.checks import FRACTION, LIMIT, NON_NEGATIVE, Array, Floats
from fastdsm.model.devices import Batteries


class BatteryTable(DeviceRows):
    WHAT = "batteries"
    FIELDS: ClassVar = {
        "capacity_kwh": (NON_NEGATIVE, None),
        "charge_kw": (LIMIT, None),
        "discharge_kw": (LIMIT, None),
        "charge_efficiency": (FRACTION, None),
        "discharge_efficiency": (FRACTION, None),
        "initial_kwh": (NON_NEGATIVE, None),
        "retention_per_hour": (FRACTION, 1.0),
        "final_kwh": (NON_NEGATIVE, math.nan),
        "final_tolerance_kwh": (LIMIT, 0.0),
        "reserve_kwh": (NON_NEGATIVE, 0.0),
        "wear_cost": (NON_NEGATIVE, 0.0),
        "drain_kwh": (NON_NEGATIVE, 0.0),
    }
    OTHER_COLUMNS = (*WINDOW_COLUMNS, "leave", "return", "trip_kwh", "ready_kwh")

    def __init__(self, source: Source, ids: Sequence[str]) -> None:
        super().__init__(source, ids)
        for level in ("initial_kwh", "final_kwh", "reserve_kwh"):
            self._at_most(level, "capacity_kwh")
        columns = self.columns
        self.windows = read_windows(columns)
        self.trips = read_spans(columns, "leave", "return")
        trip_kwh = columns.numbers("trip_kwh", NON_NEGATIVE)
        ready_kwh = columns.numbers("ready_kwh", NON_NEGATIVE)
        self._check_trips(trip_kwh, ready_kwh)
        self.trip_kwh = trip_kwh[self.trips.row]
        self.ready_kwh = np.nan_to_num(ready_kwh[self.trips.row])

    def _check_trips(self, trip_kwh: Floats, ready_kwh: Floats) -> None:
        columns, driven = self.columns, self.columns.filled("leave")
        columns.refuse(
            driven & (self.values["drain_kwh"][self.device_of_row] > 0),
            "has a trip and drain_kwh, which is lost in every slot of the day. "
            "Put the energy of the trip under trip_kwh.",
        )
        columns.refuse(driven & np.isnan(trip_kwh), "trip_kwh is blank. Give the trip's energy.")
        for name, values in (("trip_kwh", trip_kwh), ("ready_kwh", ready_kwh)):
            columns.refuse(~driven & (values > 0), f"has {name} but no trip. Add leave and return.")
        columns.refuse(
            ready_kwh > self.values["capacity_kwh"][self.device_of_row],
            "ready_kwh is above capacity_kwh. Lower it.",
        )
        windowed = np.isin(np.arange(columns.rows), self.windows.row)
        columns.refuse(
            columns.filled("days") & ~driven & ~windowed,
            "has days but no window or trip. Add from and to, or leave days blank.",
        )

    def on(
        self, horizon: Horizon, fleet_row: Array, notes: list[str], stored_kwh: Floats | None = None
    ) -> Batteries | None:
        """``stored_kwh`` replaces ``initial_kwh`` where it is not NaN. End levels stay."""
        kept, fields = self._keep(fleet_row, notes)
        if not kept.size:
            return None
        reserve, drain = self.values["reserve_kwh"], self.values["drain_kwh"]
        available = None
        if self.windows.row.size or self.trips.row.size:
            available, partly = self._plugged_in(horizon)
            self._note_narrowed(partly[kept], notes)
        if self.trips.row.size:
            drain = drain[:, None] + self._driving_kwh(horizon)
        if self.ready_kwh.any():
            reserve = np.maximum(reserve[:, None], self._due_kwh(horizon))
        last_reserve = reserve.reshape(len(self), -1)[kept, -1]
        blank = np.isnan(fields["final_kwh"])
        fields["final_kwh"][blank] = np.maximum(fields["initial_kwh"], last_reserve)[blank]
        if stored_kwh is not None:
            stored = np.clip(stored_kwh[kept], 0, fields["capacity_kwh"])
            moved = np.abs(stored - fields["initial_kwh"]) > 1e-6  # More than rounding
            fields["initial_kwh"][moved] = stored[moved]
            blank &= ~moved
        changes = {
            "reserve_kwh": reserve[kept],
            "final_kwh": None if blank.all() else fields["final_kwh"],
            "drain_kwh": drain[kept] if drain.any() else None,
            "available": None if available is None else available[kept],
        }
        return Batteries(**(fields | changes))

    def _plugged_in(self, horizon: Horizon) -> tuple[Array, Array]:
        """The slots in which each battery can be used, and those lost to rounding."""
        inside, inside_partly = self.windows.covered(self.device_of_row, len(self), horizon)
        away, away_partly = self.trips.covered(self.device_of_row, len(self), horizon)
        inside[~np.isin(np.arange(len(self)), self.device_of_row[self.windows.row])] = True
        return inside & ~away & ~away_partly, inside_partly | away_partly

    def _driving_kwh(self, horizon: Horizon) -> Floats:
        """Each trip's energy, spread evenly over its time."""
        share = self.trips.overlap(horizon) / self.trips.minutes[:, None]
        date = horizon.wall // DAY_MINUTES
        for today in (date == day for day in np.unique(date)):
            clock = horizon.clock[today]
            # A trip over a clock change takes an hour more or less, and the same energy.
            if clock[0] == 0 and clock[-1] + horizon.slot_minutes == DAY_MINUTES:
                total = share[:, today].sum(axis=1, keepdims=True)
                share[:, today] /= np.where(total > 0, total, 1)
        kwh = np.zeros((len(self), horizon.slots))
        np.add.at(kwh, self.device_of_row[self.trips.row], share * self.trip_kwh[:, None])
        return kwh

    def _due_kwh(self, horizon: Horizon) -> Floats:
        """``ready_kwh`` at the end of the last slot before each trip."""
        away = self.trips.overlap(horizon) > 0
        leaves_next = np.zeros_like(away)
        leaves_next[:, :-1] = away[:, 1:] & ~away[:, :-1]
        # A trip that begins in the slot after the horizon is owed its level by the last one.
        end = horizon.wall[-1] + horizon.slot_minutes
        soon = (self.trips.start - end) % DAY_MINUTES < horizon.slot_minutes
        leaves_next[:, -1] = soon & self.trips.days[:, (end // DAY_MINUTES + 3) % 7] & ~away[:, -1]
        due = np.zeros((len(self), horizon.slots))
        cars = self.device_of_row[self.trips.row]
        np.maximum.at(due, cars, leaves_next * self.ready_kwh[:, None])
        return due
