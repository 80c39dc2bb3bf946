"""Horizons to lay tables and prices over."""

import datetime as dt
from zoneinfo import ZoneInfo

from fastdsm.io.time.horizon import Horizon


def horizon(first="2024-01-01", minutes=60, zone=None, days=1):
    """Whole local days from ``first``, which by default is a Monday."""
    clock = ZoneInfo(zone) if zone else dt.UTC
    midnight = dt.datetime.fromisoformat(first).replace(tzinfo=clock)
    start, end = (int(t.timestamp()) for t in (midnight, midnight + dt.timedelta(days)))
    starts = [dt.datetime.fromtimestamp(t, clock) for t in range(start, end, 60 * minutes)]
    return Horizon(tuple(t if zone else t.replace(tzinfo=None) for t in starts), minutes, zone)
