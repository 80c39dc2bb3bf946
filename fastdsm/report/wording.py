"""Numbers, times and counts as a reader would write them."""

from __future__ import annotations

import math
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

UNKNOWN = "n/a"


def number(value: float | None, digits: int = 3) -> str:
    """Write at least ``digits`` significant digits, and every digit before the point."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if value == 0:
        return "0"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    if not -5 < exponent < 13:
        return _signed(f"{value:.{digits - 1}e}")
    return fixed(value, max(0, digits - 1 - exponent))


def fixed(value: float | None, places: int) -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return _signed(f"{value:z,.{places}f}")


def money(value: float | None) -> str:
    return fixed(value, 2) if value is not None and 1 <= abs(value) < 1e13 else number(value)


def places_for(largest: float) -> int:
    """Return the decimal places at which a column of money, up to ``largest``, reads well."""
    return min(max(2, 2 - math.floor(math.log10(largest))), 12) if 0 < largest < math.inf else 2


def small(value: float) -> str:
    """Write a residual or a tolerance."""
    if not math.isfinite(value):
        return UNKNOWN
    return "0" if value == 0 else _signed(f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e"))


def percent(share: float | None, places: int = 1) -> str:
    """Write a share, never rounding "nearly all" to 100% or "a few" to 0%."""
    if share is None or not math.isfinite(share):
        return UNKNOWN
    step = 10.0**-places
    if 0 < 100 * share < step:
        return f"<{step:.{places}f}%"
    if 100 - step < 100 * share < 100:
        return f">{100 - step:.{places}f}%"
    return fixed(100 * share, places) + "%"


def change(before: float, after: float) -> str:
    """Write, for instance, "down 12.0% from 431"."""
    if not (math.isfinite(before) and math.isfinite(after)):
        return f"against {number(before)}"
    if math.isclose(before, after, rel_tol=1e-9):
        return "the same as"
    size = f" {percent(abs(after / before - 1))}" if before > 0 and after >= 0 else ""
    return f"{'down' if after < before else 'up'}{size} from {number(before)}"


def span(values: ArrayLike) -> str:
    """Write a range, with both ends to the decimal place that the larger one needs."""
    ends = [float(np.min(values)), float(np.max(values))]
    if 1e-3 <= (size := max(map(abs, ends))) < 1e13:
        low, high = (fixed(end, places_for(size)) for end in ends)
    else:
        low, high = map(number, ends)
    return low if low == high else f"{low} to {high}"


def counted(count: int, singular: str, plural: str | None = None) -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def duration(hours: float) -> str:
    if hours < 1:
        return f"{hours * 60:g} minute{'s' * (round(hours * 60, 6) != 1)}"
    return f"{hours:g} hour{'s' * (hours != 1)}"


def shortened(text: object, most: int) -> str:
    """Cut a user's text, so that no id or note can swell a page."""
    whole = str(text)
    return whole if len(whole) <= most else whole[:most] + "…"


def long_date(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def short_date(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b}"


def _signed(text: str) -> str:
    return text.replace("-", "−")
