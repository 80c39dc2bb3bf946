"""Names that the workflows import."""

from fastdsm.forecast import HISTORY_DAYS, Forecast, PastErrors, forecast_day, last_read_slot

__all__ = ["HISTORY_DAYS", "Forecast", "PastErrors", "forecast_day", "last_read_slot"]
