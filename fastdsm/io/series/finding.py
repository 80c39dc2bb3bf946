"""Find a table of times and numbers among a sheet's titles and remarks."""

from __future__ import annotations

import enum
import re
from collections import Counter
from dataclasses import replace
from itertools import compress, takewhile

import polars as pl

from fastdsm.errors import InputError, option
from fastdsm.io.series.moments import parse_cell
from fastdsm.io.series.units import is_unit, split_unit
from fastdsm.io.text import Source, Table
from fastdsm.io.text.cells import clean
from fastdsm.io.text.messages import listing
from fastdsm.io.text.numbers import GAP_WORDS
from fastdsm.io.text.sheets import Row, Sheet, load_sheets

MAX_COLUMNS = 1000
_NUMBER = re.compile(r"[-−–+(]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[)-]?")
_HEADER_ROWS = 3


class Shape(enum.Enum):
    DATE = enum.auto()
    CLOCK = enum.auto()
    MOMENT = enum.auto()


def shape_of(cell: str, numeric: bool = False) -> Shape | None:
    """What kind of time a cell holds. Only with ``numeric`` may a plain number be one."""
    if re.fullmatch(r"\d{1,3}[abAB]?", cell):
        return Shape.CLOCK if numeric else None
    parsed = parse_cell(cell)
    if parsed is None or (not numeric and re.fullmatch(r"\d+([.,]\d+)?", cell)):
        return None
    date, time, _ = parsed[0]
    return Shape.MOMENT if date and time else Shape.DATE if date else Shape.CLOCK


def holds_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(split_unit(cell)[0])) and shape_of(cell) is None


def find_table(source: Source, name: str, sheet: str | None) -> tuple[Table, list[str]]:
    """The one table in a source, with unique headings, and the titles above it."""
    sheets = load_sheets(source, name, sheet)
    found = [(each, first) for each in sheets if (first := _first_row(each)) is not None]
    if not found:
        raise InputError(
            f"{sheets[0].name}: no rows with a time and a number were found. Give a column of "
            "times, such as 2024-01-31 07:30, and one of values."
        )
    if len(found) > 1:
        raise InputError(
            f"{listing(each.name for each, _ in found)} each hold a table. Choose one with "
            f"{option('sheet')}."
        )
    chosen, first = found[0]
    if chosen.cells.width > MAX_COLUMNS:
        raise InputError(
            f"{chosen.name}: has more than {MAX_COLUMNS:,} columns. Keep those you need."
        )
    cells = chosen.cells[first:].get_columns()
    used = [column.null_count() < len(column) for column in cells]
    headings, titles = chosen.header, list[str]()
    if headings is None:
        headings, titles = _header(chosen.head()[:first], used)
    columns = [
        clean(column).alias(heading)
        for column, heading, written, filled in zip(
            cells, _unique(headings), headings, used, strict=True
        )
        if written or filled
    ]
    frame = pl.DataFrame(columns)
    frame = frame.with_columns(
        pl.when(pl.all().str.to_lowercase().is_in([*GAP_WORDS, "n/e"]).not_()).then(pl.all())
    )
    filled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    table = Table(chosen.name, frame.filter(filled), chosen.lines[first:][filled])
    notes = tuple(f"{chosen.name}: {note}" for note in chosen.notes)
    return replace(table, notes=notes, separator=chosen.separator), titles


def _first_row(sheet: Sheet) -> int | None:
    """Where the table starts: at a time beside a number, with more of the same below."""
    if sheet.header is not None:
        return 0 if sheet.cells.height else None
    head = [(k, row[:MAX_COLUMNS]) for k, row in enumerate(sheet.head()) if any(row)]
    for numeric in (False, True):
        for place, (_, row) in enumerate(head):
            times = [k for k, cell in enumerate(row) if shape_of(cell, numeric)]
            times = times[:1] if numeric else times
            numbers = [k for k, cell in enumerate(row) if k not in times and holds_number(cell)]
            if times and numbers and _goes_on(head[place + 1 :][:1], times, numbers, numeric):
                # The first rows may lack a sound value, or be a date that heads a block of them.
                while place and (
                    _goes_on([head[place - 1]], times, numbers, numeric)
                    or shape_of(head[place - 1][1][times[0]]) is Shape.MOMENT
                ):
                    place -= 1
                return head[place][0]
    if head and sheet.cells.height > len(sheet.head()):  # The values may begin further down.
        times = [k for k, cell in enumerate(head[-1][1]) if shape_of(cell)]
        timed = takewhile(lambda each: any(shape_of(each[1][k]) for k in times), head[::-1])
        return min((place for place, _ in timed), default=None)
    return None


def _goes_on(
    rows: list[tuple[int, Row]], times: list[int], numbers: list[int], numeric: bool
) -> bool:
    """Whether these rows have a time in one of the columns ``times``, and no text for a number."""
    return all(
        any(shape_of(row[k], numeric) for k in times)
        and any(holds_number(row[k]) or row[k].lower() in {*GAP_WORDS, "n/e"} for k in numbers)
        for _, row in rows
    )


def _header(above: list[Row], used: list[bool]) -> tuple[Row, list[str]]:
    """The headings, with a row of units joined to them, and the other lines as titles."""
    above = [row for row in above if any(row)]
    near = range(max(len(above) - _HEADER_ROWS, 0), len(above))
    names = {
        k: sum(bool(cell) and not is_unit(cell) for cell in compress(above[k], used)) for k in near
    }
    top = max(near, key=lambda k: (names[k], k), default=0)
    if above and sum(map(bool, above[top])) == 1 and above[top][0]:
        top = len(above)  # A title, and no header
    elif top and Counter(filter(None, above[top])).most_common(1)[0][1] > 1:
        top -= 1  # The row above tells equal headings apart.
    rows = above[top:]
    headings = tuple(" ".join(filter(None, (row[k] for row in rows))) for k in range(len(used)))
    return headings, [" ".join(filter(None, row)) for row in above[:top]]


def _unique(headings: Row) -> list[str]:
    seen: dict[str, None] = {}
    for place, heading in enumerate(headings, 1):
        name = " ".join(heading.split()) or f"column {place}"
        while name in seen:
            name += f" ({place})"
        seen[name] = None
    return list(seen)
