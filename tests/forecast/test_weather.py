"""The readings and the temperatures here are made up."""

import numpy as np
import pytest

from fastdsm.errors import Routine
from tests.forecast.helpers import MONDAY, forecast, noisy

DAYS = 56


def outdoors(mean_c, seed=0):
    """A daily swing on spells of a few days, for the history and the day after it."""
    steps = np.random.default_rng(seed).normal(0, 0.45, (DAYS + 5) * 24)
    spells = np.convolve(steps, np.exp(-np.arange(97) / 72), "valid").reshape(-1, 24)
    return mean_c + spells - 3 * np.cos((np.arange(24) - 3) * np.pi / 12)


def weather(celsius):
    def at(horizon):
        hour = (horizon.wall - np.datetime64(MONDAY, "m").astype(int)) // 60
        return np.where(hour >= 0, celsius.ravel()[np.maximum(hour, 0)], np.nan)

    return at


def fleet(degrees):
    """Forty homes, of which the first twenty use 0.05 kWh an hour for each degree."""
    kwh = noisy(40, DAYS)
    kwh[:20] += 0.05 * np.maximum(degrees[:DAYS], 0)
    return kwh


def error(found):
    return np.abs(found.errors.total_kwh).mean()


@pytest.mark.parametrize(("mean_c", "degrees"), [(4, lambda c: 15 - c), (28, lambda c: c - 22)])
def test_weather_cuts_the_error_of_homes_that_heat_or_cool(mean_c, degrees):
    celsius = outdoors(mean_c)
    kwh = fleet(degrees(celsius))
    found = forecast(kwh, temperature_c=weather(celsius))
    assert error(found) < 0.75 * error(forecast(kwh))
    assert isinstance(found.notes[0], Routine)


def test_a_cold_day_raises_the_homes_that_heat():
    celsius = outdoors(4)
    kwh, colder = fleet(15 - celsius), celsius.copy()
    colder[-1] -= 6
    usual, cold = (forecast(kwh, temperature_c=weather(c)).kwh for c in (celsius, colder))
    rise = (cold - usual).mean(axis=1)
    assert rise.sum() == pytest.approx(20 * 0.05 * 6, rel=0.25)
    assert rise[:20].mean() > 4 * abs(rise[20:].mean())


def test_weather_that_the_homes_ignore_does_little_harm():
    kwh = noisy(40, DAYS)
    assert error(forecast(kwh, temperature_c=weather(outdoors(16)))) < 1.03 * error(forecast(kwh))


def test_gaps_in_the_weather_are_left_out():
    celsius = outdoors(4)
    kwh = fleet(15 - celsius)
    celsius[:10] = celsius[40, 5:9] = np.nan
    assert error(forecast(kwh, temperature_c=weather(celsius))) < 0.75 * error(forecast(kwh))


@pytest.mark.parametrize(
    ("missing", "note"), [(np.s_[-1], "does not cover 2024-02-26"), (np.s_[:-3], "covers 2 days")]
)
def test_weather_that_cannot_be_used_is_named(missing, note):
    celsius = outdoors(4)
    kwh = fleet(15 - celsius)
    celsius[missing] = np.nan
    found = forecast(kwh, temperature_c=weather(celsius))
    assert np.array_equal(found.kwh, forecast(kwh).kwh)
    assert note in found.notes[0]
