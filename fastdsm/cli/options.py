"""The groups of options that several commands take."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


def option(panel: str, text: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *flags, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


def keywords(*groups: Any) -> dict[str, Any]:
    """The options that were given, so that defaults are stated in one place: the library."""
    pairs = (pair for group in groups for pair in vars(group).items() if pair[1] is not None)
    return {name: str(value) if isinstance(value, StrEnum) else value for name, value in pairs}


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


class PriceUnit(StrEnum):
    PER_MWH = "per-MWh"
    PER_KWH = "per-kWh"
    CENTS_PER_KWH = "cents-per-kWh"


class Pooling(StrEnum):
    EACH = "each"
    POOLED = "pooled"


MeterFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE",
        help="Meter files or folders of them: CSV, gzip, Parquet, xlsx, NEM12 or Green Button.",
    ),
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
    sheet: Annotated[
        str | None, option(_READING, "The sheet to read, in any workbook.", metavar="NAME")
    ] = None
    max_kw: Annotated[
        float | None,
        option(
            _READING,
            "A reading above this mean power is an error code, and so a gap; inf keeps all.",
            metavar="KW",
        ),
    ] = None
    keep_zero_days: Annotated[
        bool | None,
        option(_READING, "Keep days on which nearly all meters read 0.", "--keep-zero-days"),
    ] = None
    apply_factor: Annotated[
        bool | None,
        option(
            _READING,
            "Whether to multiply by a column of factors.",
            "--apply-factor/--no-apply-factor",
        ),
    ] = None


_HOMES, _PRICES, _FORECAST = "Devices and connections", "Prices", "Forecast"


def _table(panel: str, text: str) -> Any:
    return option(panel, text, metavar="FILE")


@dataclass(frozen=True)
class HomeFiles:
    batteries: Annotated[Path | None, _table(_HOMES, "A table of batteries and cars.")] = None
    generators: Annotated[Path | None, _table(_HOMES, "A table of generators.")] = None
    flexible_loads: Annotated[Path | None, _table(_HOMES, "A table of flexible loads.")] = None
    heat_pumps: Annotated[Path | None, _table(_HOMES, "A table of heat pumps.")] = None
    water_heaters: Annotated[Path | None, _table(_HOMES, "A table of water heaters.")] = None
    solar: Annotated[Path | None, _table(_HOMES, "A meter file of solar generation.")] = None
    solar_unit: Annotated[
        str | None, option(_HOMES, "The solar file's unit, if it differs.", metavar="UNIT")
    ] = None
    solar_column: Annotated[
        str | None, option(_HOMES, "The heading of the solar file's values.", metavar="NAME")
    ] = None
    limits: Annotated[Path | None, _table(_HOMES, "A table of limits and paid peaks.")] = None
    import_limit_kw: Annotated[
        float | None, option(_HOMES, "The limit of homes with none in the table.", metavar="KW")
    ] = None
    export_limit_kw: Annotated[
        float | None, option(_HOMES, "The same, for export.", metavar="KW")
    ] = None
    grid: Annotated[Path | None, _table(_HOMES, "A table of nodes with shared limits.")] = None
    connections: Annotated[Path | None, _table(_HOMES, "A table of each home's node.")] = None


@dataclass(frozen=True)
class PriceLayout:
    price_column: Annotated[
        str | None, option(_PRICES, "The prices' heading, or a part of it.", metavar="NAME")
    ] = None
    price_unit: Annotated[
        PriceUnit | None,
        option(
            _PRICES, "per-MWh, per-kWh or cents-per-kWh, if the file names none.", metavar="UNIT"
        ),
    ] = None


@dataclass(frozen=True)
class Pricing:
    prices: Annotated[
        list[Path] | None,
        option(_PRICES, "An exchange's or supplier's exports, as they come.", metavar="FILE..."),
    ] = None
    market: Annotated[Path | None, _table(_PRICES, "A table of prices and charges by slot.")] = None
    mean_price: Annotated[
        float | None,
        option(
            _PRICES,
            "Sets the slope: demand's mean price per kWh. Default: 0.1412; none with --prices.",
            metavar="PRICE",
        ),
    ] = None


@dataclass(frozen=True)
class Forecasting:
    weather: Annotated[
        list[Path] | None,
        option(_FORECAST, "Outdoor temperatures, past and forecast. Repeatable.", metavar="FILE"),
    ] = None
    error_rule: Annotated[
        ErrorRule | None, option(_FORECAST, "How the error budget is set. Default: aggregate.")
    ] = None
    confidence: Annotated[
        float | None,
        option(_FORECAST, "The share of errors to cover. Default: 0.95.", metavar="SHARE"),
    ] = None
    weekend: Annotated[
        str | None, option(_FORECAST, "The weekly days off. Default: sat,sun.", metavar="DAYS")
    ] = None
    holidays: Annotated[
        list[str] | None,
        option(
            _FORECAST, "A date that counts as a day off. Repeatable.", "--holiday", metavar="DATE"
        ),
    ] = None


_SOLVER = "Solver"


@dataclass(frozen=True)
class Solver:
    method: Annotated[
        Method | None,
        option(_SOLVER, "newton (the default), proximal or clarabel.", metavar="NAME"),
    ] = None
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


_PENALTIES = "Penalties, as shares of the price"


@dataclass(frozen=True)
class Penalties:
    under_penalty: Annotated[
        float | None, option(_PENALTIES, "Per kWh below the band. Default: 0.2.", metavar="SHARE")
    ] = None
    over_penalty: Annotated[
        float | None, option(_PENALTIES, "Per kWh above the band. Default: 0.2.", metavar="SHARE")
    ] = None
    penalties: Annotated[
        Pooling | None,
        option(_PENALTIES, "Charge each home's own miss (the default), or only the fleet's."),
    ] = None
