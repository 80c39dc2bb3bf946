"""Any source as a grid of cells, with no opinion yet on where its header is."""

from __future__ import annotations

import csv
import io
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.text.cells import clean
from fastdsm.io.text.decoding import check_size, read_bytes, to_utf8

# A path, or a Polars or pandas frame. pandas is no dependency, so its frame cannot be named.
Source: TypeAlias = str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | Any

MAX_COLUMNS = 250_000
MAX_SHEET_CELLS = 200_000_000
HEAD_ROWS = 120  # A header is looked for in so many rows.

_NARROW = 20
_LONG_NUMBER = re.compile(r"\s*-?(?=[\d.,]{7})\d+([.,]\d+)?\s*")

Row: TypeAlias = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of a file, worksheet or frame.

    Text sources give strings or categories, title lines included, and no ``header``. Parquet and
    frames keep their types and know their header.
    """

    name: str
    cells: pl.DataFrame
    lines: np.ndarray  # Each row's number as its user sees it, from 1
    header: Row | None = None
    separator: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def line_word(self) -> str:
        return "row" if self.separator is None else "line"

    def where(self, row: int) -> str:
        return f"{self.name}, {self.line_word} {self.lines[row]}"

    def rows(self, indices: Sequence[int] | np.ndarray) -> list[Row]:
        """Some rows as trimmed text, with ``""`` for an empty cell."""
        picked = self.cells[np.asarray(indices, dtype=np.int64)]
        if picked.is_empty():
            return []
        columns = [c if c.dtype == pl.String else clean(c) for c in picked.iter_columns()]
        flat = clean(pl.concat(columns, rechunk=True)).fill_null("").to_list()
        return [tuple(flat[row :: picked.height]) for row in range(picked.height)]

    def head(self) -> list[Row]:
        return self.rows(range(min(self.cells.height, HEAD_ROWS)))


def load_sheets(source: Source, name: str = "the frame", sheet: str | None = None) -> list[Sheet]:
    """Load a source by its content. Only a workbook gives more than one sheet."""
    if not isinstance(source, str | os.PathLike):
        with _reading(name, "a frame"):
            return [_from_frame(name, _to_polars(name, source))]
    name = os.fspath(source)
    data = read_bytes(Path(name))
    if data.startswith(b"PAR1"):
        with _reading(name, "Parquet"):
            scan = pl.scan_parquet(io.BytesIO(data))
            cells = scan.select(pl.len()).collect().item() * len(scan.collect_schema())
            check_size(name, 8 * cells)
            return [_from_frame(name, scan.collect())]
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with _reading(name, "an Excel workbook"):
            return _from_workbook(name, data, sheet)
    with _reading(name, "CSV"):
        return [_from_text(name, data)]


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """Report whatever a parser raises on damaged input, panics included, as bad input."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{name}: cannot be read as {kind} ({reason}). Export it again."
        ) from error


def _to_polars(name: str, source: Any) -> pl.DataFrame:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return source.lazy().collect()
    if not hasattr(source, "reset_index"):
        raise InputError(
            f"{name}: expected a path, or a Polars or pandas frame, not {type(source).__name__}."
        )
    index = source.index
    numbered = index.names == [None] and index.dtype.kind in "iu"
    frame = source.to_frame() if source.ndim == 1 else source
    frame = frame if numbered else frame.reset_index(allow_duplicates=True)
    columns = []
    for label, column in frame.items():
        title = " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
        if column.dtype.kind == "O":  # May mix types, and needs no pyarrow this way.
            cells = zip(column, column.isna(), strict=True)
            texts = [None if gap else str(cell) for cell, gap in cells]
            columns.append(pl.Series(title, texts, pl.String))
        else:
            columns.append(pl.Series(pl.from_pandas(column)).alias(title))
    return pl.DataFrame(columns)


def _from_frame(name: str, frame: pl.DataFrame) -> Sheet:
    for column, dtype in frame.schema.items():
        if dtype.is_nested() or dtype in (pl.Object, pl.Binary):
            raise InputError(
                f"{name}, column {column!r}: holds {dtype}, not text, numbers or times. "
                "Drop or convert it."
            )
    _check_width(name, frame.width)
    header = clean(pl.Series(frame.columns, dtype=pl.String)).fill_null("")
    return Sheet(name, frame, np.arange(1, frame.height + 1), tuple(header))


