"""What the caller says about the files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from fastdsm.errors import InputError, option
from fastdsm.io.text.messages import listing
from fastdsm.io.text.words import UNITS
from fastdsm.io.time.zones import standard_zone


@dataclass(frozen=True)
class Options:
    """The keywords of ``read_meters``, checked and in their standard spelling."""

    unit: str | None = None
    timezone: str | None = None
    stamps: str | None = None
    day_first: bool | None = None
    cumulative: bool | None = None
    id_column: str | None = None
    time_column: str | None = None
    value_column: str | None = None
    export: Sequence[str] = ()
    decimal_comma: bool | None = None
    slot_minutes: int | None = None
    sheet: str | None = None
    max_kw: float | None = None
    keep_zero_days: bool | None = None
    apply_factor: bool | None = None
    generation: bool = False  # The files hold the output of solar panels.

    @classmethod
    def of(cls, **keywords: Any) -> Options:
        names = [field.name for field in fields(cls)]
        if unknown := [name for name in keywords if name not in names]:
            raise TypeError(f"The meter reader has no option {listing(unknown)}.")
        export = keywords.get("export") or ()
        standard: dict[str, Any] = {
            "unit": _standard_unit(keywords.get("unit")),
            "timezone": standard_zone(keywords.get("timezone")),
            "export": (export,) if isinstance(export, str) else tuple(export),
        }
        return cls(**keywords | standard)

    def __post_init__(self) -> None:
        if self.stamps not in (None, "start", "end"):
            raise InputError(f"{option('stamps')} is {self.stamps!r}. Pass start or end.")
        minutes = self.slot_minutes
        if minutes is not None and not (minutes in range(1, 721) and 1440 % minutes == 0):
            raise InputError(
                f"{option('slot_minutes')} is {minutes!r}. "
                "Pass a number that divides a day, such as 30."
            )
        if self.max_kw is not None and not (isinstance(self.max_kw, Real) and self.max_kw > 0):
            raise InputError(
                f"{option('max_kw')} is {self.max_kw!r}. Pass a power above 0, or inf for no limit."
            )


def _standard_unit(unit: str | None) -> str | None:
    known = {name.lower(): name for name in UNITS}
    if unit is not None and str(unit).strip().lower() not in known:
        raise InputError(f"{option('unit')} is {unit!r}. Pass one of {', '.join(UNITS)}.")
    return None if unit is None else known[str(unit).strip().lower()]
