"""CSV and its kin: the separator, and batches of whole rows."""

from __future__ import annotations

import csv
import heapq
import io
import re
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.text import limits
from fastdsm.io.text.batches import HEAD_ROWS, Batch, Sheet, line_type, parsing
from fastdsm.io.text.decoding import Content, utf8_lines

_NARROW = 20
_LONG_NUMBER = re.compile(r"\s*-?(?=[\d.,]{7})\d+([.,]\d+)?\s*")
_SHORTEST_LINE = 24  # A line counts as so many bytes at least, as a row takes that much memory.


@dataclass(frozen=True)
class _Dialect:
    """What the first lines show of all the others."""

    separator: str
    width: int
    varied: frozenset[int]  # The columns of long numbers
    irregular: bool  # Such as a space before opening quotes, which only the slow parser takes


@dataclass(frozen=True)
class _Lines:
    """Parses some lines when called. It travels to a worker as their place in the file."""

    parse: Callable[[bytes], Sheet]
    data: bytes
    path: Path | None
    offset: int

    def __call__(self) -> Sheet:
        return self.parse(self.data)

    def __reduce__(self) -> tuple[object, ...]:
        place = self.path, self.offset, len(self.data)
        if self.path is not None and _read_at(self.path, *place[1:]) == self.data:
            return partial, (_parse_at, self.parse, *place)
        return partial, (self.parse, self.data)  # It was unpacked or recoded.


