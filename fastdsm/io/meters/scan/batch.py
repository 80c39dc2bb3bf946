"""The readings in one batch of rows. This is the work that can be sent to another machine."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import polars as pl

from fastdsm.errors import InputError, option
from fastdsm.io.meters.layout.header import Body, Column, find_body, is_dated, is_numeric
from fastdsm.io.meters.layout.labels import is_foreign, is_id
from fastdsm.io.meters.layout.preamble import read_preamble
from fastdsm.io.meters.layout.settling import Layout, settle_layout
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.scan.remarks import Remark, find_remarks
from fastdsm.io.meters.scan.tally import TimeTally
from fastdsm.io.meters.scan.values import read_values
from fastdsm.io.meters.streams import Channel, run_starts, stable_order
from fastdsm.io.text.batches import Batch, Row, Sheet
from fastdsm.io.text.messages import Notes, shorten
from fastdsm.io.text.words import fold, meaning
from fastdsm.io.time.stamps import Stamp

_MOST_REPEATS, _FREE_READINGS = 50, 200_000  # Of one meter and time, past so many in a batch
_WORD = re.compile(r"\0[^\0\d]*\0")


@dataclass(frozen=True, eq=False)
class Piece:
    """Readings of one channel, by meter and then in the order of the file."""

    channel: Channel  # As far as the column tells it
    labels: Row
    line: int  # The first
    ids: list[str] | None  # In order. None if no cell names the meter, and [""] for the one above.
    sizes: np.ndarray  # Readings per id
    time: np.ndarray  # The place among the batch's times
    value: np.ndarray
    lines: np.ndarray


@dataclass(eq=False)
class Extract:
    """All that is kept of a batch."""

    line_word: str
    notes: Notes
    keys: list[Row]  # The distinct cells that spell a time
    stamps: list[Stamp | None]
    tally: TimeTally
    remarks: list[Remark]
    rows: int  # With a time and a meter
    labels: Counter[Row] = field(default_factory=Counter)  # Rows per combination
    pieces: list[Piece] = field(default_factory=list)
    last_id: str = ""  # Where ids fill down
    comma: bool | None = None  # The decimal mark
    assumed: bool = False  # No cell proved that mark.


def read_first(batch: Batch, keys: dict[str, str], options: Options) -> tuple[Layout, Extract]:
    """Settle a sheet's layout, and read its first batch."""
    notes = Notes()
    body = find_body(batch.load(), options, any(map(is_dated, keys.values())))
    body = _with_keys(body, keys | read_preamble(body.above).factors)
    layout = settle_layout(body, options, notes)
    extract = _extract(body, layout, options, notes)
    return replace(layout, comma=None if extract.assumed else extract.comma), extract


def read_later(batch: Batch, options: Options, layout: Layout) -> tuple[Layout | None, Extract]:
    sheet = batch.load()
    own = [column for column in layout.columns if not column.keyed]
    keys = {column.name: column.sample[0] for column in layout.columns if column.keyed}
    beyond = [Column(k, "", ()) for k in range(len(own), sheet.cells.width)]
    _refuse_numbers(Body(sheet, 0, beyond, [], True), beyond)
    cells = [*sheet.cells.get_columns()[: len(own)]]
    cells += [_constant(f"{k}", None, sheet) for k in range(len(cells), len(own))]
    body = _with_keys(Body(replace(sheet, cells=pl.DataFrame(cells)), 0, own, [], True), keys)
    return None, _extract(body, layout, options, Notes())


def _constant(name: str, text: str | None, sheet: Sheet) -> pl.Series:
    return pl.repeat(text, sheet.cells.height, dtype=pl.String, eager=True).alias(name)


