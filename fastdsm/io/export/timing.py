"""When a plan's slots are, on the local clock and in UTC."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from fastdsm.errors import InputError, option
from fastdsm.io.time.zones import standard_zone
from fastdsm.model.summary import Outline


def slot_starts(
    outline: Outline, timezone: str | None = None, start: dt.datetime | str | None = None
) -> list[dt.datetime]:
    """The slots' local starts. ``start`` and ``timezone`` supply what the plan does not know."""
    starts, zone = outline.slot_starts(), standard_zone(timezone)
    if starts is None and start is None:
        raise InputError(
            "The plan has no dates or times, since it was not made from dated readings. Say when "
            f"its first slot starts, such as {option('start', '2025-06-16T00:00+01:00')}."
        )
    if starts is not None and start is not None:
        raise InputError(f"The plan has times of its own, so leave out {option('start')}.")
    if starts is not None and zone is None:
        return starts
    first = starts[0] if starts else _moment(start)
    step = dt.timedelta(hours=outline.slot_hours)
    if zone is None and first.tzinfo is None:
        return [first + slot * step for slot in range(outline.slots)]
    clock = first.tzinfo if zone is None else ZoneInfo(zone)
    first = first.replace(tzinfo=first.tzinfo or clock).astimezone(dt.UTC)
    placed = [(first + slot * step).astimezone(clock) for slot in range(outline.slots)]
    for planned, real in zip(starts or placed, placed, strict=True):
        if planned.replace(tzinfo=None) != real.replace(tzinfo=None):
            raise InputError(
                f"The plan's slot at {planned.isoformat(' ', 'minutes')} falls at "
                f"{real.isoformat(' ', 'minutes')} in {zone}, so the plan's clock is not that "
                f"zone's. Check the zone, or plan the day again with {option('timezone', zone)}."
            )
    return placed


def _moment(start: object) -> dt.datetime:
    try:
        moment = start if isinstance(start, dt.datetime) else dt.datetime.fromisoformat(str(start))
    except ValueError:
        moment = None
    if moment is None or not 1800 <= moment.year <= 2999:
        raise InputError(f"{option('start')} is {start!r}. Write a time such as 2025-06-16T00:00.")
    return moment


@dataclass(frozen=True)
class Span:
    """A plan's slots in absolute time, where no clock changes."""

    start: dt.datetime  # In UTC
    slot_seconds: int
    slots: int
    day: dt.date  # On the local clock

    @classmethod
    def of(cls, starts: list[dt.datetime], slot_hours: float) -> Span:
        if any(start.utcoffset() is None for start in starts):
            raise InputError(
                "The plan's times have no time zone, and messages are sent in UTC. Name the zone "
                f"of its clock, such as {option('timezone', 'Europe/London')}."
            )
        seconds = round(slot_hours * 3600)
        for slot, start in enumerate(starts):
            if start.timestamp() != starts[0].timestamp() + slot * seconds:
                raise InputError(
                    f"Slot {slot} of the plan starts at {start.isoformat()}, which is not "
                    f"{seconds:,} seconds after the one before. Correct its context['slot_starts']."
                )
        return cls(starts[0].astimezone(dt.UTC), seconds, len(starts), starts[0].date())

    @property
    def seconds(self) -> int:
        return self.slots * self.slot_seconds

    def stamp(self, slot: int) -> str:
        """A slot's start as RFC 3339 text in UTC."""
        return f"{self.start + dt.timedelta(seconds=slot * self.slot_seconds):%Y-%m-%dT%H:%M:%SZ}"
