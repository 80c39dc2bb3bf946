"""All that can be chosen about a day's plan, apart from its readings."""

from __future__ import annotations

import datetime as dt
import difflib
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fastdsm.api import solve
from fastdsm.errors import InputError, option
from fastdsm.forecast import RULES
from fastdsm.io.meters import read_meters
from fastdsm.io.tables import TABLE_NAMES
from fastdsm.io.tables.windows import weekdays
from fastdsm.io.text import Source
from fastdsm.model import checks

_CONFIDENCE = checks.Range("a fraction from 0.5 to 1 (write 95% as 0.95)", 0.5, 1.0)


def _keywords(function: Callable[..., object]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name for p in parameters if p.default is not p.empty}


READING, SOLVING = _keywords(read_meters), _keywords(solve)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The arguments that ``plan_day`` and ``backtest`` share, checked and sorted by their use."""

    tables: Mapping[str, Any]
    table_options: Mapping[str, Any]
    solar: Source | None
    mean_price: float | None
    error_rule: str | None
    confidence: float | None
    weekend: Collection[int]
    holidays: Collection[dt.date]
    reading: Mapping[str, Any]  # Keywords of read_meters
    solar_reading: Mapping[str, Any]  # Those that differ for the solar file
    solver: Mapping[str, Any]  # Keywords of solve

    @classmethod
    def of(cls, function: Callable[..., object], given: Mapping[str, Any]) -> Settings:
        """Check the arguments that ``function`` was ``given``, by name."""
        more = given["keywords"]
        refuse_unknown(function, more, READING | SOLVING)
        _check_numbers(given)
        reading = chosen(given["reading"], more, READING, "reading")
        of_solar = {"unit": given["solar_unit"], "value_column": given["solar_column"]}
        solar_reading = chosen(given["solar_reading"], of_solar, READING, "solar_reading")
        if solar_reading and given["solar"] is None:
            raise InputError(
                f"{option('solar_unit')} and {option('solar_column')} describe a solar file, but "
                f"none is given. Add {option('solar')}, or leave them out."
            )
        of_tables = ("import_limit_kw", "export_limit_kw", "price_column", "price_unit")
        return cls(
            tables={name: given.get(name) for name in TABLE_NAMES},
            table_options={name: given[name] for name in of_tables}
            | {name: reading.get(name) for name in ("day_first", "sheet")},
            solar=given["solar"],
            mean_price=given["mean_price"],
            error_rule=given["error_rule"],
            confidence=given["confidence"],
            weekend=_weekend(given["weekend"]),
            holidays=_holidays(given["holidays"]),
            reading=reading,
            solar_reading=solar_reading,
            solver=chosen(given["solver"], more, SOLVING, "solver"),
        )

    def is_day_off(self, day: dt.date) -> bool:
        return day in self.holidays or day.weekday() in self.weekend


def refuse_unknown(
    function: Callable[..., object], keywords: Iterable[str], allowed: Collection[str]
) -> None:
    """Raise Python's own error for a keyword that ``function`` does not take, with a hint."""
    for name in keywords:
        if name not in allowed:
            hint = _did_you_mean(name, {*allowed, *_keywords(function)})
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}.{hint}"
            )


def chosen(
    group: Mapping[str, Any] | None, singly: Mapping[str, Any], names: Collection[str], label: str
) -> dict[str, Any]:
    """The values for ``names`` that were given, in the dict called ``label`` or one by one."""
    for name in group or ():
        if name not in names:
            raise TypeError(f"{label} has the unknown key {name!r}.{_did_you_mean(name, names)}")
    pairs = (*(group or {}).items(), *singly.items())
    return {name: value for name, value in pairs if name in names and value is not None}


def as_date(value: dt.date | str, name: str) -> dt.date:
    """Return the argument ``name``, which was given as a date or as ISO text."""
    day = value.date() if isinstance(value, dt.datetime) else value
    try:
        day = day if isinstance(day, dt.date) else dt.date.fromisoformat(day.strip())
    except (AttributeError, ValueError):
        raise InputError(f"{option(name)} is {value!r}. Write a date such as 2024-01-31.") from None
    if not 1800 <= day.year <= 2999:
        raise InputError(f"{option(name)} is {day}. Check the year.")
    return day


def _did_you_mean(name: str, known: Collection[str]) -> str:
    return "".join(f" Did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1))


def _check_numbers(given: Mapping[str, Any]) -> None:
    for name in ("import_limit_kw", "export_limit_kw"):
        checks.number(given[name], option(name), checks.LIMIT)
    for name, allowed in (("mean_price", checks.POSITIVE), ("confidence", _CONFIDENCE)):
        if given[name] is not None:
            checks.number(given[name], option(name), allowed)
    rule = given["error_rule"]
    if rule not in (None, *RULES):
        raise InputError(f"{option('error_rule')} is {rule!r}. Choose {', '.join(RULES)}.")
    if given["confidence"] is not None and rule not in (None, "aggregate"):
        raise InputError(
            f"{option('confidence')} belongs to the aggregate rule, not to {rule}. "
            "Leave out one of the two."
        )


def _weekend(names: str) -> Collection[int]:
    days = weekdays(names) if isinstance(names, str) else None
    if days is None:
        raise InputError(f"{option('weekend')} is {names!r}. Name days, such as fri,sat.")
    return days


def _holidays(days: Iterable[dt.date | str] | dt.date) -> frozenset[dt.date]:
    listed = [days] if isinstance(days, str | dt.date) else days
    return frozenset(as_date(day, "holidays") for day in listed)
