"""The error budget α: the bound on the sum of households' squared errors in each slot.

The worst case spreads α evenly, so the price covers a total error of about sqrt(N·α).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.forecast.profiles import PastErrors, ratio, smoothed
from fastdsm.io.tables.horizon import Horizon
from fastdsm.model.checks import Floats

RULES = ("aggregate", "variance", "paper")
DEFAULT_CONFIDENCE = 0.95
MIN_ERROR_DAYS = 2
_SPREAD_SMOOTHING_HOURS = 2
_DRAWS_PER_DAY = 12  # Neighbouring slots err together, so a day holds few independent errors.


@dataclass(frozen=True, eq=False)
class Budget:
    """α for each slot, the rule that set it, and a sentence on that rule."""

    kwh2: Floats
    rule: str
    note: str


def size_budget(
    horizon: Horizon,
    demand_kwh: Floats,
    size_kwh: Floats,
    errors: PastErrors | None,
    *,
    solar_kwh: Floats | None = None,
    rule: str | None = None,
    confidence: float | None = None,
) -> Budget:
    """Set the budget of a day with this demand and solar power, both (households, slots).

    ``size_kwh`` is the usual Σ |demand| in each slot. Only the default rule gives way to the
    paper's for lack of past errors.
    """
    if errors is None or errors.known_days < MIN_ERROR_DAYS:
        if rule != "paper" and (rule or confidence):
            raise InputError(
                f"The {rule or 'aggregate'} rule needs the forecast's past errors, and so at least "
                f"{MIN_ERROR_DAYS + 1} days of readings before {horizon.day}. Give them with "
                f"{option('history')}, or leave out {option('error_rule')} and "
                f"{option('confidence')} to use the paper's rule."
            )
        return _paper(horizon, size_kwh, ", as there is too little history to measure errors on")
    if rule == "paper":
        return _paper(horizon, size_kwh, "")
    households, time_of_day = len(demand_kwh), horizon.clock // horizon.slot_minutes
    if rule == "variance":
        return Budget(
            _by_time_of_day(errors.squared_kwh2)[time_of_day] * households / errors.meters,
            "variance",
            "The error budget follows the variance rule: the sum of the households' mean squared "
            "forecast errors on earlier days.",
        )
    confidence = DEFAULT_CONFIDENCE if confidence is None else confidence
    spread, above, below = _relative_errors(errors, confidence)
    solar = 0.0 if solar_kwh is None else solar_kwh.sum(axis=0)
    # Where the fleet exports, the worst case may point either way once devices have moved.
    quantile = np.where(demand_kwh.sum(axis=0) < solar, max(above, below), above)
    margin_kwh = np.maximum(quantile, 0) * spread[time_of_day] * _floored(size_kwh + solar)
    return Budget(
        margin_kwh**2 / households,
        "aggregate",
        f"The error budget follows the aggregate rule: it covers {100 * confidence:g}% of the "
        "errors that the forecast of the total made on earlier days.",
    )


def _paper(horizon: Horizon, size_kwh: Floats, reason: str) -> Budget:
    return Budget(
        0.1 * size_kwh * horizon.slot_hours,
        "paper",
        f"The error budget follows the paper's rule, 10% of demand{reason}. For a large fleet "
        "it is very cautious, and raises prices.",
    )


def _relative_errors(errors: PastErrors, confidence: float) -> tuple[Floats, float, float]:
    """The usual relative error at each time of day, and its multiples not exceeded up and down."""
    known = ~np.isnan(errors.total_kwh)
    relative = np.where(known, ratio(errors.total_kwh, _floored(errors.size_kwh)), np.nan)
    local = ratio(
        smoothed(np.nansum(relative**2, axis=0), _SPREAD_SMOOTHING_HOURS),
        smoothed(known.sum(axis=0), _SPREAD_SMOOTHING_HOURS),
    )
    spread = np.sqrt(0.9 * local + 0.1 * local.mean())  # No time of day is taken as certain.
    scores = ratio(relative, spread)[known]
    # A quantile of n draws is exceeded by the next one a little more often than its level says.
    level = min(1.0, confidence * (1 + 1 / (_DRAWS_PER_DAY * errors.known_days)))
    return spread, float(np.quantile(scores, level)), float(np.quantile(-scores, level))


def _floored(size_kwh: Floats) -> Floats:
    """Keep each size above a tenth of its day's mean, so that a quiet slot has room to err."""
    known = ~np.isnan(size_kwh)
    mean = ratio(np.nansum(size_kwh, axis=-1, keepdims=True), known.sum(axis=-1, keepdims=True))
    return np.maximum(size_kwh, 0.1 * mean)


def _by_time_of_day(values: Floats) -> Floats:
    """The mean over the days, with the overall mean at times that are never known."""
    days = (~np.isnan(values)).sum(axis=0)
    return ratio(np.nansum(values, axis=0), days, otherwise=float(np.nanmean(values)))
