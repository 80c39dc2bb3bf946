"""One tolerant loader for the tables that users hand in."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from fastdsm.errors import InputError

Source: TypeAlias = "str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | Any"


@dataclass(frozen=True, eq=False)
class Table:
    """A table of trimmed text cells, null where empty. ``lines`` holds each row's line number."""

    name: str
    frame: pl.DataFrame
    lines: np.ndarray
    notes: tuple[str, ...] = ()

    def where(self, row: int) -> str:
        """Name a row for an error message, as in ``batteries.csv, line 7``."""
        return f"{self.name}, line {self.lines[row]}"

    def floats(self, column: str) -> np.ndarray:
        """Parse a column as numbers, with NaN for its empty cells."""
        text = self.frame[column]
        values = text.str.replace(",", ".").cast(pl.Float64, strict=False)
        for row in (values.is_null() & text.is_not_null()).arg_true():
            raise InputError(f"{self.where(row)}, column {column!r}: {text[row]!r} is no number.")
        return values.fill_null(np.nan).to_numpy(writable=True)


def read_table(source: Source, *, name: str | None = None) -> Table:
    """Load a small table from a path or a frame. ``name`` stands for a frame in messages."""
    if isinstance(source, (str, os.PathLike)):
        name, frame = str(source), pl.read_csv(str(source), infer_schema=False, glob=False)
    else:
        frame = source if isinstance(source, pl.DataFrame) else pl.from_pandas(source)
    frame = frame.select(pl.all().cast(pl.String).str.strip_chars())
    return Table(name or "the frame", frame, np.arange(frame.height) + 2)
