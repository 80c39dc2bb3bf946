"""The slots of a plan, placed on the clock and the calendar."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastdsm.model.checks import Array

DAY_MINUTES = 1440


@dataclass(frozen=True, eq=False)
class Horizon:
    """Slots of equal length, by their local starts. Minutes count from the start of 1970."""

    starts: tuple[dt.datetime, ...]
    slot_minutes: int
    timezone: str | None = None

    @property
    def slots(self) -> int:
        return len(self.starts)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def day(self) -> dt.date:
        """The local date of the first slot."""
        return self.starts[0].date()

    @cached_property
    def wall(self) -> Array:
        """The minute that the local clock shows at each start. A clock change repeats or skips."""
        naive = [start.replace(tzinfo=None) for start in self.starts]
        return np.array(naive, dtype="datetime64[m]").astype(np.int64)

    @cached_property
    def utc(self) -> Array | None:
        """The minute of each start in UTC, if the offsets are known."""
        if self.starts[0].utcoffset() is None:
            return None
        return np.array([round(start.timestamp() / 60) for start in self.starts])

    @property
    def clock(self) -> Array:
        """Minutes from local midnight to each start."""
        return self.wall % DAY_MINUTES

    @property
    def weekday(self) -> Array:
        """Each slot's day of the week, with Monday as 0."""
        return weekday_of(self.wall // DAY_MINUTES)

    @property
    def repeated(self) -> Array:
        """Which slots show a time for the second time, after the clocks went back."""
        return repeats(self.wall)

    def label(self, slot: int) -> str:
        return self.starts[slot].isoformat(" ", "minutes")


def weekday_of(day: Array | int) -> Any:
    """The day of the week, with Monday as 0, of days that count from the start of 1970."""
    return (day + 3) % 7


def repeats(values: Array) -> Array:
    """Mark each value that has already occurred."""
    again = np.ones(values.size, bool)
    again[np.unique(values, return_index=True)[1]] = False
    return again
