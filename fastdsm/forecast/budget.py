"""The error budget α: the bound on the sum of households' squared errors in each slot.

The worst case spreads α evenly, so the price covers a total error of about sqrt(N·α).
"""

from __future__ import annotations

import numpy as np

from fastdsm.errors import InputError
from fastdsm.forecast.profiles import PastErrors, ratio, smoothed
from fastdsm.model.checks import Floats
from fastdsm.workflows.demand import Demand
from fastdsm.workflows.settings import DEFAULT_CONFIDENCE

MIN_ERROR_DAYS = 2
_SPREAD_SMOOTHING_HOURS = 2
_DRAWS_PER_DAY = 12  # Neighbouring slots err together, so a day holds few independent errors.


def choose_rule(demand: Demand, rule: str | None, confidence: float | None) -> str:
    """Return the rule to use. Only the default gives way to the paper's for lack of errors."""
    if demand.errors is not None and demand.errors.known_days >= MIN_ERROR_DAYS:
        return rule or "aggregate"
    if rule == "paper" or (rule is None and confidence is None):
        return "paper"
    raise InputError(
        f"The {rule or 'aggregate'} rule needs the forecast's past errors, and so at least "
        f"{MIN_ERROR_DAYS + 1} days of readings before {demand.horizon.day}. Give them with "
        "--history, or leave out --error-rule and --confidence to use the paper's rule."
    )


def error_budget(demand: Demand, rule: str, confidence: float | None) -> tuple[Floats, str]:
    """Return α for each slot in kWh², and a sentence on how it was set."""
    errors, households = demand.errors, len(demand.ids)
    if rule == "paper" or errors is None:
        usable = errors is not None and errors.known_days >= MIN_ERROR_DAYS
        reason = "" if usable else ", as there is too little history to measure errors on"
        return 0.1 * demand.size_kwh * demand.horizon.slot_hours, (
            f"The error budget follows the paper's rule, 10% of demand{reason}. For a large fleet "
            "it is very cautious, and raises prices."
        )
    time_of_day = demand.horizon.clock // demand.horizon.slot_minutes
    if rule == "variance":
        return _by_time_of_day(errors.squared_kwh2)[time_of_day] * households / errors.meters, (
            "The error budget follows the variance rule: the sum of the households' mean squared "
            "forecast errors on earlier days."
        )
    confidence = DEFAULT_CONFIDENCE if confidence is None else confidence
    spread, above, below = _relative_errors(errors, confidence)
    # Where the fleet exports, the worst case may point either way once devices have moved.
    quantile = np.where(demand.kwh.sum(axis=0) < demand.solar_total_kwh, max(above, below), above)
    size_kwh = _floored(demand.size_kwh + demand.solar_total_kwh)
    margin_kwh = np.maximum(quantile, 0) * spread[time_of_day] * size_kwh
    return margin_kwh**2 / households, (
        f"The error budget follows the aggregate rule: it covers {100 * confidence:g}% of the "
        "errors that the forecast of the total made on earlier days."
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
