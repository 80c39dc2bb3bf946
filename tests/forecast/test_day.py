import datetime as dt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastdsm.errors import InputError
from fastdsm.forecast import HISTORY_DAYS, forecast_day
from fastdsm.forecast.day import MAX_SHIFT
from tests.forecast.helpers import SHAPE, SUN, day, forecast, noisy, readings, steady


def test_a_steady_meter_is_forecast_exactly_and_gaps_are_not_zeros():
    kwh = steady(3, 14).astype(np.float32)
    usual = kwh[:, 0].copy()
    kwh[np.random.default_rng(0).random(kwh.shape) < 0.3] = np.nan
    found = forecast(kwh)
    assert np.array_equal(found.kwh, usual)
    assert np.nanmax(np.abs(found.errors.total_kwh)) == 0


@pytest.mark.parametrize(
    ("off", "on", "factor"), [((5, 6), 26, 2), ((5, 6), 28, 1), ((4, 5), 25, 2), ((4, 5), 27, 1)]
)
@pytest.mark.parametrize("meters", [2, 200])
def test_days_off_are_forecast_from_days_off(off, on, factor, meters):
    kwh = steady(meters, 35)
    kwh[:, np.isin(np.arange(35) % 7, off)] *= 2
    assert forecast(kwh, on, off).kwh[0] == pytest.approx(factor * SHAPE, rel=0.01)


def test_a_shops_friday_stays_out_of_its_saturday():
    open_ = np.where(np.arange(56) % 7 < 5, 1, 0.3)[:, None]
    homes, shops = (forecast(noisy(50, 56) * level).errors for level in (1, open_))
    saturdays = homes.days % 7 == 6
    home, shop = (np.abs(e.total_kwh / e.size_kwh)[saturdays].mean() for e in (homes, shops))
    assert shop < 1.3 * home


def test_the_forecast_follows_a_new_level():
    kwh = steady(5, 32)
    kwh[:, 28:] *= 1.5
    assert forecast(kwh).kwh[0] == pytest.approx(1.5 * SHAPE, rel=0.05)


@pytest.mark.parametrize("meters", [1, 40])
@pytest.mark.parametrize(("wanders", "most"), [(True, 1.1), (False, 0.8)])
def test_past_errors_choose_between_yesterday_and_the_profile(meters, wanders, most):
    """Nothing beats yesterday on a random walk, and on noise a mean errs √2 times less."""
    steps = np.random.default_rng(0).normal(0, 0.05, (meters, 56, 24))
    kwh = 3 + (steps.cumsum(axis=1) if wanders else steps)
    ours = forecast(kwh).errors.total_kwh
    yesterdays = np.diff(kwh.sum(axis=0), axis=0)[-len(ours) :]
    assert np.abs(ours).mean() < most * np.abs(yesterdays).mean()


@pytest.mark.parametrize("hours", [24, 14])
def test_a_past_error_is_that_of_the_forecast_made_then(hours):
    """Also where the readings end early in the afternoon, as in a daily job. Then the day that
    was half read counts a little differently in the weights."""
    kwh = noisy(8, 30)

    def known_on(number):
        known = kwh[:, :number].copy()
        known[:, -1, hours:] = np.nan
        return known

    error = (kwh[:, 28] - forecast(known_on(28)).kwh).sum(axis=0)
    recorded = forecast(known_on(30)).errors.total_kwh[-2]
    assert recorded == pytest.approx(error, abs=1e-4 if hours == 24 else 0.05 * error.std())


def test_only_the_last_weeks_before_the_day_count():
    kwh = noisy(4, 80)
    other = kwh.copy()
    other[:, : 70 - HISTORY_DAYS] = other[:, 70:] = 99
    ours, theirs = forecast(kwh, 70), forecast(other, 70)
    assert np.array_equal(ours.kwh, theirs.kwh)
    assert np.array_equal(ours.errors.total_kwh, theirs.errors.total_kwh)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    meters=st.sampled_from([2, 3, 30]),
    factor=st.sampled_from([0, -50, 5, 1e3, 4e9, 1e30]),
    days=st.integers(1, 21),
    hours=st.integers(1, 24),
)
def test_no_meter_moves_another_past_the_stated_share(meters, factor, days, hours):
    kwh = noisy(meters, 21)
    alone = forecast(kwh[:1]).kwh[0]
    kwh[-1, -days:, -hours:] *= factor
    assert forecast(kwh).kwh[0] == pytest.approx(alone, rel=MAX_SHIFT * meters / (meters + 10))