def _from_workbook(name: str, data: bytes, sheet: str | None) -> list[Sheet]:
    import fastexcel

    if data.startswith(b"PK"):
        _check_workbook(name, data)
    book = fastexcel.read_excel(data)
    sheets = []
    for title in [sheet] if sheet in book.sheet_names else book.sheet_names:
        cells = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string").to_polars()
        # A time of day is stored as a moment on the workbook's day zero.
        cells = cells.select(
            pl.all()
            .str.replace(r"^(1899-12-3[01]|1904-01-01) ", "")
            .str.replace(r"^(1900-01-01|1904-01-02) 00:00:00$", "24:00:00")
        )
        if not cells.is_empty():
            label = name if len(book.sheet_names) == 1 else f"{name}, sheet {title!r}"
            sheets.append(Sheet(label, cells, np.arange(1, cells.height + 1)))
    if not sheets:
        raise InputError(f"{name}: the workbook is empty. Export it again.")
    return sheets


def _check_workbook(name: str, data: bytes) -> None:
    """The parser lays out a sheet's whole rectangle, and aborts the process if that is vast."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if not any(member.filename.startswith(("xl/", "content.xml")) for member in members):
            raise InputError(f"{name}: is a zip archive. Unpack it, and pass the files in it.")
        check_size(name, sum(member.file_size for member in members), len(data))
        for member in members:
            with archive.open(member) as stream:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
            if corner:
                width = sum((letter - 64) * 26**k for k, letter in enumerate(corner[1][::-1]))
                if width * int(corner[2]) > MAX_SHEET_CELLS:
                    raise InputError(
                        f"{name}: a sheet reaches to cell {(corner[1] + corner[2]).decode()}, past "
                        f"the limit of {MAX_SHEET_CELLS:,} cells. Delete stray cells, or use CSV."
                    )


def _from_text(name: str, data: bytes) -> Sheet:
    data, notes = to_utf8(name, data)
    if not re.search(rb"\S", data):
        raise InputError(f"{name}: the file is empty. Export it again.")
    end = 0
    for _ in range(HEAD_ROWS):
        end = data.find(b"\n", end) + 1 or len(data)
    head = data[:end].decode()
    # Quoted text may hold any separator.
    lines = [line for line in re.sub(r'"[^"\n]*"', "q", head).split("\n") if line.strip()]
    separator = _separator(lines or [head])
    width = 1 + max((line.count(separator) for line in lines), default=0)
    _check_width(name, width)
    cells = None if f'{separator} "' in head else _parse_regular(data, separator, width, lines)
    if cells is not None:
        numbers = np.arange(1, cells.height + 1)
    else:
        cells, numbers = _parse_irregular(name, data.decode(), separator)
    return Sheet(name, cells, numbers, None, separator, tuple(notes))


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


def _check_width(name: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"{name}: has {width:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Split it, or write a row per reading."
        )


def _parse_regular(data: bytes, separator: str, width: int, head: list[str]) -> pl.DataFrame | None:
    """Parse with Polars, or give None unless each line makes one row of at most ``width`` cells."""
    try:
        cells = pl.scan_csv(
            data,
            has_header=False,
            separator=separator,
            schema=_text_types(head, separator, width),
            missing_columns="insert",
            truncate_ragged_lines=False,
        ).collect()
    except pl.exceptions.PolarsError:
        return None
    if b'"' in data and cells.height != data.count(b"\n") + (not data.endswith(b"\n")):
        return None
    return cells


def _text_types(head: list[str], separator: str, width: int) -> dict[str, pl.DataType]:
    """Categories for the columns of a narrow table, save those of long numbers, which vary most.

    Ids, times and short numbers repeat. As categories they take a quarter of the memory.
    """
    if width > _NARROW:
        return {str(k): pl.String() for k in range(width)}
    rows = (line.split(separator) for line in head[len(head) // 2 :])
    varied = {k for row in rows for k, cell in enumerate(row) if _LONG_NUMBER.fullmatch(cell)}
    return {
        str(k): pl.String() if k in varied else pl.Categorical(pl.Categories.random())
        for k in range(width)
    }


def _parse_irregular(name: str, text: str, separator: str) -> tuple[pl.DataFrame, np.ndarray]:
    """The slow parser, for stray quotes, line breaks in cells and overlong rows."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    numbers = [1]
    try:
        for row in reader:
            spans_lines = reader.line_num > numbers[-1]
            if spans_lines and any(separator in cell.partition("\n")[2] for cell in row):
                raise csv.Error("it runs on into the next rows")
            rows.append(row)
            numbers.append(reader.line_num + 1)
    except csv.Error as error:
        raise InputError(
            f"{name}, line {numbers[-1]}: a quotation mark is not closed ({error}). "
            "Close or remove it."
        ) from error
    width = max(map(len, rows))
    _check_width(name, width)
    if width * len(rows) > max(MAX_SHEET_CELLS // 10, 2 * len(text)):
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
    return pl.DataFrame(columns), np.array(numbers[:-1])
