"""Price files as money per kWh, laid over a plan's slots."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import PurePath
from typing import Any

import numpy as np

from fastdsm.errors import InputError, Routine, option
from fastdsm.io.prices.choice import PRICE_UNITS, choose, is_export, unit_of
from fastdsm.io.series import Timeline, TimeSeries, each_source, find_series, notes_of, slot_means
from fastdsm.io.series.units import MONEY_PER_KWH, Unit, currency_of, measured
from fastdsm.io.text import Source
from fastdsm.io.text.messages import count, listing, shorten
from fastdsm.io.time.clock import zone_clock
from fastdsm.io.time.horizon import DAY_MINUTES, Horizon, repeats
from fastdsm.io.time.stamps import show
from fastdsm.io.time.zones import standard_zone
from fastdsm.model.checks import FINITE, Array, Floats

DEAREST_KWH = 10.0  # A mean price above this is more likely per MWh, or in cents.
# Markets mean a fixed offset by EST and its kin, or the local clock, so these cannot be applied.
_DOUBTFUL_CLOCK = re.compile(r"\b(?:[ECMP][SDP]T|NZ[SD]T|IST)\b|(?i:(?:utc|gmt|zone)[ _]?offset)")


@dataclass(frozen=True, eq=False)
class _Quotes:
    """One series of one file."""

    series: TimeSeries
    timeline: Timeline
    per_kwh: Floats
    unit: Unit
    export: bool

    def by_minute(self, horizon: Horizon, notes: list[str]) -> Floats:
        line = self.timeline
        row = line.rows_over(horizon, self.per_kwh, notes)
        if not (line.in_utc or line.zone) and horizon.starts[0].tzname() == "UTC":
            notes.append(
                f"{line.table.name}: names no clock, and was taken to be in UTC as the readings "
                f"are. If it is in local time, pass {option('timezone')}."
            )
        return np.where(row >= 0, self.per_kwh[row], np.nan)


@dataclass(frozen=True, eq=False)
class Prices:
    """The prices of energy drawn and, where the files give them too, of energy fed in."""

    drawn: tuple[_Quotes, ...]
    fed_in: tuple[_Quotes, ...]
    notes: tuple[str, ...]
    timezone: str | None = None

    @property
    def name(self) -> str:
        return ", ".join(self._files)

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields of the market that these prices set."""
        return ("base_price", "import_fee") if self.fed_in else ("base_price",)

    def on(self, horizon: Horizon, notes: list[str]) -> dict[str, Floats]:
        """Each field's value in each slot."""
        drawn = _laid(self.drawn, horizon, notes)
        if not self.fed_in:
            return {"base_price": drawn}
        fed_in = _laid(self.fed_in, horizon, notes)
        # A home that earned more for a kWh than it paid would buy and sell without end.
        if (dearer := np.flatnonzero(fed_in > drawn)).size:
            found = (
                f"{self.name}: the export price is above the import price in "
                f"{count(dearer.size, 'slot')}, first at {horizon.label(dearer[0])}"
            )
            if 2 * dearer.size > horizon.slots:
                raise InputError(
                    f"{found}. Check that they are not swapped, or plan on one of them with "
                    f"{option('price_column')}."
                )
            notes.append(f"{found}. There, exports are paid the import price.")
        base = np.minimum(fed_in, drawn)
        return {"base_price": base, "import_fee": drawn - base}

    def summary(self) -> dict[str, Any]:
        """What was read, ready for JSON. Prices are per kWh, and times are local if they can be."""
        spans = [_spans(quotes, self.timezone) for quotes in self.drawn]
        begin, end, price = map(np.concatenate, zip(*spans, strict=True))
        begin, first = np.unique(begin, return_index=True)
        end, price = end[first], price[first]
        if not begin.size:
            raise InputError(f"{self.name}: {shorten(self.drawn[0].series.name)} has no prices.")
        step = int(np.median(end - begin))
        reached = np.maximum.accumulate(end)
        gaps = np.flatnonzero(begin[1:] > reached[:-1])
        notes = list(self.notes)
        if any(quotes.timeline.month_first for quotes in self.drawn):
            notes.append(
                "The dates may have the day or the month first, and are shown with the day first. "
                f"A plan's own day settles it, and so does {option('day_first', False)}."
            )
        if gaps.size:
            notes.append(f"The first missing price is for {self._shown(reached[gaps[0]])}.")
        last = self._shown(reached[-1])
        if "00:00" not in last.partition("+")[0] and not last.endswith("Z"):
            notes.append(f"The prices end at {last}, before the end of their last day.")
        return {
            "kind": "prices",
            "files": self._files,
            "column": self.drawn[0].series.name,
            "export_column": self.fed_in[0].series.name if self.fed_in else None,
            "unit": _unit_name(self.drawn[0].unit),
            "first": self._shown(begin[0]),
            "last": self._shown(begin[-1]),
            "step_minutes": step,
            "prices": begin.size,
            "missing": int(np.ceil((begin[gaps + 1] - reached[gaps]) / step).sum()),
            "lowest": float(price.min()),
            "mean": float(np.average(price, weights=end - begin)),
            "highest": float(price.max()),
            "notes": notes,
        }

    @property
    def _files(self) -> list[str]:
        return list(dict.fromkeys(each.series.table.name for each in self.drawn + self.fed_in))

    def _shown(self, minute: int) -> str:
        line = self.drawn[0].timeline
        if not line.dated:
            return show(60 * minute)[-5:]
        if zone := self.timezone or line.zone:
            utc = 60 * int(minute)
            return zone_clock(zone, utc, utc).moment(utc).isoformat(" ", "minutes")
        return show(60 * minute) + "Z" * line.in_utc


