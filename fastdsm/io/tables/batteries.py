"""The table of batteries, where a car is a battery with trips."""

from __future__ import annotations

from collections.abc import Callable, Iterator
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
            inside, away = (
                self._by_device(spans, spans.overlap(horizon))
                for spans in (self.windows, self.trips)
            )
            step = horizon.slot_minutes
            self._note_narrowed((inside % step + away % step) > 0, notes)
            fields["available"] = self._plugged_in(inside, away, horizon)
        if self.trips.row.size:
            fields["drain_kwh"] = self._drain_kwh(self.trips.shares(horizon))
        if (self.cells["ready_kwh"] > 0).any():
            fields["ready_kwh"] = self._due_kwh(horizon, fields["drain_kwh"][:, 0])
        if not fields["drain_kwh"].any():
            del fields["drain_kwh"]
        return fields

    def _adapt(
        self, fields: dict[str, Array], start: Floats, horizon: Horizon, notes: list[str]
    ) -> None:
        """Read ``days`` more leniently for a car that cannot otherwise reach its levels."""
        if self.windows.days.all() and self.trips.days.all():
            return
        start = np.where(np.isnan(start), fields["initial_kwh"], start)
        stuck = _out_of_reach(fields, start, horizon)
        for changes, assumed in self._other_readings(fields, start, horizon) if stuck.any() else ():
            if (freed := stuck & ~_out_of_reach(fields | changes, start, horizon)).any():
                for name, values in changes.items():
                    fields[name] = np.where(
                        freed[:, None], values, by_slot(fields.get(name, 0 * start))
                    )
                where = self.columns.where(self.first_row[freed][0])
                notes.append(f"{where}: {assumed} ({freed.sum():,} such in all).")
                stuck &= ~freed

    def _other_readings(
        self, fields: dict[str, Array], start: Floats, horizon: Horizon
    ) -> Iterator[tuple[dict[str, Array], str]]:
        """Changes to the fields, the smallest first, and what each assumes."""
        windows, trips = self.windows, self.trips
        rule = "A window or trip belongs to the day on which it starts"

        def by_calendar(spans: Spans, lay: Callable[[Spans, Horizon], Array]) -> Array:
            daily = replace(spans, days=np.ones_like(spans.days))
            return lay(daily, horizon) * spans.days[:, horizon.weekday]

        # Plugged in from 18:00 to 07:00 on weekdays, a car has no window on Monday morning.
        inside = self._by_device(windows, by_calendar(windows, Spans.overlap))
        away = self._by_device(trips, trips.overlap(horizon))
        yield (
            {"available": fields["available"] | self._plugged_in(inside, away, horizon)},
            "cannot reach its levels unless it is plugged in this morning, and was planned so. "
            f"{rule}: add the day before to days",
        )

        shares = trips.shares(horizon)
        under_way = trips.on_day(starting_days(horizon).start, horizon.wall, horizon.slot_minutes)
        rest = self._drain_kwh(shares * (under_way > 0)) - self._drain_kwh(0 * shares)
        hours_away = (rest > 0).sum(axis=1) * horizon.slot_hours
        spare = start * fields["retention_per_hour"] ** hours_away - fields["reserve_kwh"]
        covered = np.clip(spare / np.maximum(rest.sum(axis=1), 1e-12), 0, 1)
        yield (
            {"drain_kwh": self._drain_kwh(shares) - rest * (1 - covered[:, None])},
            "starts with too little for the rest of yesterday's trip, and was planned to come "
            "home at its reserve. Check its level at the start",
        )

        away = self._by_device(trips, by_calendar(trips, Spans.overlap))
        yield (
            {
                "available": self._plugged_in(inside, away, horizon),
                "drain_kwh": self._drain_kwh(by_calendar(trips, Spans.shares)),
            },
            "cannot reach its levels unless days are calendar days, and was planned so. "
            f"{rule}: check its days and levels",
        )

    def _by_device(self, spans: Spans, values: Array) -> Array:
        return spans.by_owner(values, self.device_of_row, len(self))

    def _plugged_in(self, inside: Array, away: Array, horizon: Horizon) -> Array:
        """The slots that lie wholly inside a window, if there is one, and that no trip touches."""
        always = ~np.isin(np.arange(len(self)), self.device_of_row[self.windows.row])
        return (always[:, None] | (inside == horizon.slot_minutes)) & (away == 0)

    def _drain_kwh(self, shares: Floats) -> Floats:
        """What each battery loses in each slot, given the slots' shares of each trip."""
        driving = shares * self.cells["trip_kwh"][self.trips.row, None]
        driving = self.trips.by_owner(driving, self.device_of_row, len(self), np.add)
        return self.values["drain_kwh"][:, None] + driving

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


def _out_of_reach(fields: dict[str, Array], start: Floats, horizon: Horizon) -> Array:
    """Which batteries miss a level that is due, however they charge and discharge."""
    hours, shape = horizon.slot_hours, fields["available"].shape
    kept = fields["retention_per_hour"] ** hours
    drain = by_slot(fields.get("drain_kwh", np.zeros(1)))
    gain = fields["charge_efficiency"] * fields["charge_kw"] * hours
    loss = fields["discharge_kw"] / fields["discharge_efficiency"] * hours
    up, down = (np.where(fields["available"], step[:, None], 0) - drain for step in (gain, -loss))
    reserve = np.minimum(fields["reserve_kwh"], start)[:, None]
    due = np.maximum(fields.get("ready_kwh", np.zeros(shape)), reserve)
    due[:, -1] = np.fmax(due[:, -1], fields["final_kwh"] - fields["final_tolerance_kwh"])
    least, most, short = start, start, np.zeros(start.size, bool)
    for slot in range(horizon.slots):
        most = np.minimum(most * kept + up[:, slot], fields["capacity_kwh"])
        least = np.maximum(least * kept + down[:, slot], due[:, slot])
        short |= most < due[:, slot] - 1e-9
    return short | (least > fields["final_kwh"] + fields["final_tolerance_kwh"] + 1e-9)
