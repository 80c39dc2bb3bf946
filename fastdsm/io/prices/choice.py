"""Which of a file's series are the prices that are meant, and what their unit is."""

from __future__ import annotations

import os
import re

from fastdsm.errors import InputError, option
from fastdsm.io.series import TimeSeries, find_series
from fastdsm.io.series.records import is_json
from fastdsm.io.series.units import MONEY_PER_KWH, Unit, is_unit, price_unit_in, split_unit
from fastdsm.io.text import Source
from fastdsm.io.text.decoding import to_utf8
from fastdsm.io.text.messages import listing, shorten
from fastdsm.io.text.words import fold, meaning

PRICE_UNITS = {
    "per-MWh": Unit("money", "mwh"),
    "per-kWh": Unit("money", "kwh"),
    "cents-per-kWh": Unit("cent", "kwh"),
}
_PRICE = re.compile(
    r"price|preis|prix|prijs|precio|prezz|\bpreco|pris\b|\bcena|hinta|\b(?:rrp|lmp|pun)\b|_vat\b"
)
_SOLD = re.compile(r"outgoing|sell|(?<!whole)sale|feed.?in|vergutung|verkauf|verkoop")
_ADDED = re.compile(r"\b(?:fees?|charges?|tax(?:es)?|levy|surcharge|entgelt|gebuhr|toeslag)\b")
_PEEK_BYTES = 2**14
_LARGEST_PRICE_FILE = 2**25  # For telling them from meter files; years of prices are smaller.


def choose(found: list[TimeSeries], column: str | None) -> list[TimeSeries]:
    """The series that ``column`` names, or else the only price, or the import and export prices."""
    name = found[0].table.name
    if column is not None:
        chosen = _named(found, column)
        if len(chosen) == 1:
            return chosen
        problem = f"fits {len(chosen)} columns" if chosen else "fits no column"
        raise InputError(
            f"{name}: {option('price_column', column)} {problem}. Choose one of "
            f"{listing((series.name for series in chosen or found), 20)}."
        )
    filled = [series for series in found if not series.empty]
    chosen = list(filter(_is_price, filled)) or [s for s in filled if not _is_energy(s)]
    if not chosen:
        raise InputError(
            f"{name}: has no prices under {listing(series.name for series in found)}. Check that "
            f"it is a price file, or name the column with {option('price_column')}."
        )
    paired = sorted(is_export(series.name) for series in chosen) == [False, True]
    # An "Export fee" is added to a price, and is none itself.
    fees = any(
        _ADDED.search(fold(s.heading)) and not _PRICE.search(fold(s.heading)) for s in chosen
    )
    if len(chosen) == 1 or (paired and not fees):
        return chosen
    raise InputError(
        f"{name}: has several prices: {listing((series.name for series in chosen), 20)}. "
        f"Choose one with {option('price_column')}."
    )


def is_export(text: str) -> bool:
    """Whether a heading names the price that is paid for energy fed in."""
    return meaning(text).direction == "export" or bool(_SOLD.search(fold(text)))


def unit_of(series: TimeSeries, given: str | None) -> Unit:
    """The unit that the file names or, if it names none, the one that is ``given``."""
    written, where = _written_unit(series), f"{series.table.name}, {shorten(series.name)}"
    for cells in series.table.frame.iter_columns():
        if is_unit(str(cells[0])):
            units = filter(None, map(price_unit_in, cells.drop_nulls().unique()))
            if len({unit.size_in(MONEY_PER_KWH) for unit in units}) > 1:
                raise InputError(
                    f"{where}: {shorten(cells.name)} has several units. Convert the prices to one."
                )
    if given is None:
        if written is None:
            *some, last = PRICE_UNITS
            raise InputError(
                f"{where}: names no unit of price. Pass {option('price_unit')} with "
                f"{', '.join(some)} or {last}."
            )
        return written
    unit = PRICE_UNITS[given] if written is None else written.within(PRICE_UNITS[given])
    if unit.size_in(MONEY_PER_KWH) != PRICE_UNITS[given].size_in(MONEY_PER_KWH):
        raise InputError(
            f"{where}: is in {unit.of}/{unit.per}, but {option('price_unit', given)} says "
            "otherwise. Leave that out, or correct the file."
        )
    return unit


