"""Bring readings from different files onto the same meters and slots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters import Readings, read_meters
from fastdsm.io.tables.horizon import Horizon
from fastdsm.io.text import Source
from fastdsm.model.checks import Array, Floats


def as_readings(
    source: Source | Sequence[Source] | Readings,
    options: Mapping[str, Any],
    like: Readings | Horizon | None = None,
) -> Readings:
    """Read ``source`` unless it is read already, with the zone and slot length of ``like``."""
    if not isinstance(source, Readings):
        keywords = {name: value for name, value in options.items() if value is not None}
        if like is not None:
            keywords = {"timezone": like.timezone, "slot_minutes": like.slot_minutes} | keywords
        source = read_meters(source, **keywords)
    if like is not None and source.slot_minutes != like.slot_minutes:
        raise InputError(
            f"The readings have slots of {source.slot_minutes} minutes and the plan has slots of "
            f"{like.slot_minutes}. Read them with --slot-minutes {like.slot_minutes}."
        )
    return source


def horizon_of(readings: Readings, slots: range) -> Horizon:
    starts = tuple(map(readings.slot_start, slots))
    return Horizon(starts, readings.slot_minutes, readings.timezone)


def rows_of(ids: Sequence[str], among: Sequence[str]) -> Array:
    """Each id's position in ``among``, or -1."""
    position = {id_: row for row, id_ in enumerate(among)}
    return np.array([position.get(id_, -1) for id_ in ids], np.int64)


def slots_of(horizon: Horizon, readings: Readings) -> Array:
    """Each slot's number in ``readings``, or -1. Without offsets on both sides, by the clock."""
    if horizon.utc is not None and readings.start.utcoffset() is not None:
        minutes = horizon.utc - round(readings.start.timestamp() / 60)
        slot, off_grid = np.divmod(minutes, readings.slot_minutes)
        return np.where((off_grid == 0) & (slot >= 0) & (slot < readings.slots), slot, -1)
    first = readings.day_slots(horizon.day).start
    stop = readings.day_slots(horizon.starts[-1].date()).stop
    near = range(max(first, 0), min(stop, readings.slots))
    if not near:
        return np.full(horizon.slots, -1)
    slot_at = dict(zip(_clock_keys(horizon_of(readings, near)), near, strict=True))
    return np.array([slot_at.get(key, -1) for key in _clock_keys(horizon)], np.int64)


def pick(kwh: Floats, rows: Array, slots: Array) -> Floats:
    """Return ``kwh`` at these rows and slots, with NaN where either is -1."""
    picked = kwh[np.ix_(rows, slots)]
    picked[rows < 0] = np.nan
    picked[:, slots < 0] = np.nan
    return picked


def _clock_keys(horizon: Horizon) -> list[tuple[int, bool]]:
    return list(zip(horizon.wall.tolist(), horizon.repeated.tolist(), strict=True))
