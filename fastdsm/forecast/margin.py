"""How far the fleet's total may stray from its forecast, judged by how far it has."""

from __future__ import annotations

import numpy as np

from fastdsm.forecast.arrays import ratio
from fastdsm.forecast.day import PastErrors
from fastdsm.model.checks import Array, Floats

_SPREAD_SMOOTHING_HOURS = 14  # Divided by the days of errors: a short record shows no fine shape.
_OTHER_SIDE = 0.25  # What a squared error on the safe side counts for in the spread
_FLOOR = 0.1  # No time of day is taken as certain, and no day or slot as empty.
_DRAWS_PER_DAY = 5  # Neighbouring slots err together, so a day holds few independent errors.
_FIRST_JUDGED_DAY = 3
_RESPONSE = 0.175  # The rise in the quantile's level for each share of a day missed in excess
_MEMORY = 0.85  # The part of that rise which is left a day later
_ROUNDING = float(np.finfo(np.float32).eps)  # The history is held in float32.


def margin_kwh(
    errors: PastErrors, size_kwh: Floats, time_of_day: Array, confidence: float, sign: int
) -> Floats:
    """The margin, upward (``sign`` 1) or downward (−1), in slots of this size and time of day.

    It is a quantile of the past errors, once those are divided by their day's size and by the
    usual spread at their time of day. So a solar noon gets a wide margin and the night a thin one.
    """
    known = ~np.isnan(errors.total_kwh)
    error, size = (np.nan_to_num(kwh) for kwh in (sign * errors.total_kwh, errors.size_kwh))
    mean = size.sum() / known.sum()
    usual = np.maximum(ratio(size.sum(axis=0), known.sum(axis=0), mean), _FLOOR * mean)
    days = np.maximum(ratio(size.sum(axis=1), known @ usual), _FLOOR)
    today = np.maximum(ratio(size_kwh.sum(), usual[time_of_day].sum()), _FLOOR)

    relative = ratio(error, days[:, None] * usual)
    spread = _spread(relative, known)
    scores = [day[read] for day, read in zip(ratio(relative, spread), known, strict=True)]
    quantile = _adaptive_quantile([day for day in scores if day.size], confidence)
    return np.maximum(quantile * today * (spread * usual)[time_of_day], _ROUNDING * size_kwh)


def _spread(relative: Floats, known: Array) -> Floats:
    """The root mean square at each time of day and around it, mostly of the errors above 0."""
    hours = np.arange(known.shape[1]) * 24 / known.shape[1]
    width = _SPREAD_SMOOTHING_HOURS / known.any(axis=1).sum()
    near = np.exp(-0.5 * ((hours[:, None] - hours) / width) ** 2)
    squares = relative**2 * np.where(relative > 0, 1, _OTHER_SIDE)
    local = ratio(squares.sum(axis=0) @ near, known.sum(axis=0) @ near)
    return np.sqrt((1 - _FLOOR) * local + _FLOOR * local.mean())


def _adaptive_quantile(days: list[Floats], confidence: float) -> float:
    """A quantile whose level rises after days with too many misses, and sinks after calm ones.

    This is adaptive conformal inference with a fading memory. It is replayed over the past days
    each time, so that nothing has to be kept from one plan to the next.
    """

    def quantile(seen: int, correction: float) -> float:
        # A quantile of n draws is exceeded by the next a little more often than its level says.
        level = confidence * (1 + 1 / (_DRAWS_PER_DAY * seen)) + correction
        return float(np.quantile(np.concatenate(days[:seen]), min(max(level, 0), 1)))

    correction = 0.0
    for seen in range(_FIRST_JUDGED_DAY, len(days)):
        missed = float(np.mean(days[seen] > quantile(seen, correction)))
        correction = _MEMORY * correction + _RESPONSE * (missed - (1 - confidence))
    return quantile(len(days), correction)
