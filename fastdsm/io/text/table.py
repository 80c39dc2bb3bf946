"""Small tables with one header row, such as those of devices and of the market."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from fastdsm.errors import InputError, option
from fastdsm.io.text.batches import Row, Sheet
from fastdsm.io.text.cells import clean
from fastdsm.io.text.messages import shorten
from fastdsm.io.text.numbers import (
    GAP_WORDS,
    Style,
    is_number,
    parse_numbers,
    proven_decimal_comma,
)
from fastdsm.io.text.sheets import Source, load_sheets


@dataclass(frozen=True, eq=False)
class Table:
    """A table of trimmed text cells, null where empty, without title lines or empty rows."""

    name: str
    frame: pl.DataFrame
    lines: np.ndarray  # Each row's line in the file, from 1
    notes: tuple[str, ...] = ()  # What was assumed or left out
    separator: str | None = None  # None unless the source is text

    def where(self, row: int) -> str:
        """Name a row for an error message, as in ``batteries.csv, line 7``."""
        return f"{self.name}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def floats(self, column: str) -> np.ndarray:
        """Parse a column as numbers, with NaN for its empty cells.

        Takes a decimal comma, thousands marks and ``inf``. Any other text is an ``InputError``
        that names the file, line, column and value.
        """

        def where(row: int) -> str:
            return f"{self.where(row)}, column {column!r}"

        try:
            return parse_numbers(self.frame[column], where, Style(self.separator))[0]
        except InputError:
            # The other columns may show what the mark in 1,234 means.
            comma = proven_decimal_comma(pl.concat(self.frame.get_columns()))
            if comma is None:
                raise
        return parse_numbers(self.frame[column], where, Style(self.separator, comma))[0]


def read_table(
    source: Source,
    *,
    name: str | None = None,
    expected: Callable[[str], bool] = lambda _: False,
    sheet: str | None = None,
) -> Table:
    """Load a table from a CSV, gzip, Parquet or xlsx file, or from a Polars or pandas frame.

    ``name`` stands for a frame in messages. Of a workbook, the one sheet with a table is read.
    ``expected`` says whether a cell is a heading that the caller knows, which marks the header.
    """
    return _as_table(*_choose(load_sheets(source, name or "the frame", sheet)), expected)


def _as_table(sheet: Sheet, notes: list[str], expected: Callable[[str], bool]) -> Table:
    header, first = sheet.header, 0
    if header is None:
        head = sheet.head()
        first = _header_row(sheet.name, head, expected) + 1
        header = head[first - 1]
        if titles := sum(map(any, head[: first - 1])):
            notes.append(f"lines above the header were skipped ({titles})")

    columns = [clean(column) for column in sheet.cells[first:].iter_columns()]
    if repeated := [title for title, count in Counter(header).items() if title and count > 1]:
        raise InputError(f"{sheet.name}: two columns are named {repeated[0]!r}. Remove one.")
    named = []
    for position, (title, column) in enumerate(zip(header, columns, strict=True)):
        filled = column.is_not_null().arg_true()
        if title:
            named.append(column.alias(title))
        elif len(filled) and position == 0:  # As pandas writes its index
            notes.append("the first column has no name and was left out")
        elif len(filled):
            raise InputError(
                f"{sheet.where(first + filled[0])}: {shorten(column[filled[0]])} is in column "
                f"{position + 1}, which has no name. Name the column; if the cell is part of a "
                "number with a decimal comma, put the number in quotes."
            )
    if not named:
        raise InputError(f"{sheet.name}: has no named columns. Add a header.")
    frame = pl.DataFrame(named)
    keep = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    lines = sheet.lines[first:][keep.to_numpy()]
    reported = tuple(f"{sheet.name}: {note}" for note in (*sheet.notes, *notes))
    return Table(sheet.name, frame.filter(keep), lines, reported, sheet.separator)


def _choose(sheets: list[Sheet]) -> tuple[Sheet, list[str]]:
    """The sheet that holds numbers, where the others hold only remarks."""
    if len(sheets) == 1:
        return sheets[0], []
    tables = [sheet for sheet in sheets if any(_numeric_rows(sheet.head()))]
    if len(tables) > 1:
        raise InputError(
            f"{tables[0].name} and {tables[1].name} both hold a table. "
            f"Choose one with {option('sheet')}."
        )
    return (tables or sheets)[0], ["the workbook's other sheets hold no numbers and were left out"]


def _numeric_rows(rows: list[Row]) -> list[bool]:
    cells = pl.Series([cell for row in rows for cell in row], dtype=pl.String)
    gaps = cells.str.to_lowercase().is_in(GAP_WORDS - {""}).to_numpy()
    return (is_number(cells) | gaps).reshape(len(rows), -1).any(axis=1).tolist() if rows else []


def _header_row(name: str, head: list[Row], expected: Callable[[str], bool]) -> int:
    """Of the rows without numbers, the one with the most expected headings.

    Of equals it is the widest, and then the first that has numbers right below it.
    """
    numeric = _numeric_rows(head)
    filled = [k for k, row in enumerate(head) if any(row)]
    if not filled:
        raise InputError(f"{name}: has no header in its first {len(head)} lines. Add one.")
    width = {k: sum(map(bool, head[k])) for k in filled}
    below = dict(pairwise(filled))
    # A remark below the data is no header.
    worded = [
        k
        for k in filled
        if not numeric[k] and not any(numeric[j] and width[j] > width[k] for j in filled if j < k)
    ]

    def merit(k: int) -> tuple[int, int, bool, int]:
        return sum(map(expected, head[k])), width[k], k in below and numeric[below[k]], -k

    return max(worded or filled[:1], key=merit)
