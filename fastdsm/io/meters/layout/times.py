"""The distinct times of a sheet, as they are written."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.io.time.stamps import DAY, HOUR, Date, Stamp, Time


@dataclass(frozen=True, eq=False)
class Times:
    """Lists and arrays of equal length, with an entry per time."""

    dates: list[Date | None]  # None where the cell is no time
    seconds: np.ndarray  # Since that date's midnight
    offsets: np.ndarray  # Seconds ahead of UTC; NaN where none is written
    texts: list[str]
    lengths: np.ndarray | None = None  # Seconds, where the file gives both start and end
    anchor: str | None = None  # "start" or "end" of the slot, where the file says which
    counted: bool = False  # ``seconds`` counts time elapsed, which differs when clocks change


def tabulate(
    stamps: list[Stamp | None], texts: list[str], anchor: str | None, counted: bool = False
) -> Times:
    starts = [(stamp and stamp.time) or Time(0) for stamp in stamps]
    seconds = np.array([start.seconds for start in starts], dtype=np.int64)
    offsets = np.array([start.offset for start in starts], dtype=float)
    dates = [stamp and stamp.date for stamp in stamps]
    ends = [stamp and stamp.end for stamp in stamps]
    if not any(ends):
        return Times(dates, seconds, offsets, texts, None, anchor)

    shifts = np.nan_to_num(np.array([end and end.offset for end in ends], dtype=float) - offsets)
    spans = np.array([end and end.seconds for end in ends], dtype=float) - seconds - shifts
    # An end written as 00:14 or 00:14:59 means 00:15.
    lengths = spans % DAY
    lengths += np.where(lengths % 60 == 59, 1, np.where(lengths % 300 == 240, 60, 0))
    known, counts = np.unique(lengths[~np.isnan(lengths)], return_counts=True)
    usual = known[counts.argmax()]
    # Across a clock change, two local times differ by an hour more or less than the slot lasts.
    across = np.isin((lengths - usual) % DAY, (HOUR, DAY - HOUR)) & np.isnan(offsets)
    lengths[np.isnan(lengths) | across] = usual
    midnight = np.array([end is not None and (end.seconds + 60) % DAY <= 60 for end in ends])
    lengths[(lengths == 0) | (midnight & (seconds == 0))] = DAY
    return Times(dates, seconds, offsets, texts, lengths.astype(np.int64), "start", counted)
