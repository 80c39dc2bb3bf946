"""Tomorrow's demand from past readings, and a budget for its error."""

from fastdsm.forecast.budget import DEFAULT_CONFIDENCE, RULES, Budget, size_budget
from fastdsm.forecast.day import METHOD, Forecast, PastErrors, forecast_day
from fastdsm.forecast.history import HISTORY_DAYS, last_read_slot

__all__ = [
    "DEFAULT_CONFIDENCE",
    "HISTORY_DAYS",
    "METHOD",
    "RULES",
    "Budget",
    "Forecast",
    "PastErrors",
    "forecast_day",
    "last_read_slot",
    "size_budget",
]
