"""The ways to name a slot within its day: 00:30, 0030, 00:00-00:30, or by its number."""

from __future__ import annotations

import re

from fastdsm.errors import InputError
from fastdsm.io.meters.layout.header import Body, Column
from fastdsm.io.text.words import meaning, without_unit
from fastdsm.io.time.stamps import DAY, HOUR, Stamp, Time, parse_stamp, parse_time

_SLOTS_PER_DAY = (24, 48, 96, 144, 288)
_MOST_COLUMNS = 3000  # Twice a day's minutes: a wider table has a column per meter.


def numeric_clock(body: Body, taken: list[Column]) -> list[Column]:
    """The column that numbers a day's slots, or those of hour and minute."""
    free = [
        column
        for column in body.columns
        if column not in taken and column.sample and not column.meaning.unit
        if not column.meaning.direction and not column.meaning.about("value", "other")
        if sum(bool(re.match(r"\d[\d.,h -]*$", c)) for c in column.sample) * 2 > len(column.sample)
    ]
    hours = [column for column in free if column.meaning.about("hour")]
    minutes = [column for column in free if column.meaning.about("minute") and column not in hours]
    if hours and minutes:
        return [hours[0], minutes[0]]
    numbered = [column for column in free if column.meaning.about("hour", "period", "time")]
    numbered.sort(key=lambda column: -len(set(column.sample)))
    return numbered[:1] if numbered and len(set(numbered[0].sample)) > 1 else []


def is_clock(column: Column, cell: str) -> bool:
    """Whether a cell can be a time of day. What a mere number means depends on the others."""
    if column.numeric and re.fullmatch(r"\d{1,4}|\d{1,2}[.,]\d+", cell):
        return True
    stamp = parse_stamp(cell) or _hour_range(cell)
    return bool(stamp and stamp.time)


def parse_clocks(
    name: str, column: Column, cells: set[str], role: str | None
) -> tuple[dict[str, Stamp], bool]:
    """Read the times of day in a column, and tell whether they number the slots."""
    if not column.numeric or any(":" in cell for cell in cells):
        read = {cell: parse_stamp(cell) or _hour_range(cell) for cell in cells}
        return {cell: stamp for cell, stamp in read.items() if stamp and stamp.time}, False
    whole = {cell: int(cell) for cell in cells if re.fullmatch(r"\d{1,4}", cell)}
    decimal = {c: float(c.replace(",", ".")) for c in cells if re.fullmatch(r"\d{1,2}[.,]\d+", c)}
    if decimal and max([*decimal.values(), *whole.values()]) <= 1:  # A spreadsheet's time of day
        return {c: Stamp(None, Time(round(v * DAY))) for c, v in (whole | decimal).items()}, False
    if decimal or max(whole.values(), default=0) > max(_SLOTS_PER_DAY) + 12:
        clocks = {c: parse_time(c if c in decimal else c.zfill(4)) for c in whole | decimal}
        return {cell: Stamp(None, time) for cell, time in clocks.items() if time}, False
    hourly = column.meaning.about("hour")
    stamps = _numbered_slots(list(whole.values()), hourly, role)
    if stamps is None:
        raise InputError(
            f"{name}: column {column.title!r} numbers the slots up to "
            f"{max(whole.values(), default=0)}, which does not show how many make a day. "
            "Give a whole day, or write times such as 00:30."
        )
    return dict(zip(whole, stamps, strict=True)), not hourly or min(whole.values()) > 0


def _hour_range(text: str) -> Stamp | None:
    match = re.fullmatch(r"(\d\d?)h?\s*[-–]\s*(\d\d?)h?", text)
    return match and Stamp(None, Time(int(match[1]) * HOUR), Time(int(match[2]) * HOUR))


def _numbered_slots(numbers: list[int], hourly: bool, role: str | None) -> list[Stamp] | None:
    """Slots numbered from 0 or 1 through a day of 23 to 25 hours."""
    if not numbers:
        return None
    top = max(numbers)
    base = 0 if min(numbers) == 0 or (role == "start" and hourly and top < 24) else 1
    fitting = [n for n in _SLOTS_PER_DAY if abs(top + 1 - base - n) <= n // 24]
    if hourly and top <= 25:
        fitting = [24]
    if not fitting:
        return None
    length = DAY // fitting[0]
    return [Stamp(None, Time((k - base) * length), Time((k + 1 - base) * length)) for k in numbers]


def slot_labels(
    body: Body, dates: list[Column], numbered: bool
) -> tuple[list[Column], list[Stamp], bool] | None:
    """The columns named for times of day, those times, and whether they are slot numbers."""
    if len(body.columns) > _MOST_COLUMNS:
        return None
    free = [column for column in body.columns if column not in dates]
    clock = r"\d{1,2}[:h]\d\d.*|\d{1,2} ?[ap]m"
    named = {}
    for column in free:
        label = without_unit(column.name)
        label = re.sub(r"^(\d\d?)\.(\d\d)(?:(-\d\d?)\.(\d\d))?$", r"\1:\2\3:\4", label).rstrip(":")
        found = re.search(clock, label, re.IGNORECASE)
        # A repeated name may have been given a suffix, as pandas and Polars do.
        text = re.sub(r"(?<=:\d\d)(\.\d|_\w+|[*ABab]| ?\(\w+\))$", "", found[0]) if found else ""
        stamp = parse_stamp(text) or (_hour_range(label) if len(free) > 22 else None)
        if stamp and not stamp.date and not column.meaning.about("remark"):
            named[column] = stamp
    if len(named) >= 2:
        return list(named), list(named.values()), False

    families: dict[str, dict[Column, int]] = {}
    for column in free if numbered else []:
        if match := re.fullmatch(r"(\D*)(\d{1,4})(\D*)", column.name):
            families.setdefault(f"{match[1]} {match[3]}".lower(), {})[column] = int(match[2])
    for stem, family in families.items():
        numbers, columns = list(family.values()), list(family)
        if len(family) < 23 or meaning(stem).about("remark") or not columns[0].numeric:
            continue
        complete = min(numbers) < 2 and len(set(numbers)) == max(numbers) - min(numbers) + 1
        if complete and (stamps := _numbered_slots(numbers, False, None)):
            return columns, stamps, True
        clocks = [parse_time(f"{number:04}") for number in numbers]
        if all(clocks) and max(numbers) >= 2300:
            return columns, [Stamp(None, time) for time in clocks], False
    return None
