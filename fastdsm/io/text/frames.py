"""Parquet files and frames, whose columns have types and names."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.text import limits
from fastdsm.io.text.batches import HEAD_ROWS, Batch, Sheet, line_type, parsing
from fastdsm.io.text.cells import clean
from fastdsm.io.text.decoding import Content


def parquet_batches(content: Content) -> Iterator[Batch]:
    name = content.name
    source = str(content.path.absolute()) if content.on_disk else content.whole()
    with parsing(name, "Parquet"):
        scan = _scan(source)
        height, width = scan.select(pl.len()).collect().item(), len(scan.collect_schema())
    limits.check_width(name, width)
    # Whole, a cell takes some 50 bytes as text. In batches, only the time counts.
    if content.held:
        limits.check_growth(name, 50 * height * width, 50 * content.size)
        limits.check_size(name, 8 * height * width)
    else:
        limits.check_growth(name, height, content.size, strict=True)
    for rows in _slices(height, width):
        yield Batch(partial(_load_parquet, name, source, rows), rows.stop / max(height, 1))


def frame_batches(name: str, source: Any) -> Iterator[Batch]:
    with parsing(name, "a frame"):
        frame = _to_polars(name, source)
    limits.check_width(name, frame.width)
    for rows in _slices(frame.height, frame.width):
        sheet = _as_sheet(name, frame.slice(rows.start, len(rows)), rows)
        yield Batch.of(sheet, rows.stop / max(frame.height, 1))


def _slices(height: int, width: int) -> Iterator[range]:
    """Even ranges of rows, after a first that is large enough to show the layout."""
    row_bytes = 10 * max(width, 1)
    first = min(height, max(HEAD_ROWS, limits.SAMPLE_BYTES // row_bytes))
    yield range(first)
    size = max(min(width, HEAD_ROWS), limits.BATCH_BYTES // row_bytes, 1)
    for start in range(first, height, size):
        yield range(start, min(start + size, height))


def _scan(source: str | bytes) -> pl.LazyFrame:
    return pl.scan_parquet(source, glob=False, hive_partitioning=False)


def _load_parquet(name: str, source: str | bytes, rows: range) -> Sheet:
    with parsing(name, "Parquet"):
        return _as_sheet(name, _scan(source).slice(rows.start, len(rows)).collect(), rows)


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


def _as_sheet(name: str, frame: pl.DataFrame, rows: range) -> Sheet:
    for column, dtype in frame.schema.items():
        if dtype.is_nested() or dtype in (pl.Object, pl.Binary):
            raise InputError(
                f"{name}, column {column!r}: holds {dtype}, not text, numbers or times. "
                "Drop or convert it."
            )
    header = clean(pl.Series(frame.columns, dtype=pl.String)).fill_null("")
    lines = np.arange(rows.start + 1, rows.stop + 1, dtype=line_type(rows))
    return Sheet(name, frame, lines, tuple(header)).with_short_cells()
