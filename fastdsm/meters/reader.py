"""The steps from meter files to readings."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from fastdsm.files.text import Source, read_table
from fastdsm.meters.readings import Readings


def read_meters(
    sources: Source | Sequence[Source],
    *,
    unit: str | None = None,
    timezone: str | None = None,
    stamps: str | None = None,
    day_first: bool | None = None,
    cumulative: bool | None = None,
    id_column: str | None = None,
    time_column: str | None = None,
    value_column: str | None = None,
) -> Readings:
    """Read half-hourly kWh, given as a row per reading or a row per meter and day."""
    parts = []
    for source in sources if isinstance(sources, (list, tuple)) else [sources]:
        frame = read_table(source).frame
        if frame.width > 3:
            meter, day = frame.columns[:2]
            frame = frame.unpivot(index=[meter, day]).select(
                meter, pl.concat_str(day, "variable", separator=" "), "value"
            )
        parts.append(frame.rename(dict(zip(frame.columns, ["id", "time", "kwh"], strict=True))))
    rows = pl.concat(parts)
    ids = rows["id"].unique().sort()
    times = rows["time"].str.to_datetime().to_numpy()
    slot = (times - times.min()) // np.timedelta64(30, "m")
    kwh = np.full((len(ids), slot.max() + 1), np.nan)
    meters = rows["id"].cast(pl.Enum(ids)).to_physical().to_numpy()
    kwh[meters, slot] = rows["kwh"].cast(pl.Float64, strict=False).to_numpy()
    start: dt.datetime = times.min().item()
    start = start.replace(tzinfo=ZoneInfo(timezone) if timezone else None)
    return Readings(tuple(ids), start, 30, timezone, kwh, kwh)
