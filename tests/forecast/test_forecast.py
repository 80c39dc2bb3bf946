import datetime as dt

import numpy as np
import pytest

from fastdsm.errors import InputError
from fastdsm.forecast import profiles as forecast
from fastdsm.forecast import size_budget
from fastdsm.workflows.demand import Meters
from fastdsm.workflows.settings import Settings
from tests.workflows.helpers import SHAPE, SUN, day, noisy, readings, steady


def demand(kwh, on=None, **settings):
    return Meters(readings(kwh), None, Settings(**settings)).demand(on)


def budget(found, rule=None, confidence=None):
    given = found.horizon, found.kwh, found.size_kwh, found.errors
    return size_budget(*given, rule=rule, confidence=confidence)


def test_the_day_defaults_to_the_one_after_the_last_reading():
    kwh = steady(2, 10)
    kwh[:, 8, 12:] = kwh[:, 9] = np.nan
    assert demand(kwh).horizon.day == day(9)


def test_gaps_are_not_zeros():
    kwh = steady(3, 14)
    kwh[np.random.default_rng(0).random(kwh.shape) < 0.3] = np.nan
    assert demand(kwh).kwh == pytest.approx(steady(3, 1)[:, 0])


@pytest.mark.parametrize(
    ("off", "settings", "on", "factor"),
    [
        ((5, 6), {}, 26, 2),
        ((5, 6), {}, 28, 1),
        ((4, 5), {"weekend": "fri,sat"}, 25, 2),
        ((4, 5), {"weekend": "fri,sat"}, 27, 1),
        ((5, 6), {"holidays": ["2024-01-24"]}, 23, 2),
    ],
)
def test_days_off_are_forecast_from_days_off(off, settings, on, factor):
    kwh = steady(2, 35)
    kwh[:, np.isin(np.arange(35) % 7, off)] *= 2
    assert demand(kwh, day(on), **settings).kwh[0] == pytest.approx(factor * SHAPE, rel=0.01)


def test_the_forecast_follows_a_new_level():
    kwh = steady(5, 32)
    kwh[:, 28:] *= 1.5
    assert demand(kwh).kwh[0] == pytest.approx(1.5 * SHAPE, rel=0.07)


def test_a_new_meter_gets_the_fleets_shape_at_its_own_size():
    kwh = steady(3, 14)
    kwh[2] *= 4
    kwh[2, :13] = kwh[2, 13, :18] = np.nan
    found = demand(kwh)
    assert found.kwh[2] == pytest.approx(4 * SHAPE, rel=1e-6)
    assert "Filled in times of day at which 1 meter" in found.notes[0]


def test_late_meters_are_forecast_and_long_silent_ones_left_out():
    kwh = steady(4, 30)
    kwh[1:3, -5:] = kwh[3, -14:] = np.nan
    found = demand(kwh)
    assert found.ids == ("a", "b", "c")
    assert found.kwh == pytest.approx(steady(3, 1)[:, 0])
    assert "Left out 1 meter" in found.notes[0]
    assert "'d'" in found.notes[0]


def test_a_stale_history_widens_the_budget():
    level = np.exp(np.random.default_rng(1).normal(0, 0.04, 40).cumsum())
    kwh = steady(5, 40) * level[:, None]
    fresh, stale = demand(kwh), demand(kwh, day(44))
    assert "looks 5 days ahead" in stale.notes[0]
    assert np.nanstd(stale.errors.total_kwh) > 1.3 * np.nanstd(fresh.errors.total_kwh)


@pytest.mark.parametrize(("date", "slots"), [("2024-03-31", 92), ("2024-10-27", 100)])
def test_clock_change_days_have_their_true_slots_and_keep_the_clock(date, slots):
    date = dt.date.fromisoformat(date)
    grid = readings(np.zeros((1, 16 * 96)), date - dt.timedelta(14), 15, "Europe/Berlin")
    grid.net_kwh[0] = [grid.slot_start(slot).hour for slot in range(grid.slots)]
    meters = Meters(grid, None, Settings())
    for on, expected in ((date, slots), (date + dt.timedelta(1), 96)):
        found = meters.demand(on)
        assert found.horizon.slots == expected
        assert found.kwh[0] == pytest.approx([start.hour for start in found.horizon.starts])


@pytest.mark.parametrize(("on", "message"), [(0, "no reading before"), (500, "more than a year")])
def test_a_day_out_of_reach_is_refused(on, message):
    with pytest.raises(InputError, match=message):
        demand(steady(1, 7), day(on))


def test_one_reading_is_enough():
    assert demand([[0.4]]).kwh == pytest.approx(np.full((1, 24), 0.4))


def test_the_forecast_does_not_depend_on_its_block_size(monkeypatch):
    whole = demand(noisy(7, 20))
    monkeypatch.setattr(forecast, "_BLOCK_CELLS", 1000)
    assert demand(noisy(7, 20)).kwh == pytest.approx(whole.kwh, rel=1e-12)


@pytest.mark.parametrize("confidence", [0.8, 0.95])
@pytest.mark.parametrize(("meters", "panels"), [(30, 0), (30, 1), (1, 0), (1, 1)])
def test_the_aggregate_rule_covers_its_share(confidence, meters, panels):
    clouds = np.random.default_rng(2).uniform(0, 0.9, (70, 1))
    kwh = noisy(meters, 70) - panels * clouds * SUN  # The total crosses zero on bright days.
    covered = []
    for number in range(21, 70):
        found = demand(kwh, day(number))
        margin = np.sqrt(meters * budget(found, "aggregate", confidence).kwh2)
        covered.append((kwh[:, number] - found.kwh).sum(axis=0) <= margin)
    assert np.mean(covered) == pytest.approx(confidence, abs=0.05 if confidence < 0.9 else 0.025)


def test_the_variance_rule_adds_the_households_variances():
    kwh = 5 + np.random.default_rng(0).normal(0, 0.2, (200, 56, 24))
    kwh2 = budget(demand(kwh), "variance", None).kwh2
    assert 1 < kwh2.mean() / (200 * 0.2**2) < 1.25  # The mean of past days has noise too.


def test_the_papers_rule_is_a_tenth_of_demand():
    assert budget(demand(steady(3, 7)), "paper", None).kwh2 == pytest.approx(0.3 * SHAPE)


def test_only_the_default_rule_gives_way_on_a_short_history():
    short = demand(noisy(3, 2))
    assert budget(short, None, None).rule == "paper"
    assert budget(demand(noisy(3, 3)), None, None).rule == "aggregate"
    with pytest.raises(InputError, match="at least 3 days"):
        budget(short, "variance", None)
