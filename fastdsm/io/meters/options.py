"""What the caller says about the files, and what the reader says back."""

from __future__ import annotations

from dataclasses import dataclass

from fastdsm.errors import InputError
from fastdsm.io.text.messages import count, listing  # noqa: F401
from fastdsm.io.text.words import UNITS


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
    sheet: str | None = None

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
