"""What one day hands to the next: the devices' levels, and the month's peak that is paid for."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fastdsm.errors import Routine
from fastdsm.io.meters import Readings
from fastdsm.io.tables import DeviceKey, Tables, device_keys, end_levels
from fastdsm.io.tables.devices import LONGEST_DAY_HOURS
from fastdsm.io.text.messages import count
from fastdsm.model.checks import Floats, frozen
from fastdsm.workflows.alignment import rows_of
from fastdsm.workflows.demand import Demand
from fastdsm.workflows.earlier import EarlierPlan
from fastdsm.workflows.reading import span_of


@dataclass(frozen=True, eq=False)
class Peaks:
    """Each meter's highest draw in kW so far in the month of ``day``."""

    day: dt.date
    ids: Sequence[str]
    kw: Floats

    @classmethod
    def metered(cls, readings: Readings, day: dt.date) -> Peaks:
        """Those of the readings before ``day``."""
        first, stop = (max(readings.day_slots(d).start, 0) for d in (day.replace(day=1), day))
        kwh = np.fmax.reduce(readings.net_kwh[:, first:stop], axis=1, initial=0)
        return cls(day, readings.ids, kwh.astype(float) / readings.slot_hours)

    def on(self, day: dt.date, ids: Sequence[str]) -> Floats:
        """What these meters have paid for on ``day``: nothing in another month."""
        if day.replace(day=1) != self.day.replace(day=1):
            return np.zeros(len(ids))
        return np.r_[self.kw, 0.0][rows_of(ids, self.ids)]

    def raised_by(self, other: Peaks) -> Peaks:
        """These meters' peaks in the month of ``other``, with its own counted."""
        ours, theirs = (peaks.on(other.day, self.ids) for peaks in (self, other))
        return Peaks(other.day, self.ids, np.maximum(ours, theirs))


@dataclass(frozen=True, eq=False)
class Start:
    """How a day begins. What it lacks is as the tables say."""

    levels: Mapping[DeviceKey, float] = field(default_factory=dict)
    peaks: Peaks | None = None
    notes: tuple[str, ...] = ()
    new: Sequence[DeviceKey] = ()  # The tables' devices that the last plan did not have

    def newcomers(self, ids: Iterable[str]) -> list[str]:
        """A warning that names the new devices of these homes."""
        planned = set(ids)
        if not (new := [key for key in self.new if key.household in planned]):
            return []
        return [f"New since the last plan, and started as the tables say: {_named(new)}."]

    def paid_kw(self, demand: Demand, listed_kw: Floats) -> Floats:
        """Each home's paid peak: the month's so far, or the table's if that is higher."""
        if self.peaks is None:
            return listed_kw
        return frozen(np.maximum(self.peaks.on(demand.horizon.day, demand.ids), listed_kw))


def charges_peaks(tables: Tables) -> bool:
    return "peak_charge" in tables.market_fields


def carried_over(
    plans: Sequence[EarlierPlan], history: Readings | None, tables: Tables, day: dt.date
) -> Start:
    """Start ``day`` where the last plan ended. ``history`` still holds the devices' flows."""
    if not plans:
        return Start()
    last = plans[-1]
    before: list[DeviceKey] = []
    ended: dict[DeviceKey, float] = {}
    ids: list[str] = []
    paid = []
    for part in last.parts():
        fleet = part.fleet
        before += device_keys(fleet)
        ended |= end_levels(part, last.slots - 1)
        ids += map(fleet.id_of, range(fleet.households))
        paid.append(np.broadcast_to(fleet.paid_peak_kw, fleet.households))
    today = tables.device_keys()
    if last.horizon.slots * last.horizon.slot_hours > LONGEST_DAY_HOURS:
        before = _turns_joined(before, today)
    now = _matched(before, today)
    levels = {now[key]: level for key, level in ended.items() if key in now}
    notes: list[str] = []
    if levels:
        notes.append(
            Routine(
                f"The levels and temperatures of {count(len(levels), 'device')} start where the "
                f"plan for {last.horizon.day} ended. The tables still set those to end at."
            )
        )
    if removed := [key for key in before if key not in now]:
        notes.append(f"Removed since the last plan: {_named(removed)}.")
    peaks = None
    if charges_peaks(tables):
        peaks, note = _paid_peaks(Peaks(last.horizon.day, ids, np.concatenate(paid)), history, day)
        notes.append(note)
    known = set(now.values())
    return Start(levels, peaks, tuple(notes), [key for key in today if key not in known])


def _turns_joined(before: Sequence[DeviceKey], today: Sequence[DeviceKey]) -> list[DeviceKey]:
    """Count once each daily load, of which a plan of several days has a turn for every day.

    A turn has its date after its name. Unnamed ones count as those that the home has.
    """
    known, homes = set(today), {(key.kind, key.household) for key in today}
    joined = []
    for key in before:
        if key.kind != "flexible_loads" or key in known:
            joined.append(key)
        elif isinstance(key.name, str):
            name = re.sub(r"(?<=.) \d{4}-\d\d-\d\d$", "", key.name)
            joined.append(DeviceKey(key.kind, key.household, name))
        elif not key.name or (key.kind, key.household) not in homes:
            joined.append(DeviceKey(key.kind, key.household, 0))
    return list(dict.fromkeys(joined))


def _matched(before: Sequence[DeviceKey], today: Sequence[DeviceKey]) -> dict[DeviceKey, DeviceKey]:
    """Pair devices by name, or by their order in a home whose earlier ones had no names."""
    known = set(today)
    named = {(key.kind, key.household) for key in before if isinstance(key.name, str)}
    by_place = dict(zip(_places(today), today, strict=True))
    matched = {key: key for key in before if key in known}
    taken = set(matched)
    for key, place in zip(before, _places(before), strict=True):
        twin = by_place.get(place)
        if twin and twin not in taken and key not in known and place[:2] not in named:
            matched[key] = twin
    return matched


def _places(keys: Iterable[DeviceKey]) -> list[tuple[str, str, int]]:
    seen: Counter[tuple[str, str]] = Counter()
    places = []
    for key in keys:
        places.append((key.kind, key.household, seen[key.kind, key.household]))
        seen[key.kind, key.household] += 1
    return places


def _named(keys: Sequence[DeviceKey], most: int = 20) -> str:
    more = f"; and {len(keys) - most:,} more" if len(keys) > most else ""
    return "; ".join(map(str, keys[:most])) + more


def _paid_peaks(planned: Peaks, history: Readings | None, day: dt.date) -> tuple[Peaks, str]:
    """The month's metered peaks. Where they are not all at hand, the last plan's count too."""
    if history is not None and span_of(history)[0] <= day.replace(day=1):
        return Peaks.metered(history, day), Routine(
            "The paid peak is each meter's highest reading so far this month, or the table's "
            "value if that is higher."
        )
    peaks = planned
    if history is not None:
        peaks = Peaks(day, history.ids, planned.on(day, history.ids))
        peaks = peaks.raised_by(Peaks.metered(history, day))
    return peaks, (
        f"The readings do not reach back to {day.replace(day=1)}, so the month's paid peak is the "
        "highest of those that are given, the last plan's paid peak and the table's value."
    )
