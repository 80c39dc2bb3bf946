"""A day-ahead forecast for each meter, and the errors that it would have made on earlier days.

A meter's *profile* is a weighted mean of its earlier days. Its *size* is the same mean of
absolute values, which stays positive where solar power brings the net load near zero. Then

    forecast = profile + persistence · drift · size

where *drift* is how far the whole fleet has lately been from its profile, as a share of its size,
and *persistence* is the part of past drifts that was still there on the day being forecast.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters import Readings
from fastdsm.io.meters.options import count, listing
from fastdsm.io.tables.horizon import DAY_MINUTES, Horizon
from fastdsm.model.checks import Array, Floats

HISTORY_DAYS = 56
ERROR_DAYS = 28
SILENT_DAYS = 14  # A meter with no reading in the last so many days of the history is not planned.
MAX_LEAD_DAYS = 366
METHOD = (
    f"Demand is forecast from up to {HISTORY_DAYS} days of readings before the day: a mean of "
    "like days that favours recent ones, moved toward the fleet's latest level. Gaps are left out."
)

_PROFILE_HALF_LIFE_DAYS = 7
_DRIFT_HALF_LIFE_DAYS = 0.75
_DRIFT_SMOOTHING_HOURS = 3
_SAME_WEEKDAY = 2.0
_OTHER_KIND_OF_DAY = 1e-4  # Counts only where no day of the right kind has a reading.
_BLOCK_CELLS = 1 << 21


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
    size_kwh: Floats  # (times of day,), summed over the meters
    yesterday_kwh: Floats  # (rows, times of day): each meter's latest reading at that time
    errors: PastErrors
    notes: tuple[str, ...]


def last_read_slot(kwh: Floats, before: int) -> int | None:
    """The last slot before ``before`` in which any meter has a reading."""
    for stop in range(min(before, kwh.shape[1]), 0, -64):
        start = max(stop - 64, 0)
        read = np.flatnonzero(~np.isnan(kwh[:, start:stop]).all(axis=0))
        if read.size:
            return start + int(read[-1])
    return None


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
    """Forecast ``readings.net_kwh`` on ``day`` from the readings before it. Gaps are left out."""
    history = _History(readings, day)
    lead = history.lead()
    # The past days that are forecast in turn, and last the day itself. A week before those
    # whose errors count gives their drift.
    past = history.days[-(ERROR_DAYS + 7) :]
    targets = np.r_[past, day.toordinal()]
    age = targets[:, None] - history.days
    usable = age >= np.r_[np.full(past.size, lead), 1][:, None]
    weights = _decay(age, usable, _PROFILE_HALF_LIFE_DAYS)
    weights *= _likeness(targets, history.days, is_day_off)
    profile, size, sums = _profiles(history, weights)

    recent = _decay(age[:, -past.size :], usable[:, -past.size :], _DRIFT_HALF_LIFE_DAYS)
    surplus, expected = (
        smoothed(recent @ values, _DRIFT_SMOOTHING_HOURS) for values in (sums.error, sums.size)
    )
    drift = np.clip(ratio(surplus, expected), -1, 2)
    shift = _persistence(drift[:-1], sums) * drift
    filled = _fill_holes(profile, size)
    notes = _notes(history, day, lead, filled, noun)
    errors = _past_errors(past, sums, shift[:-1], history.rows.size)
    kwh, last = profile + shift[-1] * size, history.block(history.rows)[:, -1]
    yesterday = np.where(np.isnan(last), kwh, last)
    return Forecast(history.rows, kwh, size.sum(axis=0), yesterday, errors, notes)


def smoothed(values: Floats, hours: float) -> Floats:
    """Average the last axis, the times of day, with a Gaussian that wraps at midnight."""
    times = np.arange(values.shape[-1]) * 24 / values.shape[-1]
    apart = (times[:, None] - times + 12) % 24 - 12
    kernel = np.exp(-0.5 * (apart / hours) ** 2)
    return values @ (kernel / kernel.sum(axis=0))


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Floats:
    """``top / bottom`` where ``bottom`` is positive."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise)
    return np.divide(top, bottom, out=out, where=bottom > 0)


