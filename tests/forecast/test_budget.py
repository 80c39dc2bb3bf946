import dataclasses
import datetime as dt

import numpy as np
import pytest

from fastdsm.errors import InputError, Routine
from fastdsm.forecast import PastErrors, size_budget
from fastdsm.io.time.horizon import Horizon
from tests.forecast.helpers import SHAPE, SUN, forecast, noisy, steady

HORIZON = Horizon(tuple(dt.datetime(2024, 3, 1, hour) for hour in range(24)), 60)


def budget(found, **options):
    return size_budget(HORIZON, found.kwh, found.size_kwh, found.errors, **options)


def margin(errors_kwh, demand_kwh=10.0, **options):
    """The margin of one home of size 10 that made these errors."""
    days = len(errors_kwh)
    errors = PastErrors(np.arange(days), errors_kwh, np.full((days, 24), 10.0), errors_kwh**2, 1)
    demand = np.full((1, 24), demand_kwh)
    return np.sqrt(size_budget(HORIZON, demand, abs(demand[0]), errors, **options).kwh2)


@pytest.mark.parametrize(("meters", "panels"), [(30, 0), (30, 1), (1, 0), (1, 1)])
def test_the_aggregate_rule_covers_its_share(meters, panels):
    clouds = np.random.default_rng(2).uniform(0, 0.9, (70, 1))
    kwh = noisy(meters, 70) - panels * clouds * SUN  # The total crosses zero on bright days.
    forecasts = [forecast(kwh, number) for number in range(21, 70)]
    errors = (kwh[:, 21:].swapaxes(0, 1) - [found.kwh for found in forecasts]).sum(axis=1)
    for confidence, within in ((0.8, 0.05), (0.95, 0.025)):
        kwh2 = np.array([budget(found, confidence=confidence).kwh2 for found in forecasts])
        assert np.mean(errors <= np.sqrt(meters * kwh2)) == pytest.approx(confidence, abs=within)


def test_recent_misses_widen_the_margin_and_old_ones_less():
    errors = np.random.default_rng(0).normal(0, 1, (28, 24))
    errors[-2:] += 1.5
    assert margin(errors).mean() > 1.2 * margin(np.roll(errors, 10, axis=0)).mean()


def test_the_margin_catches_up_with_a_harder_season():
    errors = np.random.default_rng(0).normal(0, 1, (42, 24))
    errors[28:] *= 2.5
    covered = [errors[day] <= margin(errors[day - 28 : day]) for day in range(30, 42)]
    fixed = [errors[day] <= np.quantile(errors[day - 28 : day], 0.95) for day in range(30, 42)]
    assert np.mean(fixed) < 0.89 < 0.92 < np.mean(covered)


def test_the_margin_is_wide_at_the_times_that_err():
    found = margin(np.random.default_rng(0).normal(0, 1, (28, 24)) * (0.1 + SUN))
    assert found[12] > 3 * found[0]


def test_a_fleet_that_exports_is_covered_downward_too():
    errors = -np.random.default_rng(0).exponential(1, (28, 24))
    assert margin(errors).max() < 1e-5
    assert margin(errors, demand_kwh=-10.0).mean() == pytest.approx(3, rel=0.25)


def test_a_steady_fleet_is_covered_despite_rounding():
    found = forecast(steady(3, 14))
    margin_kwh = np.sqrt(3 * budget(found).kwh2)
    assert (np.abs(3 * SHAPE - found.kwh.sum(axis=0)) <= margin_kwh).all()
    assert margin_kwh.max() < 1e-6


def test_the_variance_rule_adds_the_households_variances():
    kwh = 5 + np.random.default_rng(0).normal(0, 0.2, (200, 56, 24))
    kwh2 = budget(forecast(kwh), rule="variance").kwh2
    assert 1 < kwh2.mean() / (200 * 0.2**2) < 1.25  # The mean of past days has noise too.


def test_the_papers_rule_is_a_tenth_of_demand():
    assert budget(forecast(steady(3, 7)), rule="paper").kwh2 == pytest.approx(0.3 * SHAPE)


def test_only_the_default_rule_gives_way_on_a_short_history():
    short = forecast(noisy(3, 2))
    assert budget(short).rule == budget(dataclasses.replace(short, errors=None)).rule == "paper"
    assert budget(forecast(noisy(3, 3))).rule == "aggregate"
    assert not isinstance(budget(short).note, Routine)
    assert isinstance(budget(short, rule="paper").note, Routine)
    for options in ({"rule": "variance"}, {"confidence": 0.9}):
        with pytest.raises(InputError, match="at least 3 days"):
            budget(short, **options)
