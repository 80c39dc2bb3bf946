"""From one sheet, in any layout, to streams of readings with their times as written."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.meters.header import Body, Column, NoReadingsError, find_body, is_numeric
from fastdsm.io.meters.labels import distinct, id_column, label_columns, row_channels
from fastdsm.io.meters.measures import Measure, find_measures
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.preamble import Preamble, read_preamble
from fastdsm.io.meters.streams import Channel, Origins, Stream
from fastdsm.io.meters.times import Times, Timing, find_timing, unreadable
from fastdsm.io.text.messages import Notes, count, listing, shorten
from fastdsm.io.text.numbers import Style, parse_numbers
from fastdsm.io.text.sheets import Sheet
from fastdsm.io.text.words import meaning
from fastdsm.io.time.zones import zone_in

_DECIMAL_REMEDY = "Pass --decimal-comma or --decimal-point."
_CORRECTION = "Correct it, or leave the cell empty."


@dataclass(frozen=True, eq=False)
class Part:
    """What one sheet holds."""

    name: str
    layout: str
    heading: tuple[str, ...]  # Files with the same heading share their conventions.
    ids: list[str] | None  # None for a single meter with no id
    times: Times
    streams: list[Stream]
    timezone: str | None  # Where the sheet names one
    unit_doubt: str | None  # Why kWh is not to be assumed where no unit is stated


def read_part(sheet: Sheet, options: Options, origins: Origins, notes: Notes) -> Part:
    body = find_body(sheet, options)
    preamble = read_preamble(body.above)
    timing = find_timing(body, options)
    owner = None if options.id_column is None else body.named(options.id_column, "--id-column")
    taken = {owner, *timing.columns, *timing.slots}
    free = [column for column in body.columns if column not in taken]
    if options.value_column is not None and not timing.slots:
        chosen = body.named(options.value_column, "--value-column")
        free = [column for column in free if column is not chosen]

    labels = label_columns(body, free, options)
    codes, channels, doubts = row_channels(body, labels, options, notes)
    free = [column for column in free if column not in labels]
    if owner is None:
        sole = bool(timing.slots) or options.value_column is not None
        owner = id_column(body, free, [timing.codes, codes], sole, notes)
    free = [column for column in free if column is not owner]
    measures = _measures(body, timing, free, owner, options)
    _account_for_columns(body, free, measures, notes)

    rows = _rows_with_readings(body, timing, owner, measures, notes)
    for code, doubt in doubts.items():
        for row in np.flatnonzero(rows & (codes == code))[:1]:
            raise InputError(f"{body.where(row)}: {doubt}")
    if None in channels:
        rows &= np.array([channel is not None for channel in channels])[codes]
    stated = any(channel != Channel() for channel in channels)
    if not rows.any() or (preamble.gas and not stated and options.value_column is None):
        raise NoReadingsError(
            f"{body.name}: holds no electricity readings. Leave it out, or name the column that "
            "holds them with --value-column."
        )

    meter, ids = _meters(body, owner, measures, preamble)
    channels = _without_needless_tariffs(channels, codes, [timing.codes, meter])
    common = _common_channel(body, preamble, measures, channels, options, notes)
    streams = _streams(body, timing, measures, meter, ids, rows, codes, channels, options, notes)
    base = origins.add(body)
    streams = [
        replace(
            stream,
            channel=stream.channel.filled_from(common),
            origin=stream.origin + base if base else stream.origin,
        )
        for stream in streams
    ]
    for note in sheet.notes:
        notes.add(note, body.name)
    if body.above:
        notes.add(f"{count(len(body.above), 'line')} above the header held no readings", body.name)
    per_column = any(measure.meter for measure in measures)
    return Part(
        name=body.name,
        layout=timing.layout or ("a column per meter" if per_column else "a row per reading"),
        heading=tuple(column.name for column in body.columns[:100]),
        ids=ids,
        times=timing.times,
        streams=streams,
        timezone=preamble.timezone or _column_zone(body, timing),
        unit_doubt=_unit_doubt(timing, measures),
    )


def _measures(
    body: Body, timing: Timing, free: list[Column], owner: Column | None, options: Options
) -> list[Measure]:
    if not timing.slots:
        named = [column for column in free if column.name]
        candidates = named if any(column.numeric and column.sample for column in named) else free
        return find_measures(body, candidates, owner is not None, options)
    units = (column.meaning.unit or column.cell_unit for column in timing.slots[:5])
    channel = Channel(unit=next(filter(None, units), None))
    return [Measure(column, channel) for column in timing.slots]


def _account_for_columns(
    body: Body, free: list[Column], measures: list[Measure], notes: Notes
) -> None:
    """Say which columns were not read, and refuse numbers that stand under no heading."""
    read = {measure.column for measure in measures}
    unread = [column for column in free if column not in read]
    for column in unread:
        if body.headed and not column.name and column.index > 0:
            codes, texts = body.encode(column)
            for row in np.flatnonzero(np.array([is_numeric(text) for text in texts])[codes])[:1]:
                raise InputError(
                    f"{body.where(row)}: {shorten(texts[codes[row]])} is in column "
                    f"{column.index + 1}, which has no name. Name the column; if the cell is part "
                    "of a number with a decimal comma, put the number in quotes."
                )
    if names := [column.title for column in unread if column.sample]:
        notes.add(f"columns not used: {listing(names, 8)}", body.name)
    if len(meters := dict.fromkeys(measure.meter for measure in measures if measure.meter)) > 1:
        notes.add(f"each column was taken as a meter: {listing(meters)}", body.name)
    if outward := [measure.column.title for measure in measures if measure.channel.outward]:
        notes.add(f"counted as exported or generated: {listing(outward)}", body.name)


def _rows_with_readings(
    body: Body, timing: Timing, owner: Column | None, measures: list[Measure], notes: Notes
) -> np.ndarray:
    """Mark the rows that have a time and a meter. Of the others, none may hold a reading."""
    rows = timing.times.valid[timing.codes]
    timed = rows.copy()
    if owner is not None:
        codes, ids = body.encode(owner)
        rows &= np.array([not _is_no_id(text) for text in ids])[codes]
    others = np.flatnonzero(~rows)
    if not others.size:
        return rows
    cells = body.sheet.cells[body.first + others]
    filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    others = others[filled]
    last = np.flatnonzero(rows)[-1] if rows.any() else body.height
    header = [column.name for column in body.columns]
    skipped = []
    for chunk in np.split(others, range(1000, others.size, 1000)):
        for row, line in zip(chunk, body.sheet.rows(body.first + chunk), strict=True):
            text = timing.times.texts[timing.codes[row]]
            held = any(is_numeric(line[measure.column.index]) for measure in measures)
            if held and list(line) != header and not any(map(_is_total, line[:50])):
                if timed[row]:
                    raise InputError(
                        f"{body.where(row)}: the reading has no meter id. "
                        "Fill it in, or remove the line."
                    )
                if row < last or any(map(str.isdigit, text)):
                    raise unreadable(body, row, text)
            if any(line):
                skipped.append(row)
    if skipped:
        first = f"{body.sheet.line_word} {body.sheet.lines[body.first + skipped[0]]}"
        notes.add(
            f"{count(len(skipped), 'row')} of totals, headings or remarks left out, "
            f"the first at {first}",
            body.name,
        )
    return rows


def _is_total(cell: str) -> bool:
    if not cell[:1].isalpha() or any(map(str.isdigit, cell)):
        return False
    said = meaning(cell)
    return said.about("total") and not said.unknown and not said.direction


def _is_no_id(text: str) -> bool:
    """Whether a cell of the id column is empty, or a word such as Total."""
    return text.lower() in ("", "null", "nan", "n/a") or (text.isalpha() and _is_total(text))


def _meters(
    body: Body, owner: Column | None, measures: list[Measure], preamble: Preamble
) -> tuple[np.ndarray, list[str] | None]:
    """Each row's meter, and the ids."""
    if owner is not None:
        return body.encode(owner)
    names = list(dict.fromkeys(measure.meter for measure in measures if measure.meter))
    if preamble.meter and len(names) < 2:
        names = [preamble.meter]
    return np.zeros(body.height, np.int32), names or None


