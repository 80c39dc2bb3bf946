"""Where a sheet's readings begin, what its columns are called, and what stands above them."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl

from fastdsm.errors import InputError, option
from fastdsm.io.meters.options import Options
from fastdsm.io.text.batches import Row, Sheet
from fastdsm.io.text.cells import compress, encode
from fastdsm.io.text.messages import listing
from fastdsm.io.text.numbers import GAP_WORDS
from fastdsm.io.text.words import UNITS, Meaning, fold, meaning, without_unit
from fastdsm.io.time.stamps import parse_numeric_stamp, parse_stamp

_NUMBER = re.compile(
    rf"[(+\-−]?(?:\d[\d.,'’\s]*|[.,]\d+)(?:e[+-]?\d+)?[)-]?\s*(?P<unit>{'|'.join(UNITS)})?",
    re.IGNORECASE,
)
_SHORT_NAME = re.compile(r"(?i)[a-z]_?\d*|[a-z]{2}\d+")
_SAMPLE_CELLS = 200_000
_PROBED_COLUMNS = 30  # Dates stand at one end of a wide table.


class NoReadingsError(InputError):
    """The sheet is no table of readings. In a workbook, another sheet may be."""


@dataclass(frozen=True, eq=False)
class Column:
    """A column's heading, and a sample of its cells without the gaps."""

    index: int
    name: str
    sample: tuple[str, ...]
    beside: str = ""  # A unit or direction from the row above or below the name
    arbitrary: bool = False  # The name is a meter's, even if it happens to spell a word
    keyed: bool = False  # It stands in a folder's name or a title, not in the rows.

    @cached_property
    def meaning(self) -> Meaning:
        if self.arbitrary:
            suffix = self.name.removeprefix(without_unit(self.name))
            return replace(meaning(f"{suffix} {self.beside}"), rest=self.name)
        return meaning(f"{self.name} {self.beside}")

    @cached_property
    def numeric(self) -> bool:
        """Whether most of the cells are numbers, or all are gaps."""
        return 2 * sum(map(is_numeric, self.sample)) >= len(self.sample)

    @cached_property
    def cell_unit(self) -> str | None:
        """The unit that stands beside the numbers, as in ``0.25 kWh``."""
        units = (match["unit"] for cell in self.sample[:5] if (match := _NUMBER.fullmatch(cell)))
        return meaning(next(filter(None, units), "")).unit

    @property
    def title(self) -> str:
        return self.name or f"column {self.index + 1}"