@pytest.mark.parametrize("factor", [0, 30, 4e9])
@pytest.mark.parametrize("days", [1, 10])
def test_one_wild_meter_among_a_hundred_hardly_moves_the_others(factor, days):
    kwh = noisy(100, 28)
    sound = forecast(kwh).kwh[1:]
    kwh[0, -days:] *= factor
    assert forecast(kwh).kwh[1:] == pytest.approx(sound, rel=0.01)


def test_only_a_meter_that_has_exported_is_forecast_to():
    kwh = noisy(2, 28)
    kwh[0] -= 2 * SUN
    kwh[1, -2] *= 20
    kwh[1, -1] = 0
    found = forecast(kwh).kwh
    assert found[0, 12] < -1
    assert found[1].min() >= 0


def test_solar_power_stays_zero_at_night():
    clouds = np.random.default_rng(0).uniform(0.1, 1, (20, 28, 1))
    assert not forecast(clouds * SUN, off=()).kwh[:, SUN == 0].any()


def test_the_rival_is_yesterday_with_the_forecast_in_its_gaps():
    kwh = noisy(3, 10)
    kwh[1, -1, 5] = np.nan
    found = forecast(kwh)
    kwh[1, -1, 5] = found.kwh[1, 5]
    assert np.array_equal(found.yesterday_kwh, kwh[:, -1])


def test_a_new_meter_gets_the_fleets_shape_at_its_own_size():
    kwh = steady(3, 14)
    kwh[2] *= 4
    kwh[2, :13] = kwh[2, 13, :18] = np.nan
    found = forecast(kwh)
    assert found.kwh[2] == pytest.approx(4 * SHAPE, rel=1e-6)
    assert "Filled in times of day at which 1 meter" in found.notes[0]


def test_a_huge_meter_does_not_shape_a_new_one():
    kwh = steady(100, 14)
    kwh[0, :, 3] = 1e6
    kwh[1, :, :18] = np.nan
    assert forecast(kwh).kwh[1].sum() == pytest.approx(SHAPE.sum(), rel=0.02)


def test_late_meters_are_forecast_and_long_silent_ones_left_out():
    kwh = steady(6, 31)
    kwh[1:3, -6:] = kwh[3, -15:] = kwh[4] = kwh[5, :-1] = np.nan
    found = forecast(kwh, 30)
    assert found.rows.tolist() == [0, 1, 2]
    assert found.kwh == pytest.approx(steady(3, 1)[:, 0])
    assert "Left out 2 meters" in found.notes[0]  # Not the last, which starts on the day itself
    assert "'m3'" in found.notes[0]
    assert "Forecast 2 meters with no reading on 2024-01-30" in found.notes[1]


def test_a_stale_history_has_larger_past_errors():
    level = np.exp(np.random.default_rng(1).normal(0, 0.04, 40).cumsum())
    kwh = steady(5, 40) * level[:, None]
    fresh, stale = forecast(kwh), forecast(kwh, 44)
    assert "looks 5 days ahead" in stale.notes[0]
    assert np.nanstd(stale.errors.total_kwh) > 1.3 * np.nanstd(fresh.errors.total_kwh)


@pytest.mark.parametrize("date", [dt.date(2024, 3, 31), dt.date(2024, 10, 27)])
@pytest.mark.parametrize("later", [0, 1])
def test_days_are_matched_by_the_clock_when_it_changes(date, later):
    grid = readings(np.zeros((1, 16 * 96)), date - dt.timedelta(14), 15, "Europe/Berlin")
    grid.net_kwh[0] = [grid.slot_start(slot).hour for slot in range(grid.slots)]
    found = forecast_day(grid, date + dt.timedelta(later), lambda _: False)
    assert found.kwh[0] == pytest.approx(np.arange(96) // 4)


@pytest.mark.parametrize(("on", "message"), [(0, "no reading before"), (500, "more than a year")])
def test_a_day_out_of_reach_is_refused(on, message):
    with pytest.raises(InputError, match=message):
        forecast(steady(1, 7), on)


def test_an_infinite_reading_is_refused():
    kwh = steady(2, 7)
    kwh[1, 3, 3] = np.inf
    with pytest.raises(InputError, match="'m1' has an infinite reading"):
        forecast(kwh)


@pytest.mark.parametrize("kwh", [0.4, 0.0])
def test_one_reading_is_enough(kwh):
    found = forecast_day(readings([[kwh]]), day(1), lambda _: False)
    assert found.kwh == pytest.approx(np.full((1, 24), kwh))
