"""The error budget α: the bound on the sum of households' squared errors in each slot.

The worst case spreads α evenly, so the price covers a total error of about sqrt(N·α).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError, Routine, option
from fastdsm.forecast.arrays import ratio
from fastdsm.forecast.day import PastErrors
from fastdsm.forecast.margin import margin_kwh
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Floats

RULES = ("aggregate", "variance", "paper")
DEFAULT_CONFIDENCE = 0.95
MIN_ERROR_DAYS = 2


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
    if rule == "paper":
        return _paper(horizon, size_kwh)
    if errors is None or errors.known_days < MIN_ERROR_DAYS:
        if rule or confidence:
            raise InputError(
                f"The {rule or 'aggregate'} rule needs the forecast's past errors, and so at least "
                f"{MIN_ERROR_DAYS + 1} days of readings before {horizon.day}. Give them with "
                f"{option('history')}, or leave out {option('error_rule')} and "
                f"{option('confidence')} to use the paper's rule."
            )
        return _paper(horizon, size_kwh, ", as there is too little history to measure errors on")
    households, time_of_day = len(demand_kwh), horizon.clock // horizon.slot_minutes
    if rule == "variance":
        return Budget(
            _by_time_of_day(errors.squared_kwh2)[time_of_day] * households / errors.meters,
            "variance",
            Routine(
                "The error budget follows the variance rule: the sum of the households' mean "
                "squared forecast errors on earlier days."
            ),
        )
    confidence = DEFAULT_CONFIDENCE if confidence is None else confidence
    solar = np.zeros(horizon.slots) if solar_kwh is None else solar_kwh.sum(axis=0)
    margin = margin_kwh(errors, size_kwh + solar, time_of_day, confidence, 1)
    if (exports := demand_kwh.sum(axis=0) < solar).any():
        # There the worst case may point either way once devices have moved.
        below = margin_kwh(errors, size_kwh + solar, time_of_day, confidence, -1)
        margin = np.where(exports, np.maximum(margin, below), margin)
    return Budget(
        margin**2 / households,
        "aggregate",
        Routine(
            f"The error budget follows the aggregate rule: it aims to cover {100 * confidence:g}% "
            "of the errors of the total, judged by earlier days, and widens after recent misses."
        ),
    )


def _paper(horizon: Horizon, size_kwh: Floats, reason: str = "") -> Budget:
    """With a ``reason``, the user did not choose this rule, and is warned."""
    note = (
        f"The error budget follows the paper's rule, 10% of demand{reason}. For a large fleet "
        "it is very cautious, and raises prices."
    )
    return Budget(0.1 * size_kwh * horizon.slot_hours, "paper", note if reason else Routine(note))


def _by_time_of_day(values: Floats) -> Floats:
    """The mean over the days, with the overall mean at times that are never known."""
    days = (~np.isnan(values)).sum(axis=0)
    return ratio(np.nansum(values, axis=0), days, otherwise=float(np.nanmean(values)))
