"""Read the meter files of a job, each once, and keep only the days that it uses."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fastdsm.forecast import HISTORY_DAYS, last_read_slot
from fastdsm.io.meters import Readings, Window, as_generation, meter_files, read_windows
from fastdsm.io.text import Source
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Array
from fastdsm.workflows.alignment import cut, require_slot_length
from fastdsm.workflows.job import Job

MeterSource = Source | Sequence[Source] | Readings
ONE_DAY = dt.timedelta(1)

# What a job holds besides its readings: a day's inputs, results and tables to write, as arrays
# of (households, slots) floats, and the compiled kernels.
_ARRAYS_OF_A_DAY, _ARRAYS_OF_A_FORECAST = 16, 6
_KERNEL_BYTES = 200 << 20


def read(
    source: MeterSource,
    windows: Sequence[Window],
    options: Mapping[str, Any],
    job: Job,
    *,
    like: Readings | Horizon | None = None,
    generation: bool = False,
    freed: bool = False,
) -> list[Readings]:
    """Return the readings of each window, with the zone and slot length of ``like``.

    A caller's own ``Readings`` come back whole and read-only. Readings that are ``freed`` before
    the day is solved leave their memory to that.
    """
    if isinstance(source, Readings):
        whole = _borrowed(as_generation(source) if generation else source)
        found = [_as_history(whole) if window.history else whole for window in windows]
    else:
        if like is not None:
            options = {"timezone": like.timezone, "slot_minutes": like.slot_minutes, **options}
        found = read_windows(
            source,
            windows,
            generation=generation,
            progress=job.gauge("reading the solar files" if generation else "reading the files"),
            executor=workers_for(source, job),
            later_bytes=partial(_peak_bytes, freed),
            **options,
        )
    if like is not None:
        require_slot_length(found[0], like.slot_minutes)
    return found


def workers_for(source: Source | Sequence[Source], job: Job) -> Any:
    """The cluster's workers if they can read ``source``: it is files, and they see them all."""
    if job.client is None:
        return None
    files = meter_files(source)
    paths = [file for file in files if isinstance(file, str | os.PathLike)]
    return job.workers(paths) if len(paths) == len(files) else None


def history_before(first: dt.date | None, last: dt.date | None = None) -> Window:
    """What it takes to forecast each day from ``first`` to ``last``, or the day after the files."""
    if first is None or last is None or first >= last:
        return Window(last_day=first and first - ONE_DAY, latest_days=HISTORY_DAYS, history=True)
    return Window(first, last - ONE_DAY, HISTORY_DAYS, history=True)


def editable(history: Readings, day: dt.date, last_day: dt.date | None = None) -> Readings:
    """A history that may be corrected in place: itself, or a copy if it is the caller's.

    A copy holds only what it takes to forecast ``day``, or each day from that to ``last_day``.
    """
    if history.net_kwh.flags.writeable:
        return history
    stop = history.day_slots(last_day or day).start
    oldest = last_day_read(history, day) - dt.timedelta(HISTORY_DAYS - 1)
    used = cut(history, range(history.day_slots(oldest).start, stop))
    kwh = used.net_kwh.copy()
    return replace(used, net_kwh=kwh, drawn_kwh=kwh)


def last_day_read(readings: Readings, before: dt.date | None = None) -> dt.date:
    """The last day with any reading, or the first day if there is none."""
    stop = readings.slots if before is None else readings.day_slots(before).start
    return readings.slot_start(last_read_slot(readings.net_kwh, stop) or 0).date()


def span_of(readings: Readings) -> tuple[dt.date, dt.date]:
    """The first and last day of the files, which may hold more than was kept."""
    return readings.span or (readings.first_day, readings.last_day)


def exported_before(readings: Readings, day: dt.date) -> Array:
    """Whether each meter shows any export before ``day``."""
    assert readings.first_export is not None
    return readings.first_export < readings.day_slots(day).start


def _borrowed(readings: Readings) -> Readings:
    """A caller's readings, guarded against change, and with what the reader would tell of them."""
    view, first_export = readings.net_kwh.view(), readings.first_export
    view.flags.writeable = False
    if first_export is None:
        outward = view < 0
        if readings.exported_kwh is not None:
            outward |= readings.exported_kwh > 0
        first_export = np.where(outward.any(axis=1), outward.argmax(axis=1), np.inf)
    return replace(readings, net_kwh=view, first_export=first_export, span=span_of(readings))


def _as_history(readings: Readings) -> Readings:
    """Scale up the slots that lack some of their shorter readings, as the reader does."""
    if readings.read_share is None:
        return readings
    return replace(readings, net_kwh=readings.net_kwh / readings.read_share, read_share=None)


def _peak_bytes(freed: bool, meters: int, slots: int, readings: int) -> int:
    array = np.dtype(float).itemsize * meters * slots
    solving = _ARRAYS_OF_A_DAY * array + (0 if freed else readings)
    return _KERNEL_BYTES + max(_ARRAYS_OF_A_FORECAST * array + readings, solving)