@dataclass(frozen=True, eq=False)
class Body:
    """The rows of a sheet below its header."""

    sheet: Sheet
    first: int
    columns: list[Column]
    above: list[Row]  # The lines above the header
    headed: bool

    @property
    def name(self) -> str:
        return self.sheet.name

    @property
    def height(self) -> int:
        return self.sheet.cells.height - self.first

    def cells(self, column: Column) -> pl.Series:
        return self.sheet.cells.to_series(column.index).slice(self.first)

    @property
    def lines(self) -> np.ndarray:
        return self.sheet.lines[self.first :]

    def where(self, row: int) -> str:
        return self.sheet.where(self.first + int(row))

    def encode(self, column: Column) -> tuple[np.ndarray, list[str]]:
        if column.index not in self._encoded:
            self._encoded[column.index] = encode(self.cells(column))
        return self._encoded[column.index]

    def combine(self, columns: list[Column]) -> tuple[np.ndarray, list[Row]]:
        """Each row's code, and the distinct combinations of texts that the codes stand for."""
        key = tuple(column.index for column in columns)
        if key not in self._combined:
            self._combined[key] = self._combine(columns)
        return self._combined[key]

    def _combine(self, columns: list[Column]) -> tuple[np.ndarray, list[Row]]:
        if not columns:
            return np.broadcast_to(np.int32(0), self.height), [()]
        codes, texts = self.encode(columns[0])
        rows: list[Row] = [(text,) for text in texts]
        for column in columns[1:]:
            more, texts = self.encode(column)
            pairs, codes = compress(codes.astype(np.int64) * len(texts) + more)
            rows = [(*rows[k // len(texts)], texts[k % len(texts)]) for k in pairs.tolist()]
        return codes, rows

    def named(self, name: str, argument: str) -> Column:
        """The column that an option names."""
        for same in (lambda title: title == name, lambda title: fold(title) == fold(name.strip())):
            for column in self.columns:
                if same(column.title) or same(column.name):
                    return column
        raise NoReadingsError(
            f"{self.name}: {option(argument)} is {name!r}, but the columns are "
            f"{listing((column.title for column in self.columns), 12)}. Pass one of those."
        )

    @cached_property
    def _combined(self) -> dict[tuple[int, ...], tuple[np.ndarray, list[Row]]]:
        return {}

    @cached_property
    def _encoded(self) -> dict[int, tuple[np.ndarray, list[str]]]:
        return {}


def is_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_dated(cell: str) -> bool:
    stamp = parse_stamp(cell)
    return stamp is not None and stamp.date is not None


def is_compact_date(cell: str) -> bool:
    """Whether a number spells a date, as ``20240131`` and ``202401310030`` do."""
    return bool(re.fullmatch(r"20\d{6}(\d{4}(\d\d)?)?", cell) and parse_numeric_stamp(cell))


def names_time(said: Meaning) -> bool:
    """Whether a heading lets the numbers below it be times."""
    measured = said.unit or said.direction or said.about("value", "register")
    return (said.temporal or said.about("start", "end")) and not measured


def find_body(sheet: Sheet, options: Options, dated: bool = False) -> Body:
    """Split a sheet into the lines above its header, its header and its readings.

    A ``dated`` sheet has its date in a folder's name, and so needs none in its rows.
    """
    header, first, above = sheet.header, 0, []
    beside: Row = ("",) * sheet.cells.width
    if header is None:
        head = sheet.head()
        undated = dated and head[1:] and not any(is_dated(cell) for cell in head[-1])
        start = 1 if undated else _first_data_row(sheet.name, head, options)
        top = _header_row(head, start)
        if top is None:
            first = start
        else:
            header, first, above = head[top], top + 1, [row for row in head[:top] if any(row)]
            below = [row for row in head[first:start] if not any(map(is_numeric, row))]
            if joined := _with_names(header, [*above[-3:], *below[:2]], head[start]):
                header, first = joined, first + len(below)
            elif above and sum(map(bool, above[-1])) > 1:
                beside = tuple(cell if qualifies(cell) else "" for cell in above[-1])
            while first < start and not any(map(is_numeric, head[first])):
                beside = tuple(f"{a} {b}".strip() for a, b in zip(beside, head[first], strict=True))
                first += 1
    rows = _sample(sheet, first)
    if not rows:
        raise NoReadingsError(f"{sheet.name}: has a header but no readings. Export it again.")
    columns = [
        Column(k, header[k] if header else "", _without_gaps(cells), beside[k])
        for k, cells in enumerate(zip(*rows, strict=True))
    ]
    return Body(sheet, first, _with_arbitrary_names(columns), above, header is not None)


def _with_names(header: Row, near: list[Row], data: Row) -> Row | None:
    """Join a header such as ``time,kWh,kWh`` to the meters' names, in a row near it.

    A name holds for the columns to its right that have none, as in a merged cell.
    """
    numbers = [k for k, cell in enumerate(data) if is_numeric(cell) or (header[k] and not cell)]
    numbers = [k for k in numbers if not meaning(header[k]).temporal]
    titles = tuple(header[k] for k in numbers)
    if len(set(titles)) == len(titles) and not _units_row(titles):
        return None
    for row in near[::-1]:
        names = (
            pl.Series([row[k] or None for k in numbers], dtype=pl.String).forward_fill().to_list()
        )
        named = all(names) and len(set(names)) > 1 and not any(map(is_dated, names[:9]))
        if named and not all(map(qualifies, names)):
            joined = list(header)
            for k, name in zip(numbers, names, strict=True):
                said = meaning(header[k])  # "Energy (kWh)" adds only its unit to a name.
                plain = said.topics <= {"value", "filler"} and not (said.unknown or said.tariff)
                more = [other[k] for other in near if other is not row and qualifies(other[k])]
                joined[k] = " ".join(filter(None, [name, *more, said.unit if plain else header[k]]))
            if len({joined[k] for k in numbers}) == len(numbers):
                return tuple(joined)
    return None


def _with_arbitrary_names(columns: list[Column]) -> list[Column]:
    """Among M1 and M2, M3 is no cubic metre; among N, E and S, W is no watt."""
    short = {
        c: without_unit(c.name) for c in columns if _SHORT_NAME.fullmatch(without_unit(c.name))
    }
    if not are_names(list(short.values())):
        return columns
    return [replace(c, arbitrary=True) if c in short and c.numeric else c for c in columns]


def are_names(codes: list[str]) -> bool:
    """Whether short codes name meters, as against channels such as T1 and T2, or E1 and B1."""
    lower = [code.lower() for code in codes]
    unknown = sum(meaning(code).unknown or (code[0] == "b" and "e1" not in lower) for code in lower)
    return unknown > 1 or (unknown == 1 and any(code[-1].isdigit() for code in codes))


def _without_gaps(cells: Row) -> Row:
    return tuple(cell for cell in cells if cell.lower() not in GAP_WORDS)


def _sample(sheet: Sheet, first: int) -> list[Row]:
    """The first rows, and others from all over the sheet, without totals and remarks."""
    height = sheet.cells.height - first
    size = min(height, 200, max(4, _SAMPLE_CELLS // max(1, 2 * sheet.cells.width)))
    spread = np.linspace(0, height - 1, size).astype(int)
    rows = sheet.rows(first + np.union1d(np.arange(size), spread))
    dated = [row for row in rows if any(is_dated(row[k]) for k in _ends(row))]
    return dated if 2 * len(dated) >= sum(map(any, rows)) else list(filter(any, rows))


def qualifies(cell: str) -> bool:
    """Whether a cell above a column's name is that column's unit, direction or fuel."""
    said = meaning(cell)
    return bool(said.unit or said.direction or said.about("gas")) and not said.unknown


def _ends(row: Row) -> list[int]:
    return [k for k in range(len(row)) if k < _PROBED_COLUMNS or k >= len(row) - _PROBED_COLUMNS]


def _first_data_row(name: str, head: list[Row], options: Options) -> int:
    dates = [tuple(k for k in _ends(row) if is_dated(row[k])) for row in head]
    filled = [k for k, row in enumerate(head) if any(row)]
    for k, below in pairwise(filled):
        under = [head[below][j] for j in dates[k][:3]]
        if len(under) == 3 and not dates[below] and all(is_numeric(c or "0") for c in under):
            return below  # The header itself holds the times.
    numbered = _below_numeric_time(head, filled, options)
    usual = Counter(found for found in reversed(dates) if found).most_common(1)
    # A shorter table may stand beside the first rows, with dates of its own.
    dated = [k for k, found in enumerate(dates) if usual and set(found) >= set(usual[0][0])]
    if numbered is not None and (not dated or dated[-1] < numbered):
        return numbered
    if not dated:
        for k in filled:
            if any(is_compact_date(head[k][j]) for j in _ends(head[k])):
                return k
        if len(filled) == 1 and not any(map(is_numeric, head[filled[0]])):
            raise NoReadingsError(f"{name}: has a header but no readings. Export it again.")
        raise NoReadingsError(
            f"{name}: no dates were found in its first {len(head)} lines, so it "
            "does not look like a meter file. Write dates as in 2024-01-31 or 31/01/2024, or name "
            f"their column with {option('time_column')}."
        )
    # Lines above the header may hold dates too, such as that of the export.
    for earlier, later in pairwise(dated[:9]):
        row = head[max(k for k in filled if k < later)]
        if row != head[earlier] and row not in head[: dated[0]]:
            timed = any(meaning(row[k]).temporal for k in usual[0][0])
            wider = sum(map(bool, row)) > sum(map(bool, head[earlier]))
            if timed or (wider and not any(map(is_numeric, row))):
                return later
    return dated[0]


def _below_numeric_time(head: list[Row], filled: list[int], options: Options) -> int | None:
    """The first row whose time is a number, which only its heading can tell."""
    for k, below in pairwise(filled):
        for j in _ends(head[k]):
            title, cell = head[k][j], head[below][j]
            if options.time_column is not None and fold(title) == fold(options.time_column):
                return below
            if not cell[:4].isdigit() or len(cell) < 4 or is_dated(title):
                continue
            said = meaning(title)
            if (said.temporal or names_time(said)) and parse_numeric_stamp(cell):
                return below
            if said.about("year") and re.fullmatch(r"\d{4}", cell):
                return below
    return None


def _header_row(head: list[Row], start: int) -> int | None:
    """The row that names the columns: the last above the data, but for units or a broken row."""
    near = [k for k in range(start) if any(head[k])][-3:][::-1]
    if not near:
        return None
    width = sum(map(bool, head[start]))
    dated = [k for k in _ends(head[start]) if is_dated(head[start][k])]
    for k in near:
        wide = 2 * sum(map(bool, head[k])) > width
        if wide and any(meaning(head[k][j]).temporal for j in dated) and not _units_row(head[k]):
            return k
    for k in near:
        decimals = any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in head[k][:_PROBED_COLUMNS])
        if not _units_row(head[k]) and not (decimals and k != near[-1]):
            return k if k == near[0] or 2 * sum(map(bool, head[k])) > width else near[0]
    return near[0]


def _units_row(row: Row) -> bool:
    def is_unit(cell: str) -> bool:
        said = meaning(cell)
        return cell[0] in "([-" or bool(said.unit and not said.unknown and not said.topics)

    return all(map(is_unit, filter(None, row[:_PROBED_COLUMNS])))
