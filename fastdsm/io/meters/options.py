"""What the caller says about the files, and what the reader says back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import SupportsInt
from zoneinfo import ZoneInfo, available_timezones

from fastdsm.errors import InputError
from fastdsm.io.meters.words import UNITS
from fastdsm.io.text.cells import shorten


@dataclass(frozen=True)
class Options:
    """The keywords of ``read_meters``, checked and in their standard spelling."""

    unit: str | None
    timezone: str | None
    stamps: str | None
    day_first: bool | None
    cumulative: bool | None
    id_column: str | None
    time_column: str | None
    value_column: str | None
    export: tuple[str, ...]
    decimal_comma: bool | None
    slot_minutes: int | None

    def __post_init__(self) -> None:
        if self.stamps not in (None, "start", "end"):
            raise InputError(f"--stamps is {self.stamps!r}. Pass start or end.")
        minutes = self.slot_minutes
        if minutes is not None and not (minutes in range(1, 721) and 1440 % minutes == 0):
            raise InputError(
                f"--slot-minutes is {minutes!r}. Pass a number that divides a day, such as 30."
            )


def standard_unit(unit: str | None) -> str | None:
    known = {name.lower(): name for name in UNITS}
    if unit is not None and str(unit).strip().lower() not in known:
        raise InputError(f"--unit is {unit!r}. Pass one of {', '.join(UNITS)}.")
    return None if unit is None else known[str(unit).strip().lower()]


def standard_zone(timezone: str | ZoneInfo | None) -> str | None:
    if timezone is None:
        return None
    name = find_zone(str(timezone).strip())
    if name is None:
        raise InputError(
            f"--timezone is {timezone!r}, which is not a known zone. "
            "Pass a name such as Europe/London or UTC."
        )
    return name


def find_zone(name: str) -> str | None:
    """A zone's name in its proper letter case, or None if there is no such zone."""
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return next((zone for zone in available_timezones() if zone.lower() == name.lower()), None)


class Notes:
    """All that was assumed, dropped or filled. What holds for many files is said once."""

    def __init__(self) -> None:
        self._files: dict[str, dict[str, None]] = {}

    def add(self, text: str, file: str | None = None) -> None:
        files = self._files.setdefault(text, {})
        if file is not None:
            files[file] = None

    def sentences(self) -> tuple[str, ...]:
        sentences = []
        for text, files in self._files.items():
            if not files:
                sentences.append(f"{text[0].upper()}{text[1:]}.")
                continue
            more = f" and {count(len(files) - 1, 'other file')}" if len(files) > 1 else ""
            sentences.append(f"{next(iter(files))}{more}: {text}.")
        return tuple(sentences)


def count(number: SupportsInt, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def listing(names: Iterable[str], most: int = 5) -> str:
    """Quote a few names, and count the others."""
    every: Sequence[str] = list(names)
    shown = ", ".join(map(shorten, every[:most]))
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"
