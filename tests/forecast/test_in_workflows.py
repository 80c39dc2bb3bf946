"""The forecast as the workflows use it, on made-up readings and temperatures."""

import datetime as dt

import polars as pl
import pytest

import fastdsm as fd
from tests.forecast.helpers import day, noisy, readings
from tests.forecast.test_weather import DAYS, fleet, outdoors


def test_a_plan_and_a_backtest_give_a_day_the_same_margin():
    kwh = noisy(6, 66)
    kwh[:, 62:] *= 1.3  # Misses, which the margin follows
    plan = fd.plan_day(readings(kwh[:, :65]))
    slots = fd.backtest(readings(kwh), day(61), day(65)).slots.tail(24)
    margin = (slots["robust_kwh"] - slots["planned_kwh"]).to_numpy()
    assert margin == pytest.approx(plan.error_kwh.sum(axis=0), rel=1e-6)


def test_a_weather_table_reaches_the_forecast():
    celsius = outdoors(4).ravel()
    start = dt.datetime.combine(day(0), dt.time())
    times = [start + dt.timedelta(hours=hour) for hour in range(celsius.size)]
    weather = pl.DataFrame({"time": times, "temperature_c": celsius})
    history = readings(fleet(15 - celsius.reshape(-1, 24)))
    without, with_ = (
        fd.backtest(history, day(DAYS - 7), day(DAYS - 1), weather=table).summary["forecast_error"]
        for table in (None, weather)
    )
    assert with_ < 0.85 * without