def _read_at(path: Path, offset: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(size)


def _parse_at(parse: Callable[[bytes], Sheet], path: Path, offset: int, size: int) -> Sheet:
    return parse(_read_at(path, offset, size))


def text_batches(content: Content) -> Iterator[Batch]:
    name, dialect, line = content.name, None, 1
    notes: list[str] = []
    path = content.path.absolute() if content.on_disk else None
    offset = len(BOM_UTF8) * content.head.startswith(BOM_UTF8)
    blocks = content.blocks(min(2**20, max(limits.BATCH_BYTES, 64)))
    for data, ends in _batched(utf8_lines(name, blocks, notes)):
        if not data.isspace():
            dialect = dialect or _dialect(name, data)
            lines = range(line, line + ends + (not data.endswith(b"\n")))
            parse = partial(_parse, name, lines, dialect, tuple(notes))
            yield Batch(_Lines(parse, data, path, offset), content.share)
        line, offset = line + ends, offset + len(data)
    if dialect is None:
        raise InputError(f"{name}: the file is empty. Export it again.")


def _batched(blocks: Iterator[tuple[bytes, int]]) -> Iterator[tuple[bytes, int]]:
    """Join blocks of lines into batches that do not end inside a quoted cell."""
    held: list[bytes] = []
    size = ends = 0
    goal, least = limits.SAMPLE_BYTES, HEAD_ROWS
    for block, more in blocks:
        held.append(block)
        size, ends = size + max(len(block), _SHORTEST_LINE * more), ends + more
        if size >= goal and (ends >= least or size > limits.MAX_LINE_BYTES):
            data = b"".join(held)
            if cut := _outside_quotes(data):
                held, size, left = [data[cut:]], len(data) - cut, data.count(b"\n", cut)
                yield data[:cut], ends - left
                goal, least, ends = limits.BATCH_BYTES, 0, left
    if size:
        yield b"".join(held), ends


def _outside_quotes(data: bytes) -> int:
    """The last line end with an even count of quotes before it, if a cell could reach that far."""
    cut, quotes = len(data), data.count(b'"') if b'"' in data else 0
    while quotes % 2 and len(data) - cut <= limits.MAX_CELL_CHARACTERS:
        start = data.rfind(b"\n", 0, cut - 1) + 1
        cut, quotes = start, quotes - data.count(b'"', start, cut)
    return cut if len(data) - cut <= limits.MAX_CELL_CHARACTERS else len(data)


def _dialect(name: str, data: bytes) -> _Dialect:
    end = 0
    for _ in range(HEAD_ROWS):
        end = data.find(b"\n", end) + 1 or len(data)
    head = data[:end].decode()
    # Quoted text may hold any separator.
    lines = [line for line in re.sub(r'"[^"\n]*"', "q", head).split("\n") if line.strip()]
    separator = _separator(lines or [head])
    widths = [1 + line.count(separator) for line in lines]
    limits.check_width(name, max(widths, default=1))
    # The commas that pad a title must not widen the whole table.
    filled = [1 + line.rstrip(separator + " \r").count(separator) for line in lines]
    width = max(*filled, *widths[1:][-1:], 0, 1)
    if max(widths, default=0) <= 2 * width + _NARROW:
        width = max(widths, default=1)
    rows = (line.split(separator) for line in lines[len(lines) // 2 :] if width <= _NARROW)
    varied = {k for row in rows for k, cell in enumerate(row) if _LONG_NUMBER.fullmatch(cell)}
    irregular = f'{separator} "' in head or _sticks_out(filled)
    return _Dialect(separator, width, frozenset(varied), irregular)


def _separator(lines: list[str]) -> str:
    if declared := re.fullmatch(r"sep=([,;|\t])[,;\s]*", lines[0], re.IGNORECASE):
        return declared[1]
    # Titles come first, so the later lines decide. The comma is last: it also occurs in numbers.
    body = lines[len(lines) // 2 :]
    for separator in ";\t|":
        inner = sum(separator in line.strip() for line in body)
        if 2 * inner >= len(body) and sum(separator in line for line in lines) >= min(
            2, len(lines)
        ):
            return separator
    return ","


def _parse(
    name: str, lines: range, dialect: _Dialect, notes: tuple[str, ...], data: bytes
) -> Sheet:
    with parsing(name, "CSV"):
        cells = _parse_regular(data, dialect, len(lines))
        if cells is not None:
            numbers = np.arange(lines.start, lines.stop, dtype=line_type(lines))
        else:
            cells, numbers = _parse_irregular(name, data.decode(), lines.start, dialect)
        sheet = Sheet(name, cells, numbers, None, dialect.separator, notes)
    # A long cell has no separator in one of these stretches, unless it is quoted.
    reach, mark = limits.MAX_CELL_CHARACTERS // 2, dialect.separator.encode()
    marks = [b"\n"] if b'"' in data else [b"\n", mark]
    stretches = range(0, len(data) - reach, reach)
    if all(any(data.find(each, k, k + reach) >= 0 for each in marks) for k in stretches):
        return sheet
    return sheet.with_short_cells()


def _sticks_out(widths: list[int]) -> bool:
    """Whether a line or two are vastly wider than all the others."""
    widest = heapq.nlargest(3, widths)
    return len(widths) > 9 and widest[0] > max(limits.FREE_COLUMNS, 10 * widest[-1])


def _is_sparse(width: int, height: int, size: int) -> bool:
    """Whether a table's rectangle is far larger than ``size`` bytes could fill."""
    return width * height > max(limits.FREE_CELLS, 4 * size)


def _parse_regular(data: bytes, dialect: _Dialect, height: int) -> pl.DataFrame | None:
    """Parse with Polars, or give None unless each line makes one row that is not too wide.

    Ids, times and short numbers repeat. As categories they take a quarter of the memory.
    """
    if dialect.irregular or _is_sparse(dialect.width, height, len(data)):
        return None
    schema = {
        str(k): pl.String()
        if k in dialect.varied or dialect.width > _NARROW
        else pl.Categorical(pl.Categories.random())
        for k in range(dialect.width)
    }
    try:
        cells = pl.scan_csv(
            data,
            has_header=False,
            separator=dialect.separator,
            schema=schema,
            missing_columns="insert",
            truncate_ragged_lines=False,
        ).collect()
    except pl.exceptions.PolarsError:
        return None
    return cells if cells.height == height else None


def _parse_irregular(
    name: str, text: str, line: int, dialect: _Dialect
) -> tuple[pl.DataFrame, np.ndarray]:
    """The slow parser, for stray quotes, line breaks in cells and overlong rows."""
    separator = dialect.separator
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    numbers, start = [], line
    try:
        for row in reader:
            end = line + reader.line_num
            if end > start + 1 and any(separator in cell.partition("\n")[2] for cell in row):
                raise csv.Error("it runs on into the next rows")
            while row and not row[-1]:
                row.pop()
            if row:
                rows.append(row)
                numbers.append(start)
            start = end
    except csv.Error as error:
        if "field limit" in str(error):
            raise limits.cell_too_long(f"{name}, line {start}") from error
        raise InputError(
            f"{name}, line {start}: a quotation mark is not closed ({error}). Close or remove it."
        ) from error
    width = max(map(len, rows), default=1)
    limits.check_width(name, width)
    if _is_sparse(width, len(rows), len(text)) or _sticks_out(list(map(len, rows))):
        longest = max(range(len(rows)), key=lambda k: len(rows[k]))
        raise InputError(
            f"{name}, line {numbers[longest]}: has {width:,} cells, far more than the other "
            "lines. Correct or remove it."
        )
    columns = {
        str(k): pl.Series(
            [row[k] or None if k < len(row) else None for row in rows], dtype=pl.String
        )
        for k in range(width)
    }
    return pl.DataFrame(columns), np.array(numbers, np.int64)
