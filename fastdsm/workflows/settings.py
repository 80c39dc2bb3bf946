"""All that can be chosen about a day's plan, apart from its readings."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fastdsm.errors import InputError
from fastdsm.io.tables.windows import weekdays
from fastdsm.io.text import Source
from fastdsm.model import checks

RULES = ("aggregate", "variance", "paper")
DEFAULT_CONFIDENCE = 0.95
DEFAULT_MEAN_PRICE = 0.1412  # The paper's


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The keywords that ``plan_day`` and ``backtest`` share. A table is a path or a frame.

    - ``batteries``, ``generators``, ``flexible_loads``, ``limits``, ``market``: tables.
    - ``solar``: meter readings of generation. ``solar_reading`` overrides ``reading`` for them.
    - ``import_limit_kw``, ``export_limit_kw``: for homes with no row in ``limits``.
    - ``mean_price``: sets the price slope, where the market table has none.
    - ``error_rule``, ``confidence``: set the error budget, where the market table has none.
    - ``weekend``, ``holidays``: the days that the forecast takes for days off.
    - ``reading``: keywords of ``read_meters``.
    - ``solver``: keywords of ``solve``.
    """

    batteries: Source | None = None
    generators: Source | None = None
    flexible_loads: Source | None = None
    limits: Source | None = None
    market: Source | None = None
    solar: Source | None = None
    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf
    mean_price: float | None = None
    error_rule: str | None = None
    confidence: float | None = None
    weekend: str = "sat,sun"
    holidays: Iterable[dt.date | str] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)
    solar_reading: Mapping[str, Any] = field(default_factory=dict)
    solver: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.number(self.import_limit_kw, "--import-limit-kw", checks.LIMIT)
        checks.number(self.export_limit_kw, "--export-limit-kw", checks.LIMIT)
        if self.mean_price is not None:
            checks.number(self.mean_price, "--mean-price", checks.POSITIVE)
        if self.error_rule not in (None, *RULES):
            raise InputError(f"--error-rule is {self.error_rule!r}. Choose {', '.join(RULES)}.")
        if self.confidence is not None:
            share = checks.Range("a fraction from 0.5 to 1 (write 95% as 0.95)", 0.5, 1.0)
            checks.number(self.confidence, "--confidence", share)
            if self.error_rule not in (None, "aggregate"):
                raise InputError(
                    f"--confidence belongs to the aggregate rule, not to {self.error_rule}. "
                    "Leave out one of the two."
                )
        if self.solar is None and any(v is not None for v in self.solar_reading.values()):
            raise InputError(
                "--solar-unit and --solar-column (solar_reading) describe a solar file, but none "
                "is given. Add --solar, or leave them out."
            )
        if not isinstance(self.weekend, str) or weekdays(self.weekend) is None:
            raise InputError(f"--weekend is {self.weekend!r}. Name days, such as fri,sat.")
        given = [self.holidays] if isinstance(self.holidays, str | dt.date) else self.holidays
        vars(self)["holidays"] = frozenset(as_date(day, "--holiday") for day in given)

    def is_day_off(self, day: dt.date) -> bool:
        return day in self.holidays or day.weekday() in (weekdays(self.weekend) or ())


def as_date(value: dt.date | str, name: str) -> dt.date:
    """Return a date that was given as such or as ISO text."""
    day = value.date() if isinstance(value, dt.datetime) else value
    try:
        day = day if isinstance(day, dt.date) else dt.date.fromisoformat(day.strip())
    except (AttributeError, ValueError):
        raise InputError(f"{name} is {value!r}. Write a date such as 2024-01-31.") from None
    if not 1800 <= day.year <= 2999:
        raise InputError(f"{name} is {day}. Check the year.")
    return day
