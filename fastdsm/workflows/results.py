"""What the results of a settlement and of a backtest share."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from fastdsm.io.atomic import FORMAT_VERSION
from fastdsm.io.csv_out import write_csv
from fastdsm.io.tables.horizon import Horizon


def share(part: Any, whole: Any) -> float | None:
    """A ratio, or None where the whole is not positive."""
    return float(part / whole) if whole > 0 else None


def slot_times(horizon: Horizon) -> pl.Series:
    """The slots' starts: in their zone, else in UTC if offsets are known, else as on the clock."""
    if horizon.utc is None:
        return pl.Series("start", horizon.starts)
    times = pl.Series("start", [start.astimezone(dt.UTC) for start in horizon.starts])
    return times.dt.convert_time_zone(horizon.timezone or "UTC")


def write_results(
    folder: Path, summary: dict[str, Any], frames: Mapping[str, pl.DataFrame]
) -> None:
    content = {"format_version": FORMAT_VERSION, **summary}
    (folder / "summary.json").write_text(json.dumps(content, indent=2) + "\n", "utf-8")
    for name, frame in frames.items():
        write_csv(frame, folder / f"{name}.csv")
