"""Made-up readings, horizons and tables for the tests of the workflows."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from fastdsm.io.meters import Readings
from fastdsm.workflows.alignment import horizon_of

MONDAY = dt.date(2024, 1, 1)
SHAPE = 0.3 + 0.5 * np.exp(-(((np.arange(24) - 19) / 3) ** 2))
SUN = np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0)


def day(number):
    return MONDAY + dt.timedelta(number)


def readings(kwh, first=MONDAY, minutes=60, zone=None, ids=None):
    """Readings from an array with a row per meter. The meters are a, b, c and so on."""
    kwh = np.asarray(kwh, float).reshape(len(kwh), -1)
    start = dt.datetime.combine(first, dt.time(), ZoneInfo(zone) if zone else None)
    ids = ids or [chr(97 + row) if row < 26 else f"m{row}" for row in range(len(kwh))]
    return Readings(tuple(ids), start, minutes, zone, kwh, np.maximum(kwh, 0))


def steady(meters, days):
    """The same day over and over, with shape (meters, days, 24)."""
    return np.tile(SHAPE, (meters, days, 1))


def noisy(meters, days, seed=0):
    """Days that vary by meter, and by a weather that all meters share."""
    rng = np.random.default_rng(seed)
    weather = rng.lognormal(0, 0.05, (days, 24))
    return steady(meters, days) * weather * rng.lognormal(0, 0.3, (meters, days, 24))


def horizon(first=MONDAY, minutes=60, zone=None, days=1):
    grid = readings([[0.0]], first, minutes, zone)
    return horizon_of(grid, range(grid.day_slots(first + dt.timedelta(days - 1)).stop))


def batteries(*households, **fields):
    usual = {"capacity_kwh": 4, "charge_kw": 2, "discharge_kw": 2, "initial_kwh": 1}
    usual |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    return pl.DataFrame({"household": households}).with_columns(**(usual | fields))


def warned(plan, *words):
    """Whether one of the plan's warnings holds all these words."""
    return any(all(word in warning for word in words) for warning in plan.context["warnings"])
