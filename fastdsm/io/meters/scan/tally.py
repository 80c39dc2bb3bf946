"""How many readings each distinct time has. The dates and the clock are settled on these."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_NOWHERE = np.iinfo(np.int64).max


@dataclass(eq=False)
class TimeTally:
    cells: np.ndarray
    readings: np.ndarray  # Those of the cells that hold a value
    flowing: np.ndarray  # Those of the readings that are not 0
    origin: np.ndarray  # Of the first cell

    @classmethod
    def empty(cls, size: int) -> TimeTally:
        cells, readings, flowing = np.zeros((3, size), np.int64)
        return cls(cells, readings, flowing, np.full(size, _NOWHERE))

    def count(self, time: np.ndarray, value: np.ndarray, lines: np.ndarray) -> None:
        idle = np.flatnonzero((value == 0) | np.isnan(value))
        blank = idle[np.isnan(value[idle])]
        cells, blanks, idles = map(self._histogram, (time, time[blank], time[idle]))
        self.cells += cells
        self.readings += cells - blanks
        self.flowing += cells - idles
        # As a rule the first rows show every time, and no later row has an earlier line.
        head = 4 * self.cells.size
        np.minimum.at(self.origin, time[:head], lines[:head].astype(np.int64))
        if time.size > head and self.origin[cells > 0].max() > lines[head:].min():
            np.minimum.at(self.origin, time[head:], lines[head:].astype(np.int64))

    def _histogram(self, time: np.ndarray) -> np.ndarray:
        size = self.cells.size
        if not np.array_equal(time[size:], time[:-size]):
            return np.bincount(time, minlength=size)
        turns, rest = divmod(time.size, size)  # Every meter has the same times.
        whole, part = (np.bincount(time[:stop], minlength=size) for stop in (size, rest))
        return turns * whole + part

    def add(self, other: TimeTally, places: np.ndarray, base: int = 0) -> None:
        """Take on the counts of ``other``, whose times have these ``places`` here."""
        more = TimeTally.empty(max(int(places.max(initial=-1)) + 1 - self.cells.size, 0))
        for name in vars(self):
            setattr(self, name, np.r_[getattr(self, name), getattr(more, name)])
        for name in ("cells", "readings", "flowing"):
            np.add.at(getattr(self, name), places, getattr(other, name))
        used = other.cells > 0
        np.minimum.at(self.origin, places[used], other.origin[used] + base)
