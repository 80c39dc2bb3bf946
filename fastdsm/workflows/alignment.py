"""Bring readings from different files onto the same meters and slots."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.io.meters import Readings
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Array, Floats
from fastdsm.model.summary import Outline


def horizon_of(readings: Readings, slots: range) -> Horizon:
    starts = tuple(map(readings.slot_start, slots))
    return Horizon(starts, readings.slot_minutes, readings.timezone)


def planned_horizon(plan: Outline) -> Horizon | None:
    """The slots of a plan, if it has dates."""
    starts = plan.slot_starts()
    if starts is None:
        return None
    return Horizon(tuple(starts), round(plan.slot_hours * 60), plan.context.get("timezone"))


def divided(horizon: Horizon, minutes: int) -> Horizon:
    """The same span in the longest slots that divide both its own and those of ``minutes``."""
    step = math.gcd(horizon.slot_minutes, minutes)
    within = [dt.timedelta(minutes=m) for m in range(0, horizon.slot_minutes, step)]
    starts = tuple(start + later for start in horizon.starts for later in within)
    return Horizon(starts, step, horizon.timezone)


def require_slot_length(readings: Readings, minutes: int) -> None:
    if readings.slot_minutes != minutes:
        raise InputError(
            f"The readings have slots of {readings.slot_minutes} minutes and the plan has slots of "
            f"{minutes}. Read them with {option('slot_minutes', minutes)}."
        )


def rows_of(ids: Sequence[str], among: Sequence[str]) -> Array:
    """Each id's position in ``among``, or -1."""
    position = {id_: row for row, id_ in enumerate(among)}
    return np.array([position.get(id_, -1) for id_ in ids], np.int64)


def slots_of(horizon: Horizon, readings: Readings) -> Array:
    """The slot of ``readings`` that holds each one, or -1. Without offsets, by the clock."""
    step = readings.slot_minutes
    if horizon.utc is not None and readings.start.utcoffset() is not None:
        slot, into = np.divmod(horizon.utc - round(readings.start.timestamp() / 60), step)
        inside = into + horizon.slot_minutes <= step
        return np.where(inside & (slot >= 0) & (slot < readings.slots), slot, -1)
    first = readings.day_slots(horizon.day).start
    stop = readings.day_slots(horizon.starts[-1].date()).stop
    near = range(max(first, 0), min(stop, readings.slots))
    if not near:
        return np.full(horizon.slots, -1)
    held = divided(horizon_of(readings, near), horizon.slot_minutes)
    holders = np.repeat(near, step // held.slot_minutes)
    slot_at = dict(zip(_clock_keys(held), holders, strict=True))
    return np.array([slot_at.get(key, -1) for key in _clock_keys(horizon)], np.int64)


def pick(kwh: Array, rows: Array, slots: Array) -> Floats:
    """Return ``kwh`` at these rows and slots, with NaN where either is -1."""
    picked = kwh[np.ix_(rows, slots)].astype(np.float64, copy=False)
    picked[rows < 0] = np.nan
    picked[:, slots < 0] = np.nan
    return picked


def read_on(readings: Readings, horizon: Horizon, ids: Sequence[str]) -> Floats:
    """These meters' net readings in these slots, with NaN for gaps.

    A slot that lacks some of its shorter readings is scaled up from the others.
    """
    rows, slots = rows_of(ids, readings.ids), slots_of(horizon, readings)
    kwh = pick(readings.net_kwh, rows, slots)
    return kwh if readings.read_share is None else kwh / pick(readings.read_share, rows, slots)


def netted_kwh(readings: Readings, rows: Array, slots: Array) -> Floats | None:
    """What each meter both drew and exported within a slot, which its net reading hides."""
    if readings.exported_kwh is None:
        return None
    kwh = np.minimum(
        *(pick(flow, rows, slots) for flow in (readings.drawn_kwh, readings.exported_kwh))
    )
    if readings.gross is not None:
        kwh[readings.gross[rows]] = 0  # Generation that is used at home never passes the meter.
    return np.nan_to_num(kwh, copy=False)


def cut(readings: Readings, slots: range) -> Readings:
    """A view of the net readings in some slots, on the same calendar."""
    first = min(max(slots.start, 0), readings.slots - 1)
    kwh = readings.net_kwh[:, first : max(slots.stop, first + 1)]
    passed = [0, *(minutes for slot, minutes in readings.clock_changes if slot <= first)][-1]
    changes = [(s - first, minutes - passed) for s, minutes in readings.clock_changes if s > first]
    return replace(
        readings,
        start=readings.slot_start(first),
        net_kwh=kwh,
        drawn_kwh=kwh,
        exported_kwh=None,
        clock_changes=tuple(changes),
        first_export=None if readings.first_export is None else readings.first_export - first,
    )


def _clock_keys(horizon: Horizon) -> list[tuple[int, bool]]:
    return list(zip(horizon.wall.tolist(), horizon.repeated.tolist(), strict=True))
