"""Whether dates such as 01/02/2024 have the day or the month first."""

from __future__ import annotations

import numpy as np

from fastdsm.io.time.stamps import Date, day_number


def proven_order(dates: set[Date]) -> bool | None:
    """Whether a number above 12 shows that the day comes first; None if there is none."""
    day_first = sum(date.first > 12 for date in dates)
    month_first = sum(date.second > 12 for date in dates)
    return day_first >= month_first if day_first or month_first else None


def likely_order(dates: set[Date], shown: set[bool | None]) -> tuple[bool, str]:
    """Whether the day comes first, and why; no reason if nothing tells.

    ``shown`` holds what other files of the same kind prove.
    """
    if len(shown) == 1:
        return bool(shown.pop()), "as in the other files"

    def neighbours(day_first: bool) -> int:
        days = sorted({day_number(date, day_first) or 0 for date in dates})
        return int((np.diff(days) == 1).sum())

    by_day, by_month = neighbours(True), neighbours(False)
    if max(by_day, by_month) > 2 * min(by_day, by_month):
        return by_day > by_month, "as only then do the days follow each other"
    if all(date.mark == "." for date in dates):
        return True, "as is usual where they are written with dots"
    return True, ""
