"""How much colder or hotter each day is than the days that its forecast rests on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fastdsm.errors import Routine
from fastdsm.forecast.arrays import halving, ratio
from fastdsm.forecast.history import History
from fastdsm.forecast.lookback import Lookback
from fastdsm.io.text.messages import count
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Array, Floats

_BASE_C = 18.0  # Homes heat below it and cool above it, as in degree days.
_LAG_HALF_LIFE_HOURS = 2
_SHARE_PER_DEGREE = 0.1  # Only a scale for the blend, which fits each meter's real response
_MIN_DAYS = 7


def weather_effects(
    history: History, lookback: Lookback, temperature_c: Callable[[Horizon], Floats] | None
) -> tuple[list[Array], list[str]]:
    """Return shares of a meter's size, each (times of day, targets), and a note on the weather.

    For heating and for cooling, one compares a day with its profile and one with yesterday.
    """
    if temperature_c is None:
        return [], []
    felt_c = _felt(history, temperature_c)
    past_c, known = felt_c[:, :-1], ~np.isnan(felt_c[:, :-1])
    days = int(known[:, -lookback.past :].any(axis=0).sum())
    unused = "The forecast of demand does not use the weather, which"
    if np.isnan(felt_c[:, -1]).mean() > 0.5:
        return [], [f"{unused} does not cover {history.day}. Add that day's weather forecast."]
    if days < _MIN_DAYS:
        return [], [
            f"{unused} covers {count(days, 'day')} of the latest readings. Give the past "
            f"temperatures of at least {_MIN_DAYS}."
        ]
    effects = []
    for sign in (-1, 1):
        degrees = np.maximum(sign * (felt_c - _BASE_C), 0)
        past = np.where(np.isnan(past_c), 0, degrees[:, :-1])
        for weights in (lookback.profile, lookback.yesterday):
            usual = ratio(weights @ past[..., None], weights @ known[..., None], np.nan)[..., 0]
            change = np.nan_to_num(degrees[:, -lookback.past - 1 :] - usual)
            if change.any():
                effects.append((_SHARE_PER_DEGREE * change).astype(np.float32))
    note = f"The forecast follows the outdoor temperature, as the meters did on {days} past days."
    return effects, [Routine(note)]


def _felt(history: History, temperature_c: Callable[[Horizon], Floats]) -> Floats:
    """The temperature with a building's lag: (times of day, the history's days and the day)."""
    readings = history.readings
    minutes, today = readings.slot_minutes, readings.day_slots(history.day)
    lag = halving(np.arange(12 * 60 // minutes + 1) * minutes / 60, _LAG_HALF_LIFE_HOURS)

    def lagged(slots: range) -> Floats:
        starts = map(readings.slot_start, range(slots.start - lag.size + 1, slots.stop))
        outdoor_c = temperature_c(Horizon(tuple(starts), minutes, readings.timezone))
        known = ~np.isnan(outdoor_c)
        total, weight = (
            np.convolve(each, lag, "valid") for each in (np.nan_to_num(outdoor_c), known)
        )
        return np.where(known[lag.size - 1 :], ratio(total, weight), np.nan)

    felt_c = np.full((len(history.column), history.days.size + 1), np.nan)
    felt_c[:, :-1] = np.r_[lagged(history.slots), np.nan][history.column]
    clock = readings.local_starts(today) - np.datetime64(history.day)
    felt_c[clock.astype(np.int64) // minutes, -1] = lagged(today)
    return felt_c
