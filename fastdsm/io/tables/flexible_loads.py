"""The table of flexible loads, whose need follows the windows that a horizon holds."""

from __future__ import annotations

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from fastdsm.io.tables.columns import Origin
from fastdsm.io.tables.devices import LONGEST_DAY_HOURS, DeviceRows
from fastdsm.io.tables.weather import Weather
from fastdsm.io.tables.windows import WINDOW_COLUMNS, read_windows, starting_days
from fastdsm.io.text.messages import count, listing
from fastdsm.io.time.horizon import DAY_MINUTES, Horizon
from fastdsm.model.checks import Array, Floats
from fastdsm.model.devices import Kind


class _Turn(NamedTuple):
    """The windows that start on one day, for each device."""

    day: int
    open: Array  # (devices, slots)
    share: Floats  # Of their slots, in the horizon
    cut_at_start: Array
    cut_at_end: Array


class FlexibleLoadTable(DeviceRows):
    EXTRA_COLUMNS = (*WINDOW_COLUMNS, "per")

    def __init__(self, kind: Kind[Any, Any], origin: Origin, weather: Weather | None) -> None:
        super().__init__(kind, origin, weather)
        columns = self.columns
        self.windows = read_windows(columns)
        columns.refuse(
            ~columns.among(self.windows.row),
            "has no window. Give it from and to; for a whole day, write 00:00 and 24:00.",
        )
        codes, daily = columns.parsed(
            "per", lambda t: {"day": 1, "plan": 0}.get(t.lower()), "day or plan"
        )
        per_day = np.array(daily, float)[codes]
        self.daily = columns.one_each("per", per_day, self.device_of_row, len(self)) == 1
        self.by_weekday = self._by_device(~self.windows.days).any(axis=1)

    def _laid(self, horizon: Horizon, notes: list[str]) -> dict[str, Array]:
        inside = self._by_device(self.windows.overlap(horizon))
        self._note_narrowed(inside % horizon.slot_minutes > 0, notes)
        fields = self.values | {"available": inside == horizon.slot_minutes}
        if not self.daily.all():
            self._note_whole_horizon(
                "energy_kwh", horizon, notes, " To change that, set per to day."
            )
        split = self.daily & (horizon.slots * horizon.slot_hours > LONGEST_DAY_HOURS)
        if not (self.by_weekday | split).any():
            return fields
        turns = [self._turn(day, horizon) for day in starting_days(horizon)]
        share = self._share(turns, fields["available"].sum(axis=1) * horizon.slot_hours)
        self._note_parts(
            np.where(split, np.max([t.share % 1 for t in turns], axis=0), share), notes
        )
        fields["energy_kwh"] = fields["energy_kwh"] * share
        return self._day_by_day(fields, turns, split) if split.any() else fields

    def _by_device(self, values: Array) -> Array:
        return self.windows.by_owner(values, self.device_of_row, len(self))

    def _turn(self, day: int, horizon: Horizon) -> _Turn:
        step = horizon.slot_minutes
        # The slots of that day and the next, whether or not the horizon has them
        wall = day * DAY_MINUTES + np.arange(horizon.wall[0] % step, 2 * DAY_MINUTES, step)
        whole = self._by_device(self.windows.on_day(day, wall, step)) == step
        inside = self._by_device(self.windows.on_day(day, horizon.wall, step))
        before, after = whole[:, wall < horizon.wall[0]], whole[:, wall > horizon.wall[-1]]
        held = whole[:, np.isin(wall, horizon.wall)].sum(axis=1)
        cut = before.any(axis=1) | after.any(axis=1)
        share = np.where(cut, held / np.maximum(whole.sum(axis=1), 1), inside.any(axis=1))
        return _Turn(
            day, inside == step, share, *(part.any(axis=1) & (held > 0) for part in (before, after))
        )

    def _share(self, turns: list[_Turn], open_hours: Floats) -> Floats:
        """How much of its energy each load needs.

        The end of yesterday's window and the start of today's serve together, if the energy fits
        into them. One alone serves for its part.
        """
        both = np.any([t.cut_at_start for t in turns], axis=0) & np.any(
            [t.cut_at_end for t in turns], axis=0
        )
        energy, least, most = (self.values[name] for name in ("energy_kwh", "min_kw", "max_kw"))
        hours = np.maximum(open_hours, 1e-9)
        fits = (energy <= most * hours * (1 + 1e-9)) & (energy >= least * hours * (1 - 1e-9))
        parts = np.sum([turn.share for turn in turns], axis=0)
        cut = np.any([turn.share % 1 > 0 for turn in turns], axis=0)
        in_parts = np.where(cut & (energy < least * hours), parts, np.minimum(parts, 1))
        return np.where(~self.by_weekday | (both & fits), 1.0, in_parts)

    def _note_parts(self, share: Floats, notes: list[str]) -> None:
        if (partly := np.flatnonzero(share % 1 > 0)).size:
            homes = listing(dict.fromkeys(self.columns.ids[owner] for owner in self.owner[partly]))
            notes.append(
                f"{self.columns.name}: the plan holds only a part of the window of "
                f"{count(partly.size, 'load')} (household {homes}), so energy_kwh is needed in "
                "proportion to that part."
            )

    def _day_by_day(
        self, fields: dict[str, Array], turns: list[_Turn], split: Array
    ) -> dict[str, Array]:
        """Make a load of each day's turn, for those that need their energy on every day."""
        used = np.column_stack([~split, *(split & (turn.share > 0) for turn in turns)])
        device, turn = np.nonzero(used)
        energies = [fields["energy_kwh"], *(self.values["energy_kwh"] * t.share for t in turns)]
        dates = ["", *(f" {dt.date(1970, 1, 1) + dt.timedelta(int(t.day))}" for t in turns)]
        names = [
            self.names[d] and self.names[d] + dates[t] for d, t in zip(device, turn, strict=True)
        ]
        return {name: values[device] for name, values in fields.items()} | {
            "owner": self.owner[device],
            "name": np.array(names, object),
            "energy_kwh": np.array(energies)[turn, device],
            "available": np.array([fields["available"], *(t.open for t in turns)])[turn, device],
        }
