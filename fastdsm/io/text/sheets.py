"""Open any source by its content, in batches or whole."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from fastdsm.io.text import limits
from fastdsm.io.text.batches import HEAD_ROWS, Batch, Row, Sheet
from fastdsm.io.text.decoding import Content
from fastdsm.io.text.delimited import text_batches
from fastdsm.io.text.frames import frame_batches, parquet_batches
from fastdsm.io.text.workbooks import workbook_sheets

__all__ = ["HEAD_ROWS", "Row", "Sheet", "Source", "load_sheets", "open_sheets"]

# A path, or a Polars or pandas frame. pandas is no dependency, so its frame cannot be named.
Source: TypeAlias = str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | Any


def open_sheets(content: Content, sheet: str | None) -> dict[str, Iterator[Batch]]:
    """The batches of each sheet of a file, by the sheet's name. Only a workbook has several."""
    if content.head.startswith(b"PAR1"):
        return {content.name: parquet_batches(content)}
    if content.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheets = workbook_sheets(content.name, content.whole(), sheet)
        return {each.name: iter([Batch.of(each)]) for each in sheets}
    return {content.name: text_batches(content)}


def load_sheets(source: Source, name: str = "the frame", sheet: str | None = None) -> list[Sheet]:
    """Load a file or frame whole. ``name`` stands for a frame, and ``sheet`` picks a worksheet."""
    if not isinstance(source, str | os.PathLike):
        return [_joined(frame_batches(name, source))]
    content = Content(Path(source), os.fspath(source), held=True)
    limits.check_size(content.name, content.size)
    return [_joined(batches) for batches in open_sheets(content, sheet).values()]


def _joined(batches: Iterator[Batch]) -> Sheet:
    first = next(batches).load()
    rest = []
    for batch in batches:
        sheet = batch.load()
        filled = sheet.cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        rest.append(replace(sheet, cells=sheet.cells.filter(filled), lines=sheet.lines[filled]))
    if not rest:
        return first
    frames = [sheet.cells for sheet in (first, *rest)]
    if first.separator is not None:  # Each batch has its own categories.
        frames = [frame.cast(pl.String) for frame in frames]
    lines = np.concatenate([sheet.lines for sheet in (first, *rest)])
    return replace(rest[-1], cells=pl.concat(frames, how="diagonal"), lines=lines)
