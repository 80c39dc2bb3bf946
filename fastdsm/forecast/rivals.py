"""Simple forecasts of each meter from its own readings: the profile, and rivals to it.

Arrays are float32 with shape (times of day, days or targets, meters), so that a weighted mean over
the days is a matrix product.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastdsm.forecast.arrays import ratio
from fastdsm.forecast.lookback import Lookback
from fastdsm.model.checks import Array

# Each rival's weight until there is a record to go by: (for one meter, for a fleet's total).
# A total has less noise than a meter, so more of what it did last will last.
PRIOR_WEIGHTS = {
    "yesterday": (0.1, 0.4),
    "recent days": (0.2, 0.1),
    "level of the last day": (0.05, 0.1),
    "level of the last hours": (0.15, 0.2),
    "trend": (0.0, 0.1),
}
_LEVEL_RANGE = (-1, 2)  # From nothing to three times the profile
_CLEAR_KIND_GAP = 0.5  # As the log of a ratio. Smaller ones are mostly noise or trend.
_TINY = np.float32(1e-35)  # Far below any weight: it only makes 0 / 0 zero.


@dataclass(frozen=True, eq=False)
class Rivals:
    """Forecasts of some meters for each target. All is 0 where ``counted`` is.

    Attributes:
        exports: (meters,): whether a meter has any negative reading.
        counted: 1 where a meter has a profile and, on a past day, a reading to compare it with. It
            may have one column for all the meters.
        profile: A weighted mean of like days.
        size: The same mean of absolute values, which solar power does not bring near zero.
        surprise: The reading less the profile; 0 on the day to plan.
        moves: (rivals, ...): each rival less the profile, in the order of ``PRIOR_WEIGHTS``, and
            then the effects of the weather.
    """

    exports: Array
    counted: Array
    profile: Array
    size: Array
    surprise: Array
    moves: Array


def rivals_of(kwh: Array, lookback: Lookback, weather: Sequence[Array]) -> Rivals:
    """Forecast each target from ``kwh``, whose NaN are gaps."""
    gap, past = np.isnan(kwh), slice(-lookback.past, None)
    # Meters with the same gaps, or none, have the same weights, which one column then holds.
    alike = not gap.any() or (gap == gap[..., :1]).all()
    read = (~(gap[..., :1] if alike else gap)).astype(np.float32)
    # Means are taken above each time's lowest reading, so a steady meter meets no rounding.
    lowest = np.nan_to_num(np.fmin.reduce(kwh, axis=1, keepdims=True))
    exports = lowest.min(axis=(0, 1)) < 0
    above = kwh - lowest
    above[gap] = 0

    weight = lookback.profile @ read
    counted = (weight > 0).astype(np.float32)
    counted[:, :-1] *= read[:, past]
    share = counted / (weight + _TINY)
    usual = lookback.profile @ above
    usual *= share
    size = profile = usual + lowest * counted
    if exports.any():
        size = np.where(exports, (lookback.profile @ np.fmax(np.abs(kwh), 0)) * share, profile)
    surprise = np.zeros_like(profile)
    surprise[:, :-1] = above[:, past] * counted[:, :-1] - usual[:, :-1]

    moves = np.empty((len(PRIOR_WEIGHTS) + len(weather), *profile.shape), np.float32)
    gaps = _kind_gaps(size, counted, lookback)
    for n, weights in enumerate((lookback.yesterday, lookback.recent)):
        weight = weights @ read
        expected = gaps[n] * profile
        expected += usual
        expected *= weight
        excess = np.matmul(weights, above, out=moves[n])
        excess -= expected
        excess *= counted / (weight + _TINY)
    for move, window in zip(moves[2:4], (lookback.last_day, lookback.last_hours), strict=True):
        level = ratio(window.sum(surprise[:, :-1]), window.sum(size[:, :-1]))
        np.multiply(level.clip(*_LEVEL_RANGE), size, out=move)
    np.multiply(_trend(above, read, lookback), size > 0, out=moves[4])
    if weather:
        # Heating runs round the clock in some homes, and with the rest of the load in others.
        exposed = (size + ratio(size.sum(axis=0), counted.sum(axis=0)) * counted) / 2
        np.multiply(np.array(weather)[..., None], exposed, out=moves[len(PRIOR_WEIGHTS) :])
    return Rivals(exports, counted, profile, size, surprise, moves)


def _kind_gaps(size: Array, counted: Array, lookback: Lookback) -> Array:
    """How much yesterday and the recent days overstate each target by being another kind of day.

    This keeps a shop's Friday out of its Saturday. It is a share, of shape (2, targets, meters).
    """
    # Measured against one day's shape, a level does not depend on which times were read.
    level = ratio(size.sum(axis=0), np.einsum("tn,tdn->dn", size[:, -1], counted))
    share = lookback.other_kind @ (level[:-1] > 0)
    factor = ratio(lookback.other_kind @ level[:-1], share * level, otherwise=1).clip(0.01, 100)
    clear = np.log(factor) ** 4
    return share * (factor - 1) * clear / (clear + _CLEAR_KIND_GAP**4)


def _trend(kwh: Array, read: Array, lookback: Lookback) -> Array:
    """The rise of the last hours over the same hours a day before, as (targets, meters)."""
    if kwh.shape[1] == lookback.past:  # The first day has none before it.
        kwh, read = (np.concatenate([each[:, :1], each], axis=1) for each in (kwh, read))
    days, before = slice(-lookback.past, None), slice(-lookback.past - 1, -1)
    both = read[:, days] * read[:, before]
    rise = kwh[:, days] - kwh[:, before]
    rise *= both
    return ratio(lookback.last_hours.sum(rise), lookback.last_hours.sum(both))
