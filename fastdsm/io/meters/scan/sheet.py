"""Join the batches of a sheet, and settle what only the whole sheet shows."""

from __future__ import annotations

import bisect
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.io.meters.layout.header import NoReadingsError
from fastdsm.io.meters.layout.labels import row_channels
from fastdsm.io.meters.layout.preamble import Preamble
from fastdsm.io.meters.layout.settling import Layout
from fastdsm.io.meters.layout.times import Times
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.scan.batch import Extract, Piece
from fastdsm.io.meters.scan.packing import pack
from fastdsm.io.meters.scan.remarks import Remarks, Section, no_id, unreadable
from fastdsm.io.meters.scan.store import Chunk, Store
from fastdsm.io.meters.scan.tally import TimeTally
from fastdsm.io.meters.streams import Channel, Origins
from fastdsm.io.text.batches import Row
from fastdsm.io.text.messages import Notes, listing
from fastdsm.io.time.stamps import Stamp


@dataclass(frozen=True, eq=False)
class Scanned:
    """A sheet, with its readings in the store."""

    name: str
    layout: Layout
    times: Times
    tally: TimeTally
    batches: list[tuple[np.ndarray, list[Chunk]]]  # With the places of each batch's times
    unnamed: int | None  # The store's key for its meter, if that has no id
    exports: bool  # Some reading of an outward channel is not 0.


@dataclass(frozen=True, eq=False)
class _Pending:
    """A chunk whose channel waits for all the labels of its sheet."""

    chunk: Chunk
    labels: Row
    line: int
    section: Section
    flows: bool


