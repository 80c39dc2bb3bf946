"""A day-ahead forecast for each meter, and the errors that it would have made on earlier days.

Each meter gets a blend of simple forecasts, weighted by its own past errors. The fleet's total
gets a blend too, which sees the weather and the habits that all share through one meter's noise.
The meters are then shifted toward that total, and nothing else ties one to another.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fastdsm.forecast.arrays import ratio
from fastdsm.forecast.blend import blend
from fastdsm.forecast.blocks import FleetSums, forecast_meters
from fastdsm.forecast.history import HISTORY_DAYS, History
from fastdsm.forecast.lookback import ERROR_DAYS, Lookback
from fastdsm.forecast.rivals import PRIOR_WEIGHTS
from fastdsm.forecast.weather import weather_effects
from fastdsm.io.meters import Readings
from fastdsm.io.text.messages import count
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Array, Floats

METHOD = (
    f"Demand is forecast from up to {HISTORY_DAYS} days of readings before the day: a blend of "
    "like days, yesterday and the last hours, weighted by their past errors. Gaps are left out."
)
MAX_SHIFT = 0.1  # The most that the fleet moves a meter's own forecast, as a share of its size
_FEW_METERS = 10  # A fleet of about so many gets half of the shift.


@dataclass(frozen=True, eq=False)
class PastErrors:
    """The forecast's errors on earlier days, each made without that day's readings.

    Arrays have a row per day and a column per time of day, with NaN where too few meters were
    read. Each is a sum over the meters that were read, scaled up to all ``meters``.
    """

    days: Array  # Ordinals
    total_kwh: Floats  # Reading less forecast
    size_kwh: Floats
    squared_kwh2: Floats
    meters: int

    @property
    def known_days(self) -> int:
        return int((~np.isnan(self.total_kwh)).any(axis=1).sum())

    def less(self, generation: PastErrors) -> PastErrors:
        """The errors of demand less generation."""
        _, ours, theirs = np.intersect1d(self.days, generation.days, return_indices=True)
        total, size, squared = self.total_kwh.copy(), self.size_kwh.copy(), self.squared_kwh2.copy()
        total[ours] -= np.nan_to_num(generation.total_kwh[theirs])
        size[ours] += np.nan_to_num(generation.size_kwh[theirs])
        squared[ours] += np.nan_to_num(generation.squared_kwh2[theirs])
        return PastErrors(self.days, total, size, squared, self.meters)


@dataclass(frozen=True, eq=False)
class Forecast:
    """A day by the clock: a column per time of day, whatever clock change the day has."""

    rows: Array  # The meters that were forecast, as rows of the readings
    kwh: Floats  # (rows, times of day)
    size_kwh: Floats  # (times of day,): Σ |kwh|, and more where a meter's sign varies by day
    yesterday_kwh: Floats  # The newest day's readings, with the forecast in their gaps
    errors: PastErrors
    notes: tuple[str, ...]


def forecast_day(
    readings: Readings,
    day: dt.date,
    is_day_off: Callable[[dt.date], bool],
    noun: str = "meter",
    *,
    temperature_c: Callable[[Horizon], Floats] | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] | None = None,
) -> Forecast:
    """Forecast ``readings.net_kwh`` on ``day`` from the readings before it. Gaps are left out.

    Args:
        readings: The history, in float32 or float64. It is neither copied nor changed.
        day: The local date to forecast.
        is_day_off: Tells weekends and holidays from working days.
        noun: What the notes call a meter.
        temperature_c: Gives the outdoor temperature in some slots, with NaN where it is unknown.
        executor: Runs the blocks of meters; by default, a thread for each core does.
        progress: Is told the share of the meters that is done.
    """
    history = History(readings, day)
    lookback = Lookback.of(history, is_day_off)
    weather, weather_notes = weather_effects(history, lookback, temperature_c)
    own = forecast_meters(history, lookback, weather, executor, progress)
    shift = _fleet_shift(own.totals, lookback, history.rows.size)

    kwh, notes = own.kwh, history.notes(noun) + weather_notes
    if filled := _fill_holes(kwh, own.size_kwh):
        notes.append(
            f"Filled in times of day at which {count(filled, noun)} had no reading yet, from the "
            "other meters and the neighbouring times."
        )
    kwh += shift[:, -1] * own.size_kwh
    yesterday = history.newest_kwh()
    np.copyto(yesterday, kwh, where=np.isnan(yesterday))
    errors = _past_errors(history, own.totals, shift)
    return Forecast(history.rows, kwh, own.size_kwh.sum(axis=0), yesterday, errors, tuple(notes))


def _fleet_shift(totals: FleetSums, lookback: Lookback, meters: int) -> Floats:
    """The share of its size by which each meter moves toward the blend of the fleet's total."""
    prior = [fleet for _, fleet in PRIOR_WEIGHTS.values()]
    moves, surprise = totals.voted_moves[..., None], totals.voted_surprise[..., None]
    wanted = blend(moves, surprise, lookback.record, prior)[..., 0] - totals.voted_own_move
    shift = ratio(wanted, totals.voted_size).clip(-MAX_SHIFT, MAX_SHIFT)
    return shift * (meters - 1) / (meters + _FEW_METERS)


def _past_errors(history: History, totals: FleetSums, shift: Floats) -> PastErrors:
    # The total of a few early reporters is noisier than the fleet's, and would widen the budget.
    read = totals.meters[:, :-1][totals.meters[:, :-1] > 0]
    enough = totals.meters >= (np.median(read) / 2 if read.size else 1)
    up = np.where(enough, ratio(np.array(history.rows.size), totals.meters), np.nan)
    error = totals.error - shift * totals.size
    squared = totals.error_error - 2 * shift * totals.error_size + shift**2 * totals.size_size
    error, size, squared = (
        (up * values).T[:-1][-ERROR_DAYS:] for values in (error, totals.size, squared.clip(0))
    )
    return PastErrors(history.days[-ERROR_DAYS:], error, size, squared, history.rows.size)


def _fill_holes(kwh: Floats, size: Floats) -> int:
    """Give times at which a meter was never read the fleet's shape, scaled to the meter."""
    known = ~np.isnan(kwh)
    holed = np.flatnonzero(~known.all(axis=1))
    if holed.size:
        # Meters with holes would bend the shape toward themselves, so they are the last resort.
        model = known & known.all(axis=1, keepdims=True) if holed.size < len(known) else known
        times, seen = np.arange(known.shape[1]), model.any(axis=0)
        # Every meter has the same say in the shape, however large it is.
        say = model * ratio(known.sum(axis=1), np.nansum(size, axis=1))[:, None]
        means = (
            ratio(np.nansum(say * each, axis=0), model.sum(axis=0))[seen] for each in (kwh, size)
        )
        usual, usual_size = (np.interp(times, times[seen], m, period=times.size) for m in means)
        scale = ratio(np.nansum(size[holed], axis=1), known[holed] @ usual_size)[:, None]
        kwh[holed] = np.where(known[holed], kwh[holed], scale * usual)
        size[holed] = np.where(known[holed], size[holed], scale * usual_size)
    return holed.size