def _without_needless_tariffs(
    channels: list[Channel | None], codes: np.ndarray, keys: list[np.ndarray]
) -> list[Channel | None]:
    """Tariffs that take turns, such as day and night, are one series of readings."""
    if not any(channel and channel.tariff for channel in channels):
        return channels
    merged = [channel and replace(channel, tariff="") for channel in channels]
    if any(channel and channel.register for channel in channels):
        return channels
    coarse = np.array([merged.index(channel) for channel in merged])[codes]
    return merged if distinct(*keys, coarse) == distinct(*keys, codes) else channels


def _common_channel(
    body: Body,
    preamble: Preamble,
    measures: list[Measure],
    channels: list[Channel | None],
    options: Options,
    notes: Notes,
) -> Channel:
    """What the lines above the header, or a neighbouring column, say of all the readings."""
    own = {measure.channel.unit for measure in measures}
    units = preamble.units or tuple(filter(None, own))
    unstated = None in own and any(channel and not channel.unit for channel in channels)
    if unstated and len(units) > 1 and options.unit is None:
        raise InputError(
            f"{body.name}: names the units {listing(units)}, and not which is that of every "
            "reading. Pass --unit."
        )
    common = Channel(preamble.direction, unit=units[0] if len(units) == 1 else None)
    if common.outward:
        notes.add("counted as exported or generated, as the lines above the header say", body.name)
    return common