def read_prices(
    sources: Source | Sequence[Source],
    *,
    column: str | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> Prices:
    """Read one or several files or frames. ``timezone`` serves only the summary."""
    if unit is not None:
        known = {name.lower(): name for name in PRICE_UNITS}
        if str(unit).lower() not in known:
            raise InputError(
                f"{option('price_unit')} is {unit!r}. Pass {' or '.join(PRICE_UNITS)}."
            )
        unit = known[str(unit).lower()]
    quotes = [
        _quotes(series, unit, day_first)
        for source in each_source(sources, "prices")
        for series in choose(find_series(source, "the prices frame", sheet), column)
    ]
    if len(currencies := {currency_of(each.unit) or "" for each in quotes} - {""}) > 1:
        raise InputError(f"The prices are in {listing(sorted(currencies))}. Give them in one.")
    quotes = _paired_by_file_name(quotes)
    drawn = tuple(each for each in quotes if not each.export)
    fed_in = tuple(each for each in quotes if each.export)
    drawn, fed_in = (drawn, fed_in) if drawn else (fed_in, ())
    notes = dict.fromkeys(note for each in quotes for note in _notes(each, bool(fed_in)))
    return Prices(drawn, fed_in, tuple(notes), standard_zone(timezone))


def doubt_about_size(where: str, per_kwh: Floats, remedy: str) -> list[str]:
    """A warning, if these are too high for prices per kWh."""
    known = np.abs(per_kwh[~np.isnan(per_kwh)])
    if not known.size or known.mean() <= DEAREST_KWH:
        return []
    return [
        f"{where} is {known.mean():.4g} a kWh on average, which looks like a price per MWh or in "
        f"cents. If it is, {remedy}."
    ]


def _quotes(series: TimeSeries, unit_name: str | None, day_first: bool | None) -> _Quotes:
    unit, table = unit_of(series, unit_name), series.table
    per_kwh = measured(table, series.heading, unit, MONEY_PER_KWH)
    rows = np.flatnonzero(~np.isnan(per_kwh))
    FINITE.require(per_kwh[rows], "the price", lambda index: table.where(rows[index[0]]))
    return _Quotes(series, series.timeline(day_first), per_kwh, unit, is_export(series.name))


def _paired_by_file_name(quotes: list[_Quotes]) -> list[_Quotes]:
    """Any download may be called an export. The word counts only beside a file of imports."""
    names = [PurePath(each.series.table.name).name.lower() for each in quotes]
    if any(each.export for each in quotes) or not re.search("import|outgoing", " ".join(names)):
        return quotes
    sold = ["import" not in name and is_export(name) for name in names]
    return [replace(each, export=export) for each, export in zip(quotes, sold, strict=True)]


def _notes(quotes: _Quotes, paired: bool) -> list[str]:
    series, name = quotes.series, quotes.series.table.name
    role = ("export " if quotes.export else "import ") * paired
    notes = notes_of(series.table)
    notes.append(
        Routine(f"{name}: the {role}price is {shorten(series.name)}, {_unit_name(quotes.unit)}.")
    )
    if not quotes.timeline.dated:
        notes.append(f"{name}: has no dates, so its prices hold on every day.")
    named = filter(_DOUBTFUL_CLOCK.search, (*series.table.frame.columns, *series.context))
    if not (quotes.timeline.in_utc or quotes.timeline.zone) and (text := next(named, None)):
        notes.append(
            f"{name}: {shorten(text)} names a clock, but the times were taken on that of the "
            "readings. If the two differ, write the UTC offset in each time."
        )
    if quotes.unit.of in ("", "money"):
        remedy = f"say so with {option('price_unit')}"
        notes += doubt_about_size(f"{name}: the price", quotes.per_kwh, remedy)
    return notes


def _unit_name(unit: Unit) -> str:
    size = unit.size_in(MONEY_PER_KWH)
    names = (name for name, known in PRICE_UNITS.items() if known.size_in(MONEY_PER_KWH) == size)
    return next(names, f"{unit.of}-per-{unit.per}")


def _laid(quotes: Sequence[_Quotes], horizon: Horizon, notes: list[str]) -> Floats:
    """The mean price of each slot, from whichever files hold it."""
    own_notes: list[str] = []
    laid = np.array([each.by_minute(horizon, own_notes) for each in quotes])
    price = np.fmax.reduce(laid)
    if (differs := price - np.fmin.reduce(laid) > 1e-9).any():
        slot, minute = np.unravel_index(differs.argmax(), differs.shape)
        held = ~np.isnan(laid[:, slot, minute])
        holders = [each.series.table.name for each in compress(quotes, held)]
        raise InputError(
            f"{' and '.join(holders)} give different prices for {horizon.label(int(slot))}. Leave "
            "one out or, if they are import and export prices, say so in their headings or names."
        )
    if (absent := np.isnan(price)).any():
        nearest = quotes[int(np.isnan(laid).sum(axis=(1, 2)).argmin())]
        where, when = nearest.timeline.gap(horizon, absent)
        raise InputError(
            f"No price for {when}. The nearest row of {shorten(nearest.series.name)} is {where}. "
            "Add what is missing, or pass a file that holds the whole day."
        )
    if (price != price[:, :1]).any():
        own_notes.append(Routine("Prices that share a slot were averaged over time."))
    notes += [note for note in dict.fromkeys(own_notes) if note not in notes]
    return slot_means(price)


def _spans(quotes: _Quotes, timezone: str | None) -> tuple[Array, Array, Floats]:
    """The beginning, end and value of each price: in UTC where the clock is known."""
    line = quotes.timeline
    rows = line.in_order(~np.isnan(quotes.per_kwh))
    begin, minutes = line.begin[rows], line.minutes[rows]
    zone = line.zone or timezone
    if zone and line.dated and not line.in_utc and rows.size:
        clock = zone_clock(zone, 60 * int(begin.min()) - 60 * DAY_MINUTES, 60 * int(begin.max()))
        if line.counted_from is not None:
            midnight = line.counted_from[rows]
            begin = clock.instants(60 * midnight)[0] // 60 + begin - midnight
        else:
            first, last = clock.instants(60 * begin)
            begin = np.where(repeats(begin), last, first) // 60
    return begin, begin + minutes, quotes.per_kwh[rows]