def _with_keys(body: Body, keys: dict[str, str]) -> Body:
    """Add as columns what a partition's folders or the titles say of all rows."""
    names = {fold(column.name) for column in body.columns} if keys else set()
    for name, text in keys.items():
        if fold(name) not in names:
            column = Column(len(body.columns), name, (text,), keyed=True)
            cells = body.sheet.cells.with_columns(_constant(f"{name}=", text, body.sheet))
            body = replace(
                body, sheet=replace(body.sheet, cells=cells), columns=[*body.columns, column]
            )
    return body


def _extract(body: Body, layout: Layout, options: Options, notes: Notes) -> Extract:
    for note in body.sheet.notes:
        notes.add(note, body.name)
    _refuse_numbers(body, layout.nameless)
    time, keys = body.combine(layout.timing.keys)
    stamps = layout.timing.stamps(keys)
    timed = _marked([stamp is not None for stamp in stamps], time)
    meter, ids, named = _meters(body, layout, timed)
    rows = timed & named
    remarks = find_remarks(body, layout, rows, timed)
    size = len(keys) * max(len(layout.timing.slots), 1)
    extract = Extract(
        body.sheet.line_word,
        notes,
        keys,
        stamps,
        TimeTally.empty(size),
        remarks,
        int(np.count_nonzero(rows)),
    )
    if layout.fills_down and ids and rows.any():
        extract.last_id = ids[meter[rows][-1]]

    label, labels = _labels(body, layout, options)
    for code, size in enumerate(np.bincount(label[rows]) if layout.labels else [extract.rows]):
        if size:
            extract.labels[labels[code]] = int(size)
    electric = [
        not any(is_foreign(c, text, options) for c, text in zip(layout.labels, row, strict=True))
        for row in labels
    ]
    rows &= _marked(electric, label)
    kept = np.arange(rows.size, dtype=np.int32) if rows.all() else np.flatnonzero(rows)
    if not kept.size:
        return extract
    numbers = read_values(body, layout, kept, options, notes)
    extract.comma, extract.assumed = numbers.comma, numbers.assumed
    values = numbers.values.reshape(-1, kept.size)
    if layout.shadows.opens:  # A row with only the register's opening reading is no slot.
        filled = ~np.isnan(values).all(axis=0)
        kept, values = kept[filled], values[:, filled]

    pick = slice(None) if kept.size == body.height else kept
    meter, time, label, lines = meter[pick], time[pick], label[pick], body.lines[pick]
    # Rows after a repeated header, and those before the first id, have their meter from elsewhere.
    cuts = np.searchsorted(lines, [remark.line for remark in remarks if remark.heads])
    if layout.fills_down:
        cuts = np.r_[cuts, np.count_nonzero(meter == 0) if ids and not ids[0] else 0]
    for first, stop in pairwise(np.unique(np.r_[0, cuts, kept.size]).astype(int).tolist()):
        for own in _sorted_groups(label[first:stop], meter[first:stop], first):
            columns = meter[own], time[own], values[:, own], lines[own]
            extract.pieces += _pieces(layout, labels[label[own][0]], ids, *columns)
    for piece in extract.pieces:
        _refuse_repeats(body.name, piece, extract.tally.cells.size)
        extract.tally.count(piece.time, piece.value, piece.lines)
    return extract


def _marked(marks: list[bool], codes: np.ndarray) -> np.ndarray:
    return np.ones(codes.size, bool) if all(marks) else np.array(marks, bool)[codes]


def _refuse_numbers(body: Body, nameless: list[Column]) -> None:
    for column in nameless:
        if body.cells(column).null_count() == body.height:
            continue
        codes, texts = body.encode(column)
        for row in np.flatnonzero(np.array([is_numeric(text) for text in texts])[codes])[:1]:
            raise InputError(
                f"{body.where(row)}: {shorten(texts[codes[row]])} is in column "
                f"{column.index + 1}, which has no name. Name the column; if the cell is part "
                "of a number with a decimal comma, put the number in quotes."
            )


