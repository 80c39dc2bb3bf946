"""The groups of options that several commands take."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


def option(panel: str, text: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *flags, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


def _chosen(group: Any) -> dict[str, Any]:
    """The options that were given, so that defaults are stated in one place: the library."""
    given = {name: value for name, value in asdict(group).items() if value is not None}
    return {name: str(v) if isinstance(v, StrEnum) else v for name, v in given.items()}


class Stamps(StrEnum):
    START = "start"
    END = "end"


class Method(StrEnum):
    NEWTON = "newton"
    PROXIMAL = "proximal"
    CLARABEL = "clarabel"


class OnInfeasible(StrEnum):
    RAISE = "raise"
    RELAX = "relax"


class ErrorRule(StrEnum):
    AGGREGATE = "aggregate"
    VARIANCE = "variance"
    PAPER = "paper"


MeterFiles = Annotated[
    list[Path],
    typer.Argument(metavar="FILE", help="One or more meter files: CSV, gzip, Parquet or xlsx."),
]


@dataclass(frozen=True)
class Output:
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a folder that fastdsm wrote earlier.")
    ] = False

    def check(self, kind: str) -> None:
        """Refuse a folder that cannot be written, before the work and not after it."""
        from fastdsm.io.atomic import check_destination

        check_destination(self.out, kind=kind, overwrite=self.overwrite)


_READING = "Reading meter files (by default, worked out from the files)"


@dataclass(frozen=True)
class Reading:
    unit: Annotated[
        str | None,
        option(_READING, "kWh, Wh or MWh per slot, or mean kW, W or MW.", "--unit", metavar="UNIT"),
    ] = None
    timezone: Annotated[
        str | None, option(_READING, "The local clock, such as Europe/London.", metavar="ZONE")
    ] = None
    stamps: Annotated[
        Stamps | None, option(_READING, "Whether a time marks its slot's start or end.")
    ] = None
    day_first: Annotated[
        bool | None,
        option(_READING, "Whether 01/02/2024 is in February.", "--day-first/--month-first"),
    ] = None
    cumulative: Annotated[
        bool | None,
        option(_READING, "Whether values are running totals.", "--cumulative/--no-cumulative"),
    ] = None
    decimal_comma: Annotated[
        bool | None,
        option(_READING, "Whether 1,234 is about one.", "--decimal-comma/--decimal-point"),
    ] = None
    id_column: Annotated[
        str | None, option(_READING, "The heading of the meter ids.", metavar="NAME")
    ] = None
    time_column: Annotated[
        str | None, option(_READING, "The heading of the times.", metavar="NAME")
    ] = None
    value_column: Annotated[
        str | None, option(_READING, "The heading of the values.", metavar="NAME")
    ] = None
    export: Annotated[
        list[str] | None,
        option(_READING, "A heading or label that means export. Repeatable.", metavar="NAME"),
    ] = None
    slot_minutes: Annotated[
        int | None, option(_READING, "Convert the readings to this slot length.", metavar="N")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The keywords of ``read_meters``."""
        return _chosen(self)


_HOMES, _PRICES = "Devices and connections", "Forecast and prices"


def _table(panel: str, text: str) -> Any:
    return option(panel, text, metavar="FILE")


@dataclass(frozen=True)
class Planning:
    batteries: Annotated[Path | None, _table(_HOMES, "A table of batteries and cars.")] = None
    generators: Annotated[Path | None, _table(_HOMES, "A table of generators.")] = None
    flexible_loads: Annotated[Path | None, _table(_HOMES, "A table of flexible loads.")] = None
    solar: Annotated[Path | None, _table(_HOMES, "A meter file of solar generation.")] = None
    solar_unit: Annotated[
        str | None, option(_HOMES, "The solar file's unit, if it differs.", metavar="UNIT")
    ] = None
    solar_column: Annotated[
        str | None, option(_HOMES, "The heading of the solar file's values.", metavar="NAME")
    ] = None
    limits: Annotated[Path | None, _table(_HOMES, "A table of connection limits.")] = None
    import_limit_kw: Annotated[
        float | None, option(_HOMES, "The limit of homes with none in the table.", metavar="KW")
    ] = None
    export_limit_kw: Annotated[
        float | None, option(_HOMES, "The same, for export.", metavar="KW")
    ] = None
    market: Annotated[Path | None, _table(_PRICES, "A table of prices by slot.")] = None
    mean_price: Annotated[
        float | None,
        option(_PRICES, "What unscheduled demand pays per kWh. Default: 0.1412.", metavar="PRICE"),
    ] = None
    error_rule: Annotated[
        ErrorRule | None, option(_PRICES, "How the error budget is set. Default: aggregate.")
    ] = None
    confidence: Annotated[
        float | None,
        option(_PRICES, "The share of errors to cover. Default: 0.95.", metavar="SHARE"),
    ] = None
    weekend: Annotated[
        str | None, option(_PRICES, "The weekly days off. Default: sat,sun.", metavar="DAYS")
    ] = None
    holidays: Annotated[
        list[str] | None,
        option(
            _PRICES, "A date that counts as a day off. Repeatable.", "--holiday", metavar="DATE"
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The keywords of ``plan_day`` and ``backtest``."""
        chosen = _chosen(self)
        unit, column = chosen.pop("solar_unit", None), chosen.pop("solar_column", None)
        return chosen | {"solar_reading": {"unit": unit, "value_column": column}}


_SOLVER = "Solver"


@dataclass(frozen=True)
class Solver:
    method: Annotated[Method | None, option(_SOLVER, "Default: newton.")] = None
    on_infeasible: Annotated[
        OnInfeasible | None,
        option(_SOLVER, "Stop at a home that cannot meet its needs, or plan its least shortfall."),
    ] = None
    threads: Annotated[int | None, option(_SOLVER, "Default: all cores.", metavar="N")] = None
    tolerance: Annotated[
        float | None, option(_SOLVER, "The certificate's relative limit.", metavar="SHARE")
    ] = None
    max_iterations: Annotated[
        int | None, option(_SOLVER, "Stop after so many steps.", metavar="N")
    ] = None
    time_limit: Annotated[
        float | None, option(_SOLVER, "Stop a solve after this time.", metavar="SECONDS")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The keywords of ``solve``."""
        return _chosen(self)


_PENALTIES = "Penalties, as shares of the price"


@dataclass(frozen=True)
class Penalties:
    under_penalty: Annotated[
        float | None, option(_PENALTIES, "Per kWh below the band. Default: 0.2.", metavar="SHARE")
    ] = None
    over_penalty: Annotated[
        float | None, option(_PENALTIES, "Per kWh above the band. Default: 0.2.", metavar="SHARE")
    ] = None

    def keywords(self) -> dict[str, Any]:
        return _chosen(self)