class SheetScan:
    """Takes a sheet's batches in their order."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        line_word: str,
        options: Options,
        store: Store,
        origins: Origins,
    ) -> None:
        self.name, self.layout, self.options = name, layout, options
        self._store, self._origins = store, origins
        self._base = origins.add(name, line_word)
        self._notes = Notes()
        self._remarks = Remarks(name, line_word, layout, [Section(0, layout.preamble)])
        self._keys: dict[Row, int] = {}
        self._stamps: list[Stamp | None] = []
        self.dates = {label.date for label in layout.timing.labels if label.date}
        self._tally = TimeTally.empty(0)
        self._labels: Counter[Row] = Counter()
        self._batches: list[tuple[np.ndarray, list[_Pending]]] = []
        self._marks: set[tuple[bool | None, bool]] = set()
        self._last_id = ""
        self._one_name = len({measure.meter for measure in layout.measures}) < 2

    @property
    def times_a_day(self) -> int:
        return max(self._tally.cells.size // max(len(self.dates), 1), 1)

    def add(self, extract: Extract) -> None:
        self._remarks.add(extract.remarks, extract.rows)
        self._notes.update(extract.notes)
        self._labels.update(extract.labels)
        self._marks.add((extract.comma, extract.assumed))
        places = self._places(extract)
        self._tally.add(extract.tally, places, self._base)
        self._batches.append((places, [self._stored(piece) for piece in extract.pieces]))
        self._last_id = extract.last_id or self._last_id

    def finish(self, notes: Notes) -> Scanned:
        self._remarks.close()
        self._check_marks()
        times = self.layout.timing.times(self.name, list(self._keys), self._stamps)
        for k in np.flatnonzero(self._tally.cells).tolist() if None in times.dates else ():
            if times.dates[k] is None:
                raise unreadable(self._origins.where(self._tally.origin[k]), times.texts[k])
        kept = self._with_channels()
        if not kept:
            raise NoReadingsError(
                f"{self.name}: holds no electricity readings. Leave it out, or name the column "
                f"that holds them with {option('value_column')}."
            )
        remarks = self._remarks
        first = f"the first at {remarks.line_word} {remarks.first_line}"
        told = f"{{count}} of totals, headings or remarks left out, {first}"
        self._notes.tally(told, remarks.size, "row", self.name, routine=True)
        notes.update(self._notes)
        batches = [(places, [p.chunk for p in own if p in kept]) for places, own in self._batches]
        unnamed = self._base if self._base in self._store.meters else None
        exports = any(pending.flows and pending.chunk.channel.outward for pending in kept)
        return Scanned(self.name, self.layout, times, self._tally, batches, unnamed, exports)

    def _places(self, extract: Extract) -> np.ndarray:
        """Where the batch's times stand among those of the sheet."""
        keys, known = self._keys, len(self._keys)
        places = np.array([keys.setdefault(key, len(keys)) for key in extract.keys], np.int32)
        self._stamps += [extract.stamps[k] for k in np.flatnonzero(places >= known).tolist()]
        self.dates.update(stamp.date for stamp in self._stamps[known:] if stamp and stamp.date)
        slots = max(len(self.layout.timing.slots), 1)
        return (places[:, None] * slots + np.arange(slots, dtype=np.int32)).ravel()

    def _stored(self, piece: Piece) -> _Pending:
        sections, store = self._remarks.sections, self._store
        section = sections[bisect.bisect(sections, piece.line, key=lambda each: each.line) - 1]
        ids: list[str] | list[int] | None = piece.ids
        if self.layout.owner is None and self._one_name and section.preamble.meter:
            ids = [section.preamble.meter]
        elif ids == [""]:
            if not self._last_id:
                raise no_id(self._origins.where(self._base + piece.line))
            ids = [self._last_id]
        lines = piece.lines
        counts_up = lines[-1] - lines[0] == lines.size - 1 and (lines[1:] > lines[:-1]).all()
        values, packing = pack(piece.value)
        chunk = Chunk(
            channel=section.channel or piece.channel,
            meters=store.put(store.number(ids or [self._base])),
            sizes=store.put(piece.sizes),
            time=store.put(piece.time),
            value=store.put(values),
            packing=packing,
            base=self._base + piece.line,
            lines=None if counts_up else store.put(lines - piece.line),
        )
        flows = any((np.abs(part) > 0).any() for part in (piece.value[:100], piece.value))
        return _Pending(chunk, piece.labels, piece.line, section, flows)

    def _check_marks(self) -> None:
        """A decimal mark that one batch assumed must not be belied by another."""
        assumed = {comma for comma, guessed in self._marks if guessed}
        if any(comma is not None and (not comma) in assumed for comma, _ in self._marks):
            raise InputError(
                f"{self.name}: some of its numbers have a decimal comma, and others seem to have "
                f"a point. Pass {option('decimal_comma', True)} or "
                f"{option('decimal_comma', False)}."
            )

    def _with_channels(self) -> set[_Pending]:
        """Complete each chunk's channel, and give those that are of electricity."""
        name, options, notes = self.name, self.options, self._notes
        channels, doubts = row_channels(name, self.layout.labels, self._labels, options, notes)
        stated = options.value_column or any(each != Channel() for each in channels.values())
        kept = set()
        for pending in (pending for _, own in self._batches for pending in own):
            if doubt := doubts.get(pending.labels):
                raise InputError(f"{self._origins.where(self._base + pending.line)}: {doubt}")
            if pending.section.foreign or (pending.section.preamble.gas and not stated):
                notes.add("a block of readings left out, as not active electricity", name)
            elif by_row := channels[pending.labels]:
                chunk = pending.chunk
                chunk.in_turns = bool(by_row.tariff and not chunk.channel.tariff)
                chunk.channel = self._completed(
                    by_row.filled_from(chunk.channel), pending.section.preamble
                )
                kept.add(pending)
        return kept

    def _completed(self, channel: Channel, preamble: Preamble) -> Channel:
        """Add what the lines above the header, or a neighbouring column, say of all readings."""
        units: tuple[str, ...] = ()
        if channel.unit is None:
            own = (measure.channel.unit for measure in self.layout.measures)
            units = preamble.units or tuple(dict.fromkeys(filter(None, own)))
        if units[1:] and self.options.unit is None:
            raise InputError(
                f"{self.name}: names the units {listing(units)}, and not which is that of every "
                f"reading. Pass {option('unit')}."
            )
        common = Channel(preamble.direction, unit=units[0] if len(units) == 1 else None)
        if common.outward:
            told = "counted as exported or generated, as the lines above the header say"
            self._notes.add(told, self.name, routine=True)
        return channel.filled_from(common)
