"""Names of time zones."""

from __future__ import annotations

import datetime as dt
import re
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

from fastdsm.errors import InputError, option


def standard_zone(timezone: str | ZoneInfo | None) -> str | None:
    """Check a ``timezone`` argument, and give it the spelling that every library knows."""
    if timezone is None:
        return None
    name = find_zone(str(timezone).strip())
    if name is None:
        raise InputError(
            f"{option('timezone')} is {timezone!r}, which is not a known zone. "
            "Pass a name such as Europe/London or UTC."
        )
    return name


def find_zone(name: str) -> str | None:
    """A zone's name in its proper letter case, or None if there is no such zone."""
    return _zones().get(name.lower())


def zone_in(text: str) -> str | None:
    """The time zone that a text names, as in ``Time (Europe/Berlin)``."""
    regions = "Africa|America|Asia|Atlantic|Australia|Europe|Pacific"
    match = re.search(rf"\b(?:{regions})(?:/[A-Za-z_]+)+", text)
    if match is None and re.search(r"(?i)zone\W+UTC\b(?!\s*[+-])", text):
        return "UTC"
    return match and find_zone(match[0])


def wall_time(utc: float, timezone: str) -> float:
    """A moment on a zone's clock. Both are in seconds since 1970."""
    moment = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=utc)
    return moment.astimezone(ZoneInfo(timezone)).replace(tzinfo=dt.UTC).timestamp()


@cache
def _zones() -> dict[str, str]:
    """The IANA list. ``ZoneInfo`` also opens a system's other files, such as ``localtime``."""
    names = files("tzdata").joinpath("zones").read_text("ascii").split()
    return {name.lower(): name for name in names if name != "Factory"}
