"""Refuse a job from its first files, where they show that it is far from fitting in memory.

The exact need is known only once all files are scanned, and is checked then. This check never
counts a meter that it has not seen, and only half of the days that it expects.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

from fastdsm.io.meters.grid.windows import Window
from fastdsm.io.meters.memory import LaterBytes, Room
from fastdsm.io.meters.scan.scanning import Seen
from fastdsm.io.time.stamps import day_number

_LONG_DAYS = 56  # Files that give so many days of one meter before the next are sorted by meter.


@dataclass(eq=False)
class Outlook:
    windows: Sequence[Window]
    later_bytes: LaterBytes | None
    slot_minutes: int | None
    room: Room
    _meters: int = 0

    def check(self, seen: Seen) -> None:
        """Take on what has been seen after another batch."""
        all_meters, self._meters = seen.meters == self._meters, seen.meters
        days = len(seen.dates)
        if not (days and seen.share < 0.9 and (all_meters or days >= _LONG_DAYS)):
            return
        meters, span = (seen.meters, days / seen.share) if all_meters else (0, days)
        if self._bytes(seen, seen.meters, max(days, span / 2)) > self.room.free:
            meters = meters or round(seen.meters / seen.share)
            job = f"By the first {seen.share:.0%} of the files, {meters:,} meters"
            self.room.check(self._bytes(seen, meters, span), job)

    def _bytes(self, seen: Seen, meters: int, days: float) -> int:
        per_day = 1440 // self.slot_minutes if self.slot_minutes else seen.times_a_day
        earliest = max(
            min((day_number(date, day_first) or 0 for date in seen.dates), default=0)
            for day_first in (True, False)
        )
        first = dt.date(1970, 1, 1) + dt.timedelta(earliest)
        kept = sum(window.likely_size(meters, first, days, per_day) for window in self.windows)
        return self.later_bytes(meters, per_day, kept) if self.later_bytes else kept