class _History:
    """The last weeks of readings before a day, by date and time of day."""

    def __init__(self, readings: Readings, day: dt.date) -> None:
        self.kwh, self.ids = readings.net_kwh, readings.ids
        last = last_read_slot(self.kwh, readings.day_slots(day).start)
        if last is None:
            raise InputError(
                f"There is no reading before {day} to forecast from; the files run from "
                f"{readings.first_day} to {readings.last_day}. Choose a later day."
            )
        self.last_day = readings.slot_start(last).date()
        if (day - self.last_day).days > MAX_LEAD_DAYS:
            raise InputError(
                f"{day} is more than a year after the last reading, on {self.last_day}. "
                "Check the day, or add newer readings."
            )
        first = readings.day_slots(self.last_day - dt.timedelta(HISTORY_DAYS - 1)).start
        slots = range(max(first, 0), last + 1)
        date, clock = np.divmod(readings.local_starts(slots).astype(np.int64), DAY_MINUTES)
        self.days = np.arange(date[0], date[-1] + 1) + dt.date(1970, 1, 1).toordinal()
        # Of an hour that comes twice, one counts; an hour that was skipped is a gap.
        self.slot = np.full((self.days.size, DAY_MINUTES // readings.slot_minutes), -1)
        self.slot[date - date[0], clock // readings.slot_minutes] = slots

        read = ~np.isnan(self.kwh[:, slots.start : slots.stop])
        lately = read[:, date > date[-1] - SILENT_DAYS].any(axis=1)
        self.rows = np.flatnonzero(lately)
        others = np.flatnonzero(~lately)
        self.silent = others[~np.isnan(self.kwh[others, : slots.stop]).all(axis=1)]
        self.behind = int((lately & ~read[:, date == date[-1]].any(axis=1)).sum())
        self.readings_per_day = np.bincount(date - date[0], read[lately].sum(axis=0))
        self._target = day.toordinal()

    def lead(self) -> int:
        """How many days ahead the forecast looks, as far as the history can imitate that."""
        per_day = self.readings_per_day
        mostly_read = self.days[per_day >= per_day.max() / 2]
        return int(min(self._target - mostly_read[-1], max(1, min(self.days.size // 2, 14))))

    def block(self, rows: Array) -> Floats:
        """Some meters' readings, with shape (meters, days, times of day)."""
        table = self.kwh[rows[:, None, None], self.slot]
        table[:, self.slot < 0] = np.nan
        return table


@dataclass
class _Sums:
    """Sums over the meters with both a reading and a profile, per past day and time of day."""

    meters: Floats
    error: Floats  # Reading less profile
    size: Floats
    error_error: Floats
    error_size: Floats
    size_size: Floats


def _decay(age: Array, usable: Array, half_life: float) -> Floats:
    """Weights that halve with age, starting from 1 for each target's newest usable day."""
    newest = np.where(usable, age, age.max()).min(axis=1, keepdims=True)
    return usable * 0.5 ** (np.maximum(age - newest, 0) / half_life)


def _likeness(targets: Array, days: Array, is_day_off: Callable[[dt.date], bool]) -> Floats:
    target_off, off = (
        np.array([is_day_off(dt.date.fromordinal(day)) for day in ordinals])
        for ordinals in (targets, days)
    )
    same_kind = np.where((targets[:, None] - days) % 7 == 0, _SAME_WEEKDAY, 1.0)
    return np.where(target_off[:, None] == off, same_kind, _OTHER_KIND_OF_DAY)


def _profiles(history: _History, weights: Floats) -> tuple[Floats, Floats, _Sums]:
    """Return each meter's profile and size for the last target, and sums for the other targets."""
    past, times = len(weights) - 1, history.slot.shape[1]
    profile, size = np.empty((2, history.rows.size, times))
    sums = np.zeros((6, past, times))
    step = max(1, _BLOCK_CELLS // history.slot.size)
    for start in range(0, history.rows.size, step):
        block = slice(start, start + step)
        table = history.block(history.rows[block])
        read = ~np.isnan(table)
        table[~read] = 0
        weight = weights @ read.astype(float)
        means, sizes = ratio(weights @ table, weight), ratio(weights @ np.abs(table), weight)
        profile[block] = np.where(weight[:, -1] > 0, means[:, -1], np.nan)
        size[block] = sizes[:, -1]
        both = (read[:, -past:] & (weight[:, :-1] > 0)).astype(float)
        e, s = (table[:, -past:] - means[:, :-1]) * both, sizes[:, :-1] * both
        pairs = ((both, both), (e, both), (s, both), (e, e), (e, s), (s, s))
        sums += [np.einsum("ndt,ndt->dt", left, right) for left, right in pairs]
    return profile, size, _Sums(*sums)


def _persistence(drift: Floats, sums: _Sums) -> float:
    """Regress each day's error on the drift known beforehand, leaning to ½ by three days' worth."""
    drift, error, size = (values[-ERROR_DAYS:] for values in (drift, sums.error, sums.size))
    spread = (size * drift**2).sum(axis=1)
    prior = 3 * spread.sum() / max(np.count_nonzero(spread), 1)
    fitted = ratio((drift * error).sum() + prior / 2, spread.sum() + prior, otherwise=0.5)
    return float(np.clip(fitted, 0, 1))


def _past_errors(days: Array, sums: _Sums, shift: Floats, meters: int) -> PastErrors:
    # The total of a few early reporters is noisier than the fleet's, and would widen the budget.
    read = sums.meters[sums.meters > 0]
    enough = sums.meters >= (np.median(read) / 2 if read.size else 1)
    up = np.where(enough, ratio(np.array(meters), sums.meters), np.nan)
    total = sums.error - shift * sums.size
    squared = sums.error_error - 2 * shift * sums.error_size + shift**2 * sums.size_size
    scaled = [(up * values)[-ERROR_DAYS:] for values in (total, sums.size, np.maximum(squared, 0))]
    return PastErrors(days[-ERROR_DAYS:], scaled[0], scaled[1], scaled[2], meters)


def _fill_holes(profile: Floats, size: Floats) -> int:
    """Give times at which a meter was never read the fleet's shape, scaled to the meter."""
    known = ~np.isnan(profile)
    holed = np.flatnonzero(~known.all(axis=1))
    if holed.size:
        # Meters with holes would bend the shape toward themselves, so they are the last resort.
        model = known & known.all(axis=1, keepdims=True) if holed.size < len(known) else known
        times, seen = np.arange(known.shape[1]), model.any(axis=0)
        means = (values[:, seen].mean(axis=0, where=model[:, seen]) for values in (profile, size))
        usual, usual_size = (np.interp(times, times[seen], m, period=times.size) for m in means)
        scale = ratio(size[holed].sum(axis=1), known[holed] @ usual_size, otherwise=1.0)[:, None]
        profile[holed] = np.where(known[holed], profile[holed], scale * usual)
        size[holed] = np.where(known[holed], size[holed], scale * usual_size)
    return holed.size


def _notes(history: _History, day: dt.date, lead: int, filled: int, noun: str) -> tuple[str, ...]:
    notes = []
    if (ahead := (day - history.last_day).days) > 1:
        notes.append(
            f"The last {noun} reading is from {history.last_day}, so the forecast looks {ahead} "
            f"days ahead; its past errors were measured {count(lead, 'day')} ahead."
        )
    if history.silent.size:
        notes.append(
            f"Left out {count(history.silent.size, noun)} with no reading in the {SILENT_DAYS} "
            f"days up to {history.last_day}: {listing(history.ids[row] for row in history.silent)}."
        )
    if history.behind:
        notes.append(
            f"Forecast {count(history.behind, noun)} with no reading on {history.last_day} from "
            "earlier days."
        )
    if filled:
        notes.append(
            f"Filled in times of day at which {count(filled, noun)} had no reading yet, from the "
            "other meters and the neighbouring times."
        )
    if history.days.size < 7:
        notes.append(
            f"The {noun} readings span only {count(history.days.size, 'day')}, so working days "
            "and days off may stand in for each other."
        )
    return tuple(notes)
