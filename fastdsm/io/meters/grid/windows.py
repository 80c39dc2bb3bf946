"""The days and meters that a job uses, and the arrays that keep them."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastdsm.io.meters.grid.balance import MeterFlows
from fastdsm.io.meters.readings import Readings

# What each array holds for a block that lacks it
_EXTRAS = {"read_share": np.float32(1), "blank_drawn": False, "blank_exported": False}


@dataclass(frozen=True)
class Window:
    """What to keep of the readings. By default, all.

    Attributes:
        first_day, last_day: Local days, both included.
        latest_days: Reach back at least so many days from the last reading before ``first_day``
            or, without one, from the last up to ``last_day``.
        ids: The meters, as far as the files have them.
        net_only: Keep ``net_kwh`` alone. ``drawn_kwh`` is then the same array.
        history: Keep the net alone, in 32-bit floats, for a forecast. A slot that lacks some of
            its shorter readings is scaled up to its whole length.
    """

    first_day: dt.date | None = None
    last_day: dt.date | None = None
    latest_days: int | None = None
    ids: Sequence[str] | None = None
    history: bool = False
    net_only: bool = False

    def likely_size(self, meters: int, first: dt.date, days: float, per_day: int) -> int:
        """About the bytes that it takes of files with so many days, from ``first`` on."""
        if self.last_day is not None:
            days = min(days, (self.last_day - first).days + 1)
        if self.first_day is not None and self.last_day is not None:
            days = min(days, (self.last_day - self.first_day).days + 1 + (self.latest_days or 0))
        elif self.first_day is None and self.latest_days is not None:
            days = min(days, self.latest_days + 1)
        meters = meters if self.ids is None else min(meters, len(self.ids))
        return int(max(days, 0) * per_day * meters * (4 if self.history else 8))

    def slots(self, whole: Readings, flowing: np.ndarray) -> range:
        """Its slots among those of all the files. In ``flowing``, sorted, some meter is not 0."""
        start = 0 if self.first_day is None else whole.day_slots(self.first_day).start
        stop = whole.slots if self.last_day is None else whole.day_slots(self.last_day).stop
        if self.latest_days is not None:
            before = flowing[flowing < (stop if self.first_day is None else start)]
            if before.size:  # A day more, as a time may be the end of the day before.
                day = whole.slot_start(before[-1]).date() - dt.timedelta(self.latest_days)
                start = whole.day_slots(day).start
        inside = range(max(start, 0), min(stop, whole.slots))
        return inside or (
            range(start, start + 1) if start >= whole.slots else range(stop - 1, stop)
        )


class Keeper:
    """Takes a window's part of each block."""

    def __init__(self, window: Window, whole: Readings, flowing: np.ndarray) -> None:
        self.window, self.slots = window, window.slots(whole, flowing)
        wanted = set(whole.ids if window.ids is None else window.ids)
        self.rows = np.flatnonzero([id_ in wanted for id_ in whole.ids])
        self._inside = self.slots.start >= 0 and self.slots.stop <= whole.slots
        self._net_only = window.history or window.net_only
        self._arrays: dict[str, np.ndarray] = {}

    def size(self, two_sided: bool) -> int:
        """The bytes that it will take."""
        per_cell = 4 if self.window.history else 8 if self._net_only or not two_sided else 26
        return per_cell * self.rows.size * len(self.slots)

    def put(self, meters: range, flows: MeterFlows) -> None:
        first, stop = np.searchsorted(self.rows, [meters.start, meters.stop])
        if first == stop or not self._inside:
            return
        rows = slice(None) if stop - first == len(meters) else self.rows[first:stop] - meters.start

        def part(array: np.ndarray) -> np.ndarray:
            return array[rows, self.slots.start : self.slots.stop]

        net = self._net()
        net[first:stop] = part(flows.net_kwh)
        if self.window.history:
            if flows.read_share is not None:
                net[first:stop] /= part(flows.read_share)
            return
        if not self._net_only and (
            flows.exported_kwh is not None or "exported_kwh" in self._arrays
        ):
            if "exported_kwh" not in self._arrays:  # The meters so far have only drawn.
                self._arrays |= {"drawn_kwh": net.copy(), "exported_kwh": np.empty_like(net)}
                self._arrays["exported_kwh"][:first] = net[:first] * 0
            exported = flows.drawn_kwh * 0 if flows.exported_kwh is None else flows.exported_kwh
            self._arrays["drawn_kwh"][first:stop] = part(flows.drawn_kwh)
            self._arrays["exported_kwh"][first:stop] = part(exported)
        for name, usual in _EXTRAS.items():
            if (array := getattr(flows, name)) is not None and (part(array) != usual).any():
                if name not in self._arrays:
                    self._arrays[name] = np.full(net.shape, usual)
                self._arrays[name][first:stop] = part(array)

    def make_gaps(self, meters: np.ndarray, slots: range) -> None:
        first, stop = (max(slot - self.slots.start, 0) for slot in (slots.start, slots.stop))
        rows = np.flatnonzero(np.isin(self.rows, meters))
        for name, array in self._arrays.items():
            array[rows, first:stop] = _EXTRAS.get(name, np.nan)

    def readings(self, whole: Readings) -> Readings:
        assert whole.first_export is not None
        assert whole.gross is not None
        shift, net = self.slots.start, self._net()
        ahead = [0, *(minutes for slot, minutes in whole.clock_changes if slot <= shift)][-1]
        changes = ((slot - shift, minutes - ahead) for slot, minutes in whole.clock_changes)
        return replace(
            whole,
            ids=tuple(whole.ids[row] for row in self.rows.tolist()),
            start=whole.slot_start(shift),
            clock_changes=tuple(change for change in changes if change[0] > 0),
            first_export=whole.first_export[self.rows] - shift,
            gross=whole.gross[self.rows],
            **{"drawn_kwh": net} | self._arrays,  # type: ignore[arg-type]
        )

    def _net(self) -> np.ndarray:
        if "net_kwh" not in self._arrays:
            dtype = np.float32 if self.window.history else np.float64
            self._arrays["net_kwh"] = np.empty((self.rows.size, len(self.slots)), dtype)
            if not self._inside:  # Otherwise the blocks fill it.
                self._arrays["net_kwh"].fill(np.nan)
        return self._arrays["net_kwh"]
