"""Every device's power and state in every slot, as the rows of a table."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator

import numpy as np
import polars as pl

from fastdsm.io.export.homes import Homes
from fastdsm.io.frames import text_column

_STATE_COLUMNS = {"kWh": "level_kwh", "°C": "temperature_c"}
_ROWS_AT_ONCE = 1 << 18
COLUMNS = pl.Schema(
    dict.fromkeys(("household", "device", "start"), pl.String())
    | dict.fromkeys(("kw", *_STATE_COLUMNS.values()), pl.Float64())
    | {"kind": pl.String()}
)


def schedule_frames(homes: Homes, starts: list[dt.datetime]) -> Iterator[pl.DataFrame]:
    """Yield the rows a batch at a time, in the order of households, devices and slots."""
    ids, slots = text_column("household", homes.ids), len(starts)
    times = pl.Series([start.isoformat() for start in starts])
    every = homes.devices()
    names = [text_column("device", devices.names) for devices in every]
    step = max(_ROWS_AT_ONCE // slots, 1)
    for first in range(0, len(ids), step):
        frames = []
        for devices, name in zip(every, names, strict=True):
            own = np.flatnonzero((devices.household >= first) & (devices.household < first + step))
            device, kind = np.repeat(own, slots), devices.kind
            columns = {
                "row": devices.household[device],
                "household": ids.gather(devices.household[device]),
                "device": name.gather(device),
                "start": times.gather(np.tile(np.arange(slots), own.size)),
                "kw": devices.drawn_kwh[own].ravel() / homes.part.fleet.slot_hours + 0.0,  # No -0
            }
            if kind is not None and devices.state is not None:
                columns[_STATE_COLUMNS[kind.state_unit]] = devices.state[own].ravel()
            label = pl.lit("custom_load" if kind is None else kind.singular)
            frames.append(pl.DataFrame(columns).with_columns(kind=label))
        if frames:
            batch = pl.concat([COLUMNS.to_frame(), *frames], how="diagonal_relaxed")
            yield batch.sort("row", maintain_order=True).drop("row")
