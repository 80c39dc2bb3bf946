"""Dates and times of day, as written. Which of day and month comes first is settled later."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from fastdsm.io.text.words import fold

HOUR = 3600
DAY = 86_400

# The start of each month's name
MONTHS = (
    "jan ene gen sty tammi",
    "feb fev lut helmi",
    "mar maa mrt mrz maer",
    "apr avr abr kwi huhti",
    "may mai mei mag maj touko",
    "jun juin giu cze kesa",
    "jul juil lug lip heina",
    "aug aou ago sie elo",
    "sep set wrz syys",
    "oct okt ott out paz loka",
    "nov lis",
    "dec dez dic des gru joulu",
)

# Hours ahead of UTC. Left out: IST, which means three different things.
ZONE_ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1},
    **{"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}


class Date(NamedTuple):
    """With an empty ``mark``, ``first`` is the month. Otherwise it may be the month or the day."""

    year: int
    first: int
    second: int
    mark: str = ""


class Time(NamedTuple):
    seconds: int  # Since midnight; a whole day for 24:00
    offset: int | None = None  # Seconds ahead of UTC


class Stamp(NamedTuple):
    """A date, a time of day or both. ``end`` is set by a range such as ``00:00-00:15``."""

    date: Date | None
    time: Time | None
    end: Time | None = None


_SPLIT = re.compile(
    r"(.*?)(?:^|[\sT_,:]+|(?<=\d)t)(\d{1,2}(?::\d|h\d\d|\s?[apAP]\.?[mM]).*)"
    r"|(.*\d{4}\S*)\s+(\d{1,2}\.\d\d(?:\.\d\d)?)"
    r"|(\d{8})[T ](\d{4}(?:\d\d)?(?:Z|[+-][\d:]+)?)"
)
_TIME = re.compile(
    r"(\d{1,2})(?:[:h.]?(\d\d)(?:[:.]?(\d\d)([.,]\d+)?)?)?\s*(?:([ap])\.?\s?m\.?|uhr|h)?\s*(.*)"
)
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(\d{1,2})(?::?(\d\d)(?::00)?)?(?:\s*\[.*\]|\s+[a-z]+)?")
_RANGE = re.compile(r"(.*?\d(?:\s?[ap]m)?)(\s*(?:-|–|to|bis|a|/|\s)\s*)(\d.*)", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,2})\.?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\.?")
_LARGEST_OFFSET = 14 * HOUR


@lru_cache(maxsize=2**16)  # Each batch of a file has the same times. A year has 35,040.
def parse_stamp(text: str, ranges: bool = False) -> Stamp | None:
    """Read a cell, or give None if it is no date or time.

    After a date, ``00:00-01:00`` is a time and its UTC offset unless ``ranges`` is set.
    """
    if not 3 <= len(text) <= 80:
        return None
    match = _SPLIT.fullmatch(text)
    if match is None:
        date = parse_date(text)
        return date and Stamp(date, None)
    last = match.lastindex or 0
    day, clock = match[last - 1], match[last]
    date = (parse_date(day) or _compact_date(day)) if day else None
    times = _parse_times(clock, ranges or not day)
    return Stamp(date, *times) if times and (date or not day) else None


def are_ranges(texts: Sequence[str]) -> bool:
    """Whether cells such as ``2024-01-31 00:00-01:00`` end with a time, not with a UTC offset."""
    # No clock has more than a few offsets.
    tails = {text[-6:] for text in texts[:500] if re.search(r"[ T]\d\d?:\d\d ?- ?\d\d:\d\d$", text)}
    return len(tails) > 2 or any(re.search(r":\d\d - \d\d:\d\d$", text) for text in texts[:3])


def parse_stamps(texts: Sequence[str], ranges: bool | None = None) -> list[Stamp | None]:
    """Read a column that is known to hold times, and so may hold them as numbers."""
    ranges = are_ranges(texts) if ranges is None else ranges
    return [parse_stamp(text, ranges) or parse_numeric_stamp(text) for text in texts]


@lru_cache(maxsize=2**12)
def _parse_times(text: str, ranges: bool) -> tuple[Time, Time | None] | None:
    single = parse_time(text)
    parts = _RANGE.fullmatch(text)
    # With seconds on one side only, the dash is an offset's sign.
    if parts and (not single or (ranges and parts[1].count(":") == parts[3].count(":"))):
        start, end = parse_time(parts[1]), parse_stamp(parts[3])
        if start and end and end.time:
            return start, end.time
    return single and (single, None)


def parse_time(text: str) -> Time | None:
    match = _TIME.fullmatch(text.lower())
    if match is None:
        return None
    hour, minute, second = (int(field or 0) for field in match.group(1, 2, 3))
    if match[5]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match[5] == "p" else 0)
    fraction = float(match[4].replace(",", ".")) if match[4] else 0
    seconds = hour * HOUR + minute * 60 + second + round(fraction)
    offset = parse_offset(match[6]) if match[6] else None
    if minute > 59 or second > 59 or seconds > DAY or (match[6] and offset is None):
        return None
    return Time(seconds, offset)


def parse_offset(text: str) -> int | None:
    """Seconds ahead of UTC, from ``+01:00``, ``Z``, ``CEST`` and the like."""
    text = text.lower().strip("() ")
    if text in ZONE_ABBREVIATIONS:
        return ZONE_ABBREVIATIONS[text] * HOUR
    match = _OFFSET.fullmatch(text)
    if match is None:
        return None
    seconds = int(match[2]) * HOUR + int(match[3] or 0) * 60
    return None if seconds > _LARGEST_OFFSET else -seconds if match[1] == "-" else seconds


@lru_cache(maxsize=2**12)
def parse_date(text: str) -> Date | None:
    text = text.removesuffix(" -")
    if match := _YEAR_FIRST.fullmatch(text):
        return _checked(Date(int(match[1]), int(match[2]), int(match[3])))
    if match := _YEAR_LAST.fullmatch(text):
        return _checked(Date(_year(match[4]), int(match[1]), int(match[3]), match[2]))
    words = re.findall(r"[^\W\d_]+", fold(text))
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 3 and (match := re.fullmatch(r"[^\W\d_]{2,12}\.?,? +(\d.*)", text)):
        return parse_date(match[1])  # After the name of a weekday
    if len(numbers) != 2 or not 0 < len(words) <= 4:
        return None
    # The last name counts, as some weekdays begin like March.
    months = [k for word in words for k, names in enumerate(MONTHS, 1) if _names(word, names)]
    if not months:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _checked(Date(_year(year), months[-1], int(day))) if len(year) in (2, 4) else None


def parse_numeric_stamp(text: str) -> Stamp | None:
    """Read a number in a time column: ``202401310030``, Unix time or a spreadsheet's day count."""
    if not re.fullmatch(r"\d{5,19}([.,]\d+)?", text):
        return None
    if text.isdigit() and len(text) in (8, 10, 12, 14) and (date := _compact_date(text[:8])):
        time = parse_time(text[8:])
        return Stamp(date, time) if time or len(text) == 8 else None
    number = float(text.replace(",", "."))
    if 30_000 < number < 70_000:
        return _from_unix(round((number - 25_569) * DAY), None)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 5e8 < number / per_second < 4e9:
            return _from_unix(round(number / per_second), 0)
    return None


def day_number(date: Date, day_first: bool) -> int | None:
    """Days since 1970, or None if there is no such date."""
    swap = day_first and date.mark
    month, day = (date.second, date.first) if swap else (date.first, date.second)
    try:
        return (dt.date(date.year, month, day) - dt.date(1970, 1, 1)).days
    except ValueError:
        return None


def show(seconds: int) -> str:
    """A moment on some clock, given in seconds since 1970, for a message."""
    moment = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(seconds))
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def _from_unix(seconds: int, offset: int | None) -> Stamp:
    day = dt.date(1970, 1, 1) + dt.timedelta(days=seconds // DAY)
    return Stamp(Date(day.year, day.month, day.day), Time(seconds % DAY, offset))


def _compact_date(text: str) -> Date | None:
    if not re.fullmatch(r"(19|20)\d{6}", text):
        return None
    return _checked(Date(int(text[:4]), int(text[4:6]), int(text[6:])))


def _checked(date: Date) -> Date | None:
    exists = day_number(date, True) is not None or day_number(date, False) is not None
    return date if exists and 1800 <= date.year <= 2999 else None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 70 else 1900)


def _names(word: str, starts: str) -> bool:
    return word.startswith(tuple(starts.split()))
