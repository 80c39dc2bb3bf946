"""What each column of a sheet holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastdsm.errors import option
from fastdsm.io.meters.layout.factors import factor_columns
from fastdsm.io.meters.layout.header import Body, Column, NoReadingsError
from fastdsm.io.meters.layout.labels import id_column, label_columns, names_electricity
from fastdsm.io.meters.layout.measures import Measure, find_measures, may_hold_readings
from fastdsm.io.meters.layout.preamble import Preamble, read_preamble
from fastdsm.io.meters.layout.shadows import Shadows, find_shadows, is_gas
from fastdsm.io.meters.layout.timing import Timing, find_timing
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.streams import Channel
from fastdsm.io.text.messages import Notes, count, listing
from fastdsm.io.text.numbers import loose_numbers
from fastdsm.io.text.words import ELECTRICITY, meaning
from fastdsm.io.time.zones import zone_in

_PAIRED_ROWS = 20_000  # In so many, volumes of gas are compared with the readings.


@dataclass(frozen=True, eq=False)
class Layout:
    """How to read any batch of a sheet."""

    columns: list[Column]
    timing: Timing
    owner: Column | None  # Of the meters' ids
    fills_down: bool  # An id is written on its meter's first row only.
    labels: list[Column]
    measures: list[Measure]
    factors: list[Column]
    shadows: Shadows
    nameless: list[Column]  # These must hold no number.
    titles: int  # Lines above the header
    preamble: Preamble
    timezone: str | None  # Where the sheet names one
    comma: bool | None = None  # The decimal mark of the first batch

    @property
    def name(self) -> str:
        per_column = any(measure.meter for measure in self.measures)
        return self.timing.layout or ("a column per meter" if per_column else "a row per reading")

    @property
    def unit_doubt(self) -> str | None:
        """Why kWh is not to be assumed where no unit is stated.

        Suppliers' tables of energy often name no unit. Loggers write power just as often.
        """
        for measure in [] if self.timing.slots else self.measures:
            if measure.column.meaning.about("power") and not measure.meter:
                return f"column {measure.column.title!r} may hold power"
            if measure.channel.direction == "generation":
                return "columns of use and generation hold mean power as often as energy"
        return None


def settle_layout(body: Body, options: Options, notes: Notes) -> Layout:
    """Give out the roles in turn: times, labels, ids, readings. Each takes from what is left."""
    timing = find_timing(body, options)
    times = body.combine(timing.keys)[0]
    owner = None if options.id_column is None else body.named(options.id_column, "id_column")
    taken = {owner, *timing.columns, *timing.slots}
    if options.value_column is not None and not timing.slots:
        taken.add(body.named(options.value_column, "value_column"))
    free = [column for column in body.columns if column not in taken]

    labels = label_columns(body, free, options)
    free = [column for column in free if column not in labels]
    if owner is None:
        sole = bool(timing.slots) or options.value_column is not None
        owner = id_column(body, free, [times, body.combine(labels)[0]], sole, notes)
    labels += [column for column in free if column is not owner and names_electricity(column)]
    free = [column for column in free if column is not owner and column not in labels]
    measures, shadows = _measures(body, timing, free, owner, options, notes)
    factors = factor_columns(body, free, measures, options, notes)
    if options.value_column is None:
        _refuse_gas(body, times, owner, labels, free, measures)

    read = {*factors, *(measure.column for measure in measures)}
    unread = [column for column in free if column not in read]
    _describe(body, unread, measures, notes)
    preamble = read_preamble(body.above)
    return Layout(
        columns=body.columns,
        timing=timing,
        owner=owner,
        fills_down=owner is not None and _fills_down(body, owner, timing),
        labels=labels,
        measures=measures,
        factors=factors,
        shadows=shadows,
        nameless=[column for column in unread if body.headed and not column.name and column.index],
        titles=len(body.above),
        preamble=preamble,
        timezone=preamble.timezone or _column_zone(body, timing),
    )


def _measures(
    body: Body,
    timing: Timing,
    free: list[Column],
    owner: Column | None,
    options: Options,
    notes: Notes,
) -> tuple[list[Measure], Shadows]:
    if timing.slots:
        units = (column.meaning.unit or column.cell_unit for column in timing.slots[:5])
        channel = Channel(unit=next(filter(None, units), None))
        return [Measure(column, channel) for column in timing.slots], Shadows()
    named = [column for column in free if column.name]
    free = named if any(column.numeric and column.sample for column in named) else free
    shadows = Shadows()
    if options.value_column is None:
        shadows = find_shadows(body, list(filter(may_hold_readings, free)), owner, notes)
    return find_measures(body, free, owner is not None, shadows.columns, options), shadows


def _refuse_gas(
    body: Body,
    times: np.ndarray,
    owner: Column | None,
    labels: list[Column],
    free: list[Column],
    measures: list[Measure],
) -> None:
    """Gas is billed in kWh too. It shows by its volumes, in a column or in rows, or its heat."""

    def numbers(column: Column) -> np.ndarray:
        return loose_numbers(body.cells(column).head(_PAIRED_ROWS))

    first = measures[0].column
    found = any(
        is_gas(numbers(first), numbers(column))
        for column in free[:50]
        if column.numeric and column.meaning.about("gas") and len(measures) == 1
    )
    if any(column.meaning.about("calorific") and column.sample for column in free[:50]):
        texts = [*(c.name for c in body.columns[:50]), *(c.sample[0] for c in labels if c.sample)]
        found = found or not ELECTRICITY.search(" ".join(texts))
    codes, rows = body.combine(labels)
    volume = np.array([any(meaning(text).about("gas") for text in row) for row in rows])
    if volume.any() and not found:
        meters = body.combine([owner] if owner else [])[0]
        cells = {"meter": meters, "time": times, "volume": volume[codes]}
        frame = pl.DataFrame(cells).head(_PAIRED_ROWS).with_columns(value=numbers(first))
        pairs = frame.filter(~pl.col("volume")).join(
            frame.filter("volume").unique(["meter", "time"], keep="first"), ["meter", "time"]
        )
        found = any(
            is_gas(own["value"].to_numpy(), own["value_right"].to_numpy())
            for own in pairs.partition_by("meter")
        )
    if found:
        raise NoReadingsError(
            f"{body.name}: looks like gas, by the volumes or calorific values beside its kWh. "
            f"Leave the gas out; if it is electricity, name its column with "
            f"{option('value_column')}."
        )


def _fills_down(body: Body, owner: Column, timing: Timing) -> bool:
    """Whether the first reading has an id, and most of the others have none."""
    codes, ids = body.encode(owner)
    if ids[0] or 2 * np.count_nonzero(codes) >= codes.size:
        return False
    times, keys = body.combine(timing.keys)
    timed = np.array([stamp is not None for stamp in timing.stamps(keys)])[times]
    return bool(timed.any() and codes[timed][0] and np.mean(codes[timed] == 0) > 0.5)


def _describe(body: Body, unread: list[Column], measures: list[Measure], notes: Notes) -> None:
    told = []
    if names := [column.title for column in unread if column.sample]:
        told.append(f"columns not used: {listing(names, 8)}")
    if len(meters := dict.fromkeys(measure.meter for measure in measures if measure.meter)) > 1:
        told.append(f"each column was taken as a meter: {listing(meters)}")
    if outward := [measure.column.title for measure in measures if measure.channel.outward]:
        told.append(f"counted as exported or generated: {listing(outward)}")
    if body.above:
        told.append(f"{count(len(body.above), 'line')} above the header held no readings")
    for text in told:
        notes.add(text, body.name, routine=True)


def _column_zone(body: Body, timing: Timing) -> str | None:
    for column in timing.columns:
        dtype = body.cells(column).dtype
        written = dtype.time_zone if isinstance(dtype, pl.Datetime) else zone_in(column.name)
        if written and written != "UTC":
            return written
    named = (c.sample[0] for c in body.columns[:100] if c.meaning.about("zone") and c.sample)
    return next(filter(None, map(zone_in, named)), None)
