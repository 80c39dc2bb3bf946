"""Rows that are no readings: totals, footers, and the titles and header of a further block."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from fastdsm.errors import InputError, option
from fastdsm.io.meters.layout.header import Body, is_numeric, qualifies
from fastdsm.io.meters.layout.labels import channel_of, is_total
from fastdsm.io.meters.layout.preamble import Preamble, read_preamble
from fastdsm.io.meters.layout.settling import Layout
from fastdsm.io.meters.streams import Channel
from fastdsm.io.text.batches import HEAD_ROWS, Row
from fastdsm.io.text.messages import shorten
from fastdsm.io.text.words import meaning

_FREE_REMARKS, _MOST_PER_READING = 20_000, 10  # In a batch
_HEADING_ROWS = 3  # A header, and a row of units above or below it


@dataclass(frozen=True)
class Remark:
    line: int
    cells: Row
    after: int  # Rows of readings before it
    heads: bool  # It is the header again.
    numbers: bool  # It has a number where the readings are, and is no row of totals.
    timed: bool
    time: str


@dataclass(frozen=True)
class Section:
    """What holds for the rows from a line on."""

    line: int
    preamble: Preamble
    channel: Channel | None = None  # Where the one column of readings is headed anew
    foreign: bool = False  # That heading is not of electricity.


def find_remarks(body: Body, layout: Layout, rows: np.ndarray, timed: np.ndarray) -> list[Remark]:
    """Those of a batch's rows that are not marked as readings, and are not empty."""
    others = np.flatnonzero(~rows)
    if not others.size:
        return []
    header = tuple(column.name for column in layout.columns if not column.keyed)
    cells = body.sheet.cells[body.first + others, : len(header)]
    others = others[cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()]
    before, (codes, keys) = np.cumsum(rows), body.combine(layout.timing.keys)
    when = [column.index for column in layout.timing.keys if column.name and not column.keyed]
    remarks: list[Remark] = []
    faults = 0
    for start in range(0, others.size, 1000):
        chunk = others[start : start + 1000]
        for row, whole in zip(chunk, body.sheet.rows(body.first + chunk), strict=True):
            if any(line := whole[: len(header)]):
                heads = line == header or (bool(when) and all(line[k] == header[k] for k in when))
                numbers = any(is_numeric(whole[m.column.index]) for m in layout.measures)
                numbers = numbers and not heads and not any(map(is_total, line[:50]))
                time = layout.timing.text(keys[codes[row]])
                place = int(body.lines[row]), line, int(before[row])
                remarks.append(Remark(*place, heads, numbers, bool(timed[row]), time))
                faults = 0 if heads else faults + _is_fault(remarks[-1], False)
        if faults > HEAD_ROWS:  # More than can be titles: the first will be refused.
            break
        if len(remarks) > max(_FREE_REMARKS, _MOST_PER_READING * before[-1]):
            raise InputError(
                f"{body.where(others[0])}: from here on, most rows hold no reading. Remove them."
            )
    return remarks


def _is_fault(remark: Remark, inner: bool) -> bool:
    """Whether a row looks like a reading that is broken. Below all readings, only digits do."""
    return remark.numbers and (remark.timed or inner or any(map(str.isdigit, remark.time)))


@dataclass(eq=False)
class Remarks:
    """Judges the remarks of a sheet in their order, as what follows them becomes known."""

    name: str
    line_word: str
    layout: Layout
    sections: list[Section]
    size: int = 0
    first_line: int = 0
    _rows: int = 0
    _held: list[Remark] = field(default_factory=list)  # Those since the last reading
    _held_after: int = 0
    _heading: list[Remark] = field(default_factory=list)  # Of a section with no readings so far

    def add(self, remarks: list[Remark], rows: int) -> None:
        """Take on a batch's remarks, and its count of rows with readings."""
        for remark in remarks:
            self._reach(self._rows + remark.after)
            self.size, self.first_line = self.size + 1, self.first_line or remark.line
            if remark.heads:
                self._open_section(remark)
            else:
                if self._heading and len(self._heading) < _HEADING_ROWS:
                    self._head_anew([*self._heading, remark])
                self._held.append(remark)
                self._release(keep=HEAD_ROWS)
        self._rows += rows
        self._reach(self._rows)

    def close(self) -> None:
        self._release()

    def _reach(self, rows: int) -> None:
        if rows > self._held_after:
            self._release(inner=True)
            self._heading = []
        self._held_after = rows

    def _release(self, inner: bool = False, keep: int = 0) -> None:
        """Refuse the first broken reading among the held remarks, but for the last ``keep``."""
        cut = max(len(self._held) - keep, 0)
        for remark in self._held[:cut]:
            if _is_fault(remark, inner):
                raise self._error(remark)
        del self._held[:cut]

    def _open_section(self, header: Remark) -> None:
        self._release(inner=True, keep=self.layout.titles)
        preamble = self.sections[-1].preamble
        titles = read_preamble([title.cells for title in self._held])
        if titles.factors and titles.factors != self.layout.preamble.factors:
            raise self._other_table(header)
        if titles.meter or titles.direction or titles.units or titles.gas:
            preamble = replace(
                titles, meter=titles.meter or preamble.meter, units=titles.units or preamble.units
            )
        self.sections.append(Section(header.line, preamble))
        self._head_anew([header, *self._held[-1:]])
        self._held.clear()

    def _head_anew(self, rows: list[Remark]) -> None:
        """Heed a section's header, the first of ``rows``, and the units that stand next to it."""
        self._heading, measures = rows, self.layout.measures
        for measure in measures:
            column = measure.column
            name, *near = (row.cells[column.index] for row in rows)
            beside = " ".join(filter(qualifies, near))
            said = meaning(f"{name} {beside}")
            alike = channel_of(said) == channel_of(column.meaning) or not (
                beside and column.beside.strip()
            )
            if name == column.name and alike:
                continue
            if measures[1:] or (measure.meter and name != column.name):
                raise self._other_table(rows[0])
            anew = replace(self.sections[-1], channel=channel_of(said), foreign=said.foreign)
            self.sections[-1] = anew

    def _other_table(self, header: Remark) -> InputError:
        return InputError(
            f"{self._where(header)}: a table with other headings or factors starts here. Save it "
            "as a file of its own."
        )

    def _where(self, remark: Remark) -> str:
        return f"{self.name}, {self.line_word} {remark.line}"

    def _error(self, remark: Remark) -> InputError:
        if remark.timed:
            return no_id(self._where(remark))
        return unreadable(self._where(remark), remark.time)


def no_id(where: str) -> InputError:
    return InputError(f"{where}: the reading has no meter id. Fill it in, or remove the line.")


def unreadable(where: str, text: str) -> InputError:
    found = f"{shorten(text)} is not a date and time" if text.strip() else "the time is missing"
    return InputError(
        f"{where}: {found}. Write it as in 2024-01-31 00:30, remove the line, or name the right "
        f"column with {option('time_column')}."
    )