def _meters(
    body: Body, layout: Layout, timed: np.ndarray
) -> tuple[np.ndarray, list[str] | None, np.ndarray]:
    """Each row's meter, the ids, and which rows have one."""
    if layout.owner is None:
        return np.zeros(body.height, np.int32), None, timed
    codes, ids = body.encode(layout.owner)
    # An id is sound unless it is a word. Words have no digit, and such ids are all told at once.
    wordless = _WORD.search("\0".join(["", *ids, ""])) is None
    named = _marked([] if wordless else list(map(is_id, ids)), codes)
    if layout.fills_down and ids[:1] == [""]:
        blank = codes == 0
        above = np.maximum.accumulate(np.where(named & timed, np.arange(codes.size), -1))
        codes = np.where(blank & (above >= 0), codes[above], codes)
        named |= blank
    return codes, ids, named


def _labels(body: Body, layout: Layout, options: Options) -> tuple[np.ndarray, list[Row]]:
    """Each row's code, and its labels. Of many that mean the same, the first stands for all."""
    codes, rows = body.combine(layout.labels)
    if len(rows) <= 100:
        return codes, rows
    exports = set(map(fold, options.export))

    def sense(text: str) -> object:
        said = meaning(text)
        return text if fold(text) in exports else replace(said, rest=said.rest and "?")

    firsts: dict[object, int] = {}
    places = [firsts.setdefault(tuple(map(sense, row)), k) for k, row in enumerate(rows)]
    return np.array(places, np.int32)[codes], rows


def _sorted_groups(label: np.ndarray, meter: np.ndarray, first: int) -> list[slice | np.ndarray]:
    """The rows of each label, by meter and then in their own order, counted from ``first``."""
    if (label.strides == (0,) or (label == label[0]).all()) and not (meter[1:] < meter[:-1]).any():
        return [slice(first, first + label.size)]
    order = stable_order(label.astype(np.int64) * (int(meter.max()) + 1) + meter)
    ends = np.cumsum(np.bincount(label))
    return [rows for rows in np.split(order + first, ends[:-1]) if rows.size]


def _pieces(
    layout: Layout,
    labels: Row,
    ids: list[str] | None,
    meter: np.ndarray,
    time: np.ndarray,
    values: np.ndarray,
    lines: np.ndarray,
) -> list[Piece]:
    """A piece for each channel of the columns. ``values`` has shape (measures, rows)."""
    firsts = run_starts(meter)
    some = ids is not None and firsts.size < len(ids)
    owners = [ids[k] for k in meter[firsts].tolist()] if ids and some else ids
    sizes, line = np.diff(firsts, append=meter.size), int(lines.min())
    if slots := len(layout.timing.slots):
        times = (time[:, None] * slots + np.arange(slots, dtype=np.int32)).ravel()
        columns = sizes * slots, times, values.ravel("F"), lines.repeat(slots)
        return [Piece(layout.measures[0].channel, labels, line, owners, *columns)]

    by_channel: dict[Channel, list[tuple[str, int]]] = {}
    for k, measure in enumerate(layout.measures):
        by_channel.setdefault(measure.channel, []).append((measure.meter or "", k))
    pieces = []
    for channel, members in by_channel.items():
        names, places = zip(*sorted(members), strict=True)
        if names[0]:  # A column per meter
            counts = Counter(names)
            owners, sizes = list(counts), np.array(list(counts.values())) * meter.size
        if places[1:]:
            cells = (
                np.tile(time, len(places)),
                values[list(places)].ravel(),
                np.tile(lines, len(places)),
            )
        else:
            cells = time, values[places[0]], lines
        pieces.append(Piece(channel, labels, line, owners, sizes, *cells))
    return pieces


def _refuse_repeats(name: str, piece: Piece, times: int) -> None:
    if piece.value.size > max(_FREE_READINGS, _MOST_REPEATS * piece.sizes.size * times):
        raise InputError(
            f"{name}: gives the same meter and time more than {_MOST_REPEATS} times over, which is "
            f"the limit. If the rows are of several meters, pass {option('id_column')}."
        )
