"""How much each earlier day counts in the forecast of a later one.

The *targets* are the last weeks of the history, each forecast only from what came before it, and
last the day to plan. So one pass gives the forecast and its record.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdsm.forecast.arrays import halving, ratio
from fastdsm.forecast.history import History
from fastdsm.model.checks import Array

ERROR_DAYS = 28
_WARM_UP_DAYS = 7  # Forecast before the days whose errors count, to give those a record too

_PROFILE_HALF_LIFE_DAYS = 7
_RECENT_HALF_LIFE_DAYS = 1.5
_YESTERDAY_HALF_LIFE_DAYS = 0.25  # Older days count only where yesterday has a gap.
_LAST_HOURS_HALF_LIFE_DAYS = 2 / 24
_RECORD_HALF_LIFE_DAYS = 7
_SAME_WEEKDAY = 2.0
_OTHER_KIND_OF_DAY = 1e-4  # Counts only where no day of the right kind has a reading.


@dataclass(frozen=True, eq=False)
class LatestSlots:
    """Weights of the latest slots before each target, for each group of times with one lead."""

    times: Array  # (groups, times of day)
    days: Array  # (groups, targets, past targets)

    def sum(self, values: Array) -> Array:
        """Turn (times of day, past targets, meters) into (targets, meters)."""
        by_day = self.times @ values.swapaxes(0, 1)
        return (self.days @ by_day.swapaxes(0, 1)).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Lookback:
    """Weights of shape (times of day, targets, days). They are made where they are used."""

    age: Array  # (targets, days), in days
    likeness: Array  # (targets, days)
    lead: Array  # (times of day, targets): the age of the newest day that most meters have

    @classmethod
    def of(cls, history: History, is_day_off: Callable[[dt.date], bool]) -> Lookback:
        days = history.days
        targets = np.r_[days[-(ERROR_DAYS + _WARM_UP_DAYS) :], history.day.toordinal()]
        target_off, off = (
            np.array([is_day_off(dt.date.fromordinal(day)) for day in ordinals])
            for ordinals in (targets, days)
        )
        age = targets[:, None] - days
        same_kind = np.where(age % 7 == 0, _SAME_WEEKDAY, 1.0)
        likeness = np.where(target_off[:, None] == off, same_kind, _OTHER_KIND_OF_DAY)
        lead = np.column_stack([*[history.lead] * (targets.size - 1), history.ahead])
        return cls(age.astype(np.float32), likeness.astype(np.float32), lead.astype(np.float32))

    @property
    def past(self) -> int:
        """How many of the targets are past days. They are the last of the history."""
        return len(self.age) - 1

    @cached_property
    def profile(self) -> Array:
        return self._weights(_PROFILE_HALF_LIFE_DAYS) * self.likeness

    @cached_property
    def recent(self) -> Array:
        return self._weights(_RECENT_HALF_LIFE_DAYS)

    @cached_property
    def yesterday(self) -> Array:
        return self._weights(_YESTERDAY_HALF_LIFE_DAYS)

    @cached_property
    def last_day(self) -> LatestSlots:
        return self._window(np.ones(len(self.lead), np.float32), self.yesterday)

    @cached_property
    def last_hours(self) -> LatestSlots:
        age = self.lead[:, -1] - np.arange(len(self.lead)) / len(self.lead)
        half_life = _LAST_HOURS_HALF_LIFE_DAYS
        return self._window(halving(age - age.min(), half_life), self._weights(half_life))

    @cached_property
    def record(self) -> Array:
        """(targets, past targets): how much each past day's errors count in a blend's weights."""
        return self._weights(_RECORD_HALF_LIFE_DAYS).mean(axis=0, dtype=float)[:, -self.past :]

    @cached_property
    def other_kind(self) -> Array:
        """(2, targets, past targets): ``yesterday`` and ``recent`` as shares, on unlike days."""
        weights = np.array([self.yesterday.mean(axis=0), self.recent.mean(axis=0)])
        shares = ratio(weights * (self.likeness < 1), weights.sum(axis=-1, keepdims=True))
        return shares[..., -self.past :]

    @cached_property
    def _known(self) -> Array:
        known = self.age >= self.lead[..., None]
        known[:, -1] = True  # The day to plan also uses the meters that were read early.
        return known

    def _window(self, by_time: Array, by_day: Array) -> LatestSlots:
        leads, first = np.unique(self.lead[:, -1], return_index=True)
        return LatestSlots(
            by_time * (self.lead[:, -1] == leads[:, None]), by_day[first, :, -self.past :]
        )

    def _weights(self, half_life: float) -> Array:
        return halving(self.age - self.lead[..., None], half_life) * self._known