def _unit_doubt(timing: Timing, measures: list[Measure]) -> str | None:
    """Suppliers' tables of energy often name no unit. Loggers write power just as often."""
    for measure in [] if timing.slots else measures:
        if measure.column.meaning.about("power") and not measure.meter:
            return f"column {measure.column.title!r} may hold power"
        if measure.channel.direction == "generation":
            return "columns of use and generation hold mean power as often as energy"
    return None


def _column_zone(body: Body, timing: Timing) -> str | None:
    for column in timing.columns:
        dtype = body.cells(column).dtype
        written = dtype.time_zone if isinstance(dtype, pl.Datetime) else zone_in(column.name)
        if written and written != "UTC":
            return written
    named = (c.sample[0] for c in body.columns[:100] if c.meaning.about("zone") and c.sample)
    return next(filter(None, map(zone_in, named)), None)


def _streams(
    body: Body,
    timing: Timing,
    measures: list[Measure],
    meter: np.ndarray,
    ids: list[str] | None,
    rows: np.ndarray,
    codes: np.ndarray,
    channels: list[Channel | None],
    options: Options,
    notes: Notes,
) -> list[Stream]:
    """A stream for each channel that the columns and the rows' labels make up together."""
    kept = np.flatnonzero(rows)
    pick = slice(None) if kept.size == body.height else kept
    values = _values(body, measures, kept, options, notes)
    meter, time, codes = meter[pick], timing.codes[pick], codes[pick]
    place = {name: k for k, name in enumerate(ids or [])}
    streams = []
    for by_row in dict.fromkeys(filter(None, channels)):
        mine = np.array([channel == by_row for channel in channels])
        r = slice(None) if mine.all() else np.flatnonzero(mine[codes])
        for by_column in dict.fromkeys(measure.channel for measure in measures):
            k = [k for k, measure in enumerate(measures) if measure.channel == by_column]
            block = (values if len(k) == len(measures) else values[k])[:, r]
            owners = np.array([place.get(measures[j].meter or "", 0) for j in k], np.int32)
            shifts = np.array(k, np.int32) * bool(timing.slots)
            grids = np.broadcast_arrays(
                meter[r] + owners[:, None], time[r] + shifts[:, None], block, kept[r]
            )
            # Keep each meter's readings together and in the file's order.
            flat = [grid.ravel("F" if timing.slots else "C") for grid in grids]
            if block.size:
                streams.append(Stream(by_row.filled_from(by_column), *flat))
    return streams


def _values(
    body: Body, measures: list[Measure], rows: np.ndarray, options: Options, notes: Notes
) -> np.ndarray:
    """The readings of some rows, with shape (measures, rows)."""
    columns = []
    for measure in measures:
        cells = body.cells(measure.column)
        cells = cells if rows.size == body.height else cells.gather(rows)
        if unit := measure.column.cell_unit:
            cells = cells.cast(pl.String).str.replace(rf"(?i)(\d)\s*{unit}\s*$", "$1")
        columns.append(cells)
    if len({cells.dtype for cells in columns}) > 1:
        numbers = all(cells.dtype.is_numeric() for cells in columns)
        columns = [cells.cast(pl.Float64 if numbers else pl.String) for cells in columns]

    def where(k: int) -> str:
        column = measures[k // rows.size].column
        return f"{body.where(rows[k % rows.size])}, column {column.title!r}"

    style = Style(body.sheet.separator, options.decimal_comma, _DECIMAL_REMEDY, _CORRECTION)
    values, assumed = parse_numbers(pl.concat(columns), where, style)
    for note in assumed:
        notes.add(f"{note} (see --decimal-comma and --decimal-point)", body.name)
    for k in np.flatnonzero((values > 1e15) | (values < -1e15))[:1]:
        raise InputError(f"{where(k)}: {values[k]:g} is not a possible reading. {_CORRECTION}")
    return values.reshape(len(measures), rows.size)
