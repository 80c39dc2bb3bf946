"""Arrays as the columns of Parquet files, bit for bit and without a second copy in memory."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from fastdsm.model.checks import Array

_NOT_FLOAT: dict[str, type[pl.DataType]] = {
    "id": pl.String,
    "household": pl.Int64,
    "available": pl.Boolean,
    "charge_closed": pl.Boolean,
    "discharge_closed": pl.Boolean,
}


def write_columns(path: Path, key: str, columns: Mapping[str, Any], slots: int = 0) -> None:
    """Write flat columns after ``key``, which numbers the rows.

    Given ``slots``, the columns are (things, slots) arrays: ``key`` numbers the things, and a
    column "slot" follows it.
    """
    flat = {name: np.ravel(values) if slots else values for name, values in columns.items()}
    # The numbering is made a batch at a time, as the file is written.
    table = pl.LazyFrame(flat).cast({name: _dtype(name) for name in flat}).with_row_index("_row")
    row = pl.col("_row").cast(pl.Int64)
    numbers = {key: row // slots, "slot": (row % slots).cast(pl.Int32)} if slots else {key: row}
    write_parquet(table.with_columns(**numbers).select(*numbers, *flat), path)


def write_parquet(table: pl.LazyFrame, path: Path) -> None:
    with open(path, "wb") as file:  # Polars would take some paths for patterns or addresses.
        # Solved floats hardly compress: zstd saves only a tenth of the size, and writes slower.
        table.sink_parquet(file, compression="snappy", statistics=False)


def read_columns(file: BinaryIO, names: tuple[str, ...], slots: int = 0) -> dict[str, Array]:
    """Return those of the named columns that the file has, shaped (things, slots) if given."""
    present = pl.read_parquet_schema(file)
    arrays = {}
    for name in names:  # One at a time, so that only one column is ever held twice.
        if name in present:
            file.seek(0)
            column = pl.read_parquet(file, columns=[name]).to_series()
            if column.has_nulls():
                raise ValueError(f"column {name} has empty cells")
            if column.dtype != _dtype(name):
                raise ValueError(f"column {name} holds {column.dtype}")
            values = column.to_numpy(writable=True)
            arrays[name] = values.reshape(-1, slots) if slots else values
    return arrays


def _dtype(name: str) -> type[pl.DataType]:
    return _NOT_FLOAT.get(name, pl.Float64)


def with_ndim(ndim: int, *groups: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the fields that were given, and have this many axes."""
    given = ((name, values) for group in groups for name, values in group.items())
    return {name: v for name, v in given if v is not None and np.ndim(v) == ndim}


def named(owner: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in names}
