"""Reading only the days that a job uses."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdsm.io.meters.reader import read_meters
from fastdsm.io.meters.readings import Readings


@dataclass(frozen=True)
class Window:
    first_day: dt.date | None = None
    last_day: dt.date | None = None
    latest_days: int | None = None
    ids: Sequence[str] | None = None
    history: bool = False
    net_only: bool = False


def meter_files(sources: Any) -> list[Any]:
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def summarise_meters(
    sources: Any, *, progress: Any = None, executor: Any = None, **options: Any
) -> dict[str, Any]:
    return read_meters(sources, **options).summary()


def read_windows(
    sources: Any,
    windows: Sequence[Window],
    *,
    generation: bool = False,
    progress: Any = None,
    executor: Any = None,
    later_bytes: Any = None,
    **options: Any,
) -> list[Readings]:
    read = read_meters(sources, **options)
    first = np.full(len(read.ids), np.inf)
    if read.exported_kwh is not None:
        flows = read.exported_kwh > 0
        first = np.where(flows.any(axis=1), flows.argmax(axis=1), np.inf)
        if generation:
            both = ((read.drawn_kwh > 0) & flows).any()
            outward = both or np.nanmax(read.exported_kwh) > np.nanmax(read.drawn_kwh)
            kwh = read.exported_kwh if outward else read.drawn_kwh
            read = replace(read, net_kwh=kwh, drawn_kwh=kwh, exported_kwh=None)
    read = replace(read, span=(read.first_day, read.last_day), first_export=first)
    return [
        replace(read, net_kwh=read.net_kwh.astype(np.float32 if w.history else float))
        for w in windows
    ]
