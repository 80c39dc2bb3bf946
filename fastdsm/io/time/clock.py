"""A local clock as arrays, to turn many times to and from UTC at once."""

from __future__ import annotations

import bisect
import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from fastdsm.io.time.stamps import DAY, show

_MARGIN = 800 * DAY  # Changes are known so far beyond the readings, for the days to be planned.


@dataclass(frozen=True, eq=False)
class Clock:
    """A clock that is ``offsets[k]`` seconds ahead of UTC until the instant ``changes[k]``."""

    changes: np.ndarray
    offsets: np.ndarray  # One more than changes
    zone: str | None = None
    aware: bool = True  # False where only the changes are known, and not the offset itself

    def offset_at(self, utc: np.ndarray | int) -> np.ndarray:
        return self.offsets[np.searchsorted(self.changes, utc, side="right")]

    def instants(self, walls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When the clock shows each time first and last. Last is before first if it never does."""
        before, after = self.offsets[:-1], self.offsets[1:]
        first, last = (
            walls - self.offsets[np.searchsorted(self.changes + edge, walls, side="right")]
            for edge in (np.maximum(before, after), np.minimum(before, after))
        )
        return first, last

    def moment(self, utc: int) -> dt.datetime:
        if self.zone is not None:
            return dt.datetime.fromtimestamp(utc, ZoneInfo(self.zone))
        offset = dt.timedelta(seconds=int(self.offset_at(utc)))
        wall = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=utc) + offset
        return wall.replace(tzinfo=dt.timezone(offset)) if self.aware else wall

    def show(self, utc: int) -> str:
        return show(utc + int(self.offset_at(utc)))


def fixed_clock(offset: int = 0, aware: bool = True) -> Clock:
    return Clock(np.zeros(0, np.int64), np.array([offset]), None, aware)


def zone_clock(name: str, first: int, last: int, margin: int = _MARGIN) -> Clock:
    """A zone's clock, from somewhat before one moment until ``margin`` seconds after another."""
    zone = ZoneInfo(name)

    def offset(utc: int) -> int:
        moment = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=utc)
        return int((moment.astimezone(zone).utcoffset() or dt.timedelta()).total_seconds())

    step = 7 * DAY
    changes, offsets = [], [offset(first - step)]
    for probe in range(first, last + margin, step):
        if (now := offset(probe)) != offsets[-1]:
            week = range(probe - step, probe + 1)
            changes.append(week[bisect.bisect_left(week, True, key=lambda t: offset(t) == now)])
            offsets.append(now)
    return Clock(np.array(changes, np.int64), np.array(offsets), name)
