"""The table that the standard formats are turned into: a row per reading."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fastdsm.io.text import limits
from fastdsm.io.text.batches import Batch, Sheet


class ReadingRun(NamedTuple):
    """Readings that follow each other evenly, from one line of a file."""

    meter: str
    channel: str
    unit: str
    start: int  # Seconds since 1970 in UTC
    seconds: int  # The length of each
    size: int
    line: int


def batch_size() -> int:
    """So many readings make a batch."""
    return limits.BATCH_BYTES // 128 + 1


def as_batch(
    name: str,
    runs: Sequence[ReadingRun],
    values: np.ndarray,
    zone: str,
    notes: Sequence[str],
    share: float,
) -> Batch:
    meter, channel, unit, start, seconds, size, line = zip(*runs, strict=True)
    run = np.repeat(np.arange(len(runs)), size)
    length = np.array(seconds)[run]
    starts = np.array(start)[run] + length * (np.arange(run.size) - (np.cumsum(size) - size)[run])

    def moments(utc: np.ndarray) -> pl.Series:
        return pl.Series(utc * 1000).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(zone)

    columns = {
        "meter": pl.Series(meter).gather(run),
        "start": moments(starts),
        "end": moments(starts + length),
        "channel": pl.Series(channel).gather(run),
        "unit": pl.Series(unit).gather(run),
        "value": values,
    }
    sheet = Sheet(
        name, pl.DataFrame(columns), np.array(line)[run], tuple(columns), ",", tuple(notes)
    )
    return Batch.of(sheet.with_short_cells(), share)
