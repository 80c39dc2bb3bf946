"""Arrays as the columns of Parquet files, bit for bit and without a second copy in memory."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from fastdsm.io.frames import text_column
from fastdsm.io.plan_folder import schema
from fastdsm.io.plan_folder.checksums import CheckedFiles
from fastdsm.model.checks import Array, handed_over

_NOT_FLOAT: dict[str, type[pl.DataType]] = {
    **dict.fromkeys(schema.TEXTS, pl.String),
    **dict.fromkeys(schema.WHOLE_NUMBERS, pl.Int64),
    **dict.fromkeys(schema.FLAGS, pl.Boolean),
}


def write_columns(path: Path, key: str, columns: Mapping[str, Any], slots: int = 0) -> None:
    """Write flat columns after ``key``, which numbers the rows.

    Given ``slots``, the columns are (things, slots) arrays: ``key`` numbers the things, and a
    column "slot" follows it.
    """
    flat = {name: np.ravel(values) if slots else values for name, values in columns.items()}
    flat |= {name: text_column(name, flat[name]) for name in schema.TEXTS if name in flat}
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


def write_table(
    folder: Path, table: schema.StoredTable, by_row: dict[str, Any], by_slot: dict[str, Array]
) -> None:
    """Write a table's two files, or only the one that has columns."""
    if by_row:
        write_columns(folder / table.rows_file, table.key, by_row)
    if by_slot:
        slots = next(iter(by_slot.values())).shape[1]
        write_columns(folder / table.slots_file, table.key, by_slot, slots)


def read_table(
    files: CheckedFiles, folder: str, table: schema.StoredTable, count: int, slots: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a table's inputs and its results, by name. ``folder`` is empty or ends in a slash."""
    names = tuple(dict.fromkeys((*table.labels, *table.inputs, *table.results)))
    by_row: dict[str, Array] = {}
    by_slot: dict[str, Array] = {}
    for name, columns, width in ((table.rows_file, by_row, 0), (table.slots_file, by_slot, slots)):
        with files.open(folder + name) as file:
            if unknown := pl.read_parquet_schema(file).keys() - {table.key, "slot", *names}:
                raise ValueError(f"{name} has the column {min(unknown)}, {schema.UNKNOWN}")
            file.seek(0)
            columns |= read_columns(file, names, width)
    for name, values in (*by_row.items(), *by_slot.items()):
        if len(values) != count:
            raise ValueError(f"{table.name}.{name} has {len(values):,} rows, not {count:,}")
    # A flexible load has an energy_kwh in each file: what it needs, and when it draws it.
    results = {n: (by_row if n in table.results_by_row else by_slot).pop(n) for n in table.results}
    return by_row | {name: handed_over(values) for name, values in by_slot.items()}, results
