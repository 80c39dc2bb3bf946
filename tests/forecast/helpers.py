"""Made-up histories of hourly readings, with shape (meters, days, 24), and their forecasts."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np

from fastdsm.forecast import forecast_day
from fastdsm.io.meters import Readings
from tests.workflows.helpers import MONDAY, SHAPE, SUN, day, noisy, steady

__all__ = ["MONDAY", "SHAPE", "SUN", "day", "forecast", "noisy", "readings", "steady"]


def readings(kwh, first=MONDAY, minutes=60, zone=None):
    kwh = np.asarray(kwh).reshape(len(kwh), -1)
    start = dt.datetime.combine(first, dt.time(), ZoneInfo(zone) if zone else None)
    return Readings(tuple(f"m{row}" for row in range(len(kwh))), start, minutes, zone, kwh, kwh)


def forecast(kwh, on=None, off=(5, 6), **options):
    """The forecast of day number ``on``; by default, of the day after the readings."""
    on = np.shape(kwh)[1] if on is None else on
    return forecast_day(readings(kwh), day(on), lambda date: date.weekday() in off, **options)
