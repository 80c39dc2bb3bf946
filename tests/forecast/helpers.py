"""Made-up histories of hourly readings, with shape (meters, days, 24), and their forecasts."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np

from fastdsm.forecast import forecast_day
from fastdsm.io.meters import Readings

MONDAY = dt.date(2024, 1, 1)
SHAPE = 0.3 + 0.5 * np.exp(-(((np.arange(24) - 19) / 3) ** 2))
SUN = np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0)


def day(number):
    return MONDAY + dt.timedelta(number)


def readings(kwh, first=MONDAY, minutes=60, zone=None):
    kwh = np.asarray(kwh).reshape(len(kwh), -1)
    start = dt.datetime.combine(first, dt.time(), ZoneInfo(zone) if zone else None)
    return Readings(tuple(f"m{row}" for row in range(len(kwh))), start, minutes, zone, kwh, kwh)


def forecast(kwh, on=None, off=(5, 6), **options):
    """The forecast of day number ``on``; by default, of the day after the readings."""
    on = np.shape(kwh)[1] if on is None else on
    return forecast_day(readings(kwh), day(on), lambda date: date.weekday() in off, **options)


def steady(meters, days):
    return np.tile(SHAPE, (meters, days, 1))


def noisy(meters, days, seed=0):
    """Days that vary by meter, and by a weather that all meters share."""
    rng = np.random.default_rng(seed)
    weather = rng.lognormal(0, 0.05, (days, 24))
    return steady(meters, days) * weather * rng.lognormal(0, 0.3, (meters, days, 24))