def holds_prices(source: Source, sheet: str | None = None) -> bool:
    """Whether a source is a price file. One with a home's readings beside its prices is not."""
    try:
        if isinstance(source, str | os.PathLike) and not _worth_loading(source):
            return False
        found = [series for series in find_series(source, "the frame", sheet) if not series.empty]
    except (InputError, OSError, ValueError):
        return False
    others = [series for series in found if not _is_price(series)]
    if any(map(_is_energy, others)):
        return False
    # A bare heading is a bidding zone if the title names a unit of price, and a meter if not.
    if any(map(_written_unit, others)) or is_json(source):
        return True
    return len(others) < len(found) and all(
        re.search(r"(?i)demand|volume|mw|exr", series.heading) for series in others
    )


def _worth_loading(path: str | os.PathLike[str]) -> bool:
    """A glance at a file, so that a meter file is seldom read twice."""
    if not os.path.isfile(path) or os.path.getsize(path) > _LARGEST_PRICE_FILE:
        return False
    with open(path, "rb") as file:
        head = file.read(_PEEK_BYTES)
    if head.startswith((b"PK", b"\xd0\xcf", b"PAR1", b"\x1f\x8b")):
        return os.path.getsize(path) < _LARGEST_PRICE_FILE / 16
    text = fold(to_utf8("", head)[0].decode())
    return is_json(path) or bool(
        _PRICE.search(text) or re.search(r"(/|per)[\s_]*[km]wh|_mwh", text)
    )


def _named(found: list[TimeSeries], column: str) -> list[TimeSeries]:
    """The closest kind of match wins: a whole name, its words, and then any part of it."""
    wanted = " ".join(fold(column).split())
    words = set(re.findall(r"[^\W_]+", wanted))

    def whole(series: TimeSeries) -> bool:
        return wanted in map(fold, (series.name, series.heading, series.label))

    def phrase(series: TimeSeries) -> bool:
        return bool(re.search(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])", fold(series.name)))

    def part(series: TimeSeries) -> bool:
        return wanted in fold(series.name)

    def scattered(series: TimeSeries) -> bool:
        texts = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join((series.name, *series.context)))
        return bool(words) and words <= set(re.findall(r"[^\W_]+", fold(texts)))

    for test in (whole, phrase, part, scattered):
        if chosen := list(filter(test, found)):
            # A label, such as a region, stands for its prices and not for its other columns.
            by_label = not any(wanted in fold(series.heading) for series in chosen)
            prices = [series for series in chosen if _is_price(series) and not series.empty]
            return prices if by_label and prices else chosen
    return []


def _is_price(series: TimeSeries) -> bool:
    return bool(_PRICE.search(fold(series.heading)) or _own_unit(series))


def _is_energy(series: TimeSeries) -> bool:
    """Whether it is what a home's meter reads."""
    said = meaning(series.heading)
    return said.unit in ("kWh", "Wh", "kW", "W") or (
        said.about("consumption") and said.unit != "MW"
    )


def _own_unit(series: TimeSeries) -> Unit | None:
    """The unit in its heading, or else in its first cell."""
    first = series.table.frame[series.heading].drop_nulls().first()
    in_cell = split_unit(str(first))[1]
    return price_unit_in(series.heading) or (in_cell if in_cell.of and in_cell.per else None)


def _written_unit(series: TimeSeries) -> Unit | None:
    around = {
        unit.size_in(MONEY_PER_KWH): unit for unit in map(price_unit_in, series.context) if unit
    }
    return _own_unit(series) or (next(iter(around.values())) if len(around) == 1 else None)
